"""The mean and the variance of an operator in a state, against qml.expval and qml.var."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose
from pennylane import I, X, Y, Z
from pennylane import numpy as pnp
from sweeps import sweep

import qvarpl as qv

EXACT = qv.Exact()
STATISTICS = {"mean": qv.mean, "variance": qv.variance}


def vector(qubits, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 2**qubits))
    return (real + 1j * imaginary) / np.hypot(np.linalg.norm(real), np.linalg.norm(imaginary))


def hermitian(qubits, seed=0):
    matrix = vector(2 * qubits, seed).reshape(2**qubits, -1)
    return matrix + matrix.conj().T


def diagonal(values, wires):
    return qml.Hermitian(np.diag(np.array(values, float)), wires)


def reference(operator, gates):
    """Return the mean and the variance from PennyLane's own matrices."""
    wires = qml.wires.Wires.all_wires([operator.wires, *(gate.wires for gate in gates)])
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    [state] = qml.execute([tape], qml.device("default.qubit", wires=wires))
    moved = qml.matrix(operator, wire_order=wires) @ state
    mean = np.vdot(state, moved).real
    return {"mean": mean, "variance": np.linalg.norm(moved - mean * state) ** 2}


def ising():
    """Return the open chain of 4 spins, and a state near its ground state, of variance 0.03."""
    chain = qml.dot([-1.0] * 7, [*(Z(k) @ Z(k + 1) for k in range(3)), *map(X, range(4))])
    energies, states = np.linalg.eigh(qml.matrix(chain, wire_order=range(4)).real)
    angle = np.arcsin(2 * np.sqrt(0.03) / (energies[3] - energies[0])) / 2
    state = np.cos(angle) * states[:, 0] + np.sin(angle) * states[:, 3]
    return qv.Observable(chain, qml.StatePrep(state, range(4)))


GATES = [qml.StatePrep(vector(2), ["b", 0]), qml.RX(0.7, 1), qml.CNOT([1, "b"]), qml.S(0)]
PAULIS = 0.5 * Y(0) @ X("b") - 1.5 * Z(1) + 0.3 * Y(1) @ Y(0) @ Y("b") + 2 * I(0)
OPERATORS = {
    "sum": PAULIS,
    "word": -2 * Y(0) @ Z("b"),
    "identity": 3 * I(0),
    "zero": X(0) - X(0),
    "hamiltonian": qml.Hamiltonian([0.2, -0.7, 0.0, 0.1], [X(1), Y(0) @ Z(1), Z(0), X(1)]),
    "untouched wire": X("idle") @ Z(0) + Z("idle") + 0.5 * Y(1),
    "square": (X(0) + Y(0) @ Z(1)) ** 2 + qml.Hadamard("b"),
    "hermitian": qml.Hermitian(hermitian(2), [1, "b"]),
    "hermitian on three": qml.Hermitian(hermitian(3), [1, "b", 0]),
    "diagonal": diagonal([3, -1, 0.5, 7], [1, 0]),
    "mixed sum": qml.Hermitian(hermitian(1), 0) @ Z(1) + 2 * X("b") + 5 * I(1),
    "wide mixed sum": qml.Hermitian(hermitian(2), [0, 7]) @ Y(1) - qml.Projector([1, 0], ["b", 8]),
    "sparse": qml.SparseHamiltonian(PAULIS.sparse_matrix(wire_order=[1, 0, "b"]), [1, 0, "b"]),
    "exponential": qml.exp(X(0) @ Z(1), 0.4),
    "projector": qml.Projector([1, 0], ["b", 1]),
    "projector on a vector": qml.Projector(vector(2, 1), [1, 0]),
    "sum of projectors": qml.Projector([1, 0], [0, 1]) + qml.Projector([0, 1, 1], [0, 1, "b"]),
    "two values": diagonal([-2, 5, 5, -2, 5, 5, -2, -2], [0, "b", 1]),
}


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", OPERATORS)
def test_every_form_of_operator_on_every_kind_of_device(name, statistic):
    observable, truth = qv.Observable(OPERATORS[name], GATES), reference(OPERATORS[name], GATES)
    for device in None, "default.qubit", Recorder():
        estimate = STATISTICS[statistic](observable, method=EXACT, device=device)
        assert estimate.statistic == statistic
        assert_allclose(estimate.value, truth[statistic], atol=1e-7 if device else 1e-12)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", sweep(OPERATORS, ["sum", "diagonal", "projector"]))
