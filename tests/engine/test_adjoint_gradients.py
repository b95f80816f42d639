"""Gradients of a state on Lightning, which come from its own adjoint method."""

from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from reference import ORACLES
from scipy.stats import unitary_group

import qvarpl as qv
from qvarpl._inputs.circuits.gates import SIMPLE
from qvarpl._inputs.frameworks import enable_x64

WIRES = ["c", 3, "a", 0]
TURNS = sorted((kind for kind in SIMPLE if kind.num_params), key=lambda kind: kind.__name__)
ANGLES = np.random.default_rng(0).uniform(0, 3, sum(kind.num_params for kind in TURNS))
MATRIX = unitary_group.rvs(4, random_state=0)


def every_gate(angles):
    angles = iter(angles)
    qml.StatePrep(MATRIX[0], WIRES[1:3])
    for place, kind in enumerate(TURNS):
        wires = [*WIRES, *WIRES][place % 4 :][: kind.num_wires or 2]
        word = ["XY"] if kind is qml.PauliRot else []
        kind(*(next(angles) for _ in range(kind.num_params)), *word, wires=wires)
        qml.QubitUnitary(MATRIX, [WIRES[place % 3], 0])
        qml.RY(0.4, WIRES[place % 4])
        qml.ControlledQubitUnitary(MATRIX, WIRES[:3])


def value(prepare, *where, **options):
    options |= {"method": qv.Exact(), "device": "lightning.qubit"}
    return qv.state_variance(prepare, WIRES, *where, **options).value


def amplitudes(prepare):
    @qml.qnode(qml.device("default.qubit", wires=WIRES))
    def circuit():
        prepare()
        return qml.state()

    return circuit().reshape(2, 2, 2, 2)


def test_every_plain_gate_against_finite_differences():
    def truth(angles):
        return amplitudes(lambda: every_gate(angles)).var()

    expected = [(truth(ANGLES + h) - truth(ANGLES - h)) / 2e-6 for h in 1e-6 * np.eye(len(ANGLES))]
    with enable_x64(True):
        found = jax.jit(jax.grad(lambda angles: value(lambda: every_gate(angles))))(ANGLES)
    assert_allclose(found, expected, atol=1e-8)


def small(angles):
    qml.RY(angles[0], "c")
    qml.CRX(angles[1] * angles[0], ["c", 3])
    qml.RX(angles[1], "a")


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_branch_and_summed_wires_in_forward_mode(oracle):
    def truth(angles):
        return amplitudes(lambda: small(angles))[1].var(axis=0).sum()

    def ours(angles):
        return value(lambda: small(angles), [3], {"c": 1}, oracle=oracle)

    at = np.array([0.7, 1.9])
    expected = [(truth(at + h) - truth(at - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(jax.jit(jax.jacfwd(ours))(at), expected, atol=1e-6)


def test_second_derivatives_under_vmap():
    def ours(angle):
        return qv.state_variance(qml.RY(angle, 0), device="lightning.qubit").value

    angles = np.array([0.3, -2.0, np.nan])
    for second in jax.grad(jax.grad(ours)), jax.hessian(ours):
        assert_allclose(jax.jit(jax.vmap(second))(angles)[:2], np.sin(angles[:2]) / 4, atol=1e-6)
    assert_allclose(jax.jit(jax.vmap(jax.grad(ours)))(angles), -np.cos(angles) / 4, atol=1e-6)


OPERATORS = {
    "weights": lambda p: (
        qml.dot(p, [qml.X("c"), qml.Y(3), qml.Z(3) @ qml.Y("a"), qml.I(3)]),
        None,
    ),
    "values": lambda p: (p, [3, "a"]),
}


def in_numbers_and_angles(kind, statistic, device, point):
    """Return the value and the probability of an operator of four numbers, in two angles."""
    operator, wires = OPERATORS[kind](point[:4])
    observable = qv.Observable(operator, lambda: small(point[4:]), wires)
    estimate = statistic(observable, method=qv.Exact(), device=device, execution="subspace")
    return jax.numpy.stack([estimate.value, estimate.probability])


@pytest.mark.parametrize(("kind", "statistic"), [("weights", qv.variance), ("values", qv.mean)])
def test_an_operators_numbers_and_the_angles_together(kind, statistic):
    ours = partial(in_numbers_and_angles, kind, statistic, "lightning.qubit")
    points = np.random.default_rng(0).normal(size=(2, 6))
    with enable_x64(True):
        found = jax.jit(jax.vmap(jax.jacrev(ours)))(points)
        expected = [[(ours(p + h) - ours(p - h)) / 2e-6 for h in 1e-6 * np.eye(6)] for p in points]
    assert_allclose(found, np.swapaxes(expected, 1, 2), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [qv.mean, qv.variance])
@pytest.mark.parametrize("weights", [[0.3, -1, 0.5, 2], [0, 0, 0, 0]], ids=["any", "zero"])
def test_second_derivatives_in_weights_and_angles(weights, statistic):
    def hessian(device):
        def value(point):
            return in_numbers_and_angles("weights", statistic, device, point)[0]

        return jax.jit(jax.hessian(value))(np.array([*weights, 0.7, 1.9]))

    assert_allclose(hessian("lightning.qubit"), hessian("default.qubit"), atol=1e-5)
