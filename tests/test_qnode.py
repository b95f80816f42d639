import pickle
from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import noisy
from numpy.testing import assert_allclose
from reference import ORACLES, good_probability, phase_law

import qvarpl as qv

ROWS = np.array([[1.0, 3, -5], [0, 0, 8], [2, 2, 2]])


def test_the_body_reads_like_the_paper():
    qnode = qv.qvar_qnode(size=8, bits=4)
    tape = qml.workflow.construct_tape(qnode, level="top")(np.arange(8.0))
    names = [op.name for op in tape.operations]
    assert isinstance(qnode, qml.QNode)
    assert (names[0], names[-1]) == ("AmplitudeEmbedding", "QuantumPhaseEstimation")
    assert (names.count("CSWAP"), names.count("CH"), tape.num_wires) == (3, 6, 3 * 3 + 1 + 4)
    assert "SWAP" in qml.draw(qnode)(np.arange(8.0))
    assert "cQ^8" in qml.draw(qnode)(np.arange(8.0))


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_outcomes_follow_the_law_under_jit_and_vmap(oracle, device):
    qnode = qv.qvar_qnode(3, 3, oracle, device)
    expected = [phase_law(good_probability(row, oracle), 3) for row in ROWS]
    assert_allclose(jax.jit(jax.vmap(qnode))(ROWS), expected, atol=1e-4)
    assert_allclose(qnode(ROWS[0]), expected[0], atol=1e-10)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "braket.local.qubit"])
def test_phase_estimation_is_the_same_on_each_device(device):
    x = [np.cos(np.pi / 8), np.sin(np.pi / 8)]
    assert good_probability(x, "direct") == pytest.approx(np.sin(np.pi / 8) ** 2)
    assert_allclose(
        qv.qvar_qnode(2, 3, "direct", device)(x), [0, 0.5, 0, 0, 0, 0, 0, 0.5], atol=1e-9
    )


def test_our_lowering_equals_pennylanes_own():
    qnode = qv.qvar_qnode(2, 2, "compact")
    tape = qml.workflow.construct_tape(qnode, level="top")([1.0, -3.0])
    assert_allclose(qml.execute([tape], qnode.device)[0], qnode([1.0, -3.0]), atol=1e-10)


def test_gradient_at_zero_amplitudes():
    x = np.array([0.0, 0, 2, 6])
    expected = slopes(x, "direct", 2, 1)
    qnode = qv.qvar_qnode(4, 2, "direct")
    assert_allclose(jax.jit(jax.grad(lambda x: qnode(x)[1]))(x), expected, atol=1e-5)


