"""The faults of PennyLane 0.45 that qvarpl works around, each shown with PennyLane alone.

Each test asserts the right behaviour, and is expected to fail. When a release of PennyLane makes
one pass, the suite fails, and the reason names the code that can then go.
"""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from pennylane.exceptions import DecompositionUndefinedError, WireError


def until_fixed(code, raises=AssertionError):
    return pytest.mark.xfail(strict=True, raises=raises, reason=f"Once this passes, drop {code}.")


def matrix(ops, wires):
    return qml.matrix(qml.tape.QuantumScript(ops), wire_order=wires)


def run(ops, measurement, device="default.qubit", **options):
    tape = qml.tape.QuantumScript(ops, [measurement])
    return qml.execute([tape], qml.device(device, **options))[0]


def assert_gradient_is_right(function, at, grad=qml.grad):
    found = grad(function)(qml.numpy.array(at))
    assert found == pytest.approx((function(at + 1e-3) - function(at - 1e-3)) / 2e-3, abs=1e-3)


# Transforms and decompositions


@until_fixed("_circuits/guarded.py and Template.basis")
def test_commute_controlled_keeps_the_matrix():
    gates = qml.Hadamard(1), qml.CSWAP([0, 1, 2])
    [moved], _ = qml.transforms.commute_controlled(qml.tape.QuantumScript(gates))
    assert_allclose(matrix(moved.operations, range(3)), matrix(gates, range(3)), atol=1e-9)


@until_fixed("_compile/unitaries.py")
def test_a_two_qubit_matrix_near_a_simpler_one_decomposes():
    near = qml.IsingZZ.compute_matrix(1e-3)
    assert_allclose(matrix(qml.QubitUnitary(near, [0, 1]).decomposition(), [0, 1]), near, atol=1e-6)


@until_fixed("the roots in _is_worth_comparing, in _inputs/circuits/decomposition.py")
def test_a_root_decomposes_to_its_matrix():
    root = qml.pow(qml.RX(7.0, 0), 0.5)
    assert_allclose(matrix(root.decomposition(), [0]), root.matrix(), atol=1e-9)


@until_fixed("Template.pow, and the first case of Decomposer._power", DecompositionUndefinedError)
@pytest.mark.parametrize("power", [np.int64(2), 2.0, -1])
def test_any_whole_power_decomposes(power):
    qml.pow(qml.QFT([0, 1]), power).decomposition()


@until_fixed("the Pauli operators in _least_gates, in _inputs/circuits/decomposition.py")
def test_a_power_of_a_pauli_operator_takes_few_multiplications(monkeypatch):
    kind, calls = qml.pauli.PauliSentence, []
    multiply = kind.__matmul__
    monkeypatch.setattr(kind, "__matmul__", lambda *pair: calls.append(1) or multiply(*pair))
    qml.pow(qml.X(0), 1024)
    assert len(calls) < 100


@until_fixed("the advice on level='device' in _parts.py")
def test_add_noise_reaches_the_gates_inside_an_operator():
    class Pair(qml.operation.Operation):
        @staticmethod
        def compute_decomposition(wires):
            return [qml.CNOT(wires)]

    @qml.qnode(qml.device("default.mixed", wires=2))
    def circuit():
        Pair([0, 1])
        return qml.expval(qml.Z(0))

    model = qml.NoiseModel({qml.noise.op_eq("CNOT"): lambda op, **_: qml.BitFlip(0.5, 0)})
    assert qml.add_noise(circuit, model)() == pytest.approx(0)


# Composite operators


@until_fixed("one reason for _inputs/circuits/matrices.py")
def test_a_sum_with_an_identity_on_no_wires_has_its_matrix():
    assert_allclose(qml.matrix(qml.I() - qml.Projector([1], 0)), np.diag([1, 0]))


@until_fixed("one reason for _inputs/circuits/matrices.py")
def test_a_product_whose_wires_interleave_has_its_matrix():
    factors = [qml.Z(0), qml.X(1), qml.Projector([0, 1], [0, 2])]
    assert_allclose(qml.prod(*factors).matrix(), matrix(factors[::-1], range(3)))


@until_fixed("one reason for _inputs/circuits/pauli.py")
def test_a_change_of_basis_has_its_pauli_words():
    op = qml.change_op_basis(qml.S(0), qml.X(0))
    assert_allclose(op.pauli_rep.to_mat([0]), matrix(op.decomposition(), [0]), atol=1e-9)


@until_fixed("the advice against qml.dot in the docs")
def test_dot_keeps_a_weight_of_one():
    assert len(qml.dot([1.0, 2.0], [qml.X(0), qml.Z(0)]).data) == 2


# Wire labels


@until_fixed("the cases of tuples in _inputs and in _parts.py", ValueError)
def test_a_gate_decomposes_on_labels_that_are_tuples():
    wires = [(0, 0), (0, 1)]
    gates = qml.CRY(0.4, wires).decomposition()
    assert {wire for gate in gates for wire in gate.wires} == set(wires)


@until_fixed("one reason why State decomposes before it relabels, in _inputs/circuits/state.py")
def test_a_template_is_relabelled():
    def chain(wires):
        return qml.MPS(wires, 2, lambda wires: qml.CNOT(wires), 0)

    relabelled = chain([0, 1, 2]).map_wires({0: 2, 2: 0})
    assert relabelled.decomposition() == chain([2, 1, 0]).decomposition()


