"""Every template and gate of PennyLane as a preparation, against ``qml.state()``.

Set QVARPL_EVERY_DEVICE to run each case on each device, with phase estimation too.
"""

import inspect
import os

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from pennylane.operation import Operator
from scipy import sparse
from scipy.stats import unitary_group

import qvarpl as qv

EVERY_DEVICE = "QVARPL_EVERY_DEVICE" in os.environ
# Integers out of order are what PennyLane's own relabelling gets wrong, since they meet ours.
LABELS = [3, 0, "b", 1, 5, "a", 2, 4]


def angles(*shape):
    return np.random.default_rng(0).uniform(-3, 3, shape)


def vector(size):
    return unitary(size)[0]


def unitary(size):
    return unitary_group.rvs(size, random_state=size)


def hamiltonian(w):
    return qml.dot([0.5, -0.3, 0.8], [qml.X(w[0]) @ qml.Y(w[1]), qml.Z(w[0]), qml.Y(w[1])])


def block(weights, wires):
    qml.RY(weights[0], wires[0])
    qml.CRX(weights[1], wires)


def step(time, wires):
    qml.RX(time, wires[0])
    qml.IsingZZ(time, wires)


@qml.templates.Subroutine
def routine(angle, wires):
    qml.CRY(angle, wires)


def mps():
    first, last = unitary(2), unitary(2).T
    return [first / np.sqrt(2), unitary(4)[:2].reshape(2, 2, 2), last]


BITS = [[0, 1], [1, 1], [1, 0], [0, 0]]
T = qml.templates

