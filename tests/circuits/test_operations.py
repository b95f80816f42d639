"""The operations, against PennyLane's conformance checks and plain linear algebra."""

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from problems import variance_problem
from scipy.linalg import block_diag

from qvarpl._circuits.differences import Differences
from qvarpl._circuits.grover import Grover
from qvarpl._circuits.loading import AmplitudeEncoding, Loader, RotationEncoding, uniform
from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.oracles import CompactOracle, DirectOracle, PaperOracle
from qvarpl._circuits.template import queue, record
from qvarpl._compile.lowering import is_native, lower
from qvarpl._inputs.frameworks import enable_x64
from qvarpl._simulate import kernels
from qvarpl._simulate.merging import merge
from qvarpl.classical import isp

X = np.array([0.3, -0.5, 0.8, 0.1])


def problem(oracle, values=X[:3], present=None):
    n = (len(values) - 1).bit_length()
    prepare = [AmplitudeEncoding(values, range(n))]
    return variance_problem(prepare, n, oracle, range(n), (len(values),), {}, present)


def grover(oracle, values=X[:3]):
    posed = problem(oracle, values)
    return Grover.of(posed.circuit, posed.good)


def state(ops, wires):
    tape = qml.tape.QuantumScript(ops, [qml.state()])
    return qml.execute([tape], qml.device("default.qubit", wires=wires))[0]


def matrix(ops, wires):
    return qml.matrix(qml.tape.QuantumScript(ops), wire_order=wires)


OPERATIONS = {
    "amplitude": AmplitudeEncoding(X, [0, 1]),
    "rotation": RotationEncoding(X[:3], [0, 1, 2]),
    "multiplexer": Multiplexer(X, [0, 1, 2]),
    "fresh multiplexer": Multiplexer(X, [0, 1, 2], fresh=True),
    "loader": Loader(X, [0, 1], controls=1),
    "prepare": grover(CompactOracle, X[:2]).prepare(),
    "differences": Differences(isp([[0.4], [-2.0]]), range(4)),
    "paper": PaperOracle(wires=range(4), shape=(2,)),
    "compact": CompactOracle(wires=range(5), shape=(3,)),
    "direct": DirectOracle(wires=range(3), shape=(7,)),
    "masked": DirectOracle(np.ones(4), wires=range(2), shape=(4,)),
    "grover": grover(DirectOracle, X),
    "controlled grover": grover(CompactOracle, X[:2]).repeated(2, control=3),
}
operations = pytest.mark.parametrize("op", OPERATIONS.values(), ids=OPERATIONS)


@operations
def test_assert_valid(op):
    # Differences pads its records with zeros, where the loading angles have no derivative.
    singular = isinstance(op, Differences)
    # PennyLane's program capture refuses to start on any JAX but 0.7.1.
    qml.ops.functions.assert_valid(op, skip_differentiation=singular, skip_capture=True)


@operations
def test_adjoint_and_control(op):
    wires = list(op.wires)
    plain = matrix(op.decomposition(), wires)
    assert_allclose(matrix(qml.adjoint(op).decomposition(), wires), plain.conj().T, atol=1e-12)
    expected = np.kron(np.diag([1, 0]), np.eye(len(plain))) + np.kron(np.diag([0, 1]), plain)
    controlled = qml.ctrl(op, "c").decomposition()
    assert_allclose(matrix(controlled, ["c", *wires]), expected, atol=1e-12)


@operations
@pytest.mark.slow
def test_jit(op):
    wires = ["c", *op.wires]

    def circuit(op):
        return [*map(qml.Hadamard, wires), qml.ctrl(qml.adjoint(op), "c")]

    @jax.jit
    def jitted(op):
        tape = qml.tape.QuantumScript(circuit(op), [qml.state()])
        return qml.execute([tape], qml.device("default.qubit", wires=wires), "backprop")[0]

    with enable_x64(True):
        assert_allclose(jitted(op), state(circuit(op), wires), atol=1e-12)


@pytest.mark.parametrize("size", range(1, 17))
def test_uniform_state_of_any_size(size):
    expected = (np.arange(16) < size) / np.sqrt(size)
    assert_allclose(state(record(lambda: uniform(range(4), size)), range(4)), expected, atol=1e-12)


@pytest.mark.parametrize("kind", [AmplitudeEncoding, RotationEncoding])
@pytest.mark.parametrize("values", [[0, 0, -1, 0.5, 0], [1, -1, 0.2], [-0.3], [0, 0, 0, -1]])
def test_loading_gates_prepare_the_embedded_state(kind, values):
    width = max(1, (len(values) - 1).bit_length()) + (kind is RotationEncoding)
    op = kind(np.array(values, float), range(width))
    assert_allclose(state([op], range(width)), op.amplitudes(), atol=1e-12)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8])
