"""Methods that are written outside the package, well and badly."""

import pickle
from dataclasses import dataclass, field, make_dataclass
from functools import cached_property

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, Sampler
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qvarpl as qv
from qvarpl.methods import AmplitudeEstimate, Method, Request

X = np.array([[1.0, 0], [2, 5], [4, 1], [9, 3]])
RECORDS = [[0, 0], [1, 0], [0, 1], [1, 1], [6, 6]]


@dataclass(frozen=True)
class Beta(Method):
    """`Sampling`, written again from SciPy's distributions."""

    shots: int = 1000

    def plan(self):
        return (Request(self.shots),)

    def estimate(self, runner, goal):
        hits, shots = (counts[:, 0] for counts in runner.amplify(0, self.shots))
        tail = (1 - goal.confidence) / 2
        low = np.nan_to_num(stats.beta.ppf(tail, hits, shots - hits + 1), nan=0)
        high = np.nan_to_num(stats.beta.isf(tail, hits + 1, shots - hits), nan=1)
        with np.errstate(invalid="ignore"):
            return AmplitudeEstimate(hits / shots, low, high)


def method(estimate, plan=(Request(100),), **attributes):  # noqa: B008
    """Return a method of a class that no module holds, as one from a notebook is."""
    members = {"plan": lambda _: plan, "estimate": lambda _, runner, goal: estimate(runner, goal)}
    return make_dataclass(
        "Mine", [], bases=(Method,), namespace=members | attributes, frozen=True
    )()


def vague(runner, _goal=None):
    return AmplitudeEstimate(*np.outer([0.5, 0, 1], np.ones(len(runner))))


def asking(ask, plan=(Request(100),), **attributes):  # noqa: B008
    return method(lambda runner, goal: (ask(runner), vague(runner))[1], plan, **attributes)


def assert_same(mine, theirs):
    for name in "value", "low", "high", "queries":
        assert_allclose(getattr(mine, name), getattr(theirs, name), rtol=1e-6)


def test_the_module_exports_five_names():
    public = {name for name in vars(qv.methods) if not name.startswith("_")}
    assert public == {"AmplitudeEstimate", "Goal", "Method", "Request", "Runner"}
    hooks = {name for name in dir(Method) if not name.startswith("_")}
    assert hooks == {"adaptive", "damping", "estimate", "fits_noise", "plan"}


@pytest.mark.parametrize(
    "run",
    [
        lambda m: qv.variance(X, method=m, seed=0),
        lambda m: qv.variance(X, method=m, device="lightning.qubit", seed=0),
        lambda m: qv.mean(X, method=m, seed=0),
        lambda m: jax.jit(jax.vmap(lambda x: qv.variance(x, method=m, seed=0)))(X.T),
        lambda m: qv.HQFS(1.0, method=m, random_state=0).fit(X).estimate_,
        lambda m: qv.QODA(method=m, random_state=0).fit(RECORDS).estimate_,
    ],
    ids=["subspace", "circuit", "mean", "jit and vmap", "HQFS", "QODA"],
)
def test_a_copy_of_sampling_gives_what_sampling_gives(run):
    assert_same(run(Beta()), run(qv.Sampling(1000)))


def test_cost_budget_journal_and_pickle(tmp_path):
    assert qv.cost(X, method=Beta()) == qv.cost(X, method=qv.Sampling(1000))
    device = Sampler()
    with pytest.raises(ValueError, match="budget allows 1,999"):
        qv.variance(X, method=Beta(), device=device, budget=qv.Budget(shots=1999))
    options = {"method": Beta(), "device": device, "journal": tmp_path / "journal"}
    first, again = (qv.variance(X, **options) for _ in range(2))
    assert len(device.tapes) == 2 and pickle.loads(pickle.dumps(again)).method == Beta()
    assert_same(first, again)


def test_gradients_are_those_of_the_exact_circuit():
    gradient = jax.grad(lambda x: qv.variance(x, method=Beta(), seed=0).value)(X[:, 0])
    assert_allclose(gradient, (X[:, 0] - 4) / 2, atol=1e-5)