def slopes(x, oracle, bits, outcome):
    def law(x):
        return phase_law(good_probability(x, oracle), bits)[outcome]

    return [(law(x + h) - law(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("x", [[0.0, 0, 2, 6], [1.0, -3, 0]])
@pytest.mark.filterwarnings("error")
def test_pennylanes_own_gradient(oracle, x):
    qnode = qv.qvar_qnode(len(x), 2, oracle)
    expected = slopes(np.array(x), oracle, 2, 1)
    assert_allclose(qml.grad(lambda x: qnode(x)[1])(qml.numpy.array(x)), expected, atol=1e-7)
    from_list = qml.grad(lambda last: qnode([*x[:-1], last])[1])(qml.numpy.array(float(x[-1])))
    assert from_list == pytest.approx(expected[-1], abs=1e-7)


@pytest.mark.parametrize("optimiser", [qml.GradientDescentOptimizer(0.5), qml.AdamOptimizer(0.1)])
def test_pennylanes_optimisers_flatten_a_vector(optimiser):
    qnode, x = qv.qvar_qnode(2, 1, "direct"), qml.numpy.array([1.0, 0.2])
    for _ in range(40):
        x = optimiser.step(lambda x: qnode(x)[1], x)
    assert x[0] == pytest.approx(x[1], rel=0.2)


@pytest.mark.parametrize("grad", [jax.grad, partial(qml.grad, argnums=0)])
@pytest.mark.parametrize("x", [[0.0, 1, 2, 6], [-2.0, 0, 1]])
def test_gradient_with_shots(grad, x):
    device = qml.device("default.qubit", seed=0)
    qnode = qml.set_shots(qv.qvar_qnode(len(x), 1, "direct", device), 50_000)
    found = grad(lambda x: qnode(x)[0])(np.array(x))
    assert_allclose(found, slopes(np.array(x), "direct", 1, 0), atol=0.01)
    with pytest.raises(ValueError, match=r"x\[0:2\] is all zero"):
        grad(lambda x: qnode(x)[0])(np.array([0.0, 0, *x[2:]]))


@pytest.mark.parametrize("device", ["lightning.qubit", "braket.local.qubit"])
def test_an_ideal_simulator_has_the_gradient_of_default_qubit(device):
    rows, qnode = np.array([[0.0, 0, 2], [1, -3, 0.5]]), qv.qvar_qnode(3, 2, "compact", device)
    expected = [slopes(x, "compact", 2, 1) for x in rows]

    def share(x):
        return qnode(x)[1]

    with qml.Tracker(qnode.device) as tracker:
        values, found = jax.jit(jax.vmap(jax.value_and_grad(share)))(rows)
        assert_allclose(found, expected, atol=1e-5)
    assert tracker.totals["executions"] == len(rows)  # the values are the device's own
    assert_allclose(values, [*map(share, rows)], atol=1e-6)
    assert_allclose(qml.grad(share)(qml.numpy.array(rows[0])), expected[0], atol=1e-7)


@pytest.mark.slow
def test_second_derivatives_on_lightning():
    qnodes = (qv.qvar_qnode(2, 1, "direct", name) for name in ("lightning.qubit", "default.qubit"))
    found, expected = (jax.jit(jax.hessian(qnode))(np.array([1.0, 2])) for qnode in qnodes)
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("device", ["lightning.qubit", "braket.local.qubit", "default.mixed"])
def test_with_shots_any_device_measures_the_gradient(device):
    x, qnode = np.array([0.0, 1, 2]), qml.set_shots(qv.qvar_qnode(3, 1, "direct", device), 40_000)
    with qml.Tracker(qnode.device) as tracker:
        found = qml.grad(lambda x: qnode(x)[0], argnums=0)(x)
    assert_allclose(found, slopes(x, "direct", 1, 0), atol=0.02)
    assert tracker.totals["executions"] > 1


def test_a_gradient_with_shots_under_jit_and_vmap():
    rows = np.array([[1.0, 2], [3, -1]])
    qnode = qml.set_shots(qv.qvar_qnode(2, 1, "direct", "lightning.qubit"), 40_000)
    found = jax.jit(jax.vmap(jax.grad(lambda x: qnode(x)[0])))(rows)
    assert_allclose(found, [slopes(x, "direct", 1, 0) for x in rows], atol=0.02)


def test_a_noisy_gradient_has_the_noise_in_it():
    x, qnode = np.array([1.0, 2]), qv.qvar_qnode(2, 1, "direct", noisy(0.05))
    expected = [(qnode(x + h)[0] - qnode(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(qml.grad(lambda x: qnode(x)[0], argnums=0)(x), expected, atol=1e-6)
    assert not np.allclose(expected, slopes(x, "direct", 1, 0), atol=1e-3)


def test_a_transformed_qnode_has_a_gradient_on_lightning():
    x = np.array([0.0, 1, 2])
    qnode = qml.transforms.cancel_inverses(qv.qvar_qnode(3, 1, "direct", "lightning.qubit"))
    found = qml.grad(lambda x: qnode(x)[0], argnums=0)(x)
    assert_allclose(found, slopes(x, "direct", 1, 0), atol=1e-7)


def test_shots_under_jit_are_drawn_anew_for_each_call_and_count():
    qnode = qml.set_shots(qv.qvar_qnode(3, 4, "direct", "lightning.qubit"), (5000, 7))
    (first, few), (second, _) = jax.jit(lambda x: (qnode(x), qnode(x)))(ROWS[0])
    assert_allclose(first, phase_law(good_probability(ROWS[0], "direct"), 4), atol=0.04)
    assert_allclose(7 * few, np.round(7 * few), atol=1e-5)
    assert not np.array_equal(first, second)


def test_a_traced_vector_of_zeros_gives_nan_and_is_not_sent():
    qnode = qml.set_shots(qv.qvar_qnode(3, 2, "direct", "lightning.qubit"), 10)
    with qml.Tracker(qnode.device) as tracker:
        found = np.array(jax.vmap(qnode)(ROWS * [[1], [0], [1]]))
    assert np.isnan(found).all(axis=1).tolist() == [False, True, False]
    assert tracker.totals["executions"] == 2


def test_a_gradient_from_torch_is_refused():
    tensor = type("Tensor", (), {"__module__": "torch", "requires_grad": True})()
    with pytest.raises(TypeError, match="Use JAX"):
        qv.qvar_qnode(2)(tensor)


T = qml.transforms
TRANSFORMS = {
    "compile": qml.compile,
    "fusion first": partial(qml.compile, pipeline=[T.single_qubit_fusion, T.commute_controlled]),
    "to the left": partial(T.commute_controlled, direction="left"),
    "decompose": partial(T.decompose, gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase"}),
    "simplify": qml.simplify,
} | {
    name: getattr(T, name)
    for name in (
        *("cancel_inverses", "combine_global_phases", "commute_controlled", "merge_rotations"),
        *("merge_amplitude_embedding", "remove_barrier", "single_qubit_fusion", "undo_swaps"),
        "unitary_to_rot",
    )
}


@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
@pytest.mark.parametrize(("oracle", "x"), [("paper", [1, 3]), ("compact", [1, -3, 4])])
def test_stock_transforms_keep_the_probabilities(transform, oracle, x):
    expected = phase_law(good_probability(x, oracle), 2)
    assert_allclose(transform(qv.qvar_qnode(len(x), 2, oracle))(x), expected, atol=1e-6)


@pytest.mark.parametrize("wires", [5, ["u", "v", "w", "x", "y", "spare"]])
def test_a_noisy_device_gets_the_gates_that_cost_counts(wires):
    seen = []

    def noise(op, **_):
        seen.append(op.name)

    model = qml.NoiseModel({qml.BooleanFn(lambda op: len(op.wires) > 1): noise})
    device, x = qml.add_noise(qml.device("default.mixed", wires=wires), model), np.arange(7.0)
    found = qv.qvar_qnode(7, 2, "direct", device)(x)
    assert seen == ["CNOT"] * qv.cost(x, method=qv.QPE(2), device=device).two_qubit_gates
    assert_allclose(found, phase_law(good_probability(x, "direct"), 2), atol=1e-10)


@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.mixed"])
def test_pickles_before_and_after_use(device):
    qnode, x = qv.qvar_qnode(2, 2, "compact", device), np.array([1.0, 3])
    unused = pickle.loads(pickle.dumps(qnode))
    expected = qnode(x)
    jax.jit(qnode)(x)
    for stored in unused, pickle.loads(pickle.dumps(qnode)):
        assert_allclose(stored(x), expected)
        assert qml.draw(stored)(x) == qml.draw(qnode)(x)
    assert pickle.loads(pickle.dumps(qml.set_shots(qnode, 7))).shots.total_shots == 7


def test_a_device_of_ones_own_with_shots():
    device = qml.device("lightning.qubit", wires=list("abcdef"), seed=1)
    shares = qml.set_shots(qv.qvar_qnode(4, 3, "direct", device), 4000)([1, 2, 3, -5])
    assert_allclose(shares, phase_law(good_probability([1, 2, 3, -5], "direct"), 3), atol=0.03)


@pytest.mark.parametrize(
    ("x", "message"), [([1, 2], "size=4"), ([0, 0, 0, 0], "zero"), ([1, 2, 3, np.nan], "finite")]
)
def test_bad_vectors(x, message):
    with pytest.raises(ValueError, match=message):
        qv.qvar_qnode(4)(x)


def test_too_wide_or_too_long():
    with pytest.raises(ValueError, match="gates"):
        qv.qvar_qnode(2, 20, "direct")
    with pytest.raises(ValueError, match="35 qubits"):
        qv.qvar_qnode(1024, 4)
