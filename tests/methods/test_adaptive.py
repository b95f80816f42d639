"""Adaptive: the accuracy that is asked for, or an honest interval and a warning."""

import pickle
import tracemalloc

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import minmax_scale

import qvarpl as qv
from benchmarks.ideal import Ideal
from qvarpl._methods import distributions
from qvarpl.methods import Goal

X = np.array([[0.0, 1, 2], [1, 5, 2], [4, 2, 3], [9, 3, 7]])
SPREAD = np.linspace(0.03, 0.97, 1000)
AWKWARD = np.array([0, 1e-4, 0.0015, 0.002, 0.249, 0.25, 0.2505, 0.499, 0.5, 0.998, 1])


def run(method, probabilities, confidence=0.95, scale=1.0, offset=0.0, threshold=None):
    """Return the estimate, and the powers and shots shaped (rounds, problems, circuits)."""
    runner = Ideal(probabilities)
    goal = Goal(confidence, np.full(len(runner), scale), threshold, offset=offset)
    return method.estimate(runner, goal), *np.swapaxes(runner.rounds, 0, 1)


def holds(found, truth):
    return (found.low - 1e-15 <= truth) & (truth <= found.high + 1e-15)


def test_queries_rounds_and_misses():
    found, powers, shots = run(qv.Adaptive(atol=1e-3), SPREAD)
    assert found.converged.all() and holds(found, SPREAD).mean() > 0.95
    assert (shots * (2 * powers + 1)).sum(axis=(0, 2)).mean() < 5500
    assert shots.any(axis=2).sum(axis=0).mean() < 4
    assert np.abs(found.probability - SPREAD).max() < 5e-3


@pytest.mark.parametrize(
    ("method", "truth", "options"),
    [
        (qv.Adaptive(rtol=0.01), np.geomspace(1e-6, 1, 200), {}),
        (qv.Adaptive(rtol=2), np.geomspace(1e-6, 1, 200), {}),
        (qv.Adaptive(0.01, 1e-4), AWKWARD.repeat(20), {}),
        (qv.Adaptive(atol=3e-3), SPREAD[::5], {"confidence": 0.5}),
        (qv.Adaptive(atol=3e-3), SPREAD[::5], {"confidence": 0.9999}),
        (qv.Adaptive(atol=2e-3, max_depth=0), SPREAD[::5], {}),
        (qv.Adaptive(atol=1e-3, max_depth=7), SPREAD[::5], {}),
        (qv.Adaptive(atol=0.1), SPREAD[::5], {"scale": 40.0, "offset": -700.0}),
        (qv.Adaptive(rtol=0.05), SPREAD[::5], {"scale": 2.0, "offset": -1.0}),
    ],
)
def test_the_interval_is_within_the_tolerance_of_the_value(method, truth, options):
    found, powers, _ = run(method, truth, **options)
    value, low, high = options.get("offset", 0) + options.get("scale", 1) * np.array(found[:3])
    tolerance = (method.atol or 0) + (method.rtol or 0) * np.abs(value)
    assert found.converged.all() and powers.max() <= method.max_depth
    assert ((low <= value) & (value <= high)).all()
    assert (np.maximum(high - value, value - low) <= tolerance).all()
    assert holds(found, truth).mean() >= options.get("confidence", 0.95) - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("max_depth", [2, 3, 10_000])
def test_coverage_at_each_awkward_probability(max_depth):
    truth = AWKWARD.repeat(2000)
    found, _, _ = run(qv.Adaptive(atol=1e-3, max_depth=max_depth), truth)
    assert holds(found, truth).reshape(-1, 2000).mean(axis=1).min() >= 0.95
    assert np.abs(found.probability - truth).max() < 0.01


def test_coverage_where_the_interval_rests_on_seeing_no_good_shot():
    truth = np.full(1000, 0.0015)
    assert holds(run(qv.Adaptive(atol=1e-3, max_depth=3), truth)[0], truth).mean() >= 0.95


def test_no_run_is_dear_where_a_third_of_the_powers_give_a_certain_outcome():
    _, powers, shots = run(qv.Adaptive(atol=1e-3), np.full(1000, 0.25))
    assert (shots * (2 * powers + 1)).sum(axis=(0, 2)).max() < 25_000


def test_a_tolerance_that_is_left_out():
    def half_width(**tolerances):
        estimate = qv.mean([100, 101, 109], method=qv.Adaptive(**tolerances), seed=0)
        return (estimate.high - estimate.low) / 2

    assert 0.003 < half_width(atol=0.01) <= 0.01
    assert half_width() == half_width(rtol=0.01) > half_width(rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"rtol": 0}, "both 0"), ({"atol": -1}, "atol"), ({"max_depth": -1}, "max_depth")],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        qv.Adaptive(**settings)


@pytest.mark.parametrize("x", [[-1, -1, 2], qv.Observable(qml.Z(0), qml.Hadamard(0))])
def test_a_value_of_zero_needs_atol(x):
    with pytest.warns(RuntimeWarning, match="a value near zero needs atol"):
        estimate = qv.mean(x, method=qv.Adaptive(), seed=0)
    assert not estimate.converged and -1e-4 < estimate.low <= 0 <= estimate.high < 1e-4
    assert estimate.counts()["count"].sum() <= 10_000
    assert qv.mean(x, method=qv.Adaptive(atol=1e-3), seed=0).converged


def test_a_tolerance_beyond_max_depth_is_given_up_early():
    with pytest.warns(RuntimeWarning, match="max_depth"):
        estimate = qv.variance([2, 5, 11], method=qv.Adaptive(1e-7, max_depth=3), seed=0)
    assert estimate.low < 14 < estimate.high and estimate.counts()["count"].sum() == 10_000