# Each case: the wires to stir first, the wires in all, and the operator on the labels `w`.
TEMPLATES = {
    "AQFT": (4, 4, lambda w: T.AQFT(1, w)),
    "Adder": (2, 5, lambda w: T.Adder(3, w[2::-1], 7, w[3:])),
    "AllSinglesDoubles": (
        0, 4, lambda w: T.AllSinglesDoubles(angles(2), w, np.array([1, 1, 0, 0]), [w[::2]], [w])
    ),
    "AmplitudeAmplification": (
        2, 3, lambda w: T.AmplitudeAmplification(
            qml.H(w[0]) @ qml.H(w[1]), T.FlipSign(2, w[:2]), 2, fixed_point=True, work_wire=w[2]
        ),
    ),
    "AmplitudeEmbedding": (0, 2, lambda w: T.AmplitudeEmbedding([1, -2, 3], w, pad_with=0.5)),
    "AngleEmbedding": (2, 2, lambda w: T.AngleEmbedding(angles(2), w)),
    "ApproxTimeEvolution": (2, 2, lambda w: T.ApproxTimeEvolution(hamiltonian(w), 0.7, 2)),
    "ArbitraryStatePreparation": (0, 2, lambda w: T.ArbitraryStatePreparation(angles(6), w)),
    "ArbitraryUnitary": (2, 2, lambda w: T.ArbitraryUnitary(angles(15), w)),
    "BBQRAM": (1, 6, lambda w: T.BBQRAM([[1], [0]], w[:1], w[1:2], w[2:])),
    "BasicEntanglerLayers": (3, 3, lambda w: T.BasicEntanglerLayers(angles(2, 3), w)),
    "BasisEmbedding": (1, 3, lambda w: T.BasisEmbedding(6, w)),
    "BasisRotation": (3, 3, lambda w: T.BasisRotation(w, unitary(3))),
    "CommutingEvolution": (
        2, 2, lambda w: T.CommutingEvolution(
            qml.dot([1, -1], [qml.X(w[0]) @ qml.Y(w[1]), qml.Y(w[0]) @ qml.X(w[1])]), 0.4
        ),
    ),
    "ControlledSequence": (3, 3, lambda w: T.ControlledSequence(qml.RX(0.4, w[0]), w[1:])),
    "CosineWindow": (0, 3, lambda w: T.CosineWindow(wires=w)),
    "FABLE": (3, 3, lambda w: T.FABLE(angles(2, 2) / 3, w)),
    "FermionicDoubleExcitation": (
        4, 4, lambda w: T.FermionicDoubleExcitation(0.7, wires1=w[:2], wires2=w[2:])
    ),
    "FermionicSingleExcitation": (3, 3, lambda w: T.FermionicSingleExcitation(0.7, w)),
    "FlipSign": (3, 3, lambda w: T.FlipSign(4, w)),
    "GQSP": (2, 2, lambda w: T.GQSP(qml.RX(0.3, w[0]), angles(3, 3), w[1])),
    "GateFabric": (0, 4, lambda w: T.GateFabric(angles(1, 1, 2), w, np.array([1, 1, 0, 0]), True)),
    "GroverOperator": (4, 5, lambda w: T.GroverOperator(w[:4], work_wires=w[4:])),
    "HilbertSchmidt": (2, 2, lambda w: T.HilbertSchmidt(qml.RZ(0.4, w[1]), qml.H(w[0]))),
    "HybridQRAM": (
        2, 8, lambda w: T.HybridQRAM([[1], [0], [0], [1]], w[:2], w[2:3], w[3:], k=1)
    ),
    "IQP": (0, 2, lambda w: T.IQP(angles(2), 2, [[[0]], [[0, 1]]])),
    "IQPEmbedding": (3, 3, lambda w: T.IQPEmbedding(angles(3), w, pattern=[w[::2], w[1:]])),
    "LocalHilbertSchmidt": (
        4, 4, lambda w: T.LocalHilbertSchmidt(qml.CRX(0.4, w[2:]), qml.CZ(w[:2]))
    ),
    "MERA": (0, 4, lambda w: T.MERA(w, 2, block, 2, angles(5, 2))),
    "MPS": (0, 3, lambda w: T.MPS(w, 2, block, 2, angles(2, 2))),
    "MPSPrep": (0, 4, lambda w: T.MPSPrep(mps(), w[:3], work_wires=w[3:])),
    "ModExp": (2, 5, lambda w: T.ModExp(w[:1], w[1:3], 3, work_wires=w[3:])),
    "MottonenStatePreparation": (0, 3, lambda w: T.MottonenStatePreparation(vector(8), w)),
    "MultiplexerStatePreparation": (0, 3, lambda w: T.MultiplexerStatePreparation(vector(8), w)),
    "Multiplier": (2, 4, lambda w: T.Multiplier(3, w[:2], work_wires=w[2:])),
    "OutAdder": (3, 4, lambda w: T.OutAdder(w[:1], w[1:2], w[2:])),
    "OutMultiplier": (3, 4, lambda w: T.OutMultiplier(w[:1], w[1:2], w[2:])),
    "OutPoly": (3, 4, lambda w: T.OutPoly(lambda x, y: x * y + 2 * x, [w[:1], w[1:2]], w[2:])),
    "ParticleConservingU1": (
        0, 2, lambda w: T.ParticleConservingU1(angles(1, 1, 2), w, np.array([1, 0]))
    ),
    "ParticleConservingU2": (
        0, 2, lambda w: T.ParticleConservingU2(angles(1, 3), w, np.array([1, 0]))
    ),
    "Permute": (3, 3, lambda w: T.Permute([w[2], w[0], w[1]], w)),
    "PhaseAdder": (3, 4, lambda w: T.PhaseAdder(2, w[:3], 3, w[3:])),
    "PrepSelPrep": (2, 4, lambda w: T.PrepSelPrep(hamiltonian(w), w[2:])),
    "QAOAEmbedding": (2, 2, lambda w: T.QAOAEmbedding(angles(2), angles(1, 3), w)),
    "QDrift": (2, 2, lambda w: T.QDrift(hamiltonian(w), 0.7, 4, seed=1)),
    "QFT": (3, 3, lambda w: T.QFT(w)),
    "QROM": (2, 6, lambda w: T.QROM(BITS, w[:2], w[2:4], w[4:])),
    "QROMStatePreparation": (0, 4, lambda w: T.QROMStatePreparation(vector(4), w[:2], w[2:])),
    "QSVT": (
        2, 2, lambda w: T.QSVT(
            qml.BlockEncode(angles(2, 2) / 9, w), [qml.PCPhase(a, 2, w) for a in angles(3)]
        ),
    ),
    "QuantumMonteCarlo": (
        0, 4, lambda w: T.QuantumMonteCarlo(np.array([0.3, 0.7]), lambda i: i / 2, w[:2], w[2:])
    ),
    "QuantumPhaseEstimation": (
        1, 3, lambda w: T.QuantumPhaseEstimation(qml.U3(1, 2, 3, w[0]), estimation_wires=w[1:])
    ),
    "Qubitization": (4, 4, lambda w: T.Qubitization(hamiltonian(w), w[2:])),
    "RandomLayers": (3, 3, lambda w: T.RandomLayers(angles(2, 3), w)),
    "Reflection": (3, 3, lambda w: T.Reflection(T.QFT(w), 0.7, reflection_wires=w[1:])),
    "Select": (
        3, 4, lambda w: T.Select([qml.X(w[2]), qml.S(w[2]), qml.RY(1, w[2])], w[:2], w[3:])
    ),
    "SelectOnlyQRAM": (2, 4, lambda w: T.SelectOnlyQRAM(BITS, w[:2], w[2:])),
    "SelectPauliRot": (3, 3, lambda w: T.SelectPauliRot(angles(4), w[:2], w[2], "X")),
    "SemiAdder": (5, 7, lambda w: T.SemiAdder(w[:2], w[2:5], w[5:])),
    "SimplifiedTwoDesign": (0, 3, lambda w: T.SimplifiedTwoDesign(angles(3), angles(1, 2, 2), w)),
    "StronglyEntanglingLayers": (0, 3, lambda w: T.StronglyEntanglingLayers(angles(2, 3, 3), w)),
    "SubroutineOp": (2, 2, lambda w: routine(0.7, w)),
    "SumOfSlatersPrep": (0, 3, lambda w: T.SumOfSlatersPrep(vector(3), w, (0, 3, 5))),
    "Superposition": (0, 3, lambda w: T.Superposition(vector(3), BITS[:3], w[:2], w[2])),
    "TTN": (0, 4, lambda w: T.TTN(w, 2, block, 2, angles(3, 2))),
    "TemporaryAND": (3, 3, lambda w: T.TemporaryAND(w, (0, 1))),
    "TrotterProduct": (2, 2, lambda w: T.TrotterProduct(hamiltonian(w), 0.7, n=2, order=2)),
    "TrotterizedQfunc": (2, 2, lambda w: T.TrotterizedQfunc(0.7, qfunc=step, wires=w)),
    "TwoLocalSwapNetwork": (
        3, 3, lambda w: T.TwoLocalSwapNetwork(
            w, lambda index, wires, param: qml.CRY(param, wires), angles(3)
        ),
    ),
    "UCCSD": (
        0, 4, lambda w: T.UCCSD(angles(2), w, [w[:3]], [[w[:2], w[2:]]], np.array([1, 1, 0, 0]))
    ),
    "kUpCCGSD": (0, 4, lambda w: T.kUpCCGSD(angles(1, 6), w, init_state=np.array([1, 1, 0, 0]))),
}  # fmt: skip

