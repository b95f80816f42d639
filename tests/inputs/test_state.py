import copy
import cProfile
import itertools
import pickle
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from reference import ORACLES
from scipy import linalg, sparse

import qvarpl as qv
from qvarpl._inputs.frameworks import enable_x64

WIRES = ["x", 7, "flag"]
WEIGHTS = np.random.default_rng(0).uniform(0, 3, (1, 3, 3))


def layers(weights=WEIGHTS):
    qml.StronglyEntanglingLayers(weights, WIRES)


def amplitudes(weights=WEIGHTS):
    @qml.qnode(qml.device("default.qubit", wires=WIRES))
    def circuit():
        layers(weights)
        return qml.state()

    return circuit().reshape(2, 2, 2)


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, lambda psi: psi.var()),
        ({"postselect": {"flag": 0}}, lambda psi: psi[..., 0].var()),
        ({"index_wires": [7, "x"]}, lambda psi: psi.var(axis=(0, 1)).sum()),
        ({"index_wires": [7], "postselect": {"x": 1}}, lambda psi: psi[1].var(axis=0).sum()),
    ],
)
def test_complex_amplitudes_branches_and_summed_wires(oracle, options, expected):
    truth = expected(amplitudes())
    exact = qv.state_variance(layers, WIRES, method=qv.Exact(), oracle=oracle, **options)
    assert exact.value == pytest.approx(truth, rel=1e-9)
    options = options | {"method": qv.MLQPE(3, 10**7), "oracle": oracle, "seed": 0}
    sampled = qv.state_variance(layers, WIRES, device="lightning.qubit", **options)
    assert sampled.value == pytest.approx(truth, rel=0.01)


PSI = np.array([0.5, 0.5j, -0.5, 0.5])


@pytest.mark.parametrize(
    ("prepare", "psi"),
    [
        (qml.StatePrep(PSI, [0, 1]), PSI),
        (qml.BasisState(np.array([1, 0]), [0, 1]), [0, 0, 1, 0]),
        (qml.prod(qml.CNOT([0, 1]), qml.Hadamard(0)), np.array([1, 0, 0, 1]) / 2**0.5),
        (qml.X(1), [0, 1, 0, 0]),
        (lambda: (qml.X(0), qml.StatePrep(np.array([0.6, -0.8]), 1)), [0, 0, 0.6, -0.8]),
        (lambda: None, [1, 0, 0, 0]),
    ],
)
@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.mixed"])
def test_any_kind_of_preparation(prepare, psi, device):
    estimate = qv.state_variance(prepare, [0, 1], method=qv.Ladder(2, 10**6), device=device, seed=0)
    assert estimate.value == pytest.approx(np.var(psi), rel=0.005)


