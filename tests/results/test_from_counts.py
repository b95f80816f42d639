"""Estimates from counts that were taken elsewhere."""

import io
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from devices import Sampler
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import qvarpl as qv
from qvarpl._devices.base import Backend, Capabilities

FRAME = pd.DataFrame({"a": [1.0, -2, 3], "b": [0.0, 5, 1]})
STATE = qv.State([qml.RY(0.4, "p"), qml.CRX(1.1, ["p", "q"])])
LADDER, TWIRLED, PHASES = qv.Ladder(2, 50), qv.Robust(2, 90, twirls=3), qv.MLQPE(3, 50)

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def assert_same(found, direct):
    for name in "value", "low", "high", "probability", "queries", "converged":
        assert np.shape(getattr(found, name)) == np.shape(getattr(direct, name))
        assert_allclose(getattr(found, name), getattr(direct, name), rtol=1e-9, atol=1e-12)
    for name in "labels", "statistic", "qubits", "confidence":
        assert getattr(found, name) == getattr(direct, name)


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(**options)))


class Repeatable(Sampler):
    """A device whose counts depend on the gates alone, so that a direct run sees them too."""

    def execute(self, circuits, execution_config=None):
        def run(tape):
            return qml.devices.DefaultQubit(seed=len(tape.operations)).execute(tape)

        return [run(tape) for tape in circuits]


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (FRAME, {"method": qv.Sampling(50), "ddof": 1}),
        (FRAME, {"method": LADDER, "statistic": "mean", "weights": [1, 2, 5]}),
        (FRAME, {"method": TWIRLED}),
        (FRAME, {"method": qv.QPE(2, 50), "confidence": 0.8}),
        (np.arange(8.0).reshape(2, 2, 2) ** 2, {"method": LADDER, "axis": 1}),
        (STATE, {"method": PHASES}),
        (qv.Observable(qml.X("p") + qml.Z("q"), STATE), {"method": qv.Sampling(50)}),
        (qv.Observable([0, 1, 1, 0], STATE, ["p", "q"]), {"method": LADDER, "statistic": "mean"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_counts_give_what_a_direct_run_gives(x, options):
    device, keywords = Repeatable(), dict(options)
    direct = getattr(qv, keywords.pop("statistic", "variance"))(x, device=device, **keywords)
    counts = [device.execute(column) for column in qv.circuits(x, **options)]
    for given in counts, direct.counts(), through_csv(direct.counts()):
        found = qv.from_counts(x, given, **options)
        assert_same(found, direct)
        assert_frame_equal(found.counts(), direct.counts())


def test_the_result_says_that_nothing_ran_here(tmp_path):
    device, counts = Sampler(), [[{np.str_("0"): np.int64(30), "1": np.uint8(70)}]]
    options = {"device": device, "journal": tmp_path / "journal", "budget": qv.Budget(0), "seed": 0}
    with pytest.warns(qv.NoiseWarning):
        found = qv.from_counts([1, 3], counts, method=qv.Sampling(), **options)
    assert (found.execution, found.device, found.queries) == ("counts", "unknown", 100)
    assert "from counts taken elsewhere" in repr(found) and "sampler" not in found._repr_html_()
    assert not device.tapes and not list(tmp_path.iterdir())
    interval = stats.binomtest(70, 100).proportion_ci()
    assert_allclose([found.value, found.low, found.high], [0.7, interval.low, interval.high])


@pytest.mark.parametrize(("taken", "other"), [("mean", "variance"), ("variance", "mean")])
def test_a_table_is_not_read_as_another_statistic(taken, other):
    estimate = getattr(qv, taken)(FRAME, method=LADDER, seed=0)
    counts = estimate.counts()
    assert list(counts) == ["column", "power", "bits", "outcome", "count"]
    pooled = pd.concat([counts, counts]).groupby(list(counts)[:-1], as_index=False).sum()
    for x, table in (FRAME, counts), (FRAME, pooled), (FRAME["a"], estimate["a"].counts()):
        with pytest.raises(ValueError, match=f"statistic='{taken}'"):
            qv.from_counts(x, table, method=LADDER, statistic=other)


def test_a_job_too_large_to_simulate():
    state = qv.State([qml.RY(0.1, wire) for wire in range(70)])
    counts = [[{"0" * 70: 25, "1" * 70: 70, "0" * 69 + "1": 5, "1" + "0" * 69: 0}]]
    found = qv.from_counts(state, counts, method=qv.Sampling())
    assert (found.probability, found.qubits) == (0.75, 70)
    assert found.value == pytest.approx(0.75 / 2**70, abs=0)


def test_shots_that_a_device_splits_are_added_up(monkeypatch):
    monkeypatch.setattr(Backend, "capabilities", Capabilities(most_shots=30))
    options = {"method": LADDER, "device": Repeatable()}
    counts = [options["device"].execute(column) for column in qv.circuits(FRAME, **options)]
    direct = qv.variance(FRAME, **options)
    for given in counts, direct.counts():
        assert_same(qv.from_counts(FRAME, given, **options), direct)
    with pytest.raises(ValueError, match=r"6 circuit.*has 3.*same method and device"):
        qv.from_counts(FRAME, counts, method=LADDER)


@pytest.mark.parametrize(
    ("took", "reads"),
    [
        (qv.QPE(3, 50), PHASES),
        (PHASES, qv.QPE(3, 50)),
        (qv.Ladder(3, 1), qv.Ladder(3, 1)),
    ],
)
def test_counts_can_be_read_by_another_method_or_at_another_confidence(took, reads):
    counts = qv.variance(FRAME, method=took, seed=0).counts()
    options = {"method": reads, "confidence": 0.5, "seed": 0}
    assert_same(qv.from_counts(FRAME, counts, **options), qv.variance(FRAME, **options))


def test_ladder_and_robust_read_each_others_counts():
    for took, reads in (qv.Robust(8), qv.Ladder(8)), (qv.Ladder(8, 200), qv.Robust(8)):
        counts = qv.variance(FRAME, method=took, seed=0).counts()
        assert_allclose(qv.from_counts(FRAME, counts, method=reads), FRAME.var(ddof=0), rtol=0.02)


@pytest.mark.parametrize("method", [qv.Sampling(), qv.MLQPE(3), qv.Ladder(3, 1000)], ids=repr)
def test_each_column_is_read_by_the_shots_that_it_has(method):
    runs = [qv.variance(FRAME, method=replace(method, shots=n), seed=0) for n in (2, 1000)]
    counts = pd.concat([runs[0]["a"].counts(), runs[1]["b"].counts()])
    found = qv.from_counts(FRAME, counts, method=method)
    for label, run in zip("ab", runs, strict=True):
        ends = found[label].low, found[label].high
        assert_allclose(ends, [run[label].low, run[label].high], rtol=1e-3)
    assert found.queries[0] == runs[0].queries[0]


def test_many_columns_keep_their_own_counts(monkeypatch):
    monkeypatch.setattr("qvarpl._engine.replay._GROUP_OUTCOMES", 20)
    x = np.random.default_rng(0).normal(size=(3, 11))
    direct = qv.variance(x, method=LADDER, seed=0)
    found = qv.from_counts(x, direct.counts()[::-1], method=LADDER)
    assert_same(found, direct)
    assert_frame_equal(found.counts(), direct.counts())


@pytest.mark.parametrize(
    "labels",
    [
        [1, 0],
        ["1", "0"],
        ["007", "1e3"],
        ["1", "01"],
        ["NA", 'a,\n"b'],
        [" a", ""],
        [1, 2.5],
        [True, False],
        [None, "x"],
        [("a", 1), ("a", 2)],
        pd.to_datetime(["2020-01-02", "2020-01-01"]),
        ["a", "a"],
    ],
    ids=str,
)
@pytest.mark.parametrize("method", [LADDER, PHASES], ids=repr)
def test_labels_survive_a_csv_file(labels, method):
    x = FRAME.set_axis(labels, axis=1)
    direct = qv.variance(x, method=method, seed=0)
    table = direct.counts()
    as_text = pd.read_csv(io.StringIO(table.to_csv()), dtype=str)
    for given in table.sample(frac=1, random_state=0), through_csv(table, index=False), as_text:
        assert_same(qv.from_counts(x, given, method=method), direct)


def test_rows_may_be_shuffled_unless_their_order_is_all_that_tells_circuits_apart():
    def shuffled(estimate):
        return estimate.counts().sample(frac=1, random_state=0, ignore_index=True)

    direct = qv.variance(FRAME, method=LADDER, seed=0)
    assert_same(qv.from_counts(FRAME, shuffled(direct), method=LADDER), direct)
    for x, method in (FRAME, TWIRLED), (FRAME.set_axis(["a", "a"], axis=1), LADDER):
        with pytest.raises(ValueError, match="only their order"):
            qv.from_counts(x, shuffled(qv.variance(x, method=method, seed=0)), method=method)


def test_duplicate_labels_whose_phase_outcomes_run_on():
    x, method = pd.DataFrame([[0, 0], [0, 1]], columns=["a", "a"]), qv.QPE(2, 10)
    direct = qv.variance(x, method=method, seed=0)
    assert direct.counts()["outcome"].tolist() == [0, 2]
    assert_same(qv.from_counts(x, direct.counts(), method=method), direct)


def test_one_columns_counts_and_counts_by_position():
    direct = qv.variance(FRAME, method=LADDER, seed=0)
    assert_allclose(qv.from_counts(FRAME["b"], direct["b"].counts(), method=LADDER), direct["b"])
    assert_allclose(qv.from_counts([0, 5, 1], direct["b"].counts(), method=LADDER), direct["b"])
    by_position = qv.variance(FRAME.to_numpy(), method=LADDER, seed=0).counts()
    assert_same(qv.from_counts(FRAME, by_position, method=LADDER), direct)
    with pytest.raises(ValueError, match=r"\[0, 1\], and x has 2, \[1, 2\]"):
        qv.from_counts(FRAME.set_axis([1, 2], axis=1), by_position, method=LADDER)


def test_the_advice_on_adding_up_runs_works():
    tables = [qv.variance(FRAME, method=LADDER, seed=seed).counts() for seed in (0, 1)]
    counts = pd.concat(tables)
    with pytest.raises(ValueError, match="several circuits") as caught:
        qv.from_counts(FRAME, counts, method=LADDER)
    added = eval(str(caught.value).partition("add them up with ")[2].rstrip("."))
    once, twice = (qv.from_counts(FRAME, some, method=LADDER) for some in (tables[0], added))
    assert (twice.queries == 2 * once.queries).all()


GOOD = {"00": 6, "11": 4}


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (GOOD, "must be a list with a list for each column; got dict"),
        ("counts.csv", r"got str.*pandas\.read_csv"),
        ([GOOD, GOOD], r"counts\[0\] must be a list with a dict for each tape"),
        ([[GOOD]], "1 list.*2 column"),
        ([[GOOD], [GOOD, GOOD]], r"counts\[1\] holds 2 circuit.*has 1"),
        ([[GOOD], [np.array([6, 0, 0, 4])]], r"counts\[1\]\[0\] must be a dict"),
        ([[GOOD], [{"000": 3}]], "width 3.*measures 2.*measure_all=False"),
        ([[GOOD], [{"0": 3}]], "width 1"),
        ([[GOOD], [{3: 3}]], "outcome 3.*string of 2 bit"),
        ([[GOOD], [{"0x3": 3}]], "string of 2 bit"),
        ([[GOOD], [{"0 1": 3}]], "string of 2 bit"),
        ([[GOOD], [{"00": 0.25, "11": 0.75}]], "0.25.*frequencies"),
        ([[GOOD], [{"11": 1.0}]], "'b'.*add up to 1.0.*frequencies"),
        ([[GOOD], [{"00": -1, "11": 5}]], "negative count -1"),
        ([[GOOD], [{"00": np.nan}]], "finite number"),
        ([[GOOD], [{"00": "5"}]], "finite number"),
        ([[GOOD], [{"00": 2**62, "01": 2**62}]], "limit"),
        ([[GOOD], [{}]], "'b'.*no shots"),
        ([[{}], [{"00": 0}]], "'a'.*no shots"),
    ],
)
def test_dicts_that_do_not_fit_are_refused(counts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qv.from_counts(FRAME, counts, method=qv.Sampling(10))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="bits"), "must have the columns"),
        (lambda t: t[:0], "no rows"),
        (lambda t: t.assign(panel=0), "panels"),
        (lambda t: t.query("column == 'a'"), r"1 column.*\['a'\], and x has 2"),
        (lambda t: t.replace({"column": {"b": "c"}}), r"\['a', 'c'\], and x has 2, \['a', 'b'\]"),
        (lambda t: t.query("power < 2"), r"powers \[1, 0\], and .* powers \[2, 1, 0\]"),
        (lambda t: t.assign(power=0, bits=3), "phase estimation on 3 bits"),
        (lambda t: t[:-2], "0 circuit.*'b' with the power 0.*needs 1"),
        (lambda t: t[:-1], "lost a row"),
        (lambda t: t.assign(outcome=t["outcome"] * 3), "outcome 3"),
        (lambda t: t.assign(count=t["count"] / 50), "frequencies"),
        (lambda t: t.assign(count=-t["count"]), "negative"),
        (lambda t: t.assign(count=0), "no shots"),
        (lambda t: t.assign(count=10**18), "limit"),
        (lambda t: t.assign(count=t["count"].where(t.index != 3)), "count in row 3.*got nan"),
        (lambda t: t.assign(power="two"), "power in row 0.*'two'"),
    ],
)
def test_tables_that_do_not_fit_are_refused(spoil, message):
    table = qv.variance(FRAME, method=LADDER, seed=0).counts()
    with pytest.raises(ValueError, match=message):
        qv.from_counts(FRAME, spoil(table), method=LADDER)


def test_methods_and_calls_that_cannot_take_counts():
    table = qv.variance(FRAME, method=TWIRLED, seed=0).counts()
    for method, message in [
        (qv.Iterative(), "is adaptive"),
        (qv.FAE(), "is adaptive"),
        (qv.Exact(), "takes no counts"),
        (qv.MLQPE(40), "at most 20 bits"),
        (qv.Robust(2), "If they are twirls"),
        (qv.Robust(2, twirls=2), "3 circuit.*needs 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            qv.from_counts(FRAME, table, method=method)
    for transform in jax.jit, jax.grad:
        with pytest.raises(TypeError, match="outside"):
            transform(lambda x: qv.from_counts(x, [[GOOD]], method=qv.Sampling()).value)(np.ones(4))
