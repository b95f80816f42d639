"""``oracle="unary"``: the same probabilities as the default oracle, from other gates."""

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose
from pennylane import X, Y, Z
from problems import chain
from scipy import linalg

import qvarpl as qv
from qvarpl._circuits.unary import UnarySelect
from qvarpl._compile.lowering import is_native, lower

EXACT = qv.Exact()
STATISTICS = {"mean": qv.mean, "variance": qv.variance}
GATES = [qml.Rot(0.3, 1.1, 0.2, "b"), qml.CRX(0.9, ["b", 0]), qml.RY(0.5, 0)]
WORDS = [X(0), Y("b") @ Z(0), Z("b"), Y(0) @ Y("b"), X("b") @ Z(0), Y(0)]


def observable(count=5):
    return qv.Observable(qml.dot([0.4, -0.9, 0.2, 0.7, -0.3, 0.1][:count], WORDS[:count]), GATES)


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_it_applies_each_word_and_restores_the_work_wires(count):
    words = tuple(map("".join, np.random.default_rng(count).choice(list("IXYZ"), (count, 2))))
    bits = (count - 1).bit_length()
    select = UnarySelect(range(2 * bits + 1), words)
    paulis = {"I": np.eye(2)} | {P.__name__[-1]: P.compute_matrix() for P in (X, Y, Z)}
    padded = words + ("II",) * (2**bits - count)
    expected = linalg.block_diag(*(np.kron(paulis[a], paulis[b]) for a, b in padded))

    def where_work_is_zero(gates):
        order = [*select.work, *(wire for wire in select.wires if wire not in select.work)]
        matrix = qml.matrix(qml.tape.QuantumScript(gates), wire_order=order)
        return matrix[: len(expected), : len(expected)]

    assert_allclose(where_work_is_zero(select.decomposition()), expected, atol=1e-12)
    native = where_work_is_zero(lower([select], is_native))  # which drops the global phase
    assert_allclose(abs(np.vdot(native, expected)), len(expected))


def test_it_is_a_valid_operation():
    # PennyLane's program capture refuses to start on any JAX but 0.7.1.
    qml.ops.functions.assert_valid(UnarySelect(range(5), ("XZ", "YI", "IZ")), skip_capture=True)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_every_kind_of_device_gives_the_value(count, statistic):
    estimate = STATISTICS[statistic]
    truth = estimate(observable(count), method=EXACT).value
    for device in None, "lightning.qubit", "default.qubit", Recorder():
        found = estimate(observable(count), oracle="unary", method=EXACT, device=device)
        assert_allclose(found.value, truth, atol=1e-9)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("method", [qv.Ladder(2, 50), qv.MLQPE(2, 50)], ids=str)
def test_grover_steps_give_the_counts_of_the_default_oracle(method, statistic):
    labelled = qml.device("lightning.qubit", wires=[*"uvwxyz", 0, "b", 5, 6, 7, 8])
    expected = STATISTICS[statistic](observable(), method=method, seed=0)
    for device in labelled, "default.qubit":
        options = {"oracle": "unary", "method": method, "device": device, "seed": 0}
        assert_allclose(STATISTICS[statistic](observable(), **options).value, expected.value)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_step_in_hardware_gates_and_in_a_users_circuit(statistic):
    options = {"oracle": "unary", "statistic": statistic}
    angle = np.arcsin(STATISTICS[statistic](observable(), method=EXACT).probability ** 0.5)
    parts = qv.problem(observable(), **options)
    [[native, *_]] = qv.circuits(observable(), method=qv.Ladder(1), **options)
    own = qml.tape.QuantumScript([parts.prepare, parts.grover], [qml.probs(parts.wires)])
    [compiled], _ = qml.compile(own, basis_set=["CNOT", "RY", "RZ", "Hadamard", "TemporaryAND"])
    numbered = qml.tape.QuantumScript(native.operations, [qml.probs(range(len(parts.wires)))])
    for probs in qml.execute([numbered, own, compiled], qml.device("default.qubit")):
        assert_allclose(parts.probability(probs), np.sin(3 * angle) ** 2, atol=1e-9)

    size = qv.cost(observable(), method=qv.Ladder(1), **options)
    assert size.two_qubit_gates == sum(len(gate.wires) == 2 for gate in native.operations)
    assert size.qubits == len(native.wires) and size.two_qubit_gates_with_spare_wire is None


@pytest.mark.parametrize(
    ("device", "method"),
    [("default.mixed", qv.Robust(8, twirls=1)), ("braket.local.qubit", qv.Ladder(2, 2000))],
    ids=["twirled on a density matrix", "on Braket's simulator"],
)
def test_the_interval_holds_the_value(device, method):
    if device.startswith("braket"):
        pytest.importorskip("braket.pennylane_plugin")
    options = {"oracle": "unary", "method": method, "confidence": 0.999, "seed": 0}
    estimate = qv.variance(observable(3), device=device, **options)
    truth = qv.variance(observable(3), method=EXACT).value
    assert estimate.low < truth < estimate.high < 1.5 * estimate.low


def test_a_diagonal_sum_with_traced_weights_has_a_gradient():
    def variance(weight):
        operator = qml.dot([weight, 2.0, 3.0], [Z(0), Z(1), Z(0) @ Z(1)])
        observable = qv.Observable(operator, qml.Hadamard(0))
        return qv.variance(observable, oracle="unary", method=EXACT, device="lightning.qubit").value

    assert_allclose(jax.jit(jax.value_and_grad(variance))(0.5), [3.5**2, 7], rtol=1e-5)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_chain_of_100_spins_meets_its_target(statistic):
    size = qv.cost(chain(100), oracle="unary", statistic=statistic, method=qv.Sampling())
    assert size.two_qubit_gates <= 5000
    assert size.qubits == {"variance": 117, "mean": 119}[statistic]


@pytest.mark.parametrize(
    "call",
    [
        lambda **unary: qv.variance([1, 2], **unary),
        lambda **unary: qv.mean([1, 2], **unary),
        lambda **unary: qv.state_variance(GATES, **unary),
        lambda **unary: qv.qvar_qnode(4, **unary),
        lambda **unary: qv.HQFS(0.1, **unary).fit(np.eye(3)),
        lambda **unary: qv.QODA(**unary).fit(np.eye(4)),
        lambda **unary: qv.mean(qv.Observable(qml.Projector([1], 0), GATES), **unary),
        lambda **unary: qv.cost(qv.Observable([1, 2, 3, 5], GATES, [0, "b"]), **unary),
    ],
)
def test_other_inputs_are_refused_with_the_reason(call):
    with pytest.raises(ValueError, match=r"oracle='unary' selects among .*Pauli words"):
        call(oracle="unary")
