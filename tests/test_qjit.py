"""The parts of `problem` under ``qml.qjit``. `make oldest-jax` installs Catalyst and runs these."""

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from reference import good_probability, phase_law

import qvarpl as qv

pytest.importorskip("catalyst")

X = np.array([2.0, 5, 11])
H = qml.X(0) + 0.5 * qml.Z(0) @ qml.Y(1)
ANGLE = 0.3


def lightning(wires):
    return qml.qnode(qml.device("lightning.qubit", wires=wires))


def energy(angle):
    """Its mean is sin(angle), and its variance 1.25 - sin(angle)**2."""
    return qv.Observable(H, qv.State([qml.RY(angle, 0), qml.Identity(1)]))


def value(parts):
    @lightning(len(parts.wires))
    def circuit():
        qml.apply(parts.prepare)
        return qml.probs(wires=parts.wires)

    return parts.offset + parts.scale * parts.probability(circuit())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        *(({"oracle": oracle}, 14) for oracle in ("direct", "compact", "paper")),
        ({"encoding": "rotation"}, 14),
        ({"statistic": "mean", "weights": [1, 2, 1]}, 5.75),
    ],
    ids=str,
)
def test_a_traced_column(options, expected):
    assert qml.qjit(lambda x: value(qv.problem(x, **options)))(X) == pytest.approx(expected)


@pytest.mark.parametrize("oracle", ["direct", "unary"])
def test_an_observable_in_a_traced_state(oracle):
    found = qml.qjit(lambda angle: value(qv.problem(energy(angle), oracle)))(ANGLE)
    assert found == pytest.approx(1.25 - np.sin(ANGLE) ** 2)


def test_a_gradient():
    parts = qv.problem(energy(ANGLE), statistic="mean")

    @lightning(len(parts.wires))
    def circuit(angle):
        qml.apply(qv.problem(energy(angle), statistic="mean").prepare)
        return qml.probs(wires=parts.wires)

    def mean(angle):
        return parts.offset + parts.scale * parts.probability(circuit(angle))

    assert qml.qjit(qml.grad(mean))(ANGLE) == pytest.approx(np.cos(ANGLE))


def test_parts_as_an_argument_and_a_traced_number_of_steps():
    @qml.qjit
    @lightning(2)
    def circuit(parts, steps):
        @qml.for_loop(steps)
        def amplify(_):
            qml.apply(parts.grover)

        qml.apply(parts.prepare)
        amplify()
        return qml.probs(wires=parts.wires)

    parts = qv.problem(X)
    angle = np.arcsin(np.sqrt(X.var() / parts.scale))
    found = [parts.probability(circuit(parts, steps)) for steps in range(4)]
    assert_allclose(found, np.sin(np.array([1, 3, 5, 7]) * angle) ** 2)


def test_phase_estimation():
    parts = qv.problem(X)

    @qml.qjit
    @lightning(5)
    def circuit():
        qml.apply(parts.prepare)
        qml.QuantumPhaseEstimation(parts.grover, estimation_wires=[2, 3, 4])
        return qml.probs(wires=[2, 3, 4])

    assert_allclose(circuit(), phase_law(X.var() / parts.scale, 3), atol=1e-12)


def test_the_qnode_on_numbered_wires():
    qnode = qv.qvar_qnode(3, 2, "direct", qml.device("lightning.qubit", wires=4))
    expected = phase_law(good_probability(X, "direct"), 2)
    assert_allclose(qml.qjit(lambda x: qnode(x))(X), expected, atol=1e-12)