NOT_ON_QUBITS = {
    "CVNeuralNetLayers": lambda: T.CVNeuralNetLayers(
        *(np.ones(shape) for shape in T.CVNeuralNetLayers.shape(1, 2)), wires=[0, 1]
    ),
    "DisplacementEmbedding": lambda: T.DisplacementEmbedding([0.1], [0]),
    "Interferometer": lambda: T.Interferometer([0.1], [0.2], [0.3, 0.4], [0, 1]),
    "QutritBasisStatePreparation": lambda: T.QutritBasisStatePreparation([2], [0]),
    "SqueezingEmbedding": lambda: T.SqueezingEmbedding([0.1], [0]),
}


class MatrixOnly(qml.operation.Operation):
    @staticmethod
    def compute_matrix():
        return unitary(4)


class DropsItsPhase(qml.operation.Operation):
    @staticmethod
    def compute_matrix():
        return np.diag([1, 1j])

    @staticmethod
    def compute_decomposition(wires):
        return [qml.RZ(np.pi / 2, wires)]


class TakesText(qml.operation.Operation):
    @staticmethod
    def compute_decomposition(word, wires):
        return [qml.PauliRot(0.7, word, wires)]


def borrowing(w):
    for target in w[1:]:
        with qml.allocate(1, state="zero", restored=True) as [spare]:
            qml.CNOT([w[0], spare])
            qml.CRY(0.7, [spare, target])
            qml.CNOT([w[0], spare])


