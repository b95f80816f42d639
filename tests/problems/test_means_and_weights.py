"""The mean of a table, and weights, against NumPy."""

import re
import warnings
from decimal import Decimal
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose, assert_array_equal
from pennylane import numpy as pnp
from reference import ORACLES
from sweeps import sweep

import qvarpl as qv

EXACT = qv.Exact()
X, W = np.array([-3.0, 1, 4, -1, 5]), np.array([0.0, 2, 0.5, 7, 1])


def weighted_variance(x, weights, axis=0):
    mean = np.average(x, axis, weights, keepdims=True)
    return np.average((x - mean) ** 2, axis, weights)


@pytest.mark.parametrize("size", sweep([1, 2, 5, 16], [5]))
@pytest.mark.parametrize(
    "device", [None, "lightning.qubit", Recorder()], ids=["subspace", "dense", "cnots"]
)
def test_the_mean_of_columns(size, device):
    x = np.random.default_rng(size).normal(-2, 3, size=(size, 3))
    weights = np.arange(1, size + 1)
    estimate = qv.mean(x, method=EXACT, device=device)
    assert_allclose(estimate.value, x.mean(axis=0))
    assert estimate.statistic == "mean" and repr(estimate).startswith("Estimate(mean ")
    weighted = qv.mean(x, weights=weights, method=EXACT, device=device)
    assert_allclose(weighted.value, np.average(x, 0, weights))


@pytest.mark.parametrize("encoding", ["amplitude", "rotation"])
@pytest.mark.parametrize("oracle", sweep(ORACLES, ["direct"]))
def test_a_weighted_variance_by_every_circuit(oracle, encoding):
    options = {"weights": W[:4], "oracle": oracle, "encoding": encoding}
    for device in None, "lightning.qubit", Recorder():
        estimate = qv.variance(X[:4], method=EXACT, device=device, **options)
        assert_allclose(estimate.value, weighted_variance(X[:4], W[:4]))


@pytest.mark.slow
@pytest.mark.parametrize("function", [qv.mean, qv.variance])
@pytest.mark.parametrize("weights", [None, W])
def test_the_two_executions_agree(function, weights):
    options = {"weights": weights, "method": qv.Ladder(3, 50), "seed": 0}
    subspace = function(X, **options)
    assert_allclose(function(X, device="lightning.qubit", **options).value, subspace.value)
    parts = qv.problem(X, weights=weights, statistic=function.__name__)
    assert_allclose(parts.offset + parts.scale * subspace.probability, subspace.value)


WEIGHT_SHAPES = {0: (2,), -1: (4,), (2, 0): (4, 2), 1: (2, 3, 4), None: (2, 3, 4)}  # by axis


@pytest.mark.parametrize("axis", sweep(WEIGHT_SHAPES, [(2, 0), 1]), ids=str)
def test_weights_are_shaped_as_for_numpy_average(axis):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(2, 3, 4)), rng.uniform(size=WEIGHT_SHAPES[axis])
    assert_allclose(qv.mean(x, axis, weights=weights, method=EXACT), np.average(x, axis, weights))
    found = qv.variance(x, axis, weights=weights, method=EXACT)
    assert_allclose(found, weighted_variance(x, weights, axis))


def test_labels_gaps_and_large_integers():
    frame = pd.DataFrame({"id": 10**18 + 1024 * np.arange(4), "gap": [np.nan, -1, -2, -6]})
    estimate = qv.mean(frame, nan_policy="omit", method=EXACT)
    assert estimate.to_frame()["value"].to_dict() == {"id": 10**18 + 1536, "gap": pytest.approx(-3)}
    weights = pd.Series([9, 1, 0, 1])
    assert_allclose(qv.mean(frame["gap"], weights=weights, nan_policy="omit", method=EXACT), -3.5)
    found = qv.variance(frame, weights=weights, nan_policy="omit", method=EXACT).value
    assert_allclose(found, [weighted_variance(1024.0 * np.arange(4), weights), 6.25])
    with pytest.raises(ValueError, match="'gap' of x holds a missing value"):
        qv.mean(frame)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_only_the_ratios_of_weights_matter_and_a_zero_leaves_a_value_out(scale):
    x = np.array([1e200, *X[1:]])
    assert_allclose(qv.mean(x, weights=W * scale, method=EXACT), np.average(X, weights=W))
    assert_allclose(qv.variance(x, weights=W * scale, method=EXACT), weighted_variance(X, W))