def test_every_form_under_jit(name, statistic):
    def estimate(angle):
        observable = qv.Observable(OPERATORS[name], [*GATES, qml.RY(angle, 0)])
        return STATISTICS[statistic](observable, method=EXACT).value

    truth = reference(OPERATORS[name], [*GATES, qml.RY(0.3, 0)])[statistic]
    assert_allclose(jax.jit(estimate)(0.3), truth, atol=2e-5)


def test_the_reference_is_what_pennylane_measures():
    tape = qml.tape.QuantumScript(GATES, [qml.expval(PAULIS), qml.var(PAULIS)])
    [measured] = qml.execute([tape], qml.device("default.qubit"))
    assert_allclose(measured, list(reference(PAULIS, GATES).values()))


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", ["sum", "word", "diagonal", "projector", "two values"])
def test_grover_steps_turn_the_state_on_every_device(name, statistic):
    observable = qv.Observable(OPERATORS[name], GATES)
    for method in qv.Ladder(2, 50), qv.MLQPE(2, 50):
        subspace = STATISTICS[statistic](observable, method=method, seed=0)
        for device in "lightning.qubit", "default.qubit":
            circuit = STATISTICS[statistic](observable, method=method, device=device, seed=0)
            assert_allclose(circuit.value, subspace.value, rtol=1e-6)

    angle = np.arcsin(STATISTICS[statistic](observable, method=EXACT).probability ** 0.5)
    [tapes] = qv.circuits(observable, statistic=statistic, method=qv.Ladder(1))
    parts = qv.problem(observable, statistic=statistic)
    wires = range(len(parts.wires))
    native = qml.tape.QuantumScript(tapes[0].operations, [qml.probs(wires)])
    own = qml.tape.QuantumScript([parts.prepare, parts.grover], [qml.probs(parts.wires)])
    for probs in qml.execute([native, own], qml.device("default.qubit")):
        assert_allclose(parts.probability(probs), np.sin(3 * angle) ** 2, atol=1e-9)
    value = parts.offset + parts.scale * np.sin(angle) ** 2
    assert_allclose(value, reference(OPERATORS[name], GATES)[statistic])
    size = qv.cost(observable, statistic=statistic, method=qv.Ladder(1))
    assert size.two_qubit_gates == sum(len(gate.wires) == 2 for gate in tapes[0].operations)


@pytest.mark.parametrize("seed", range(6))
def test_an_array_on_any_wires_in_any_order(seed):
    rng = np.random.default_rng(seed)
    gates = [qml.StatePrep(vector(7, seed), list("abcdefg"))]
    wires = rng.permutation(list("abcdefgz"))[: rng.integers(1, 9)].tolist()
    values = rng.integers(0, 2, 2 ** len(wires)) if seed % 2 else rng.normal(size=2 ** len(wires))
    tape = qml.tape.QuantumScript(gates, [qml.probs(wires)])
    [probs] = qml.execute([tape], qml.device("default.qubit"))
    observable, mean = qv.Observable(values, gates, wires), probs @ values
    for device in None, "default.qubit":
        assert_allclose(qv.mean(observable, method=EXACT, device=device).value, mean)
        variance = qv.variance(observable, method=EXACT, device=device).value
        assert_allclose(variance, probs @ (values - mean) ** 2, atol=1e-12)


def test_a_molecule():
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    energy, _ = qml.qchem.molecular_hamiltonian(molecule)
    gates = [qml.BasisState([1, 1, 0, 0], range(4)), qml.DoubleExcitation(0.1, range(4))]
    for statistic, truth in reference(energy, gates).items():
        assert_allclose(STATISTICS[statistic](qv.Observable(energy, gates), method=EXACT), truth)