GATES = {
    "BasisState": (2, 3, lambda w: qml.BasisState(np.array([1, 0, 1]), w)),
    "BlockEncode": (3, 3, lambda w: qml.BlockEncode(angles(2, 3) / 9, w)),
    "ChangeOpBasis": (2, 2, lambda w: qml.change_op_basis(T.QFT(w), qml.T(w[0]))),
    "ControlledQubitUnitary": (4, 4, lambda w: qml.ControlledQubitUnitary(unitary(4), w, [0, 1])),
    "ControlledQubitUnitary, 2x2": (4, 4, lambda w: qml.ControlledQubitUnitary(unitary(2), w)),
    "DiagonalQubitUnitary": (2, 2, lambda w: qml.DiagonalQubitUnitary(np.exp(1j * angles(4)), w)),
    "Evolution": (2, 2, lambda w: qml.evolve(hamiltonian(w), 0.7)),
    "Exp": (2, 2, lambda w: qml.exp(qml.X(w[0]) @ qml.Y(w[1]), 0.7j)),
    "GlobalPhase": (1, 1, lambda w: qml.GlobalPhase(0.7)),
    "Hermitian": (1, 1, lambda w: qml.Hermitian(np.array([[0.6, 0.8], [0.8, -0.6]]), w)),
    "IntegerComparator": (3, 3, lambda w: qml.IntegerComparator(1, geq=True, wires=w)),
    "MultiControlledX": (
        5, 5, lambda w: qml.MultiControlledX(w[:4], [1, 0, 1], w[4:], work_wire_type="zeroed")
    ),
    "MultiRZ": (3, 3, lambda w: qml.MultiRZ(0.7, w)),
    "PCPhase": (3, 3, lambda w: qml.PCPhase(0.7, 3, w)),
    "PauliRot": (3, 3, lambda w: qml.PauliRot(0.7, "XIY", w)),
    "PauliRot of nothing": (1, 1, lambda w: qml.PauliRot(0.7, "I", w)),
    "Pow, negative": (2, 2, lambda w: qml.pow(MatrixOnly(w), -2)),
    "Pow, root": (1, 1, lambda w: qml.pow(qml.RX(7.0, w), 0.5)),
    "Pow, root of a matrix": (2, 2, lambda w: qml.pow(qml.CH(w), 0.3)),
    "Prod": (2, 2, lambda w: qml.CNOT(w) @ qml.RY(0.7, w[0]) @ qml.S(w[1])),
    "QubitUnitary": (3, 3, lambda w: qml.QubitUnitary(unitary(8), w)),
    "QubitUnitary, sparse": (2, 2, lambda w: qml.QubitUnitary(sparse.csr_matrix(unitary(4)), w)),
    "SProd": (1, 1, lambda w: 1j * qml.X(w[0])),
    "SparseHamiltonian": (1, 1, lambda w: qml.SparseHamiltonian(sparse.eye(2).tocsr()[::-1], w)),
    "SpecialUnitary": (2, 2, lambda w: qml.SpecialUnitary(angles(15), w)),
    "StatePrep": (0, 3, lambda w: qml.StatePrep(vector(8), w)),
    "StatePrep, real": (0, 2, lambda w: qml.StatePrep(np.array([0, 0.6, 0, 0.8]), w)),
    "StatePrep, on used wires": (2, 2, lambda w: qml.StatePrep(vector(4), w)),
    "StatePrep, signed, on used wires": (2, 2, lambda w: qml.StatePrep([-0.6, 0, 0, 0.8], w)),
    "StatePrep, with zeros, on used wires": (2, 2, lambda w: qml.StatePrep([0, 0, 0.6j, 0.8], w)),
    "Sum": (1, 1, lambda w: 0.6 * qml.X(w[0]) + 0.8 * qml.Z(w[0])),
    "allocated wires": (3, 3, borrowing),
    "a user's matrix": (2, 2, MatrixOnly),
    "a user's decomposition": (1, 1, DropsItsPhase),
    "a user's parameter": (2, 2, lambda w: TakesText("XY", w)),
    "idle": (1, 2, lambda w: (qml.Barrier(w), qml.Snapshot(), qml.Identity(w))),
}  # fmt: skip


def fixed_gates():
    """Return a case for each stock gate that takes only angles and a set number of wires."""
    cases = {}
    for name in sorted(qml.ops.qubit.__ops__ | qml.ops.op_math.controlled_qubit_ops):
        kind = getattr(qml, name)
        if (
            name not in GATES
            and isinstance(kind.num_wires, int)
            and isinstance(kind.num_params, int)
        ):
            width = kind.num_wires
            cases[name] = (
                width,
                width,
                lambda w, kind=kind: kind(*angles(kind.num_params), wires=w),
            )
    return cases


CASES = TEMPLATES | GATES | fixed_gates()
ALLOCATING = ["SumOfSlatersPrep", "allocated wires"]  # PennyLane cannot control or invert these


def stir(wires):
    for wire, (tilt, turn) in zip(wires, angles(len(wires), 2), strict=True):
        qml.RY(tilt, wire)
        qml.RZ(turn, wire)


def preparation(name, wrap=lambda build: build, extra=()):
    """Return a case as a quantum function, and its wires."""
    stirred, width, build = CASES[name]
    wires = [1, 0] if name == "IQP" else LABELS[:width]  # IQP takes no labels

    def prepare():
        stir([*wires[:stirred], *extra])
        wrap(build)(wires)
        stir(wires[::-1])  # so that a wrong phase or order changes the variance

    return prepare, [*wires, *extra]