LEFT_OUT = {
    "a large integer": [1, 2, 6, -(10**18)],
    "unsigned": np.array([2**63 + 1, 2**63 + 2, 2**63 + 6, 0], np.uint64),
    "past 64 bits": [1, 2, 6, -(10**40)],
    "a decimal": [1, 2, 6, Decimal("-1e40")],
    "long floats": np.array([1, 2, 6, -1e30], np.longdouble),
    "a mixed frame": pd.DataFrame({"a": [1, 2, 6, -(10**18)], "b": [1, 2, 6, np.inf]}),
    "a float": [1e9 + 1, 1e9 + 2, 1e9 + 6, -1e300],
    "NaN": [1, 2, 6, np.nan],
    "an infinity": [1, 2, 6, -np.inf],
}


@pytest.mark.parametrize("x", LEFT_OUT.values(), ids=LEFT_OUT)
def test_a_value_of_weight_zero_has_no_effect(x):
    def variance(weights, seed=0):
        return qv.variance(x, weights=weights, method=EXACT, seed=seed).value

    weights = np.array([3, 1, 2, 0])
    assert_allclose(variance(weights), 185 / 36)
    assert_allclose(jax.jit(partial(variance, weights))(0), 185 / 36, rtol=1e-5)
    assert_allclose(jax.vmap(variance)(weights[None]), 185 / 36, rtol=1e-5)


@pytest.mark.parametrize("last", sweep([-(2**31), np.nan, np.inf], [np.nan]))
def test_a_traced_value_of_weight_zero_has_no_effect(last):
    def both(x, weights):
        return [f(x, weights=weights, method=EXACT).value for f in (qv.mean, qv.variance)]

    x, weights = jnp.array([1, 2, 6, last]), np.array([3, 1, 2, 0])
    for found in jax.jit(both)(x, weights), jax.jit(partial(both, weights=weights))(x):
        assert_allclose(found, [17 / 6, 185 / 36], rtol=1e-5)


@pytest.mark.parametrize("last", sweep([np.nan, np.inf, -1, 1e30], [np.nan]))
def test_the_weight_of_an_omitted_value_has_no_effect(last):
    def mean(x, weights):
        return qv.mean(x, weights=weights, nan_policy="omit", method=EXACT).value

    x, weights = np.array([1, 2, 6, np.nan]), np.array([3, 1, 2, last])
    assert_allclose(mean(x, weights), 17 / 6)
    assert_allclose(jax.jit(lambda x: mean(x, weights))(x), 17 / 6, rtol=1e-5)
    assert_allclose(jax.jit(lambda w: mean(x, w))(weights), 17 / 6, rtol=1e-5)
    assert_allclose(jax.grad(mean)(x, weights), [3 / 6, 1 / 6, 2 / 6, 0], rtol=1e-5)


def test_weights_are_matched_by_position_and_labels_in_another_order_draw_a_warning():
    series, frame = pd.Series([1, 2, 6]), pd.DataFrame({"a": [1, 2, 6], "b": [3, 1, 2]})
    for x, weights, axis in [
        (series, frame["b"].sort_values(), 0),
        (frame, series[::-1], 0),
        (frame, frame[["b", "a"]], 0),
        (frame, pd.Series({"b": 1, "a": 3}), 1),
    ]:
        with pytest.warns(UserWarning, match="labels of x in another order"):
            found = qv.mean(x, axis, weights=weights, method=EXACT).value
        assert_allclose(found, np.average(x, axis, weights))
    with warnings.catch_warnings(action="error"):
        for weights in series, series.set_axis(list("abc")), [1, 2, 6]:
            qv.mean(frame, weights=weights, method=EXACT)


