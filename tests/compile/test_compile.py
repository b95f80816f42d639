"""The compilers, against plain linear algebra and against the gates that they write."""

from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS, column, layers, prepared, random
from scipy.linalg import expm

import qvarpl as qv
from qvarpl._circuits.loading import AmplitudeEncoding
from qvarpl._compile.compiled import CompiledProblem, Gates, translate
from qvarpl._compile.compilers import Native
from qvarpl._compile.lowering import is_native
from qvarpl._simulate.blocks import blocks
from qvarpl._simulate.compilers import Dense, Fused


def state(ops, wires, device="lightning.qubit"):
    tape = qml.tape.QuantumScript(ops, [qml.state()])
    return qml.execute([tape], qml.device(device, wires=wires))[0]


def probabilities(ops, wires, device="lightning.qubit"):
    return qml.execute([qml.tape.QuantumScript(ops, [qml.probs(wires)])], qml.device(device))[0]


def cnots(problem, compiler):
    rest = problem.amplification(1, 0)[0]
    return compiler.count(problem.circuit, [rest])[0].two_qubit_gates


problems = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


@problems
@pytest.mark.parametrize("kind", ["native", "spare", "dense", "fused"])
def test_each_step_turns_the_state_by_twice_its_angle(problem, kind):
    width, good = problem.qubits, problem.good
    compiler = {
        "native": Native(),
        "spare": Native(width),
        "dense": Dense(width),
        "fused": Fused(width),
    }[kind]
    device = "default.qubit" if kind == "fused" else "lightning.qubit"
    angle = np.arcsin(probabilities(problem.circuit, good.wires)[good.outcomes].sum() ** 0.5)
    write = partial(Gates, CompiledProblem(compiler, problem.circuit))
    for power in 0, 2:
        found = probabilities(write(problem.amplification(power, 0)[0]), good.wires, device)
        assert found[good.outcomes].sum() == pytest.approx(np.sin((2 * power + 1) * angle) ** 2)


@problems
@pytest.mark.parametrize("spare", [None, "spare"])
def test_the_count_is_what_is_written(problem, spare):
    compiler = Native(spare)
    rests = [problem.amplification(*request)[0] for request in [(0, 0), (3, 0), (0, 2)]]
    write = partial(Gates, CompiledProblem(compiler, problem.circuit))
    for rest, tally in zip(rests, compiler.count(problem.circuit, rests), strict=True):
        gates, depths = write(rest), {}
        for gate in gates:
            depths |= dict.fromkeys(gate.wires, 1 + max(depths.get(w, 0) for w in gate.wires))
        assert all(map(is_native, gates))
        assert tally.gates == len(gates)
        assert tally.two_qubit_gates == sum(gate.name == "CNOT" for gate in gates)
        assert (tally.depth, set(tally.wires)) == (max(depths.values()), set(depths))


@pytest.mark.parametrize(
    "gate",
    [
        qml.StatePrep(np.abs(random(8)), range(3)),
        qml.StatePrep(np.eye(8)[2], range(3)),
        qml.MottonenStatePreparation(random(8, complex), range(3)),
        qml.QubitUnitary(qml.CRX(0.3, [0, 1]).matrix(), [0, 1]),
        qml.QubitUnitary(qml.QFT(range(3)).matrix(), range(3)),
    ],
)
def test_cost_counts_gates_that_depend_on_a_states_values(gate):
    prepared, method = qv.State(gate), qv.Ladder(2)
    [tapes], cost = qv.circuits(prepared, method=method), qv.cost(prepared, method=method)
    assert max(len(tape.operations) for tape in tapes) == cost.gates


def test_a_huge_job_is_counted_from_its_shape():
    found = []

    def count(values):
        loader = AmplitudeEncoding(values, range(30))
        found.append(cnots(prepared([loader], 30), Native(30)))

    jax.eval_shape(count, jax.ShapeDtypeStruct((2**30,), np.float32))
    assert found == [3 * (2**30 - 31) + 2 * (6 * 30 - 12)]


