"""The operators of `qv.problem`, inside a user's own QNode."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from reference import ORACLES, phase_law
from sweeps import sweep

import qvarpl as qv

X = np.array([2.0, 5, 11])
DEVICES = ["default.qubit", "lightning.qubit", "default.mixed", "reference.qubit"]


def awkward():
    """Gates that ``qml.compile`` would move through one another."""
    qml.StatePrep([0.6, 0.8j], "b")
    qml.Rot(0.3, 1.1, -0.4, 1)
    qml.Hadamard(0)
    qml.CSWAP(["b", 0, 1])
    qml.CRot(0.5, 0.2, 0.9, [1, "b"])
    qml.SWAP([0, "b"])
    qml.ControlledQubitUnitary(qml.RX(0.8, 0).matrix(), ["b", 1])
    qml.QubitUnitary(qml.Rot(1.0, 2.0, 0.5, 0).matrix(), 0)


def good(p, ops, device="default.qubit", transform=lambda qnode: qnode):
    def circuit():
        for op in ops:
            qml.apply(op)
        return qml.probs(wires=p.wires)

    return p.probability(transform(qml.QNode(circuit, qml.device(device, wires=p.wires)))())


def variance(p, device="default.qubit"):
    return p.scale * good(p, [p.prepare], device)


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("encoding", ["amplitude", "rotation"])
def test_scale_times_probability_is_the_variance(oracle, encoding):
    assert variance(qv.problem(X + 1e9, oracle, encoding)) == pytest.approx(14, rel=1e-12)
    assert variance(qv.problem([3, 3], oracle, encoding)) == 0


@pytest.mark.parametrize("device", [*DEVICES, "braket.local.qubit"])
def test_steps_and_their_inverses_on_any_device_and_labels(device):
    p = qv.problem(X, wires=["q", 0])
    angle = np.arcsin(np.sqrt(good(p, [p.prepare], device)))
    ops = [p.prepare, qml.pow(p.grover, 3), qml.adjoint(p.grover)]
    assert good(p, ops, device) == pytest.approx(np.sin(5 * angle) ** 2)
    undone = [p.prepare, qml.adjoint(p.prepare), p.prepare]
    assert good(p, undone, device) == pytest.approx(np.sin(angle) ** 2)


@pytest.mark.parametrize("transform", [lambda q: q, qml.compile, qml.transforms.commute_controlled])
@pytest.mark.parametrize(
    ("x", "oracle"),
    [
        (X, "direct"),
        ([1, 2], "paper"),
        (qv.State(awkward), "direct"),
        (qv.State(qml.RY(1, 0)), "direct"),
    ],
)
def test_phase_estimation(x, oracle, transform):
    p = qv.problem(x, oracle)

    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        qml.apply(p.prepare)
        qml.QuantumPhaseEstimation(p.grover, estimation_wires=["s", "t"])
        return qml.probs(wires=["s", "t"])

    probability = good(p, [p.prepare])
    assert good(p, [p.prepare], transform=transform) == pytest.approx(probability)
    assert_allclose(transform(circuit)(), phase_law(probability, 2), atol=1e-10)


def test_a_state_keeps_its_labels():
    state = qv.State(awkward, wires=[1, "b", 0, "idle"], index_wires=[1, 0], postselect={"b": 1})
    tape = qml.tape.make_qscript(lambda: (awkward(), qml.state()))()
    amplitudes = qml.execute([tape], qml.device("default.qubit", wires=["b", 1, 0]))[0][4:]
    p = qv.problem(state, "compact")
    assert p.wires.tolist() == p.prepare.wires.tolist() == [1, "b", 0, "idle", 2, 3, 4]
    assert variance(p) == pytest.approx(np.var(amplitudes))
    moved = qv.problem(state, "compact", wires=range(7)[::-1])
    assert variance(moved, "lightning.qubit") == pytest.approx(np.var(amplitudes))


def test_labels_that_are_tuples_have_to_be_replaced():
    state = qv.State(qml.RY(0.3, [(0, 1)]))
    with pytest.raises(ValueError, match=r"tuples.*wires=range\(1\)"):
        qv.problem(state)
    assert variance(qv.problem(state, wires=range(1))) == pytest.approx((1 - np.sin(0.3)) / 4)


def test_nothing_is_queued_and_the_labels_are_readable():
    def circuit():
        p = qv.problem(X, wires=["u", "v"])
        qml.apply(p.prepare)
        qml.pow(p.grover, 2)
        qml.ctrl(qml.adjoint(p.grover), "c")

    lines = qml.draw(circuit, wire_order=["u", "v", "c"])().splitlines()
    assert lines == ["u: ─╭A─╭Q²─╭Q†─┤  ", "v: ─╰A─╰Q²─├Q†─┤  ", "c: ────────╰●──┤  "]


@pytest.mark.parametrize("encoding", sweep(["amplitude", "rotation"], ["amplitude"]))
def test_jit_and_gradients_of_a_column(encoding):
    def estimate(x):
        return variance(qv.problem(x, encoding=encoding))

    slopes = 2 * (X - X.mean()) / len(X)
    assert_allclose(jax.jit(jax.grad(estimate))(X), slopes, atol=1e-4)
    assert_allclose(qml.grad(estimate)(qml.numpy.array(X)), slopes, atol=1e-10)
    assert jax.jit(lambda: estimate(X + 1e9))() == pytest.approx(14, rel=1e-5)
    assert jax.jit(variance)(qv.problem(X, encoding=encoding)) == pytest.approx(14, rel=1e-5)


def test_gradients_of_a_state():
    def estimate(angle):
        return variance(qv.problem(qv.State(qml.RY(angle, "w"))))

    for slope in jax.jit(jax.grad(estimate))(0.3), qml.grad(estimate)(qml.numpy.array(0.3)):
        assert slope == pytest.approx(-np.cos(0.3) / 4, rel=1e-5)


def test_probability_of_a_batch_and_a_pickle():
    p = pickle.loads(pickle.dumps(qv.problem(X)))
    assert_allclose(p.probability([[0.1, 0.2, 0.3, 0.4], [1, 0, 0, 0]]), [0.9, 0])
    assert variance(p) == pytest.approx(14)
    with pytest.raises(ValueError, match="4 probabilities"):
        p.probability(np.ones(8) / 8)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.eye(3), {}, "one column"),
        ([1, np.nan], {}, "NaN"),
        (X, {"wires": [0]}, "2 distinct labels"),
        (X, {"wires": [0, 0]}, "2 distinct labels"),
        (X, {"oracle": "other"}, "oracle"),
        (qv.State([qml.H(0), qml.BitFlip(0.1, 0)]), {}, "BitFlip"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(ValueError, match=message):
        qv.problem(x, **options)


@pytest.mark.parametrize("power", [np.int64(2), np.uint8(2), jnp.array(2), 2.0, 0, -1, np.int8(-3)])
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_any_whole_power_of_the_grover_operator(power, device):
    parts = qv.problem([2, 5, 11])

    @qml.qnode(qml.device(device, wires=parts.wires))
    def circuit():
        qml.apply(parts.prepare)
        qml.pow(parts.grover, power)
        return qml.probs(wires=parts.wires)

    angle = np.arcsin(np.sqrt(14 / parts.scale))
    assert_allclose(parts.probability(circuit()), np.sin((2 * int(power) + 1) * angle) ** 2)


def test_the_advice_on_noise_adds_noise():
    with pytest.raises(ValueError, match=r"qml.add_noise\(qnode, model, level='device'\)"):
        qv.problem(qv.State([qml.H(0), qml.BitFlip(0.1, 0)]))
    parts = qv.problem([1, 2, 4, 9])

    @qml.qnode(qml.device("default.mixed"))
    def qnode():
        qml.apply(parts.prepare)
        return qml.probs(wires=parts.wires)

    def depolarise(op, **_):
        for wire in op.wires:
            qml.DepolarizingChannel(0.05, wire)

    model = qml.NoiseModel({qml.noise.op_eq("CNOT"): depolarise})
    noisy = qml.add_noise(qnode, model, level="device")
    assert_allclose(parts.scale * parts.probability(noisy()), 9.2906, atol=1e-4)