@pytest.mark.parametrize("size", [1e-305, 1e-30, 1e30, 1e308])
def test_values_of_any_size(size):
    assert_allclose(qv.mean(np.array([-1, 1, 1, 0.5]) * size, method=EXACT), 0.375 * size)


def test_a_constant_column_has_exactly_its_value():
    estimate = qv.mean([-0.1] * 3, method=qv.Iterative(), seed=0)
    assert_array_equal([estimate.value, estimate.low, estimate.high], -0.1)
    assert estimate.converged


@pytest.mark.parametrize(
    "method", [qv.Sampling(), qv.MLQPE(), qv.Ladder(), qv.Iterative(0, 0.01)], ids=str
)
def test_intervals_cover_negative_means(method):
    x = -np.random.default_rng(0).exponential(size=(8, 1000))
    estimate, truth = qv.mean(x, method=method, seed=0), x.mean(axis=0)
    assert np.mean((estimate.low <= truth) & (truth <= estimate.high)) >= 0.935
    assert (estimate.low <= estimate.value).all() and (estimate.value <= estimate.high).all()


@pytest.mark.parametrize("x", [X, np.array([1.0, 1, 2, 2, 2]), np.full(5, 3.0)], ids=str)
def test_gradients(x):
    shares = W / W.sum()
    assert_allclose(jax.grad(lambda x: qv.mean(x).value)(x), 0.2, rtol=1e-5)
    assert_allclose(qml.grad(lambda x: qv.mean(x, weights=W).value)(pnp.array(x)), shares)
    gradient = jax.jit(jax.grad(lambda x, w: qv.variance(x, weights=w).value))(x, W)
    assert_allclose(gradient, 2 * shares * (x - shares @ x), atol=1e-5)


@pytest.mark.parametrize("grad", [qml.grad, jax.grad, lambda f: jax.grad(jax.jit(f))])
def test_a_gradient_in_the_weights_is_refused(grad):
    with pytest.raises(ValueError, match="No gradient can be had in weights"):
        grad(lambda w: qv.mean(X, weights=w).value)(pnp.array(W) if grad is qml.grad else W)


@pytest.mark.parametrize("function", [qv.mean, qv.variance])
def test_vmap_over_weights_gives_nan_for_bad_ones(function):
    weights = jnp.array([W, -W, 0 * W, W - 0.1, W * np.nan, np.r_[W[:4], np.inf]])
    found = jax.vmap(lambda w: function(X, weights=w, method=EXACT).value)(weights)
    assert_allclose(found, [function(X, weights=W, method=EXACT).value, *[np.nan] * 5], atol=1e-5)


def test_cost_and_circuits_take_the_statistic_and_the_weights():
    for options in {"statistic": "mean"}, {"weights": W}, {"statistic": "mean", "weights": W}:
        [[tape]] = qv.circuits(X, method=qv.Sampling(), **options)
        assert qv.cost(X, method=qv.Sampling(), **options).gates == len(tape.operations)
        assert len(tape.wires) == (4 if "statistic" in options else 3)
    with pytest.raises(ValueError, match="statistic must be one of"):
        qv.cost(X, statistic="median")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": W - 1}, "must not be negative"),
        ({"weights": 0 * W}, "all zero"),
        ({"weights": W * np.nan}, "missing or infinite"),
        ({"weights": W[:4]}, r"one weight for each value of a column, in the shape \(5,\)"),
        ({"weights": 2.0}, "one weight for each value"),
        ({"weights": list("abcde")}, "real numbers"),
        ({"weights": W, "ddof": 1}, "ddof"),
        ({"weights": [1, 0, 0, 0, 0], "nan_policy": "omit"}, "only on missing values"),
    ],
)
@pytest.mark.parametrize("function", [qv.mean, qv.variance])
def test_bad_weights_are_refused(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function([np.nan, *X[1:]] if "nan_policy" in options else X, **options)


def test_a_mean_far_from_zero_prints_the_digits_of_its_interval():
    estimate = qv.mean(1e6 + X, method=qv.Sampling(), seed=0)
    low, high = map(float, re.search(r"interval (\S+) to (\S+),", repr(estimate)).groups())
    assert high - low == pytest.approx(estimate.high - estimate.low, rel=0.1)