@until_fixed("moved in _inputs/circuits/state.py, and the order of wires in _simulate/mixed.py")
def test_a_density_matrix_goes_to_the_wires_that_it_names():
    op = qml.QubitDensityMatrix(np.diag([0.0, 0, 1, 0]), [1, 0])
    assert_allclose(run([op], qml.probs([1, 0]), "default.mixed", wires=2), [0, 0, 1, 0])


# Queues


@until_fixed("_Recording.append, in _inputs/circuits/recording.py")
def test_a_qnode_leaves_an_outer_queue_alone():
    node = qml.QNode(lambda: qml.expval(qml.X(0) + qml.Y(0)), qml.device("default.qubit"))
    with qml.queuing.AnnotatedQueue() as queue:
        node()
    assert not queue.queue


@until_fixed("the lock in private_queue, in _inputs/circuits/queuing.py")
def test_each_thread_has_its_own_queue():
    with qml.queuing.AnnotatedQueue() as queue, ThreadPoolExecutor(1) as pool:
        pool.submit(qml.X, 0).result()
    assert not queue.queue


@until_fixed("gate_key, in _compile/keys.py")
def test_the_hash_tells_close_angles_apart():
    assert hash(qml.RX(1e-11, 0)) != hash(qml.RX(0.0, 0))


# Gradients


@until_fixed("the division in _state, in _inputs/circuits/decomposition.py")
def test_normalising_has_a_gradient_at_norm_one():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(t):
        qml.StatePrep(qml.math.stack([t, 0.8]), 0, normalize=True)
        return qml.expval(qml.Z(0))

    assert_gradient_is_right(circuit, 0.6)


@until_fixed("expm, in _inputs/circuits/matrices.py")
@pytest.mark.filterwarnings("ignore")
def test_autograd_differentiates_the_exponential_of_a_sum():
    def entry(t):
        return qml.math.real(qml.exp(qml.X(0) + qml.Z(0), 1j * t).matrix()[0, 0])

    assert_gradient_is_right(entry, 0.6)


@until_fixed("the case of SpecialUnitary in _unchecked_matrix", ValueError)
def test_autograd_differentiates_a_special_unitary():
    def entry(t):
        return qml.math.real(qml.SpecialUnitary(t * np.arange(3.0), 0).matrix()[0, 0])

    assert_gradient_is_right(entry, 0.6)


@until_fixed(
    "the cast to complex in embedding, in _simulate/embedding.py", np.exceptions.ComplexWarning
)
def test_autograd_does_not_warn_of_real_amplitudes():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(t):
        state = qml.math.stack([qml.math.cos(t), qml.math.sin(t)])
        qml.AmplitudeEmbedding(state, 0, validate_norm=False)
        return qml.expval(qml.Z(0))

    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
        assert_gradient_is_right(circuit, 0.6)


@until_fixed("the change of loader in _fit_to_device, in _qvar.py")
@pytest.mark.filterwarnings("ignore")
def test_loading_angles_have_a_gradient_at_a_zero_amplitude():
    def amplitude(t):
        state = qml.math.stack([qml.math.cos(t), qml.math.sin(t)])
        gates = qml.MottonenStatePreparation(state, 0).decomposition()
        return qml.math.real(matrix([qml.Identity(0), *gates], [0])[1, 0])

    assert_gradient_is_right(amplitude, 0.0)


@until_fixed("the filter of 'Explicitly requested dtype' in _simulate/backprop.py", UserWarning)
def test_jax_runs_in_single_precision_without_a_warning():
    @qml.qnode(qml.device("default.qubit"), interface="jax")
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.probs(0)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Explicitly requested dtype")
        jax.eval_shape(circuit, np.float32(0.6))


# Devices


@until_fixed("Simulator.check, in _devices/simulators.py", TypeError)
def test_default_mixed_takes_a_readout_probability():
    found = run([], qml.probs(0), "default.mixed", wires=1, readout_prob=0.25)
    assert_allclose(found, [0.75, 0.25])


@until_fixed("StockLightning's storable and for_workers, in _devices/simulators.py", TypeError)
def test_a_used_lightning_device_can_be_pickled():
    device = qml.device("lightning.qubit", wires=1)
    qml.QNode(lambda: qml.probs(0), device)()
    pickle.dumps(device)


@until_fixed("StockLightning.check_noise, in _devices/simulators.py")
def test_lightning_refuses_noise_on_a_wire_that_it_lacks():
    model = qml.NoiseModel({qml.noise.op_eq("X"): lambda op, **_: qml.RX(0.1, 5)})
    device = qml.add_noise(qml.device("lightning.qubit", wires=1), model)
    # To run the result would write outside the state, so only prepare it.
    try:
        device.preprocess_transforms()([qml.tape.QuantumScript([qml.X(0)], [qml.probs(0)])])
    except WireError:
        return
    raise AssertionError("The wire 5 was let through.")


@until_fixed("the case of CH in _expand, in _simulate/compilers.py")
def test_lightning_keeps_a_controlled_hadamard_whole():
    tape = qml.tape.QuantumScript([qml.CH([0, 1])], [qml.probs(0)])
    [prepared], _ = qml.device("lightning.qubit", wires=2).preprocess_transforms()([tape])
    assert len(prepared.operations) == 1