@pytest.mark.parametrize(
    "arguments",
    [
        (1e15 * I(0) + Z(0),),
        (1e15 * I(0) + qml.Hermitian(np.diag([1.0, -1]), 0),),
        (qml.Hermitian(np.diag([1e15 + 1, 1e15 - 1]), 0),),
        ([10**18 + 1, 10**18 - 1], [0]),
    ],
)
def test_a_large_constant_costs_the_variance_no_digits(arguments):
    operator, *wires = arguments
    observable = qv.Observable(operator, qml.RY(1.0, 0), *wires)
    assert_allclose(qv.variance(observable, method=EXACT).value, np.sin(1) ** 2)
    estimate, constant = qv.mean(observable, seed=0), 1e18 if wires else 1e15
    assert estimate.low <= constant + np.cos(1) <= estimate.high
    assert estimate.high - estimate.low < constant * 1e-15


@pytest.mark.parametrize("name", ["projector", "projector on a vector", "sum of projectors"])
def test_the_mean_of_a_projector_takes_no_extra_qubit(name):
    estimate = qv.mean(qv.Observable(OPERATORS[name], GATES), method=qv.Ladder(), seed=0)
    assert estimate.qubits == 3
    assert_allclose(estimate.value, estimate.probability)


def test_a_projector_on_many_wires_is_costed_at_once():
    observable = qv.Observable(qml.Projector([1] * 40, range(40)), list(map(qml.H, range(40))))
    assert qv.cost(observable, statistic="mean", method=qv.Sampling()).gates == 40


def test_a_few_marked_states_are_flipped_one_by_one():
    marked = np.isin(np.arange(2**9), [5, 300, 301, 511])
    observable = qv.Observable(marked, list(map(qml.H, range(9))), range(9))
    estimate = qv.mean(observable, method=qv.Ladder(4, 100), device="lightning.qubit", seed=0)
    assert estimate.low < 4 / 2**9 < estimate.high < 2 * estimate.low


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(
    "method", [qv.Sampling(), qv.QPE(), qv.Ladder(), qv.Iterative(), qv.FAE(), qv.Robust()], ids=str
)
def test_every_method_holds_the_value(method, statistic):
    observable = qv.Observable(PAULIS - 9 * I(0), GATES)
    estimate = STATISTICS[statistic](observable, method=method, confidence=0.999, seed=0)
    assert estimate.low <= reference(PAULIS - 9 * I(0), GATES)[statistic] <= estimate.high


@pytest.mark.parametrize("constant", [-1000, -2, 1000])
def test_a_relative_tolerance_is_relative_to_the_mean(constant):
    observable = qv.Observable(Z(0) + constant * I(0), qml.RY(1.0, 0))
    estimate = qv.mean(observable, method=qv.Iterative(1e-4), seed=0)
    assert 1e-5 < (estimate.high - estimate.low) / 2 / abs(estimate.value) <= 1e-4


def test_the_ising_chain_meets_its_targets():
    observable = ising()
    assert_allclose(qv.variance(observable, method=EXACT).value, 0.03)
    size = qv.cost(observable, method=qv.Sampling(), device=Recorder(wires=8))
    assert size.two_qubit_gates <= 110
    queries = [qv.variance(observable, method=qv.Iterative(), seed=k).queries for k in range(9)]
    assert np.median(queries) < 110_000


def test_a_journal_tells_sets_of_good_states_apart(tmp_path):
    device, gates = Recorder(), [qml.RY(0.5, 0), qml.RY(1.0, 1)]
    options = {"method": qv.Sampling(4000), "device": device, "journal": tmp_path / "journal"}
    odd, even, again = (
        qv.mean(qv.Observable(values, gates, [0, 1]), **options)
        for values in ([0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0])
    )
    assert_allclose(odd.value + even.value, 1, atol=0.05)
    assert again.value == odd.value and len(device.tapes) == 2


def test_on_brakets_local_simulator():
    pytest.importorskip("braket.pennylane_plugin")
    observable = qv.Observable(PAULIS, GATES)
    estimate = qv.variance(observable, method=EXACT, device="braket.local.qubit")
    assert_allclose(estimate.value, reference(PAULIS, GATES)["variance"])


