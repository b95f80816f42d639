"""Gradients that the device measures."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, Sampler, noisy
from numpy.testing import assert_allclose, assert_array_equal
from pennylane import numpy as pnp
from sweeps import slow

import qvarpl as qv
from qvarpl._inputs.circuits.gates import SIMPLE
from qvarpl._inputs.frameworks import enable_x64

SHIFT = {"diff_method": "parameter-shift"}
EXACT = {"method": qv.Exact(), **SHIFT}
H = qml.X(0) @ qml.Y(1) + 0.7 * qml.Z(1) - 0.4 * qml.X(1)
ANGLES = np.array([0.3, -1.1])


@pytest.fixture
def x64():
    with enable_x64(True):
        yield


def ansatz(t):
    """An angle that two gates share, a function of both, and a gate with two frequencies."""
    return [qml.RY(t[0], 0), qml.RX(t[0], 1), qml.CRY(qml.math.sin(t[1]) * t[0], [0, 1])]


def reference(statistic, gates, operator=H):
    """Work from the state vector, in NumPy."""
    tape = qml.tape.QuantumScript(gates)
    wires = sorted({0, 1, *tape.wires})
    state = qml.matrix(tape, wires)[:, 0]
    if statistic == "state":
        return state.var()
    moved = qml.matrix(operator, wires) @ state
    mean = np.vdot(state, moved).real
    return mean if statistic == "mean" else np.vdot(moved, moved).real - mean**2


def estimate(statistic, gates, **options):
    if statistic == "state":
        return qv.state_variance(gates, sorted({w for g in gates for w in g.wires}), **options)
    return getattr(qv, statistic)(qv.Observable(H, gates), **options)


def differences(function, x, step=1e-6):
    return [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]


@pytest.mark.parametrize("statistic", ["mean", "variance", "state"])
def test_angles_under_jit_vmap_and_qml_grad(statistic, x64):
    def value(t):
        return estimate(statistic, ansatz(t), device="lightning.qubit", **EXACT).value

    rows = np.array([ANGLES, [2.0, 0.5]])
    expected = [differences(lambda t: reference(statistic, ansatz(t)), row) for row in rows]
    assert_allclose(jax.jit(jax.vmap(jax.grad(value)))(rows), expected, atol=1e-8)
    assert_allclose(qml.grad(value)(pnp.array(ANGLES)), expected[0], atol=1e-8)


@pytest.mark.parametrize("statistic", ["mean", "variance", "state"])
@pytest.mark.slow
def test_every_gate_with_an_angle(statistic):
    kinds = sorted((kind for kind in SIMPLE if kind.num_params), key=str)

    def gates(t):
        found, angles = [qml.Hadamard(0), qml.SX(1), qml.Hadamard(2)], iter(t)
        for k, kind in enumerate(kinds):
            params = [next(angles) for _ in range(kind.num_params)]
            word = ["XY"] if kind is qml.PauliRot else []
            found.append(kind(*params, *word, wires=np.roll(range(4), k)[: kind.num_wires or 2]))
        return found

    def value(t):
        return estimate(statistic, gates(t), device="lightning.qubit", **EXACT).value

    t = np.random.default_rng(0).normal(size=sum(kind.num_params for kind in kinds))
    expected = differences(lambda t: reference(statistic, gates(t)), t)
    assert_allclose(qml.grad(value)(pnp.array(t)), expected, atol=1e-7)


INPUTS = {
    "table": lambda f, x, **o: f(x, **o),
    "weights and a gap": lambda f, x, **o: f(
        x + np.array([0, 0, np.nan, 0]), weights=[1, 0, 2, 3], nan_policy="omit", **o
    ),
    "words": lambda f, x, **o: f(
        qv.Observable(qml.Hamiltonian(x, [qml.I(0), *H.terms()[1]]), ansatz(x)), **o
    ),
    "values": lambda f, x, **o: f(qv.Observable(x, ansatz(ANGLES), [1, 0]), **o),
}


@pytest.mark.parametrize("function", [qv.mean, qv.variance])
@pytest.mark.parametrize("name", ["values", *slow("table", "weights and a gap", "words")])
def test_values_and_weights_have_the_exact_circuits_gradient(name, function, x64):
    def fields(x, **options):
        found = INPUTS[name](function, x, method=qv.Exact(), **options)
        return jnp.stack([found.value, found.low, found.probability])

    # The probability has a kink where a weight is 0 or values are tied, and the value has none.
    rows = np.array([[1.0, -2, 3, 7], [0, 0, 1, 1], [2, 2, 2, 2], [0, 0, 0, 0]])
    exact, measured = (
        jax.jit(jax.vmap(jax.jacobian(lambda x, o=options: fields(x, **o))))(rows)
        for options in ({}, SHIFT)
    )
    assert_allclose(measured[:, :2], exact[:, :2], atol=1e-10)
    assert_allclose(measured[0, 2], exact[0, 2], atol=1e-10)


@pytest.mark.slow
def test_each_column_of_a_table_under_qml_grad():
    def total(x):
        found = qv.variance(x, **EXACT)
        assert found.value.shape == found.converged.shape == (3,)
        return found.value[0] + 1e12 * found.value[1] + 1e-12 * found.value[2]

    x = np.array([[1.0, 4e-6, 1e9], [2, 0, 1e9 + 1e6], [6, 2e-6, 1e9]])
    expected = 2 / 3 * (x - x.mean(axis=0)) * [1, 1e12, 1e-12]
    assert_allclose(qml.grad(total)(pnp.array(x)), expected, rtol=1e-8, atol=1e-9)


def test_second_derivatives(x64):
    def value(t):
        return qv.variance(qv.Observable(qml.Z(0), qml.RY(t, 0)), **EXACT).value  # sin(t)**2

    assert jax.grad(jax.grad(value))(0.3) == pytest.approx(2 * np.cos(0.6))
    with pytest.raises(ValueError, match="first derivatives only"):
        qml.grad(qml.grad(value))(pnp.array(0.3))


@pytest.mark.parametrize(("statistic", "shifted"), [("mean", 2 + 4), ("variance", 4 + 8)])
def test_only_what_is_differentiated_is_shifted_and_all_goes_out_together(statistic, shifted):
    device = Recorder()

    @jax.jit
    def value(t, other):
        gates = [qml.RY(t[0], 0), qml.RX(other, 1), qml.CRY(t[1], [0, 1]), qml.GlobalPhase(t[0])]
        return estimate(statistic, gates, method=qv.Sampling(10), device=device, **SHIFT).value

    value(ANGLES, 0.5).block_until_ready()
    jax.value_and_grad(value)(ANGLES, 0.5)[0].block_until_ready()
    assert [len(batch) for batch in device.batches] == [1, 1 + shifted]


def test_only_the_weights_that_are_traced_are_shifted():
    device = Recorder()

    def value(field):
        energy = qv.Observable(H + qml.Z(0) * field, ansatz(ANGLES))
        return qv.mean(energy, device=device, **EXACT).value

    assert jax.grad(value)(0.0) == pytest.approx(reference("mean", ansatz(ANGLES), qml.Z(0)), 1e-5)
    assert len(device.tapes) == 1 + 2


def flat(t, **options):
    """Every shift of these angles has a mean of 0, so the gradient is all sampling error."""
    state = [qml.Hadamard(0), *(qml.RX(angle, 0) for angle in t)]
    return qv.mean(qv.Observable(qml.Z(0), state), method=qv.Sampling(100), **SHIFT, **options)


def test_shifted_problems_get_independent_samples_and_a_seed_repeats_them():
    def measure(seed):
        return jax.value_and_grad(lambda t: flat(t, seed=seed).value)(jnp.zeros(3))

    values, slopes = jax.vmap(measure)(jnp.arange(2000))
    covariance = np.cov(np.column_stack([values, slopes]).T) * 100
    assert_allclose(covariance, np.diag([1, 0.5, 0.5, 0.5]), atol=0.09)
    assert values[7] == pytest.approx(flat(np.zeros(3), seed=7).value, abs=1e-6)
    again = qml.grad(lambda t: flat(t, seed=7).value)(pnp.zeros(3))
    assert_allclose(again, slopes[7], atol=1e-6)


@pytest.mark.slow
def test_the_gradient_gains_from_amplitude_estimation(x64):
    def error(method):
        def slope(seed):
            return jax.grad(lambda t: estimate("mean", ansatz(t), **options(seed)).value)(ANGLES)

        def options(seed):
            return {"method": method, "seed": seed, **SHIFT}

        exact = differences(lambda t: reference("mean", ansatz(t)), ANGLES)
        return np.median(np.abs(jax.vmap(slope)(jnp.arange(30)) - np.array(exact)))

    ladder = qv.Ladder(256)
    assert error(ladder) < error(qv.Sampling(qv.cost([0, 1], method=ladder).queries)) / 5


def test_a_noisy_device_measures_a_gradient_and_has_no_exact_one():
    def slope(**options):
        def value(t):
            energy = qv.Observable(qml.Z(0), qml.RY(t, 0))
            return qv.variance(energy, device=noisy(0.002, 1), seed=0, **options).value

        return jax.grad(value)(0.4)

    assert slope(method=qv.Robust(8), **SHIFT) == pytest.approx(np.sin(0.8), rel=0.02)
    with pytest.raises(ValueError, match="diff_method='parameter-shift'"):
        slope(method=qv.Robust(8))


GRADIENTS = {
    "jax": lambda f, x: jax.grad(f)(x),
    "vmap": lambda f, x: jax.jit(jax.vmap(jax.grad(f)))(x[None])[0],
    "qml": lambda f, x: qml.grad(f)(pnp.array(x)),
}


@pytest.mark.parametrize("gradient", GRADIENTS.values(), ids=GRADIENTS)
def test_the_budget_must_cover_the_shifted_problems_before_any_is_sent(gradient):
    device = Sampler()

    def within(circuits):
        return lambda t: flat(t, device=device, budget=qv.Budget(circuits)).value

    with pytest.raises(ValueError, match="needs 5 circuits"):
        gradient(within(4), ANGLES)
    assert not device.tapes
    assert np.isfinite(gradient(within(5), ANGLES)).all() and len(device.tapes) == 5


@pytest.mark.parametrize("gradient", GRADIENTS.values(), ids=GRADIENTS)
@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("StatePrep", lambda t: qml.StatePrep(t, "b", normalize=True)),
        ("QubitUnitary", lambda t: qml.QubitUnitary(qml.RY.compute_matrix(t[0]), "b")),
        ("BitFlip", lambda t: qml.BitFlip(t[0], "b")),
    ],
)
def test_a_parameter_with_no_shift_rule_is_named(name, gate, gradient):
    device = Sampler()

    def value(t):
        energy = qv.Observable(qml.Z("b"), [qml.RY(t[1], "a"), gate(t)])
        return qv.mean(energy, method=qv.Sampling(), device=device, **SHIFT).value

    with pytest.raises(ValueError, match=rf"{name} on wires \['b'\].*no shift rule"):
        gradient(value, ANGLES)
    assert not device.tapes


def test_a_value_that_is_left_out_has_no_gradient_even_with_shots():
    def value(x):
        return qv.mean(x, weights=[1, 0, 1, 1], nan_policy="omit", seed=0, **SHIFT).value

    slopes = jax.grad(value)(jnp.array([1.0, 5, np.nan, 2]))
    assert_array_equal(slopes[1:3], 0)
    assert_allclose(slopes[::3], 0.5, atol=0.01)


def test_what_is_refused():
    with pytest.raises(ValueError, match="diff_method must be"):
        qv.variance([1, 2], diff_method="adjoint")
    with pytest.raises(ValueError, match="200,000 shifted problems"):
        jax.grad(lambda x: qv.variance(x, **SHIFT).value)(jnp.arange(1e5))