@pytest.mark.slow
def test_a_method_that_no_module_holds_reaches_the_workers():
    def estimate(runner, goal):
        hits, shots = runner.amplify(0, 100)
        return AmplitudeEstimate(*[hits[:, 0] / shots[:, 0]] * 3)

    found = qv.variance(X, method=method(estimate), seed=0, n_jobs=2)
    assert_allclose(found.value, qv.variance(X, method=qv.Sampling(100), seed=0).value)


def test_numpy_integers_in_a_plan_do_not_overflow():
    powers = np.array([0, 200], np.uint8)
    plan = tuple(Request(np.int16(30_000), power) for power in powers)
    mine = asking(lambda runner: runner.amplify(powers, 3e4), plan)
    assert qv.cost(X[:, 0], method=mine).queries == 30_000 * 402
    assert qv.variance(X[:, 0], method=mine).queries == 30_000 * 402


@pytest.mark.parametrize("device", [None, "default.qubit"])
def test_damping_shows_in_the_exact_probability_of_both_executions(device):
    mine = method(lambda r, _: AmplitudeEstimate(*[4 * r.exact()] * 3), (Request(0),), damping=0.5)
    assert_allclose(qv.variance(X, method=mine, device=device).value, X.var(axis=0))


def test_changing_the_arrays_that_it_gets_changes_nothing_else():
    def estimate(runner, goal):
        found = Beta().estimate(runner, goal)
        goal.scale[:] = goal.offset[:] = 0
        return found

    def spoil(runner):
        for array in runner.amplify(0, 100):
            array[:] = 7

    mine = method(estimate, Beta().plan())
    assert_same(qv.mean(X + 5, method=mine, seed=0), qv.mean(X + 5, method=Beta(), seed=0))
    spoilt, clean = (qv.variance(X, method=m, seed=0) for m in (asking(spoil), qv.Sampling(100)))
    assert spoilt.counts().equals(clean.counts()) and spoilt.queries.tolist() == [100, 100]


# What the class and its plan must be.


class Plain(Method):
    plan, estimate = Beta.plan, Beta.estimate
    shots = 10


@dataclass(unsafe_hash=True)
class Thawed(Plain):
    shots: int = 10


@dataclass(frozen=True)
class Listed(Beta):
    powers: list = field(default_factory=list)


@dataclass(frozen=True)
class Uncompared(Beta):
    prior: float = field(default=1.0, compare=False)


@dataclass(frozen=True, eq=False)
class ComparedAsItsParent(Beta):
    prior: float = 1.0


class Undecorated(Beta):
    def __init__(self):
        super().__init__()
        self.prior = 1.0