def test_the_mean_in_a_noisy_state():
    observable = qv.Observable(Z(0) + X(0), [qml.RY(1.0, 0), qml.BitFlip(0.1, 0)])
    estimate = qv.mean(observable, method=EXACT, device="default.mixed")
    assert_allclose(estimate.value, 0.8 * np.cos(1) + np.sin(1))


def test_a_state_with_no_gates():
    assert_allclose(qv.mean(qv.Observable(Z("a") + X(1), lambda: None), method=EXACT).value, 1)


def test_it_is_read_once_and_can_be_pickled():
    values = np.array([1.0, 2, 4, 9])
    observable = qv.Observable(values, [qml.H(0), qml.H(1)], [0, 1])
    values[:] = 0
    assert_allclose(qv.variance(pickle.loads(pickle.dumps(observable)), method=EXACT).value, 9.5)
    assert (
        repr(observable) == "Observable(<4 values>, State(<2 gates>, wires=[0, 1]), wires=[0, 1])"
    )


def test_nothing_is_queued_in_the_callers_circuit():
    with qml.queuing.AnnotatedQueue() as queue:
        qv.variance(qv.Observable(X(0) @ Z(1) + qml.Projector([1], 0), qml.H(0)))
    assert not queue.queue


# Gradients

PARAMETRISED = {
    "angles": lambda p: (PAULIS, [*GATES, qml.RY(p[0], 0), qml.CRX(p[1], [0, 1])]),
    "amplitudes": lambda p: (
        PAULIS,
        [qml.StatePrep(p / qml.math.sqrt(qml.math.sum(p**2)), [0, 1]), qml.RX(0.3, 0)],
    ),
    "weights": lambda p: (qml.dot(p, [X(0) @ Y(1), Z("b"), Y(0), I(0)]), GATES),
    "hamiltonian": lambda p: (qml.Hamiltonian(p, [X(0), Z(1), Y(0), Z(0) @ Z("b")]), GATES),
    "both": lambda p: (X(0) * p[0] + Z(1) * p[1], [*GATES, qml.RY(p[2], 0)]),
    "a zero operator": lambda p: (X(0) * p[1], GATES),
    "matrix": lambda p: (qml.Hermitian(p[0] * hermitian(1) + p[1] * hermitian(1, 1), 0), GATES),
}
POINT = np.array([0.8, 0.0, -0.5, 0.8])  # with a zero weight, and a tie for the largest value


