"""The stand-in for default.mixed gives what that device gives, and applies no gate twice."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import qvarpl as qv
from qvarpl._devices.circuit import Circuit
from qvarpl._devices.kinds import backend_of
from qvarpl._simulate import mixed
from qvarpl._simulate.routes import DensityMatrix

LABELS = ["b", 7, "a", 0]
X = [3.0, 1, 4, 1, 5, 9, 2, 6]


class Leak(qml.operation.Channel):
    """A channel of the user's own, whose rate is none of its parameters."""

    def __init__(self, rate, wires):
        super().__init__(wires=wires)
        self.rate = rate

    compute_kraus_matrices = None

    def kraus_matrices(self):
        return qml.AmplitudeDamping(self.rate, 0).kraus_matrices()


def after(gate, noise, readout=None):
    model = qml.NoiseModel(
        {qml.noise.op_eq(gate): lambda op, **_: noise(op)},
        readout and {qml.noise.meas_eq(qml.probs): lambda m, **_: [*map(readout, m.wires)]},
    )
    return lambda device: qml.add_noise(device, model)


@qml.transform
def ageing(tape):
    """Add noise that depends on a gate's position, and on the length of its circuit."""
    gates = []
    for place, gate in enumerate(tape.operations):
        gates += [gate, qml.PhaseDamping(0.02 * place / len(tape), gate.wires[0])]
    return [tape.copy(operations=gates)], lambda results: results[0]


def two_qubit_channel(op):
    turn = qml.IsingXY(0.8, [0, 1]).matrix() @ np.kron(qml.RY(1, 0).matrix(), np.eye(2))
    qml.QubitChannel([np.sqrt(0.97) * np.eye(4), np.sqrt(0.03) * turn], op.wires[::-1])


DAMPING = after("CNOT", lambda op: qml.AmplitudeDamping(0.01, op.wires[1]))
NOISES = {
    "none": lambda device: device,
    "by wire": after("CNOT", lambda op: [qml.BitFlip(LABELS.index(w) / 99, w) for w in op.wires]),
    "by parameter": after("RY", lambda op: qml.RX(op.data[0] / 30, op.wires)),
    "by position": ageing,
    "readout": after("RY", lambda op: None, lambda w: qml.GeneralizedAmplitudeDamping(0.1, 0.3, w)),
    "relaxation": after("RY", lambda op: qml.ThermalRelaxationError(0.1, 50, 70, 1, op.wires)),
    "two-qubit channel": after("CNOT", two_qubit_channel),
    "Pauli words": after(
        "CNOT", lambda op: [qml.PauliError(w, 0.01, op.wires) for w in ("XZ", "YI")]
    ),
    "turns": after("CNOT", lambda op: [qml.PauliRot(0.05, w, op.wires) for w in ("ZX", "IY")]),
    "controls": after("RY", lambda op: [qml.ctrl(qml.SX(7), ["b", 0], [1, b]) for b in (0, 1)]),
    "powers": after("RY", lambda op: [qml.pow(qml.X(op.wires), z) for z in (0.01, 0.03)]),
    "inserted": lambda device: qml.noise.insert(device, qml.ResetError, [0.002, 0.001], "all"),
    "at the start": lambda device: qml.noise.insert(device, qml.BitFlip, 0.1, "start"),
    "stacked": lambda device: ageing(DAMPING(qml.transforms.merge_rotations(device))),
    "own channel": after("CNOT", lambda op: Leak(LABELS.index(op.wires[0]) / 50, op.wires[0])),
    "wide": after("Hadamard", lambda op: qml.MultiRZ(0.1, LABELS)),
    "no matrix": after("CNOT", lambda op: qml.Snapshot()),
}


class Readouts(dict):
    def finished(self, circuit, readout):
        self[circuit] = readout


def probabilities(device, tapes):
    """Return what qvarpl reads off a device for each tape."""
    circuits = [Circuit(tape.operations, list(tape.measurements[0].wires), 0) for tape in tapes]
    readouts = Readouts()
    backend_of(device).run(circuits, len(device.wires), readouts, DensityMatrix)
    return [readouts[circuit] for circuit in circuits]