@pytest.mark.parametrize(
    ("mine", "message"),
    [
        (Beta, "must be an instance"),
        (Plain(), "frozen dataclass"),
        (Thawed(), "frozen dataclass"),
        (Undecorated(), "frozen dataclass"),
        (Listed(), "hashable.*list"),
        (Uncompared(), "equal even if their prior differs"),
        (ComparedAsItsParent(), "equal even if their prior differs"),
        (method(vague, [Request(5)]), "must return a tuple"),
        (method(vague, Request(5)), "must return a tuple"),
        (method(vague, ((5, 0, 0),)), "must return a tuple"),
        (method(vague, ()), "is empty"),
        (method(vague, (Request(5), Request(0, 1))), "no shots"),
        (method(vague, (Request(5), Request(5, bits=2))), "adaptive = True"),
        (method(vague, (Request(5, bits=21),)), "at most 20 bits"),
        (method(vague, damping=2), "Rename the attribute"),
    ],
)
def test_a_bad_class_or_plan_is_refused(mine, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qv.variance(X, method=mine)


def test_classes_that_are_safe_to_cache_are_taken():
    class Renamed(qv.Sampling):
        pass

    @dataclass(frozen=True)
    class Derived(Beta):
        twice: int = field(init=False, compare=False, default=0)

        @cached_property
        def table(self):
            return np.arange(3)

    derived = Derived()
    assert derived.table.size == 3
    for mine in Renamed(1000), derived:
        assert_same(qv.variance(X, method=mine, seed=0), qv.variance(X, method=Beta(), seed=0))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((-1,), "shots must be at least 0"),
        ((1e3,), "shots must be an integer"),
        ((5, 0.5), "power must be an integer"),
        ((5, -2), "power must be at least 0"),
        ((5, 1, 1), "not both"),
    ],
)
def test_a_bad_request_is_refused_where_it_is_made(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Request(*fields)


# What it may return.

HALF = np.full(2, 0.5)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        ((HALF, HALF, HALF), "must return qv.methods.AmplitudeEstimate.*got tuple"),
        (None, "got NoneType"),
        (AmplitudeEstimate(HALF[:, None], HALF, HALF), r"probability .*\(2,\); got .*\(2, 1\)"),
        (AmplitudeEstimate(HALF, 0.0, HALF), r"low .*shape \(\)"),
        (AmplitudeEstimate(HALF + 0j, HALF, HALF), "real number"),
        (AmplitudeEstimate(HALF * np.nan, HALF, HALF), "probability = nan"),
        (AmplitudeEstimate(HALF * 3, HALF, HALF), "probability = 1.5"),
        (AmplitudeEstimate(HALF, -HALF, HALF), "low = -0.5"),
        (AmplitudeEstimate(HALF, HALF, HALF * np.inf), "high = inf"),
        (AmplitudeEstimate(HALF, HALF, HALF / 2), "low = 0.5 above high = 0.25"),
        (AmplitudeEstimate(HALF, HALF, HALF, HALF), "converged"),
    ],
)
def test_a_bad_result_is_refused(found, message):
    with pytest.raises((TypeError, ValueError), match=f"Mine.estimate.*{message}"):
        qv.variance(X, method=method(lambda *_: found))


def test_lists_and_rounding_are_forgiven_and_a_shortfall_is_reported():
    found = AmplitudeEstimate([1, 0.5], [-1e-16, 0], [1 + 1e-15, 1], [True, False])
    with pytest.warns(RuntimeWarning, match=r"Mine\(\) did not converge on 1 of 2"):
        estimate = qv.variance(X, method=method(lambda *_: found))
    assert estimate.low.tolist() == [0, 0] and estimate.probability.tolist() == [1, 0.5]


def test_nan_for_a_failed_circuit_or_bad_data_is_not_the_methods_fault():
    with pytest.raises(qv.IncompleteError, match="lost"):
        qv.variance(X, method=Beta(), device=Recorder(0, OSError("lost")))
    mine = method(lambda runner, goal: AmplitudeEstimate(*[goal.scale * 0] * 3))
    found = jax.jit(lambda x: qv.variance(x, method=mine).value)(X * [1, np.nan])
    assert_array_equal(found, [0, np.nan])


# What it may ask for.

TWO = Request(100), Request(100, 2)
ADAPTIVE = {"plan": TWO, "adaptive": True}


@pytest.mark.parametrize(
    ("ask", "attributes", "message"),
    [
        (lambda r: r.amplify(-1, 100), {}, "powers that are whole numbers.*got -1"),
        (lambda r: r.amplify(0.5, 100), {}, "powers that are whole numbers.*got 0.5"),
        (lambda r: r.amplify(0, np.nan), {}, "shots that are whole numbers"),
        (lambda r: r.amplify(0, 10**30), {}, "shots that are whole numbers"),
        (lambda r: r.affords(0, -5), {}, "shots that are whole numbers"),
        (lambda r: r.amplify(np.zeros((3, 1)), 100), {}, r"shape \(3, 1\).*2 problem"),
        (lambda r: r.amplify([], 100), {}, "at least one circuit"),
        (lambda r: r.amplify(0, 101), {}, "101 shots.*its plan is Request"),
        (lambda r: r.amplify(1, 100), {}, r"powers \[1\]"),
        (lambda r: r.amplify([2, 0], 100), {"plan": TWO}, "the plan's order"),
        (lambda r: r.amplify(0, 100), {"plan": TWO}, "in one call"),
        (lambda r: r.amplify(3, 100), {"plan": (Request(100, bits=2),)}, r"powers \[3\]"),
        (lambda r: r.phases(2, 100), {}, "phase estimation on 2 bits"),
        (lambda r: r.phases(30, 1), ADAPTIVE, "phase estimation on 30 bits"),
        (lambda r: r.exact(), {}, "its plan takes shots"),
        (lambda r: r.amplify(3, 1), ADAPTIVE, r"powers \[3\]"),
        (lambda r: r.amplify(0, 201), ADAPTIVE, "201 shots"),
        (lambda r: r.amplify(2, 121), ADAPTIVE, "605 queries"),
        (lambda r: r.amplify([0, 0, 0], 1), ADAPTIVE, "3 circuits"),
    ],
)
def test_a_bad_request_is_not_sent(ask, attributes, message):
    device = Sampler()
    with pytest.raises(ValueError, match=f"Mine .*{message}"):
        qv.variance(X, method=asking(ask, **attributes), device=device)
    assert not device.tapes


