"""Operators as people write them, against Kronecker products of their leaves."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from pennylane import I, X, Y, Z
from pennylane import Projector as P
from pennylane import numpy as pnp
from scipy import linalg, sparse
from scipy.stats import unitary_group

import qvarpl as qv

EXACT = qv.Exact()
LABELS = ["b", 2, 0, "a", 1, 7, 3, "c", 5, 4]
PAULIS = {I: np.eye(2), X: np.eye(2)[::-1], Y: np.array([[0, -1j], [1j, 0]]), Z: np.diag([1, -1])}


def mean(operator, state=None):
    state = qml.RY(1.0, 0) if state is None else state
    return qv.mean(qv.Observable(operator, state), method=EXACT).value


def turned(qubits):
    return [qml.RY(0.5, wire) for wire in range(qubits)]


def vector(qubits, rng):
    values = rng.normal(size=2**qubits) + 1j * rng.normal(size=2**qubits)
    return values / np.linalg.norm(values)


class Trees:
    """Makes random operators on some labels, each with its matrix on all of them."""

    def __init__(self, seed, qubits, array=np.asarray):
        self.rng, self.labels, self.array = np.random.default_rng(seed), LABELS[:qubits], array
        self.kinds = 2 if seed % 3 == 0 else 8  # a third are made of Pauli operators alone

    def wires(self, count):
        return [self.labels[place] for place in self.rng.permutation(len(self.labels))[:count]]

    def embedded(self, matrix, wires):
        order = [*wires, *(label for label in self.labels if label not in wires)]
        whole = np.kron(matrix, np.eye(2 ** (len(order) - len(wires))))
        axes = np.array([order.index(label) for label in self.labels])
        tensor = whole.reshape([2] * 2 * len(order)).transpose([*axes, *axes + len(order)])
        return tensor.reshape(whole.shape)

    def leaf(self):
        rng, wires = self.rng, self.wires(self.rng.integers(1, 3))
        state = vector(len(wires), rng)
        match rng.integers(self.kinds):
            case 0 | 2:
                gate = list(PAULIS)[rng.integers(4)]
                return gate(wires[0]), self.embedded(PAULIS[gate], wires[:1])
            case 1:
                gate, matrix = [(qml.S, np.diag([1, 1j])), (Y, PAULIS[Y])][rng.integers(2)]
                return gate(wires[0]), self.embedded(matrix, wires[:1])
            case 3:
                return I(), self.embedded(np.eye(1), [])
            case 4:
                bits = rng.integers(2, size=len(wires))
                matrix = reduce(np.kron, [np.diag([1 - bit, bit]) for bit in bits])
                return P(self.array(bits), wires), self.embedded(matrix, wires)
            case 5:
                matrix = np.outer(state, state.conj())
                return P(self.array(state), wires), self.embedded(matrix, wires)
        matrix = unitary_group.rvs(len(state), random_state=rng)
        matrix = (matrix + matrix.conj().T) / 2
        if rng.integers(3):
            return qml.Hermitian(self.array(matrix), wires), self.embedded(matrix, wires)
        return qml.SparseHamiltonian(sparse.csr_matrix(matrix), wires), self.embedded(matrix, wires)

    def tree(self, depth):
        if depth == 0:
            return self.leaf()
        rng = self.rng
        kind = rng.integers(9)
        ops, parts = zip(*[self.tree(depth - 1) for _ in range(3 if kind < 5 else 1)], strict=True)
        weights = rng.uniform(-1, 1, 3)
        match kind:
            case 0:
                return qml.sum(*ops), sum(parts)
            case 1:
                return qml.Hamiltonian(self.array(weights), ops), np.tensordot(weights, parts, 1)
            case 2 | 3:
                return qml.prod(*ops), parts[0] @ parts[1] @ parts[2]
            case 4:
                return qml.change_op_basis(*ops[:2]), parts[0].conj().T @ parts[1] @ parts[0]
            case 5:
                return qml.s_prod(self.array(weights[0]), ops[0]), weights[0] * parts[0]
            case 6:
                return qml.s_prod(1j, ops[0]), 1j * parts[0]
            case 7:
                power = int(rng.integers(4))
                return qml.pow(ops[0], power), np.linalg.matrix_power(parts[0], power)
        return qml.adjoint(ops[0]), parts[0].conj().T

    def hermitian(self, depth):
        (op, matrix), (other, others) = self.tree(depth), self.tree(depth)
        [wire] = self.wires(1)  # a last term, so that the result is never rounding alone
        op, matrix = qml.sum(op, other, X(wire)), matrix + others + self.embedded(PAULIS[X], [wire])
        return qml.sum(op, qml.adjoint(op)), matrix + matrix.conj().T


def moments(matrix, state):
    value = np.vdot(state, matrix @ state).real
    return [value, np.linalg.norm(matrix @ state - value * state) ** 2]


def estimates(operator, gates):
    observable = qv.Observable(operator, gates)
    return [statistic(observable, method=EXACT).value for statistic in (qv.mean, qv.variance)]


def check_tree(seed):
    trees = Trees(seed, qubits=2 + seed % 5)
    operator, matrix = trees.hermitian(depth=2)
    state = vector(len(trees.labels), trees.rng)
    found = estimates(operator, qml.StatePrep(state, trees.labels))
    assert_allclose(found, moments(matrix, state), atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_random_trees(seed):
    check_tree(seed)


@pytest.mark.slow
def test_many_random_trees():
    for seed in range(40, 600):
        check_tree(seed)


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))]
)
@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
def test_random_trees_of_jax_constants_under_jit(seed):
    trees = Trees(seed, qubits=3 + seed % 3, array=jnp.asarray)
    operator, matrix = trees.hermitian(depth=2)
    state, first = vector(len(trees.labels), trees.rng), trees.labels[0]

    @jax.jit
    def both(angle):
        return estimates(operator, [qml.StatePrep(state, trees.labels), qml.RY(angle, first)])

    turn = trees.embedded(linalg.expm(-0.35j * PAULIS[Y]), [first])
    assert_allclose(both(0.7), moments(matrix, turn @ state), atol=1e-4, rtol=1e-4)


def test_a_sum_with_an_identity_on_no_wires():
    assert_allclose(mean(2 * (I() - P([1], 0))), 1 + np.cos(1))


def test_a_product_whose_wires_interleave():
    a, b, c = 0.4, 1.1, 2.0
    gates = [qml.RY(a, 0), qml.RY(b, 1), qml.RY(c, 2)]
    found = mean(Z(0) @ X(1) @ P([0, 1], [0, 2]), gates)
    assert_allclose(found, np.cos(a / 2) ** 2 * np.sin(b) * np.sin(c / 2) ** 2)


def test_a_change_of_basis():
    assert_allclose(mean(qml.change_op_basis(qml.S(0), X(0)), qml.RX(1.0, 0)), np.sin(1))


def test_controls_exponentials_and_roots_of_composites():
    trees = Trees(0, qubits=4)
    a, b, c, control = trees.labels
    base = Z(a) @ X(b) @ P([0, 1], [a, c]) + 3 * I()
    word = reduce(np.kron, [np.diag([1, 0]), PAULIS[X], np.diag([0, 1])])
    matrix = trees.embedded(word + 3 * np.eye(8), [a, b, c])
    off = trees.embedded(np.diag([1, 0]), [control])
    state = vector(4, trees.rng)
    for operator, expected in [
        (qml.ctrl(base, control, 0), off @ matrix + np.eye(16) - off),
        (qml.exp(base, 0.3), linalg.expm(0.3 * matrix)),
        (qml.pow(base, 0.5), linalg.sqrtm(matrix)),
        (qml.pow(base, -1), np.linalg.inv(matrix)),
    ]:
        found = estimates(operator, qml.StatePrep(state, trees.labels))
        assert_allclose(found, moments(expected, state))


def test_a_composite_that_is_not_known_is_refused():
    class Twice(qml.ops.SymbolicOp):
        has_matrix, pauli_rep = True, X(0).pauli_rep

        def matrix(self, wire_order=None):
            return 2 * self.base.matrix(wire_order)

    for operator in Twice(X(0)), Z(1) + Twice(X(0)), P([0], 1) @ Twice(X(0)):
        with pytest.raises(TypeError, match="does not know the composite operator Twice"):
            mean(operator)


def test_constant_jax_weights_under_jit():
    energy = qml.Hamiltonian(jnp.array([0.3, 0.4]), [X(0), Z(0)])
    found = jax.jit(lambda angle: mean(energy, qml.RY(angle, 0)))(1.0)
    assert_allclose(found, 0.3 * np.sin(1) + 0.4 * np.cos(1), rtol=1e-5)


@pytest.mark.parametrize(("grad", "array"), [(jax.grad, jnp.array), (qml.grad, pnp.array)])
def test_the_advised_hamiltonian_has_a_gradient_in_weights_of_one(grad, array):
    found = grad(lambda c: mean(qml.Hamiltonian(c, [X(0), Z(0)])))(array([1.0, 1.0]))
    assert_allclose(found, [np.sin(1), np.cos(1)], rtol=1e-5)


@pytest.mark.parametrize(
    ("grad", "array"),
    [pytest.param(jax.grad, jnp.array, marks=pytest.mark.slow), (qml.grad, pnp.array)],
)
def test_gradients_through_composites(grad, array):
    def value(t):
        lowered = qml.adjoint(qml.s_prod(t * 1j, qml.Hadamard(0) @ Y(0)))
        return mean(qml.exp(X(0) + Z(0), t) + qml.pow(qml.s_prod(t, P([1], 0)), 3) + lowered)

    assert_allclose(grad(value)(array(0.6)), (value(0.6001) - value(0.5999)) / 2e-4, rtol=1e-4)


def test_words_keep_the_order_and_the_rounding_that_journals_know():
    short, long = qml.Hamiltonian([1], [Y(0)]), qml.Hamiltonian([2, 3], [X(0), Z(1)])
    assert qv.Observable(short + long, [])._operator.words == ("II", "XI", "IZ", "YI")
    single = qml.s_prod(jnp.float32(0.3), 0.7 * X(0))
    assert qv.Observable(single, [])._operator.weights[1] == np.float32(0.3) * np.float32(0.7)


# Wide operators


def ising(qubits):
    return qml.sum(*(Z(k) @ Z(k + 1) for k in range(qubits - 1)), *map(X, range(qubits)))


def test_a_wide_projector_in_a_sum():
    expected = np.sin(0.5) + np.cos(0.25) ** 18
    assert_allclose(mean(X(0) + P([0] * 9, range(9)), turned(9)), expected)


def test_traced_bits():
    bits = jnp.array([[0] * 9, [0] * 8 + [1], [0] * 8 + [2]])
    expected = np.cos(0.25) ** 16 * np.array([np.cos(0.25) ** 2, np.sin(0.25) ** 2, np.nan])
    found = jax.vmap(lambda bits: mean(P(bits, range(9)), turned(9)))(bits)
    assert_allclose(found, expected, rtol=1e-5)
    found = jax.jit(lambda bits: mean(3 - 2 * P(bits, range(9)), turned(9)))(bits[1])
    assert_allclose(found, 3 - 2 * expected[1], rtol=1e-5)
    found = jax.jit(lambda bits: mean(X(0) + P(bits, [1, 0]), turned(2)))(jnp.array([1, 0]))
    assert_allclose(found, np.sin(0.5) + np.sin(0.5) ** 2 / 4, rtol=1e-5)


@pytest.mark.parametrize(
    ("write", "scale", "constant"),
    [
        (lambda p: 1 - p, -1, 1),
        (lambda p: 2 * p - I(), 2, -1),
        (lambda p: -3 * (I([6, 2]) - 0.5 * p), 1.5, -3),
        (lambda p: qml.Hamiltonian([4, -2], [I(0), p]), -2, 4),
    ],
)
def test_a_shifted_projector_costs_what_the_projector_does(write, scale, constant):
    target = vector(7, np.random.default_rng(0))
    projector, gates = P(target, range(7)), turned(7)
    overlap = abs(target @ reduce(np.kron, [[np.cos(0.25), np.sin(0.25)]] * 7)) ** 2
    expected = [constant + scale * overlap, scale**2 * overlap * (1 - overlap)]
    assert_allclose(estimates(write(projector), gates), expected)

    shifted, alone = (qv.Observable(op, gates) for op in (write(projector), projector))
    costs = [qv.cost(each, statistic="mean", method=qv.Ladder(1)) for each in (shifted, alone)]
    assert costs[0].qubits == 7 and costs[0].two_qubit_gates == costs[1].two_qubit_gates
    for statistic, truth in zip((qv.mean, qv.variance), expected, strict=True):
        options = {"method": qv.Ladder(1, 10**6), "device": "lightning.qubit", "seed": 0}
        estimate = statistic(shifted, confidence=0.9999, **options)
        assert estimate.low <= truth <= estimate.high <= estimate.low + 0.01


def test_the_complement_of_a_basis_state_on_many_wires():
    bits = np.arange(17) == 3
    expected = 1 - np.cos(0.25) ** 32 * np.sin(0.25) ** 2
    assert_allclose(mean(1 - P(bits, range(17)), turned(17)), expected)


@pytest.mark.parametrize("qubits", [9, 14])
def test_a_sparse_chain_costs_what_its_words_do(qubits):
    chain, gates = ising(qubits), turned(qubits)
    operator = qml.SparseHamiltonian(chain.sparse_matrix(range(qubits)), range(qubits))
    assert_allclose(mean(operator, gates), (qubits - 1) * np.cos(0.5) ** 2 + qubits * np.sin(0.5))
    assert f"<{2 * qubits - 1} Pauli words>" in repr(qv.Observable(operator, gates))


@pytest.mark.parametrize("seed", range(3))
def test_wide_sparse_operators_on_shuffled_wires(seed):
    trees = Trees(seed, qubits=9)
    wires, state = trees.wires(9), vector(9, trees.rng)
    words = [[list(PAULIS.values())[k] for k in row] for row in trees.rng.integers(4, size=(5, 9))]
    matrix = sum(trees.rng.normal() * reduce(np.kron, word) for word in words) + 7 * np.eye(512)
    wide = qml.SparseHamiltonian(sparse.csr_matrix(matrix), wires)
    matrix, ghz = trees.embedded(matrix, wires), np.eye(512)[[0, -1]].sum(axis=0) / np.sqrt(2)
    flips = np.diag([1] * 511 + [-1])
    for operator, expected in [
        (wide, matrix),
        (qml.pow(wide, 2), matrix @ matrix),
        (P(ghz, wires) - wide, np.outer(ghz, ghz) - matrix),
        (qml.ctrl(Z(wires[0]), wires[1:]) + wide, flips + matrix),
    ]:
        found = estimates(operator, qml.StatePrep(state, trees.labels))
        assert_allclose(found, moments(expected, state))


def test_too_many_words_are_refused():
    scattered = sparse.random(2**12, 2**12, density=1e-4, random_state=0)
    wide = qml.SparseHamiltonian((scattered + scattered.T).tocsr(), range(12))
    for operator in wide, X(0) + P([0] * 40, range(40)):
        with pytest.raises(ValueError, match="Pauli words or more, and the limit is 65,536"):
            qv.Observable(operator, [])
