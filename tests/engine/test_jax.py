"""`variance` inside the caller's transformations."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ORACLES
from sweeps import slow

import qvarpl as qv
from qvarpl._inputs.frameworks import enable_x64

ROWS = np.array([[1.0, 3, 5, 7], [0, 0, 0, 8], [2, 2, 4, 4]])
METHODS = [qv.Exact(), qv.Sampling(10**6), qv.QPE(8), qv.MLQPE(), qv.Ladder(300)]
METHODS += [qv.Iterative(), qv.FAE()]


@pytest.mark.parametrize("method", [*METHODS[:2], *slow(*METHODS[2:])], ids=repr)
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_jit_and_vmap_equal_plain_calls(method, device):
    def estimate(x, key):
        return qv.variance(x, method=method, device=device, seed=key)

    keys = jax.random.split(jax.random.key(0), 3)
    with enable_x64(True):
        batch = jax.jit(jax.vmap(estimate))(ROWS, keys)
    assert isinstance(batch, qv.Estimate) and batch.value.dtype == np.float64
    assert_allclose(batch.value, [5, 12, 1], rtol=0.02)
    plain = [estimate(row, key) for row, key in zip(ROWS, keys, strict=True)]
    assert_allclose(batch.low, [one.low for one in plain], rtol=1e-9)
    assert_array_equal(batch.queries, [one.queries for one in plain])


def test_concrete_data_keeps_its_digits_under_a_trace():
    x = 1e9 + np.arange(4)
    assert jax.jit(lambda: qv.variance(x, seed=0).value)() == pytest.approx(1.25, rel=0.01)
    values = jax.vmap(lambda seed: qv.variance(x, seed=seed).value)(jnp.arange(5))
    assert_allclose(values, [qv.variance(x, seed=seed).value for seed in range(5)], rtol=1e-5)


def test_traced_integers_lose_nothing():
    x = jnp.array([2**31 - 1, 2**31 - 3])
    assert jax.jit(lambda x: qv.variance(x, method=qv.Exact()).value)(x) == pytest.approx(1)


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_bad_traced_data_gives_nan_in_its_own_column(device):
    x = jnp.array([[1, 1, 1], [3, jnp.nan, jnp.inf], [2, 3, 3]])
    for policy, expected in ("raise", [2 / 3, np.nan, np.nan]), ("omit", [2 / 3, 1, np.nan]):
        options = {"method": qv.Exact(), "device": device, "nan_policy": policy}
        assert_allclose(jax.jit(lambda x, o=options: qv.variance(x, **o).value)(x), expected, 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        *slow(*({"oracle": oracle, "method": qv.Exact()} for oracle in ORACLES)),
        *slow({"encoding": "rotation"}),
        {"method": qv.Sampling(3)},
        {"method": qv.FAE(), "device": "lightning.qubit"},
    ],
    ids=str,
)
def test_gradients_are_the_exact_circuits(options):
    gradient = jax.jit(jax.vmap(jax.grad(lambda x: qv.variance(x, **options).value)))
    x = jnp.array([[0.0, 0, 2, 6], [3, 3, 3, 3], [0, 0, 2e-15, 6e-15], [0, 0, 2e15, 6e15]])
    scaled = gradient(x) / np.array([[1], [1], [1e-15], [1e15]])
    assert_allclose(scaled, np.outer([1, 0, 1, 1], [-1, -1, 0, 2]), atol=1e-5)


@pytest.mark.slow
def test_gradients_with_gaps_and_of_every_field():
    def fields(x):
        estimate = qv.variance(x, ddof=1, nan_policy="omit")
        return jnp.stack([estimate.value, estimate.low, estimate.high, estimate.probability])

    def probability(x):
        return x.var() / jnp.mean((x - (x.max() + x.min()) / 2) ** 2)

    found = jax.jacobian(fields)(jnp.array([np.nan, 2, 5, 11]))
    assert_allclose(found[:3], [[0, -4, -1, 5]] * 3, atol=1e-4)
    assert_allclose(found[3, 1:], jax.grad(probability)(jnp.array([2.0, 5, 11])), atol=1e-5)


def test_grad_alone_still_checks_the_data():
    with pytest.raises(ValueError, match="NaN"):
        jax.grad(lambda x: qv.variance(x).value)(jnp.array([1.0, np.nan]))


@pytest.mark.slow
def test_second_derivatives_even_at_a_constant():
    hessian = jax.jit(jax.hessian(lambda x: qv.variance(x).value))
    for x in [3.0, 3, 3], [1.0, 2, 7]:
        assert_allclose(hessian(jnp.array(x)), 2 / 3 * (np.eye(3) - 1 / 3), atol=1e-5)


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_a_second_call_compiles_nothing(device, caplog):
    def call(seed):
        x = np.random.default_rng(seed).normal(size=(6, 7))
        x[: seed + 1, 0] = np.nan
        qv.variance(x, device=device, method=qv.QPE(2), nan_policy="omit", seed=seed)
        return sum("Compiling" in record.message for record in caplog.records)

    with jax.log_compiles():
        assert call(0) == 1
        assert call(1) == 1


def draw(x, **options):
    return qv.variance(x, method=qv.Sampling(2 * 10**4), **options).value


def draw_state(angle):
    return qv.state_variance(qml.RY(angle, 0), method=qv.Sampling(10**6)).value


LOOPS = {
    "scan": lambda f, x: jax.lax.scan(lambda carry, _: (carry, f(carry)), x, length=6)[1],
    "scan over a constant": lambda f, x: jax.lax.scan(lambda c, _: (c, f(x)), 0, length=6)[1],
    "map": lambda f, x: jax.jit(lambda x: jax.lax.map(lambda _: f(x), jnp.arange(6)))(x),
    "one jit": lambda f, x: jax.jit(lambda x: jnp.stack([f(x) for _ in range(6)]))(x),
    "calls of a jit": lambda f, x: (lambda g: jnp.stack([g() for _ in range(6)]))(
        jax.jit(lambda: f(x))
    ),
    "fori_loop": lambda f, x: jax.lax.fori_loop(0, 6, lambda i, a: a.at[i].set(f(x)), jnp.zeros(6)),
    "vmap": lambda f, x: jax.vmap(f)(jnp.stack([x] * 6)),
    "vmap of cond": lambda f, x: jax.vmap(lambda on, x: jax.lax.cond(on, f, jnp.sum, x))(
        jnp.ones(6, bool), jnp.stack([x] * 6)
    ),
}


@pytest.mark.parametrize(
    "loop", ["one jit", "vmap", *slow(*sorted(LOOPS.keys() - {"one jit", "vmap"}))]
)
@pytest.mark.parametrize(
    ("function", "x", "truth"),
    [
        (draw, np.array([0.0, 1, 4, 9]), 12.25),
        (partial(draw, device="lightning.qubit"), np.array([0.0, 1, 4, 9]), 12.25),
        (draw_state, np.float64(0.3), (1 - np.sin(0.3)) / 4),
    ],
    ids=["column", "lightning", "state"],
)
def test_unseeded_draws_are_independent(loop, function, x, truth):
    values = np.asarray(LOOPS[loop](function, x))
    assert len(set(values)) >= 3
    assert_allclose(values, truth, rtol=0.02)


def test_unseeded_calls_work_under_checkpoint_and_grad():
    slope = jax.jit(jax.grad(jax.checkpoint(lambda x: draw(x) ** 2)))(jnp.array([0.0, 0, 2, 6]))
    assert_allclose(slope, 12 * np.array([-1, -1, 0, 2]), rtol=0.02, atol=1e-4)


def test_concrete_unseeded_data_keeps_its_digits_and_can_be_had_at_once():
    x = 1e9 + np.array([0, 1, 4, 9])
    assert jax.jit(lambda: draw(x))() == pytest.approx(12.25, rel=0.01)

    @jax.jit
    def at_once():
        with jax.ensure_compile_time_eval():
            return float(draw(x))

    assert at_once() == pytest.approx(12.25, rel=0.01)


@pytest.mark.slow
def test_small_columns_of_one_register_width_share_a_compilation(caplog):
    rng = np.random.default_rng(0)
    with jax.log_compiles():
        for size in 17, 20, 31, 32:
            x = rng.normal(size=(size, 11))
            x[0, 0] = np.nan if size == 20 else 0
            estimate = qv.variance(x, ddof=1, method=qv.Exact(), nan_policy="omit")
            assert_allclose(estimate.value, np.nanvar(x, axis=0, ddof=1), rtol=1e-10)
    assert sum("Compiling" in record.message for record in caplog.records) == 1
