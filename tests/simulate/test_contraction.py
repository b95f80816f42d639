"""The subspace execution of an observable, against its whole circuit and against PennyLane."""

import itertools

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from pennylane import numpy as pnp
from problems import chain
from scipy.stats import unitary_group

import qvarpl as qv
from qvarpl._inputs.frameworks import enable_x64
from qvarpl._simulate.operators import PauliOperator

EXACT = qv.Exact()
STATISTICS = {"mean": qv.mean, "variance": qv.variance}
MEASUREMENTS = {"mean": qml.expval, "variance": qml.var}
LABELS = ["a", 3, 0, "b", 7, 1, "c", 2]


def some(rng, wires, count):
    return [wires[place] for place in rng.permutation(len(wires))[:count]]


def random_gates(rng, wires):
    gates = [qml.StatePrep(unitary_group.rvs(4, random_state=rng)[0], some(rng, wires, 2))]
    for _ in wires:
        gates.append(qml.Rot(*rng.uniform(0, 6, 3), some(rng, wires, 1)))
        gates.append(qml.IsingXY(rng.uniform(0, 6), some(rng, wires, 2)))
    matrix = unitary_group.rvs(2, random_state=rng)
    return [*gates, qml.ControlledQubitUnitary(matrix, some(rng, wires, 2))]


def random_words(rng, wires, count):
    letters = rng.choice(list("IXYZ"), (count, len(wires))).tolist()
    words = [qml.pauli.PauliWord(dict(zip(wires, row, strict=True))) for row in letters]
    return [word.operation(wire_order=wires) for word in words]


def random_observable(kind, seed):
    """Return an operator on some of the state's wires and maybe on one more, in any order."""
    rng = np.random.default_rng(seed)
    gates, wires = random_gates(rng, LABELS[:4]), some(rng, LABELS[:5], rng.integers(1, 5))
    if kind == "words":
        count = rng.integers(1, 12)
        operator = qml.dot(rng.normal(size=count), random_words(rng, wires, count))
        return qv.Observable(operator, gates)
    values = rng.normal(size=2 ** len(wires))
    return qv.Observable(values if kind == "values" else values > values.mean(), gates, wires)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("kind", ["words", "values", "two values"])
def test_the_probability_is_that_of_the_gates(kind, statistic):
    for seed in range(6):
        observable = random_observable(kind, seed)
        parts = qv.problem(observable, statistic=statistic)
        tape = qml.tape.QuantumScript([parts.prepare], [qml.probs(parts.wires)])
        [probs] = qml.execute([tape], qml.device("default.qubit"))
        estimate = STATISTICS[statistic](observable, method=EXACT)
        assert_allclose(estimate.probability, parts.probability(probs), atol=1e-9)
        assert estimate.qubits == len(parts.wires)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("qubits", [3, 8], ids=["in JAX", "on Lightning"])
def test_values_and_gradients_under_jit_and_vmap(qubits, statistic):
    rng, wires = np.random.default_rng(qubits), LABELS[:qubits]
    gates, words = random_gates(rng, wires), random_words(rng, wires, 9)
    operator, angles = qml.dot(rng.normal(size=9), words), rng.normal(size=(2, 2))

    def state(angles):
        return [*gates, qml.CRY(angles[0], wires[:2]), qml.SingleExcitation(angles[1], wires[1:3])]

    def ours(angles):
        return STATISTICS[statistic](qv.Observable(operator, state(angles)), method=EXACT).value

    @qml.qnode(qml.device("default.qubit"))
    def theirs(angles):
        with qml.QueuingManager.stop_recording():
            ops = state(angles)
        for op in ops:
            qml.apply(op)
        matrix = qml.matrix(operator, wire_order=wires)
        return MEASUREMENTS[statistic](qml.Hermitian(matrix, wires))

    with enable_x64(True):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(ours)))(angles)
    assert_allclose(values, [theirs(row) for row in angles])
    assert_allclose(gradients, [qml.grad(theirs)(pnp.array(row)) for row in angles], atol=1e-10)


@pytest.mark.parametrize(
    ("name", "wires"),
    [
        ("default.qubit", None),
        ("default.qubit", list("uvwxyz")),
        ("lightning.qubit", [5, 4, 3, 2, 1, 0]),
        ("braket.local.qubit", 6),
    ],
)
def test_a_named_simulator_needs_only_the_states_wires(name, wires):
    if name.startswith("braket"):
        pytest.importorskip("braket.pennylane_plugin")
    rng = np.random.default_rng(0)
    operator = qml.dot(rng.normal(size=20), random_words(rng, LABELS[:5], 20))
    state = qv.State(random_gates(rng, LABELS[1:4]), wires=LABELS[:4])  # the first wire is idle
    observable, device = qv.Observable(operator, state), qml.device(name, wires=wires)
    with qml.Tracker(device) as tracker:
        found = qv.variance(observable, method=EXACT, device=device, execution="subspace")
    assert_allclose(found.value, qv.variance(observable, method=EXACT, execution="circuit").value)
    assert found.qubits == 10 and tracker.totals["executions"] == 1


def test_the_limit_counts_the_states_own_wires():
    estimate = qv.variance(chain(21), method=EXACT)
    assert_allclose(estimate.value, 4 * 20)
    assert estimate.qubits == qv.cost(chain(21), method=qv.Sampling()).qubits == 27
    with pytest.raises(ValueError, match=r"needs 27 qubits.*only the state's 21 wires"):
        qv.variance(chain(21), method=EXACT, device="lightning.qubit")
    with pytest.raises(ValueError, match=r"needs 27 qubits.*a state on fewer wires"):
        qv.variance(chain(27), method=EXACT)


def test_a_tiny_variance_keeps_its_digits():
    observable = qv.Observable(qml.Z(0) + qml.Z(1), qml.RY(1e-9, 0))
    assert_allclose(qv.variance(observable, method=EXACT).value, 1e-18, rtol=1e-6)


def test_every_word_on_six_wires():
    """There are more words than one pass takes, and all patterns of flips."""
    rng = np.random.default_rng(0)
    words = tuple(map("".join, itertools.product("IXYZ", repeat=6)))
    weights, state = rng.normal(size=len(words)), rng.normal(size=(64, 2)) @ [1, 1j]
    paulis = np.array([P.compute_matrix() for P in (qml.I, qml.X, qml.Y, qml.Z)])
    matrix = weights.reshape([4] * 6)
    for _ in range(6):  # each letter's axis becomes a row axis and a column axis
        matrix = np.tensordot(matrix, paulis, axes=(0, 0))
    matrix = matrix.transpose([*range(0, 12, 2), *range(1, 12, 2)]).reshape(64, 64)
    assert_allclose(PauliOperator(weights, words, range(6)).apply(state), matrix @ state)