@pytest.mark.parametrize("method", [qv.MLQPE(), qv.Ladder(200), qv.Iterative(), qv.FAE()], ids=repr)
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_jit_vmap_and_grad(method, device):
    def value(angle):
        return qv.state_variance(
            qml.RY(angle, "q"), ["q"], method=method, device=device, seed=0
        ).value

    angles = jnp.array([-1.0, 0.3, 4.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(angles)
    assert_allclose(values, (1 - np.sin(angles)) / 4, rtol=0.02)
    assert_allclose(slopes, -np.cos(angles) / 4, atol=1e-6)


def test_traced_complex_amplitudes_with_zeros():
    def value(psi):
        def prepare():
            qml.Hadamard(2)
            qml.StatePrep(psi, [0, 1])

        return qv.state_variance(prepare, range(3), [0, 1], device="lightning.qubit").value

    psi = np.array([0, 0, 0.6j, 0.8])
    with enable_x64(True):
        found, slope = jax.jit(jax.value_and_grad(value))(psi)
        assert_allclose(slope, jax.grad(jnp.var)(psi), atol=1e-12)
    assert found == pytest.approx(psi.var(), rel=0.02)


@pytest.mark.slow
def test_training_a_circuit_to_a_target_variance():
    @jax.jit
    @jax.grad
    def slope(weights, key):
        return (qv.state_variance(lambda: layers(weights), WIRES, seed=key).value - 0.03) ** 2

    weights = jnp.asarray(WEIGHTS)
    assert abs(amplitudes().var() - 0.03) > 0.05
    for key in jax.random.split(jax.random.key(0), 200):
        weights -= 60 * slope(weights, key)
    assert amplitudes(np.asarray(weights, float)).var() == pytest.approx(0.03, rel=0.03)


def exact(prepare, *wires, **options):
    return qv.state_variance(prepare, *wires, method=qv.Exact(), **options).value


BUILT = qml.Hadamard(0)


@pytest.mark.parametrize(
    "prepare",
    [
        BUILT,
        [BUILT],
        (op for op in [BUILT]),
        qml.tape.QuantumScript([BUILT]),
        qml.tape.QuantumScript([BUILT], [qml.state()]),
        lambda: BUILT,
        lambda: [qml.Z(0), BUILT],
        lambda: qml.tape.QuantumScript([BUILT]),
        lambda: qml.apply(BUILT),
        lambda: (qml.Hadamard(wire) for wire in [0]),
        qml.transforms.cancel_inverses(lambda: [qml.Hadamard(0) for _ in range(3)]),
        qml.adjoint(lambda: qml.Hadamard(0)),
    ],
)
def test_every_form_of_a_circuit(prepare):
    assert exact(prepare) == pytest.approx(0, abs=1e-15)


def test_a_state_is_a_well_behaved_value():
    vector = np.array([0.6, 0.8])
    circuit = [qml.StatePrep(vector, "b"), qml.CNOT(["b", 0]), qml.X("flag")]
    state = qv.State(circuit, index_wires=["b"], postselect={"flag": 1})
    vector[:], circuit[:] = [1, 0], []
    state.postselect.clear()
    shown = "State(<3 gates>, wires=['b', 0, 'flag'], index_wires=['b'], postselect={'flag': 1})"
    for twin in state, pickle.loads(pickle.dumps(state)), copy.deepcopy(state), state:
        assert repr(twin) == shown and twin.prepare[0].data[0].tolist() == [0.6, 0.8]
        assert qv.variance(twin, method=qv.Exact()).value == pytest.approx(0.25)
    with pytest.raises(AttributeError):
        state.wires = [0]
    with pytest.raises(ValueError, match="no wires"):
        qv.State(lambda: None)


def test_a_large_hamiltonian_is_refused_without_its_matrix():
    with pytest.raises(ValueError, match="Sum on 30 wires"):
        qv.State(qml.sum(*map(qml.Z, range(30))))


def test_a_state_queues_nothing_in_the_callers_circuit():
    with qml.queuing.AnnotatedQueue() as queue:
        kept = qml.Y(0)
        for prepare in qml.ctrl(qml.QFT([0, 1]), 2), [qml.X(0), qml.Z(0) @ qml.S(1)], measured:
            assert qv.State(prepare).prepare
    assert queue.queue == [kept]


def test_a_template_that_pennylane_relabels_wrongly():
    circuit = [qml.X(1), qml.IntegerComparator(1, geq=True, wires=[1, 0]), qml.Hadamard(0)]
    assert exact(circuit, [1, 0]) == pytest.approx(0.25)


def test_labels_that_are_tuples():
    def prepare(a, b, c):
        qml.BasisState(np.array([1, 0]), [a, b])
        qml.BasisEmbedding([1], [c])
        qml.Hadamard([a])
        qml.ctrl(qml.IsingXY(0.4, [b, c]) @ qml.QFT([b, c]), [a], [0])

    on_grid = exact(lambda: prepare((0, 0), (0, 1), (1, 0)))
    assert on_grid == pytest.approx(exact(lambda: prepare(0, 1, 2)))


def test_work_wires_stay_clear_of_ours():
    def prepare(**work):
        qml.AngleEmbedding([1, 2, 2.5, 0.5], range(4), rotation="Y")
        qml.MultiControlledX(range(4), **work)

    options = {"method": qv.MLQPE(2), "device": "default.mixed", "seed": 0}
    offered = qv.State(lambda: prepare(work_wires=[4], work_wire_type="zeroed"), range(4))
    assert qv.variance(offered, **options).value == qv.state_variance(prepare, **options).value


def test_allocated_wires_are_shared_once_restored():
    def prepare(restored):
        for _ in range(3):
            with qml.allocate(1, state="zero", restored=restored) as [spare]:
                qml.CRY(0.3, [spare, "work0"])

    assert qv.cost(qv.State(lambda: prepare(True)), method=qv.Exact()).qubits == 2
    assert qv.cost(qv.State(lambda: prepare(False)), method=qv.Exact()).qubits == 4


@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.mixed"])
def test_a_sparse_state(device):
    prepare = qml.StatePrep(sparse.csr_matrix([0.6, 0, 0, 0.8]), [0, 1])
    assert exact(prepare, device=device) == pytest.approx(0.1275)


def test_numbers_typed_to_a_few_digits_are_made_exact():
    assert exact(qml.StatePrep([0.707, -0.707], 0)) == pytest.approx(0.5, rel=1e-12)
    turn = qml.QubitUnitary(np.array([[0.7071, 0.7071], [-0.7071, 0.7071]]), 0)
    assert exact(turn) == pytest.approx(0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("gate", "good", "bad"),
    [
        (qml.RY, 0.0, np.nan),
        (qml.StatePrep, [1.0, 0], [1.0, 1]),
        (qml.QubitUnitary, np.eye(2), np.ones((2, 2))),
    ],
)
@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_a_bad_parameter_that_jit_hides_gives_nan(gate, good, bad, device):
    def value(parameter):
        method = qv.Ladder(1, 10**6)
        return qv.state_variance(gate(parameter, 0), method=method, device=device, seed=0).value

    assert_allclose(jax.jit(jax.vmap(value))(jnp.array([good, bad])), [0.25, np.nan], rtol=0.01)
    with pytest.raises(ValueError, match=gate.__name__):
        jax.grad(value)(jnp.array(bad))


@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")  # by PennyLane's SpecialUnitary
@pytest.mark.parametrize("grad", [qml.grad, pytest.param(jax.grad, marks=pytest.mark.slow)])
def test_gradients_through_operators_that_are_taken_apart(grad):
    def prepare(t):
        qml.AmplitudeEmbedding(qml.math.stack([t, 0.8, 0.0, 0.0]), [0, 1], normalize=True)
        qml.Hadamard(2)
        qml.ctrl(qml.RY(t, 1), [0, 2], [0, 1])
        qml.adjoint(qml.exp(qml.X(0) @ qml.Y(2), 1j * t))
        qml.evolve(qml.X(0) + qml.s_prod(t, qml.Z(0) @ qml.Y(1)), 5 * t)
        qml.SpecialUnitary(t * np.linspace(-1, 2, 15), [2, 0])

    def reference(t):
        tape = qml.tape.make_qscript(lambda: (prepare(t), qml.state()))()
        return qml.execute([tape], qml.device("default.qubit"))[0].var()

    slope = (reference(0.601) - reference(0.599)) / 0.002
    found = grad(lambda t: exact(lambda: prepare(t)))(qml.numpy.array(0.6))
    assert found == pytest.approx(slope, rel=1e-3)


def test_a_composite_in_a_gate_has_the_matrix_of_its_leaves():
    word = qml.Z(0) @ qml.X(1) @ qml.Projector([0, 1], [0, 2])
    matrix = np.kron(np.kron(np.diag([1, 0]), [[0, 1], [1, 0]]), np.diag([0, 1]))
    [gate] = qv.State(qml.evolve(word + 2 * (qml.I() - qml.Projector([1], 0)), 0.3)).prepare
    expected = linalg.expm(-0.3j * (matrix + np.diag([2] * 4 + [0] * 4)))
    assert_allclose(gate.matrix(wire_order=range(3)), expected, atol=1e-12)


def test_single_precision_is_widened_where_data_is_read_only(monkeypatch):
    """PennyLane 0.46 makes `data` a property of every operator, which can be set only once."""

    def set_once(op, data):
        if "_data" in vars(op):
            raise AttributeError("data is read-only")
        vars(op)["_data"] = data

    def angles():
        state = qv.State(qml.IQPEmbedding(np.float32([0.1, 0.7]), [0, 1]))
        return [gate.data for gate in state.prepare]

    expected = angles()
    assert expected[-1] == (float(np.float32(0.1)) * float(np.float32(0.7)),)
    data = property(lambda op: vars(op)["_data"], set_once)
    monkeypatch.setattr(qml.operation.Operator, "data", data, raising=False)
    monkeypatch.delattr(qml.operation.Operator, "__copy__")  # which assigns data twice
    assert angles() == expected


def test_qml_grad_of_a_rotation():
    slope = qml.grad(lambda t: qv.state_variance(qml.RY(t, 0)).value)(qml.numpy.array(0.3))
    assert slope == pytest.approx(-np.cos(0.3) / 4)


def mixed_variance(prepare, wires):
    """Return the variance of a mixed state, from its weight outside the uniform one."""
    tape = qml.tape.make_qscript(lambda: (prepare(), qml.density_matrix(wires)))()
    [rho] = qml.execute([tape], qml.device("default.mixed"))
    return (1 - rho.sum().real / len(rho)) / len(rho)


@pytest.mark.parametrize(
    "step",
    [
        lambda: qml.AmplitudeDamping(0.3, 0),
        lambda: qml.PauliError("XZ", 0.3, [0, 1]),
        lambda: qml.QubitChannel([0.6 * np.eye(4), 0.8 * qml.CNOT.compute_matrix()], [0, 1]),
        lambda: qml.ThermalRelaxationError(0.1, 1.2, 1.3, 0.4, 1),
        lambda: qml.QubitDensityMatrix(np.outer([0.6, 0.8, 0, 0], [0.6, 0.8, 0, 0]), [0, 1]),
        lambda: qml.measure(0, reset=True),
        lambda: qml.cond(qml.measure(0) & ~qml.measure(1), qml.QFT, qml.SWAP)([0, 1]),
    ],
)
def test_channels_and_measurements_on_reordered_wires(step):
    def prepare():
        qml.AngleEmbedding([0.4, 1.1], [0, 1], rotation="Y")
        step()
        qml.CRY(2.0, [0, 1])

    found = exact(prepare, [1, 0], device="default.mixed")
    assert found == pytest.approx(mixed_variance(prepare, [0, 1]))


def measured():
    qml.Hadamard(0)
    qml.cond(qml.measure(0), qml.X)(1)


def leaky():
    qml.X(0)
    qml.BitFlip(0.1, 1)


@pytest.mark.parametrize(("prepare", "device"), [(measured, None), (leaky, "default.mixed")])
def test_a_preparation_without_an_inverse(prepare, device):
    for method in qv.QPE(), qv.Ladder(), qv.Iterative(), qv.FAE():
        with pytest.raises(ValueError, match=r"cannot be inverted.*qv.Sampling"):
            qv.state_variance(prepare, [0, 1], method=method, device=device)
    for method in qv.Exact(), qv.Sampling(10**6):  # every branch is a basis state
        estimate = qv.state_variance(prepare, [0, 1], method=method, device=device)
        assert estimate.value == pytest.approx(0.1875, rel=0.01)


@pytest.mark.parametrize(
    ("prepare", "options", "error", "message"),
    [
        ([1, 0], {}, TypeError, "prepare must be"),
        (qml.X(5), {}, ValueError, r"wires \[5\]"),
        (lambda: qml.probs(0), {}, ValueError, "measurement"),
        (qml.X(0) + qml.Z(0), {}, ValueError, "not a unitary"),
        (qml.RX(np.ones(3), 0), {}, ValueError, "vmap"),
        (leaky, {"method": qv.Exact()}, ValueError, "default.mixed"),
        (qml.StatePrep([1, 2, 3, 4], [0, 1]), {}, ValueError, "StatePrep .* norm 5.477"),
        (qml.ctrl(qml.StatePrep([0, 0], 0), 1), {}, ValueError, "norm 0"),
        (qml.SumOfSlatersPrep(np.ones(2), [0, 1], (0, 3)), {}, ValueError, "norm 1.414"),
        (qml.StatePrep(np.eye(2), 0), {}, ValueError, "vmap"),
        (qml.QubitUnitary(np.ones((2, 2)), 0), {}, ValueError, "QubitUnitary, which is not a unit"),
        (qml.ControlledQubitUnitary(2 * np.eye(2), [0, 1]), {}, ValueError, "not a unitary"),
        (qml.DiagonalQubitUnitary([1, 2], 0), {}, ValueError, "Diagonal.*not a unitary"),
        (qml.BasisRotation([0, 1], np.ones((2, 2))), {}, ValueError, "BasisRotation.*not a unit"),
        (qml.H(1) @ qml.Projector([1], 0), {}, ValueError, "Projector.*not a unitary"),
        (qml.adjoint(2 * qml.X(0)), {}, ValueError, "SProd.*not a unitary"),
        (qml.exp(qml.X(0), 0.5), {}, ValueError, "Exp.*not a unitary"),
        (qml.RY(1j, 0), {}, ValueError, "RY with the complex angle"),
        (qml.RY(np.nan, 0), {}, ValueError, "RY .* NaN"),
        (qml.pow(qml.X(0), np.nan), {}, ValueError, "NaN"),
        (qml.AngleEmbedding([0, np.inf], [0, 1]), {}, ValueError, "AngleEmbedding .*inf"),
        (qml.RY("0.5 turns", 0), {}, TypeError, "RY .* numbers"),
        (qml.QubitDensityMatrix(np.eye(2), 0), {}, ValueError, "trace 1"),
        (qml.QutritDepolarizingChannel(0.1, 0), {}, ValueError, "state of qubits"),
        (qml.adjoint(qml.BitFlip(0.1, 0)), {}, ValueError, "BitFlip, which is not a unitary"),
        (lambda: qml.measure(0, postselect=1), {}, ValueError, "postselect argument"),
        (qml.QNode(qml.state, qml.device("default.qubit")), {}, TypeError, "not a QNode"),
        (qml.X(0), {"index_wires": [2]}, ValueError, "index_wires"),
        (qml.X(0), {"index_wires": [0], "postselect": {0: 1}}, ValueError, "not in postselect"),
        (qml.X(0), {"postselect": {0: 2}}, ValueError, "0 or 1"),
        (qml.X(0), {"postselect": {0: 1, 1: 1}}, ValueError, "fixes every wire"),
        (qml.X(0), {"index_wires": []}, ValueError, "index_wires is empty"),
        (qml.RY(np.ma.masked, 0), {}, ValueError, "RY .* NaN"),
        (qml.QubitUnitary(np.ma.masked_equal(np.eye(2), 0), 0), {}, ValueError, "NaN"),
    ],
)
def test_bad_input(prepare, options, error, message):
    with pytest.raises(error, match=message):
        qv.state_variance(prepare, [0, 1], **options)


@pytest.mark.parametrize("call", [qv.variance, qv.cost, qv.circuits, qv.problem])
@pytest.mark.parametrize(
    "circuit",
    [qml.H(0), [qml.H(0), qml.X(1)], qml.tape.QuantumScript([qml.H(0)]), lambda: qml.H(0)],
)
def test_a_bare_circuit_is_not_read_as_a_column(call, circuit):
    with pytest.raises(TypeError, match=r"qv\.State\(x\).*qv\.Observable"):
        call(circuit)


@pytest.mark.parametrize("measure", [qml.var, qml.expval])
def test_a_measured_observable_leads_to_observable(measure):
    def circuit():
        qml.Hadamard(0)
        return measure(qml.Z(0))

    node = qml.QNode(circuit, qml.device("default.qubit"))
    for prepare in circuit, qml.tape.make_qscript(circuit)(), node:
        with pytest.raises((TypeError, ValueError), match=r"qv\.mean\(qv\.Observable\(operator"):
            qv.State(prepare)


@pytest.mark.parametrize(
    "operator",
    [
        qml.X(0) + qml.Z(1),
        2 * qml.Z(0),
        qml.Hermitian(np.diag([1.0, 2]), 0),
        qml.Projector([1], 0),
        qml.Hamiltonian([1, 2], [qml.X(0), qml.Z(0)]),
        qml.sum(*map(qml.Z, range(30))),
    ],
)
def test_a_bare_observable_leads_to_observable(operator):
    for call in qv.variance, qv.State:
        with pytest.raises((TypeError, ValueError), match=r"qv\.Observable\(operator, state\)"):
            call(operator)


def pair(angle):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])
    return qml.state()