def test_proposition_1(size):
    """The good branch holds (d - mean) / 2N, for data scaled to a norm of sqrt(N)."""
    d = np.random.default_rng(size).normal(size=size)
    d *= np.sqrt(size) / np.linalg.norm(d)
    posed = problem(PaperOracle, d)
    n = (size - 1).bit_length()
    amplitudes = state(posed.circuit, range(3 * n + 1)).reshape(2**n, -1)[:, -1]
    assert_allclose(amplitudes, np.pad(d - d.mean(), (0, 2**n - size)) / (2 * size), atol=1e-12)


def test_figure_2_holds_every_difference():
    u = isp(np.random.default_rng(0).normal(size=(3, 2)))
    amplitudes = state([Differences(u, range(7))], range(7)).reshape(2, 4, 4, 4)[1]
    assert_allclose(amplitudes, np.pad((u[:, None] - u[None]) / 6, (0, 1)), atol=1e-12)


@pytest.mark.parametrize("oracle", [CompactOracle, DirectOracle, PaperOracle])
def test_grover_matrix_keeps_its_sign(oracle):
    posed = problem(oracle)
    wires = posed.good.wires + [w for w in range(posed.qubits) if w not in posed.good.wires]
    psi = state(posed.circuit, wires)
    signs = np.ones((2 ** len(posed.good.wires), len(psi) >> len(posed.good.wires)))
    signs[posed.good.outcomes] = -1
    expected = (2 * np.outer(psi, psi) - np.eye(len(psi))) * signs.ravel()
    assert_allclose(matrix(grover(oracle).decomposition(), wires), expected, atol=1e-12)
    controlled = matrix(grover(oracle).repeated(1, "c").decomposition(), ["c", *wires])
    assert_allclose(controlled[len(psi) :, len(psi) :], expected, atol=1e-12)
    assert_allclose(controlled[: len(psi), : len(psi)], np.eye(len(psi)), atol=1e-12)


@pytest.mark.parametrize("controls", range(1, 4))
def test_a_fresh_multiplexer_is_a_cz_and_then_the_rotations(controls):
    angles, wires = np.random.default_rng(0).normal(size=2**controls), range(controls + 1)
    plain = block_diag(*(qml.RY(angle, 0).matrix() for angle in angles))
    gates = Multiplexer(angles, wires, fresh=True).decomposition()
    assert_allclose(matrix(Multiplexer(angles, wires).decomposition(), wires), plain, atol=1e-12)
    assert_allclose(
        matrix(gates, wires), plain @ matrix([qml.CZ([0, controls])], wires), atol=1e-12
    )
    assert sum(gate.name == "CNOT" for gate in gates) == 2**controls - 1


@pytest.mark.parametrize("oracle", [CompactOracle, DirectOracle, PaperOracle])
@pytest.mark.parametrize("present", [None, np.array([1.0, 0, 1, 1, 0, 1])])
def test_fused_oracles_equal_their_decompositions(oracle, present):
    posed = problem(oracle, np.arange(6.0) - 2, present)
    wires = range(posed.qubits)
    fused = kernels.fuse(posed.circuit)
    assert_allclose(state(fused, wires), state(posed.circuit, wires), atol=1e-12)
    # After someone else's gate the state is complex, and takes the kernels' other path.
    twisted = [posed.circuit[0], qml.RX(0.7, 0), posed.circuit[1]]
    assert_allclose(state(kernels.fuse(twisted), wires), state(twisted, wires), atol=1e-12)


@pytest.mark.parametrize("oracle", [CompactOracle, DirectOracle, PaperOracle])
def test_fused_grover_equals_its_decomposition(oracle):
    width = len(grover(oracle).wires)
    op, wires = grover(oracle).repeated(3, control=width), range(width + 1)
    fused = kernels.FusedGrover(*op.data, wires=op.wires, **op.hyperparameters)
    start = [qml.RX(0.3 + wire, wire) for wire in wires]
    assert_allclose(state([*start, fused], wires), state([*start, op], wires), atol=1e-12)


def test_merging_shortens_a_circuit_and_keeps_its_matrix():
    gates = record(lambda: queue(lower(problem(CompactOracle).circuit, is_native)))
    merged = merge(gates, 3)
    assert len(merged) < len(gates) / 3
    assert_allclose(matrix(merged, range(5)), matrix(gates, range(5)), atol=1e-12)
