"""Each shortcut on a state-vector simulator gives what the circuit's gates give."""

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS

import qvarpl as qv
from qvarpl._compile.compiled import CompiledProblem, Gates
from qvarpl._simulate import routes
from qvarpl._simulate.compilers import Dense, Fused
from qvarpl._simulate.matrices import grover_matrix, squared

LIGHTNING = "lightning.qubit"
ROUTES = {
    "kernels": (routes.Kernels, Fused, "default.qubit"),
    "squaring": (routes.Squaring, Dense, LIGHTNING),
    "shared steps": (routes.SharedSteps, Dense, LIGHTNING),
}
REQUESTS = [(3, 0), (0, 0), (1, 0), (3, 0), (0, 2)]  # a ladder out of order, and phase estimation
X = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])


def probabilities(problem, route, compiler, device):
    compiled = CompiledProblem(compiler, problem.circuit, device.wires)
    rests, measured = zip(*(problem.amplification(*each) for each in REQUESTS), strict=True)
    circuits = [Gates(compiled, rest) for rest in rests]
    opened = route(device, circuits, len(device.wires))
    tapes = [
        qml.tape.QuantumScript(opened.operations(gates), [qml.probs(compiled.labels(wires))])
        for gates, wires in zip(circuits, measured, strict=True)
    ]
    *ladder, phases = qml.execute(tapes, opened.device)
    return [*(each[problem.good.outcomes].sum() for each in ladder), *phases]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_route_gives_what_every_gate_gives(name):
    problem = PROBLEMS[name]
    qubits = problem.qubits + 2
    plain = qml.device(LIGHTNING, wires=qubits)
    expected = probabilities(problem, routes.EveryGate, Dense(qubits), plain)
    labels = ["b", *np.random.default_rng(0).permutation(qubits)[1:].tolist()]
    for route, compiler, device in ROUTES.values():
        found = probabilities(problem, route, compiler(qubits), qml.device(device, wires=labels))
        assert_allclose(found, expected, atol=1e-10, err_msg=route.__name__)


@pytest.mark.parametrize("device", ["default.qubit", LIGHTNING])
@pytest.mark.parametrize("statistic", [qv.mean, qv.variance])
@pytest.mark.parametrize("operator", [qml.X(0) @ qml.Y(1) - 0.4 * qml.Z(1), qml.Z(0) + qml.Z(1)])
def test_an_observables_counts_are_those_of_the_subspace(device, statistic, operator):
    loaded = qml.StatePrep(np.array([1, 2j, -3, 1]) / 15**0.5, [0, 1])
    for state in [loaded], [qml.RX(0.7, 0), qml.CRY(1.1, [0, 1])]:
        for method in qv.Ladder(3, 10**5), qv.MLQPE(2, 10**5):
            options = {"method": method, "seed": 0}
            expected = statistic(qv.Observable(operator, state), **options)
            found = statistic(qv.Observable(operator, state), device=device, **options)
            assert found.counts().equals(expected.counts())


@pytest.mark.parametrize("good", [0, 1, 4, 7, 8])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_squares_are_the_matrix_powers(good, imaginary):
    rng = np.random.default_rng(good)
    state = rng.normal(size=8) + imaginary * rng.normal(size=8)
    state /= np.linalg.norm(state)
    signs = rng.permutation([-1.0] * good + [1.0] * (8 - good))
    step = (2 * np.outer(state, state.conj()) - np.eye(8)) @ np.diag(signs)
    power = grover_matrix(state, signs)
    for place in range(21):
        assert_allclose(power, np.linalg.matrix_power(step, 2**place), atol=1e-14 * 2**place)
        power = squared(power, signs)


@pytest.fixture
def sent(monkeypatch):
    """The operations of each circuit that any Lightning device runs."""
    kind, circuits = type(qml.device(LIGHTNING)), []
    simulate = kind.simulate

    def recording(self, circuit, *args, **options):
        circuits.append(circuit.operations)
        return simulate(self, circuit, *args, **options)

    monkeypatch.setattr(kind, "simulate", recording)
    return circuits


def test_lightning_applies_one_matrix_for_each_controlled_power(sent):
    qv.variance(X, method=qv.QPE(5), device=LIGHTNING)
    qv.qvar_qnode(len(X), 5, "direct", LIGHTNING)(X)
    powers = [sum(isinstance(op, qml.ControlledQubitUnitary) for op in ops) for ops in sent]
    assert powers == [0, 5, 0, 5]  # A alone gives the state that the matrix is made from


def test_a_wide_ladder_on_lightning_applies_each_step_once(sent):
    turns = [qml.RY(1.5 + wire / 100, wire) for wire in range(16)]
    state, options = qv.State([*turns, qml.CNOT([0, 9])]), {"method": qv.Ladder(7, 99), "seed": 0}
    found = qv.variance(state, device=LIGHTNING, **options)
    assert sum(op.name == "CNOT" for ops in sent for op in ops) == 1 + 2 * 7
    assert found.counts().equals(qv.variance(state, **options).counts())


@pytest.mark.parametrize("name", ["default.mixed", "default.qubit", LIGHTNING])
@pytest.mark.parametrize("seed", [None, 0])
def test_the_tracker_counts_each_circuit_and_shot_once(name, seed):
    device, x = qml.device(name, wires=["b", 7, "a", 0]), np.column_stack([X, X**2])
    with qml.Tracker(device) as tracker:
        counts = qv.variance(x, method=qv.Ladder(2, 500), device=device, seed=seed).counts()
    assert tracker.totals["executions"] == 2 * 3
    assert tracker.totals["shots"] == counts["count"].sum()


def test_the_devices_own_seed_gives_the_counts_that_its_gates_give():
    class Own(type(qml.device(LIGHTNING))):
        """A subclass is sent every gate."""

    quick, plain = (
        qv.variance(X, method=qv.Ladder(3, 500), device=device).counts()
        for device in (qml.device(LIGHTNING, wires=3, seed=1), Own(wires=3, seed=1))
    )
    assert quick.equals(plain)