NODE = qml.QNode(pair, qml.device("default.qubit"))
PAIR = np.array([np.cos(0.6), 0, 0, np.sin(0.6)])
TAPE = qml.tape.QuantumScript([BUILT])


def calls_a_qnode():
    NODE(1.2)


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda: NODE(1.2), "calls a QNode"),
        (partial(NODE, 1.2), "calls a QNode"),
        (calls_a_qnode, "calls a QNode"),
        (lambda: PAIR, "no gate.*StatePrep"),
        (lambda: PAIR.tolist(), "no gate.*StatePrep"),
        (lambda: jnp.asarray(PAIR), "no gate.*StatePrep"),
        (lambda: qml.matrix(BUILT), "no gate"),
        (lambda: {"gate": BUILT}, "no gate"),
        (lambda: qv.State(qml.X(0)), "no gate"),
        (lambda: qml.adjoint(layers), "without calling it"),
    ],
)
def test_a_function_whose_gates_would_be_lost_is_refused(prepare, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qv.State(prepare, [0, 1])


@pytest.mark.parametrize(
    "other", [lambda: BUILT, lambda: TAPE, lambda: qml.tape.make_qscript(pair)(1.2)]
)
@pytest.mark.parametrize("profiler", [nullcontext, cProfile.Profile])
def test_a_returned_gate_that_was_not_queued_draws_a_warning(other, profiler):
    with profiler(), pytest.warns(UserWarning, match="did not queue"):
        state = qv.State(lambda: (qml.X(1), other())[1], [0, 1])
    assert state.prepare == (qml.X(1),)


def test_no_profiler_is_installed_around_the_function():
    seen = []
    qv.State(lambda: [qml.X(0), seen.append(sys.getprofile())], [0])
    assert seen == [sys.getprofile()]


def test_threads_get_what_one_thread_gets():
    def run(angle):
        def prepare():
            qml.RY(angle, 0)
            time.sleep(0.001)  # lets the other threads in
            qml.adjoint(lambda: (qml.CRX(angle, [0, 1]), time.sleep(0.001), qml.QFT([0, 1])))()

        observable = qv.Observable(SUM, prepare)
        return [qv.variance(x, seed=0).value for x in (qv.State(prepare), observable)]

    angles = np.linspace(0.1, 2, 16)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(run, angles, timeout=120))
    assert found == list(map(run, angles)) and not qml.QueuingManager.recording()