@pytest.mark.parametrize(
    ("problem", "with_spare", "without"),
    [
        (column(4), 5, 5),
        (column(8), 24, 24),
        (column(16), 57, 61),
        (column(64), 219, 295),
        (column(256), 813, 1249),
        (layers(10), 150, 1426),
        (layers(20), 330, 11566),
    ],
)
def test_cnots_of_a_and_one_step(problem, with_spare, without):
    assert cnots(problem, Native(problem.qubits)) == with_spare
    assert cnots(problem, Native()) == without


def test_a_state_prep_takes_only_the_rotations_that_it_needs():
    def loading(amplitudes):
        return Native().count([qml.StatePrep(amplitudes, range(4))], [[]])[0].two_qubit_gates

    assert loading(np.eye(16)[8]) == 0
    assert loading(random(16).astype(complex)) == 11
    assert loading(random(16, complex)) == 11 + 14


@pytest.mark.parametrize("spare", [None, "spare"])
@pytest.mark.parametrize("controls", range(3, 10))
def test_many_controls_in_native_gates(controls, spare):
    wires = [*range(controls + 1), "spare"]
    start = qml.StatePrep(random(2 ** (controls + 1)), wires[:-1])
    values = np.random.default_rng(controls).integers(2, size=controls).tolist()
    gate = qml.MultiControlledX(wires[:-1], control_values=values)
    native = Native(spare).lower([gate])
    overlap = np.vdot(state([start, *native], wires), state([start, gate], wires))
    assert abs(overlap) == pytest.approx(1, abs=1e-10)
    if spare:
        assert sum(op.name == "CNOT" for op in native) == 6 * controls - 6


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("size", [3, 178, 569, 2048])
def test_a_few_blocks_load_the_amplitudes(size, kind):
    amplitudes, wires = random(size, kind), range((size - 1).bit_length())
    found = blocks(amplitudes, wires, controls=0, qubits=len(wires) + 6)
    assert len(found) <= 1 + size / 8
    assert_allclose(state(found, wires)[:size], amplitudes, atol=1e-12)


@pytest.mark.parametrize("compiler", [Native(), Dense(8), Fused(8)])
def test_a_circuit_keeps_its_step_and_reads_as_every_gate(compiler):
    problem = PROBLEMS["wide"]
    write = partial(Gates, CompiledProblem(compiler, problem.circuit))
    start, once, often = (write(problem.amplification(power, 0)[0]) for power in (0, 1, 9))
    assert len(once) > len(start)
    assert [times for _, times in often.segments] == [1, 9]
    assert list(often) == [*start, *once[len(start) :] * 9]


def test_translate_knows_gates_by_their_values():
    gates = [qml.RY(0.1, 0), qml.RY(0.1, 0), qml.RY(0.1 + 1e-15, 0), qml.RY(0.1, 1), qml.RZ(0.1, 0)]
    numbers = iter(range(9))
    assert translate(gates, lambda _: next(numbers)) == [0, 0, 1, 2, 3]


@pytest.mark.parametrize("special", [np.eye(4), qml.CRX(0.3, [0, 1]).matrix(), np.eye(8)])
@pytest.mark.parametrize("distance", [0, 1e-8, 1e-6, 1e-4, 1])
@pytest.mark.parametrize("controls", [[], ["c"]])
def test_a_matrix_near_a_special_one_is_decomposed_faithfully(special, distance, controls):
    noise = random(special.size, complex).reshape(special.shape)
    matrix = special @ expm(1j * distance * (noise + noise.conj().T))
    wires = [*controls, *range(len(special).bit_length() - 1)]
    gate = (qml.ControlledQubitUnitary if controls else qml.QubitUnitary)(matrix, wires)
    start = qml.StatePrep(random(2 ** len(wires), complex), wires)
    found = state([start, *Native().start([gate])], wires)
    expected = state([start, gate], wires)
    assert_allclose(found * np.vdot(found, expected), expected, atol=1e-6)


def test_a_channel_needs_no_inverse_until_a_step_is_asked_for():
    gates = Gates(CompiledProblem(Native(), [qml.Hadamard(0), qml.BitFlip(0.1, 0)]), [])
    assert [gate.name for gate in gates] == ["Hadamard", "BitFlip"]
