"""PennyLane's own ``qml.grad`` and optimisers."""

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Sampler
from numpy.testing import assert_allclose
from pennylane import numpy as pnp
from sweeps import slow

import qvarpl as qv


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
@pytest.mark.parametrize("method", [qv.MLQPE(3), *slow(qv.Exact(), qv.Iterative(0.1))], ids=repr)
def test_the_gradient_of_a_state(method, device):
    def value(angle):
        return qv.state_variance(qml.RY(angle, 0), method=method, device=device).value

    assert qml.grad(value)(pnp.array(0.3)) == pytest.approx(-np.cos(0.3) / 4)
    assert qml.grad(qml.grad(value))(pnp.array(0.3)) == pytest.approx(np.sin(0.3) / 4)


def test_the_jacobian_of_a_table_with_a_gap():
    x = pnp.array([[0.0, 1], [0, np.nan], [2, 3], [6, 8]])
    found = qml.jacobian(lambda x: qv.variance(x, ddof=1, nan_policy="omit").high)(x)
    assert_allclose(found[0, :, 0], [-4 / 3, -4 / 3, 0, 8 / 3], atol=1e-12)
    assert_allclose(found[1, :, 1], [-3, 0, -1, 4], atol=1e-12)
    assert not found[0, :, 1].any()


def test_the_value_under_a_gradient_is_the_estimate():
    x = pnp.array([2.0, 5, 11])
    _, cost = qml.GradientDescentOptimizer().step_and_cost(
        lambda x: qv.variance(x, seed=0).value, x
    )
    assert cost == qv.variance([2, 5, 11], seed=0).value != 14


def test_real_and_complex_parameters_together():
    def prepare(angle, phase):
        qml.StatePrep(pnp.array([0.6, 0.8]) * pnp.exp(1j * phase * np.array([0, 1])), 0)
        qml.CRY(angle, [0, 1])

    def ours(*params):
        return qv.state_variance(lambda: prepare(*params), method=qv.Exact()).value

    def theirs(*params):
        return np.var(qml.matrix(prepare, wire_order=[0, 1])(*params)[:, 0])

    at = np.array([0.7, 1.9])
    expected = [(theirs(*at + h) - theirs(*at - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(qml.grad(ours)(*map(pnp.array, at)), expected, atol=1e-8)


@pytest.mark.slow
def test_an_optimiser_trains_a_circuit():
    def cost(weights):
        return qv.state_variance(qml.BasicEntanglerLayers(weights, [0, 1], qml.RY), seed=0).value

    weights, optimiser = pnp.array([[0.1, 0.2]]), qml.AdamOptimizer(0.1)
    assert cost(weights) > 0.1
    for _ in range(60):
        weights = optimiser.step(cost, weights)
    assert cost(weights) < 1e-3


def test_no_shots_are_spent_on_a_gradient_that_cannot_be_had():
    device = Sampler()
    with pytest.raises(ValueError, match="No gradient"):
        qml.grad(lambda x: qv.variance(x, method=qv.Robust(), device=device).value)(pnp.ones(2))
    assert not device.tapes


@pytest.mark.parametrize("grad", [qml.grad, *slow(jax.grad)], ids=["qml", "jax"])
def test_an_estimate_can_be_printed_inside_a_gradient(grad):
    seen = []

    def loss(x):
        one, two = (qv.variance(data, method=qv.Exact()) for data in (x, x.reshape(2, 2)))
        seen.extend([f"{one:.1f}", f"{two:.2f}", repr(one), two.to_frame()["value"].tolist()])
        return one.value

    array = qml.numpy.array if grad is qml.grad else jax.numpy.array
    grad(loss)(array([1.0, 2.0, 4.0, 9.0]))
    assert seen[:2] == ["9.5", "[2.25 12.25]"]
    assert seen[2].startswith("Estimate(variance 9.5, 95% interval 9.5 to 9.5")
    assert seen[3] == pytest.approx([2.25, 12.25], rel=1e-5)