@pytest.mark.parametrize("budget", [(1, None), (7, None), (None, 30), (None, 100), (9, 110)])
def test_a_budget_is_used_up_and_never_exceeded(budget):
    with pytest.warns(RuntimeWarning, match="budget"):
        estimate = qv.variance(X[:, 0], method=qv.Adaptive(1e-5), budget=qv.Budget(*budget), seed=0)
    counts = estimate.counts()
    used = len(counts) // 2, counts["count"].sum()
    assert max(amount / cap for amount, cap in zip(used, budget, strict=True) if cap) == 1
    assert not estimate.converged and estimate.low < X[:, 0].var() < estimate.high


def test_counts_that_no_ideal_device_gives_end_the_run(monkeypatch):
    monkeypatch.setattr(Ideal, "amplify", lambda _, powers, shots: (shots * (powers == 0), shots))
    found = qv.Adaptive().estimate(Ideal([0.3]), Goal(0.95, np.ones(1)))
    assert (found.low, found.high, found.converged) == (0, 1, False)


def test_constant_and_missing_columns_stop_after_one_round():
    x = np.column_stack([np.full(4, 3.0), np.full(4, np.inf), X[:, 0]])
    estimate = jax.jit(lambda x: qv.variance(x, method=qv.Adaptive(1e-3), seed=0))(x)
    assert_allclose(estimate.value, [0, np.nan, X[:, 0].var()], rtol=2e-3)
    assert estimate.queries[0] < 400 < estimate.queries[2]


def test_a_column_does_not_depend_on_its_batch():
    x = np.random.default_rng(0).lognormal(size=(8, 300))
    few, all_ = (qv.variance(x[:, :n], method=qv.Adaptive(1e-3), seed=0) for n in (5, 300))
    assert_frame_equal(few.counts(), all_[:5].counts())


def test_rounding_errors_do_not_change_the_circuits(monkeypatch):
    """Another processor's sine differs in its last bit, and must resume the same journal."""
    truth, method, amplified = AWKWARD.repeat(30), qv.Adaptive(atol=1e-3), distributions.amplified
    _, powers, shots = run(method, truth)
    monkeypatch.setattr(distributions, "amplified", lambda *args: amplified(*args) * (1 - 2e-16))
    assert_array_equal(run(method, truth)[1:], [powers, shots])


def test_a_journal_resumes_an_interrupted_run(tmp_path):
    options = {"method": qv.Adaptive(0.02), "journal": tmp_path / "journal"}
    broken, mended, unused = Recorder(fail_on=1, error=OSError("lost")), Recorder(), Recorder()
    with pytest.raises(qv.IncompleteError) as caught:
        qv.variance(X[:, 0], device=broken, **options)
    assert caught.value.estimate.low < X[:, 0].var() < caught.value.estimate.high
    resumed, again = (qv.variance(X[:, 0], device=each, **options) for each in (mended, unused))
    assert resumed.converged and len(resumed.counts()) == 2 * len(broken.tapes + mended.tapes)
    assert not unused.tapes and again.value == resumed.value


def test_lightning_gives_what_the_subspace_execution_gives():
    options = {"method": qv.Adaptive(0.02), "seed": 0}
    estimate = qv.variance(X, device="lightning.qubit", **options)
    assert estimate.execution == "circuit" and estimate.converged.all()
    assert_allclose(estimate.value, qv.variance(X, **options).value, rtol=0.04)


def test_under_jit_vmap_and_grad():
    def variance(x):
        return qv.variance(x, method=qv.Adaptive(1e-3), seed=0).value

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(variance)))(X.T)
    assert_allclose(values, X.var(axis=0), rtol=2e-3)
    assert_allclose(gradients, (X - X.mean(axis=0)).T / 2, atol=1e-5)


def test_hqfs_stops_once_the_threshold_is_cleared():
    breast, method = minmax_scale(load_breast_cancer().data, (-1, 1)), qv.Adaptive()
    selector = qv.HQFS(0.05, method=method, random_state=0).fit(breast)
    assert_array_equal(selector.get_support(), breast.var(axis=0) > 0.05)
    assert selector.estimate_.converged.all() and not selector.undecided_.any()
    assert selector.estimate_.queries.sum() < qv.variance(breast, method=method).queries.sum() / 5


def test_coverage_where_every_round_could_stop_at_a_threshold():
    truth = np.full(1500, 0.297)
    found, _, _ = run(qv.Adaptive(), truth, threshold=0.3)
    assert holds(found, truth).mean() > 0.965 and np.mean(found.low > 0.3) < 0.01


def test_qoda():
    x = np.random.default_rng(0).normal(size=(8, 2))
    exact, found = (qv.QODA(method=m, random_state=0).fit(x) for m in (qv.Exact(), qv.Adaptive()))
    assert_allclose(found.variances_, exact.variances_, rtol=0.02)


def test_an_estimate_is_pickled_and_plotted():
    estimate = pickle.loads(pickle.dumps(qv.variance(X[:, 0], method=qv.Adaptive(atol=0.1))))
    assert estimate.method == qv.Adaptive(atol=0.1) != qv.Adaptive(0.01, 0.1)
    [bars] = qv.plots.oscillation(estimate).containers
    assert_array_equal(bars[0].get_xdata(), np.unique(estimate.counts()["power"]))


def test_memory_is_bounded_where_twin_peaks_keep_the_window_wide():
    tracemalloc.start()
    run(qv.Adaptive(atol=1e-4), np.full(200, 0.5))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 30e6