def by_differences(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return [(function(point + move) - function(point - move)) / (2 * step) for move in moves]


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", sweep(PARAMETRISED, ["both"]))
def test_gradients(name, statistic):
    def estimate(p, device=None):
        observable = qv.Observable(*PARAMETRISED[name](p))
        return STATISTICS[statistic](observable, device=device, method=qv.Sampling(), seed=0).value

    truth = by_differences(lambda p: reference(*PARAMETRISED[name](p))[statistic], POINT)
    assert_allclose(qml.grad(estimate)(pnp.array(POINT)), truth, atol=1e-7)
    if name in ("angles", "both", "hamiltonian", "matrix"):
        gradient = jax.jit(jax.grad(estimate), static_argnums=1)(POINT, "lightning.qubit")
        assert_allclose(gradient, truth, atol=2e-5)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("point", [POINT, np.ones(4)], ids=["tied", "constant"])
def test_gradients_in_an_arrays_values(point, statistic):
    def estimate(values):
        return STATISTICS[statistic](qv.Observable(values, GATES, [1, 0]), method=EXACT).value

    truth = by_differences(lambda p: reference(diagonal(p, [1, 0]), GATES)[statistic], point)
    assert_allclose(jax.grad(estimate)(point), truth, atol=1e-5)


def test_qml_grad_of_a_python_float():
    def mean(angle):
        return qv.mean(qv.Observable(X(0), qml.RY(angle, 0)), method=EXACT).value

    assert_allclose(qml.grad(mean, argnums=0)(0.3), np.cos(0.3))


def test_the_probability_has_its_own_gradient():
    def probability(p):
        return qv.mean(qv.Observable(*PARAMETRISED["both"](p)), method=EXACT).probability

    point = np.array([0.8, -0.3, 0.5])
    found = qml.grad(probability)(pnp.array(point))
    assert_allclose(found, by_differences(probability, point), atol=1e-7)


def test_a_product_that_autograd_swallows_is_explained():
    with pytest.raises(TypeError, match=r"Write operator \* weight"):
        qml.grad(lambda weight: qv.mean(qv.Observable(weight * Z(0), GATES)).value)(pnp.array(1.0))


def test_problem_has_gradients_in_the_state_and_refuses_them_in_the_operator():
    def variance(angle, weight):
        parts = qv.problem(qv.Observable(weight * Z(0) + Y(0), qml.RY(angle, 0)))
        tape = qml.tape.QuantumScript([parts.prepare], [qml.probs(parts.wires)])
        [probs] = qml.execute([tape], qml.device("default.qubit"), diff_method="backprop")
        return parts.scale * parts.probability(probs)

    assert_allclose(qml.grad(variance)(pnp.array(0.4), 2.0), 4 * np.sin(0.8))
    with pytest.raises(ValueError, match="no gradient in an operator's weights"):
        jax.grad(variance, 1)(0.4, 2.0)


def test_vmap_over_weights_gives_nan_for_bad_ones():
    def estimate(weight):
        return qv.variance(qv.Observable(weight * Z(0) + X(0), qml.H(0)), method=EXACT).value

    found = jax.vmap(estimate)(jnp.array([2, 0, jnp.nan, 1j, jnp.inf]))
    assert_allclose(found, [4, 0, np.nan, np.nan, np.nan], atol=1e-5)


def measuring():
    qml.H(0)
    qml.cond(qml.measure(0), qml.X)(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1j * X(0), GATES), "not Hermitian"),
        ((X(0) @ Y(0), GATES), "not Hermitian"),
        ((1e9 * I(0) + 0.01j * X(0), GATES), "not Hermitian"),
        ((qml.RX(0.3, 0), GATES), "not Hermitian"),
        ((qml.Hermitian(hermitian(1), 0) @ X(0), GATES), "not Hermitian"),
        ((np.array([1j, 1]), GATES, [0]), "not Hermitian"),
        ((np.nan * X(0), GATES), "NaN"),
        (([1, np.inf], GATES, [0]), "infinite"),
        ((np.ma.array([1, 2], mask=[0, 1]), GATES, [0]), "NaN"),
        ((qml.Hermitian(np.ones((512, 512)), range(9)), GATES), "too large.* limit .* is 8"),
        ((qml.prod(*(qml.Hermitian(hermitian(1), k) for k in range(30))), GATES), "too large"),
        (([1, 2], GATES, range(40)), "1 to 22 wires"),
        (([1, 2, 3], GATES, [0, 1]), "length 4"),
        ((np.eye(2), GATES, [0, 1]), "use qml.Hermitian"),
        (([1, 2], GATES), "pass wires"),
        (([1, 2, 3, 4], GATES, [0, 0]), "distinct"),
        ((["a", "b"], GATES, [0]), "real numbers"),
        ((Z(0), GATES, [1]), "has its own"),
        ((qml.var(Z(0)), GATES), "operator inside it"),
        ((qv.State(GATES), Z(0)), "operator first"),
        ((qml.BitFlip(0.1, 0), GATES), "no matrix"),
        ((qml.Projector([1, 1, 0, 0], [0, 1]), GATES), "norm"),
        ((Z(0), qv.State(GATES, postselect={1: 0})), "no postselect"),
        ((Z(0), qv.State(GATES, index_wires=[0])), "index_wires"),
        ((Z(0), [qml.H(0), qml.BitFlip(0.1, 0)]), "cannot be inverted, since BitFlip"),
        ((Z(0), measuring), "cannot be inverted, since a measurement"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qv.variance(qv.Observable(*arguments), method=EXACT)


@pytest.mark.parametrize(
    "option", [{"ddof": 1}, {"axis": 1}, {"weights": [1, 1]}, {"oracle": "paper"}], ids=str
)
def test_arguments_for_tables_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        qv.variance(qv.Observable(Z(0), GATES), **option)


def test_the_mean_of_a_bare_state_points_to_observable():
    with pytest.raises(TypeError, match=r"qv.Observable\(operator, state\)"):
        qv.mean(qv.State(GATES))