@pytest.mark.filterwarnings("ignore:Casting complex")  # default.mixed does, on a PauliError
@pytest.mark.parametrize("noise", NOISES)
def test_noisy_probabilities_are_those_of_default_mixed(noise):
    device = NOISES[noise](qml.device("default.mixed", wires=LABELS))
    [tapes] = qv.circuits(X, method=qv.Ladder(2), device=device)
    exact = [t.copy(measurements=[qml.probs(t.measurements[0].wires)], shots=None) for t in tapes]
    assert_allclose(probabilities(device, tapes), qml.execute(exact, device), atol=1e-12)


@pytest.mark.parametrize("wires", [*itertools.permutations(range(3)), (3, 0, 2)], ids=str)
@pytest.mark.parametrize("shots", [None, 1000])
def test_wires_may_be_met_in_any_order(wires, shots):
    gates = [qml.RY(0.4 + place, wire) for place, wire in enumerate(wires)]
    gates += [qml.CNOT(wires[:2]), qml.AmplitudeDamping(0.3, wires[2]), qml.CRX(1, wires[::-2])]
    tape = qml.tape.QuantumScript(gates, [qml.probs(range(4))], shots)
    quick, stock = (qml.device("default.mixed", wires=4, seed=0) for _ in range(2))
    assert_allclose(*(d.execute([tape]) for d in (mixed.QuickMixed(quick), stock)), atol=1e-12)


def test_noise_that_is_drawn_at_random_is_drawn_for_every_gate():
    def device():
        rng = np.random.default_rng(0)
        jitter = after("CNOT", lambda op: qml.RX(rng.normal(0, 0.1), op.wires[1]))
        return jitter(qml.device("default.mixed", wires=3))

    [tapes] = qv.circuits(X, method=qv.Ladder(2), device=device())
    exact = [tape.copy(measurements=[qml.probs([0, 1, 2])], shots=None) for tape in tapes]
    assert_allclose(probabilities(device(), exact), qml.execute(exact, device()), atol=1e-12)


def test_counts_and_the_tracker_are_as_without_the_stand_in():
    class Own(qml.devices.DefaultMixed):
        """A subclass is sent every gate."""

    def run(kind):
        device = DAMPING(kind(wires=LABELS, seed=1))
        with qml.Tracker(device) as tracker:
            estimate = qv.variance(X, method=qv.Ladder(2, 500), device=device)
        gates = [resources.num_gates for resources in tracker.history["resources"]]
        return estimate.counts().to_dict("list"), tracker.totals["shots"], gates

    assert run(qml.devices.DefaultMixed) == run(Own)


def test_a_subclass_of_default_mixed_is_sent_every_gate():
    class Own(qml.devices.DefaultMixed):
        def execute(self, circuits, execution_config=None):
            sent.extend(len(tape.operations) for tape in circuits)
            return super().execute(circuits, execution_config)

    for device in Own(wires=3), DAMPING(Own(wires=3)):
        sent = []
        qv.variance(X, method=qv.Ladder(1), device=device)
        assert max(sent) >= qv.cost(X, method=qv.Ladder(1), device=device).gates


def test_default_mixed_is_spared_the_gates(monkeypatch):
    sent, execute = [], qml.devices.DefaultMixed.execute

    def counting(self, circuits, execution_config=None):
        sent.extend(len(tape.operations) for tape in circuits)
        return execute(self, circuits, execution_config)

    monkeypatch.setattr(qml.devices.DefaultMixed, "execute", counting)
    qv.variance(X, method=qv.Ladder(2), device=DAMPING(qml.device("default.mixed", wires=3)))
    assert sent == [1, 1, 1]


@pytest.mark.parametrize("most", [0, 1, 3, 100])
def test_checkpoints_resume_only_what_is_shared_and_keep_few_states(most):
    circuits = [list(word) for n in range(5) for word in itertools.product("ab", repeat=n)]
    kept = []

    def advance(state, gates):
        kept.append(state + "".join(gates))
        return kept[-1]

    checkpoints = mixed.Checkpoints(circuits, "", advance, most)
    resumed = [checkpoints.resume(gates) for gates in circuits]
    assert [[*state, *rest] for state, rest in resumed] == circuits
    assert len(kept) == min(most, 6) and {state for state, _ in resumed} == {"", *kept}