def test_an_exact_plan_is_refused_by_a_device_that_only_samples():
    with pytest.raises(ValueError, match="gives only samples"):
        qv.variance(X, method=asking(lambda r: r.exact(), (Request(0),)), device=Sampler())


@pytest.mark.parametrize("kind", ["amplify", "phases"])
def test_an_adaptive_method_cannot_overspend(kind):
    def ask(runner):
        return runner.amplify(1, 100) if kind == "amplify" else runner.phases(1, 100)

    def careful(runner):
        while runner.affords(1, 100).all():
            ask(runner)

    options = {"plan": (Request(100, bits=1),) * 5, "adaptive": True}
    for budget, circuits in (qv.Budget(shots=650), 6), (None, 10):
        device = Sampler()
        qv.variance(X, method=asking(careful, **options), device=device, budget=budget)
        assert len(device.tapes) == circuits

    device, careless = Sampler(), asking(lambda r: [ask(r) for _ in range(5)], **options)
    with pytest.raises(qv.IncompleteError, match=r"budget.*runner\.affords") as caught:
        qv.variance(X, method=careless, device=device, budget=qv.Budget(shots=650))
    assert len(device.tapes) == 6 and caught.value.estimate.counts()["count"].sum() == 600


def test_an_adaptive_method_cannot_pass_the_simulators_limit():
    mine = asking(lambda r: r.amplify(10**9, 1), (Request(1), Request(1, 10**9)), adaptive=True)
    with pytest.raises(ValueError, match="simulator's limit"):
        qv.variance(X, method=mine, device="lightning.qubit")


def test_an_adaptive_method_that_ignores_a_failure_keeps_its_counts():
    mine = asking(lambda r: [r.amplify(0, 10) for _ in range(4)], (Request(10),) * 4, adaptive=True)
    with pytest.raises(qv.IncompleteError, match="lost") as caught:
        qv.variance(X, method=mine, device=Recorder(1, OSError("lost")))
    assert caught.value.estimate.counts()["count"].sum() == 20


@pytest.mark.parametrize(
    ("then", "raised", "message"),
    [
        (lambda r: r.amplify(0, 1), qv.IncompleteError, "second round.*adaptive = True"),
        (lambda r: 1 / 0, qv.IncompleteError, "ZeroDivisionError"),
        (lambda r: exec("raise KeyboardInterrupt"), qv.Interrupted, "KeyboardInterrupt"),
    ],
)
def test_counts_that_were_paid_for_survive_the_methods_failure(then, raised, message):
    mine, device = asking(lambda r: (r.amplify(0, 100), then(r))), Sampler()
    with qml.Tracker(device) as tracker, pytest.raises(raised, match=message) as caught:
        qv.variance(X, method=mine, device=device)
    assert np.isnan(caught.value.estimate.value).all() and tracker.totals["shots"] == 200
    rescued = qv.from_counts(X, caught.value.estimate.counts(), method=Beta(), confidence=1 - 1e-9)
    assert ((rescued.low < X.var(axis=0)) & (X.var(axis=0) < rescued.high)).all()


def test_on_a_simulator_the_methods_own_error_comes_through():
    mine = asking(lambda runner: (runner.amplify(0, 100), 1 / 0))
    for device in None, "lightning.qubit":
        with pytest.raises(ZeroDivisionError):
            qv.variance(X, method=mine, device=device)