def amplitudes(prepare, wires):
    """Return ``qml.state()``, where any wires that the circuit adds are back at 0."""
    tape = qml.tape.make_qscript(prepare)()
    if any(op.name == "SumOfSlatersPrep" for op in tape):  # it runs only with the graph enabled
        tape = qml.tape.QuantumScript(list(map(as_vector, tape)))
    spare = [wire for wire in ["spare", "work0", "work1", "work2"] if wire in tape.wires] or [
        "spare"
    ]
    device = qml.device("default.qubit", wires=[*wires, *spare])
    [state] = qml.execute([tape.copy(measurements=[qml.state()])], device)
    return state[:: 2 ** len(spare)]


def as_vector(op):
    if op.name != "SumOfSlatersPrep":
        return op
    return qml.StatePrep(np.eye(8)[:, op.hyperparameters["indices"]] @ op.data[0], op.wires)


class NativeGates(qml.devices.DefaultQubit):
    """qvarpl knows nothing of a subclass, and sends it one-qubit gates and CNOTs."""


def check_estimate(state, expected, device):
    """A wrong inverse or a wrong control moves the outcomes of the Grover steps."""
    on_native = isinstance(device, NativeGates)
    options = {"device": device, "confidence": 1 - 1e-9, "seed": 0}
    methods = [qv.Ladder(1, 20_000 if on_native else 10**9)]
    if EVERY_DEVICE and (device != "default.mixed" or len(state.wires) <= 4):  # else minutes
        methods.append(qv.MLQPE(2, methods[0].shots))
    for method in methods:
        estimate = qv.variance(state, method=method, **options)
        assert estimate.low <= expected <= estimate.high < estimate.low + 0.06
        assert on_native or estimate.value == pytest.approx(expected, rel=1e-3)


def test_every_template_has_a_case():
    templates = {
        kind.__name__
        for module in (qml, qml.templates)
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, Operator) and kind.__module__.startswith("pennylane.templates")
    }
    assert templates == TEMPLATES.keys() | NOT_ON_QUBITS.keys()
    for name, (_, width, build) in TEMPLATES.items():
        tape = qml.tape.make_qscript(build)(LABELS[:width])
        assert [type(op).__name__ for op in tape] == [name]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_variance_is_that_of_qml_state(name):
    prepare, wires = preparation(name)
    state, expected = qv.State(prepare, wires), amplitudes(prepare, wires)
    assert_allclose(
        amplitudes(lambda: [*map(qml.apply, state.prepare)], wires), expected, atol=1e-9
    )
    assert qv.variance(state, method=qv.Exact()).value == pytest.approx(expected.var(), rel=1e-9)

    devices = ["lightning.qubit", "default.mixed", NativeGates(seed=0)]
    if not EVERY_DEVICE:  # the cases take turns, and the long ones keep to the fastest device
        is_long = len(state.prepare) > 30 or len(wires) > 3
        devices = [devices[0 if is_long else list(CASES).index(name) % 3]]
    for device in devices:
        check_estimate(state, expected.var(), device)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in TEMPLATES else ())
        for name in CASES
        if name not in ALLOCATING
    ],
)
def test_under_a_control_and_an_inverse(name):
    def wrap(build):
        return qml.ctrl(qml.adjoint(build), ["k", "l"], [0, 1])

    prepare, wires = preparation(name, wrap, ["k", "l"])
    state = qv.State(prepare, wires)
    found = amplitudes(lambda: [*map(qml.apply, state.prepare)], wires)
    assert_allclose(found, amplitudes(prepare, wires), atol=1e-9)


@pytest.mark.parametrize("name", CASES if EVERY_DEVICE else list(GATES)[::2])
def test_the_cost_is_that_of_the_circuits(name):
    state, method = qv.State(*preparation(name)), qv.Ladder(1)
    cost, [tapes] = qv.cost(state, method=method), qv.circuits(state, method=method)
    widths = [len(gate.wires) for gate in max(tapes, key=len).operations]
    assert max(widths) <= 2
    assert (cost.gates, cost.two_qubit_gates) == (len(widths), widths.count(2))


@pytest.mark.parametrize("name", NOT_ON_QUBITS)
def test_templates_for_other_systems_are_refused(name):
    with pytest.raises(ValueError, match="qubit"):
        qv.State(NOT_ON_QUBITS[name])