def test_operators_that_another_thread_makes_are_not_recorded():
    with ThreadPoolExecutor(1) as pool:
        state = qv.State(lambda: (qml.X(0), pool.submit(qml.Y, 0).result(), qml.Z(0))[2])
    assert state.prepare == (qml.X(0), qml.Z(0))


def test_the_advice_for_a_qnode_gives_its_state():
    wider = qml.QNode(pair, qml.device("default.qubit", wires=3))
    for node in NODE, wider, qml.noise.insert(NODE, qml.RX, 0.4, position="end"):
        tape = qml.workflow.construct_tape(node)(1.2)
        assert exact(tape, node.device.wires) == pytest.approx(node(1.2).var())
    longer = exact(lambda: (qml.StatePrep(NODE(1.2), [0, 1]), qml.Z(1)))
    assert longer == pytest.approx(np.var(PAIR * [1, -1, 1, -1]))


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("shots", [None, 10])
def test_a_qnode_may_supply_a_parameter(device, shots):
    @qml.qnode(qml.device(device, wires=2), shots=shots)
    def two(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.X(0) + qml.Z(1))

    state = qv.State(lambda: [qml.X(0), qml.RY(two(jnp.array(np.pi / 2)), 0)])
    assert [gate.name for gate in state.prepare] == ["PauliX", "RY"]
    assert state.prepare[1].data[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("prepare", "gates"),
    [
        (lambda: [], []),
        (qml.state, []),
        (lambda: (qml.X(1), PAIR), ["PauliX"]),
        (lambda: (qml.X(1), qml.apply(BUILT), BUILT)[2], ["PauliX", "Hadamard"]),
        (lambda: qml.ctrl(qml.X(1), 0).base, ["CNOT"]),
        (lambda: (qml.X(1), TAPE), ["PauliX", "Hadamard"]),
        (lambda: qml.transforms.merge_rotations(lambda: [qml.RX(1, 0), qml.RX(2, 0)])(), ["RX"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_else_a_function_returns_changes_nothing(prepare, gates):
    assert [gate.name for gate in qv.State(prepare, [0, 1]).prepare] == gates


def test_a_qnode_deeper_in_a_function_with_no_gates_draws_a_warning():
    def helper():
        NODE(1.2)

    with pytest.warns(UserWarning, match="all zeros.*QNode"):
        qv.State(lambda: helper(), [0, 1])
    with warnings.catch_warnings(action="error"):
        assert not qv.State(lambda: None, [0, 1]).prepare


def nested(wrap, depth, op=BUILT):
    for level in range(depth):
        op = wrap(op, level)
    return op


def many_conditions():
    qml.cond(sum(qml.measure(wire) for wire in range(30)) == 1, qml.X)(0)


SUM = qml.X(0) + qml.Z(0)
PRODUCT = qml.RY(0.3, 0) @ qml.CNOT([0, 1])
TOO_LARGE = {
    "steps": lambda: qml.TrotterProduct(SUM, 1.0, n=10**8),
    "order": lambda: qml.TrotterProduct(SUM, 1.0, order=400),
    "steps of a function": lambda: qml.trotterize(qml.RX, n=10**8)(1.0, wires=[0]),
    "approximate steps": lambda: qml.ApproxTimeEvolution(SUM, 1.0, 10**12),
    "samples": lambda: qml.QDrift(SUM, 1.0, n=10**9),
    "iterations": lambda: qml.AmplitudeAmplification(BUILT, qml.Z(0), iters=400_000),
    "repeats": lambda: qml.IQPEmbedding([1, 2], [0, 1], n_repeats=10**9),
    "power": lambda: qml.pow(PRODUCT, 10**400),
    "power of many gates": lambda: qml.pow(qml.QFT(range(6)), 10**5),
    "negative power": lambda: qml.pow(PRODUCT, np.int64(-(10**9))),
    "power of a Grover step": lambda: qml.pow(qv.problem([1, 2]).grover, np.int64(10**9)),
    "powers of powers": lambda: nested(lambda op, _: qml.pow(op, 2), 40, PRODUCT),
    "phase estimation": lambda: qml.QuantumPhaseEstimation(PRODUCT, estimation_wires=range(2, 42)),
    "sequence": lambda: qml.ControlledSequence(PRODUCT, range(2, 42)),
    "Fourier transform": lambda: qml.QFT(range(5000)),
    "powers of a Pauli": lambda: nested(lambda op, _: qml.pow(op, 2), 40, qml.X(0)),
    "phases of a Pauli": lambda: qml.QuantumPhaseEstimation(qml.T(0), None, range(2, 42)),
    "approximate transform": lambda: qml.AQFT(4000, range(5000)),
    "conditions": lambda: many_conditions,
    "wires": lambda: qml.Identity(range(10**5)),
    "sparse": lambda: qml.QubitUnitary(sparse.eye(2**16, format="csr"), range(16)),
}


@pytest.mark.parametrize("build", TOO_LARGE.values(), ids=TOO_LARGE)
def test_a_state_past_a_limit_is_refused(build):
    prepare = build()
    with pytest.raises(ValueError, match=r"\d.*limit|limit.*\d"):
        qv.State(prepare)


def test_operators_nested_past_pythons_limit_raise_its_error():
    adjoints = nested(lambda op, _: qml.adjoint(op), 2000)
    products = nested(lambda op, _: qml.prod(op, qml.RX(1, 0)), 450)
    for prepare in adjoints, products:
        with pytest.raises(RuntimeError, match="recursion depth"):
            qv.State(prepare)


def test_what_cannot_be_sized_is_stopped_at_the_limit(monkeypatch):
    class Endless(qml.operation.Operation):
        @staticmethod
        def compute_decomposition(wires):
            return [qml.X(wires) for _ in itertools.count()]

    monkeypatch.setattr("qvarpl._inputs.circuits.gates.MOST_GATES", 100)
    controls = nested(lambda op, k: qml.ctrl(qml.adjoint(op), k + 2), 40, PRODUCT)
    loops = Endless(0), lambda: Endless.compute_decomposition(0), itertools.repeat(BUILT)
    for prepare in controls, *loops:
        with pytest.raises(ValueError, match="more than 100 gates"):
            qv.State(prepare)


def test_long_and_deep_states_within_the_limits():
    assert exact([qml.X(0), qml.pow(qml.CNOT([0, 1]), 10**30 + 1)]) == pytest.approx(0.1875)
    assert qv.State(qml.pow(qml.RY(2.0**-60, 0), 2**60)).prepare == (qml.RY(1.0, 0),)
    assert exact(nested(lambda op, _: qml.adjoint(op), 151, qml.RY(1, 0))) == pytest.approx(
        (1 + np.sin(1)) / 4
    )
    for op in qml.TrotterProduct(SUM, 1.0, n=200), qml.pow(PRODUCT, 200):
        expected = qml.matrix(op)[:, 0].var()
        assert exact(op) == pytest.approx(expected) and qml.matrix(op)[:, 0].var() == expected


def test_a_repeated_measurement_takes_a_new_wire_each_time():
    measure = qml.ops.MidMeasure(qml.wires.Wires(0))
    assert qv.cost(qv.State([BUILT, measure] * 3), method=qv.Exact()).qubits == 4


def test_a_state_is_no_preparation():
    with pytest.raises(TypeError, match="State already"):
        qv.State(type("Mine", (qv.State,), {})(qml.H(0)))
    with pytest.raises(TypeError, match=r"Pass it to qv\.variance"):
        qv.state_variance(qv.State(qml.H(0)))
    with pytest.raises(TypeError, match=r"Observable already. Pass it to qv\.variance"):
        qv.state_variance(qv.Observable(qml.Z(0), qml.H(0)))


def test_a_list_of_wires_past_the_limit_is_not_read():
    with pytest.raises(ValueError, match="limited to 10,000 wires"):
        qv.State(qml.H(0), range(10**30))


@pytest.mark.parametrize("options", [{"ddof": 1}, {"axis": 1}, {"encoding": "rotation"}], ids=str)
def test_a_state_takes_no_arguments_of_tables(options):
    for call in qv.variance, qv.cost, qv.circuits:
        with pytest.raises(ValueError, match="for classical data"):
            call(qv.State(qml.H(0)), **options)
