"""The problems and methods that several test files share."""

import numpy as np
import pennylane as qml

import qvarpl as qv
from qvarpl._circuits.differences import Differences
from qvarpl._circuits.loading import AmplitudeEncoding, RotationEncoding
from qvarpl._circuits.oracles import CompactOracle, DirectOracle, PaperOracle
from qvarpl._problems.problem import Problem
from qvarpl.classical import isp


def variance_problem(prepare, qubits, oracle, index, shape, postselect, present=None):
    """Return `prepare` on so many qubits, and then an oracle with its ancillas after them."""
    ancillas = range(qubits, qubits + len(oracle.ancillas(len(index))))
    gates = oracle(present, wires=[*ancillas, *index], shape=shape)
    return Problem((*prepare, gates), gates.good.requiring(postselect), ancillas.stop)


def random(size, kind=float):
    real, imaginary = np.random.default_rng(size).normal(size=(2, size))
    vector = real + 1j * imaginary if kind is complex else real
    return vector / np.linalg.norm(vector)


def column(size, oracle=DirectOracle, encoding=AmplitudeEncoding, present=None):
    n = (size - 1).bit_length()
    flag = {n: 1} if encoding is RotationEncoding else {}
    values = random(size) if present is None else random(size) * present
    loader = encoding(values, range(n + len(flag)))
    return variance_problem([loader], n + len(flag), oracle, range(n), (size,), flag, present)


def prepared(ops, n, oracle=DirectOracle):
    return variance_problem(ops, n, oracle, range(n), (2**n,), {})


def layers(n):
    layer = [qml.RY(0.3 + wire, wire) for wire in range(n)]
    layer += [qml.CNOT([wire, wire + 1]) for wire in range(n - 1)]
    return prepared(layer * 2, n)


def differences():
    loader = Differences(isp(random(3)[:, None]), range(6))
    return variance_problem([loader], 6, DirectOracle, range(1, 6), (3, 3, 2), {0: 1})


def chain(spins):
    """Return a Heisenberg chain in the state 0101..., whose variance is 4 for each bond."""
    words = [P(k) @ P(k + 1) for k in range(spins - 1) for P in (qml.X, qml.Y, qml.Z)]
    return qv.Observable(qml.sum(*words), [qml.X(k) for k in range(0, spins, 2)])


GAPS = np.array([1.0, 0, 1, 1, 0, 1])
PROBLEMS = {
    "two values": column(2),
    "direct": column(13),
    "wide": column(70),
    "compact": column(7, CompactOracle),
    "paper": column(3, PaperOracle),
    "rotation": column(5, encoding=RotationEncoding),
    "gaps": column(6, present=GAPS),
    "wide gaps": column(66, present=np.tile(GAPS, 11)),
    "compact gaps": column(6, CompactOracle, present=GAPS),
    "paper gaps": column(4, PaperOracle, present=GAPS[:4]),
    "damped": column(4).damped(0.5),
    "differences": differences(),
    "complex": prepared([qml.StatePrep(random(128, complex), range(7))], 7),
    "sparse": prepared([qml.StatePrep([0, 0, 0.6, -0.8], [1, 0]), qml.RX(0.4, 2)], 3),
    "controlled": prepared(
        [
            *(qml.RY(1.0 + wire, wire) for wire in range(4)),
            qml.CSWAP([0, 4, 1]),
            qml.MultiControlledX([3, 0, 1, 4, 2], control_values=[1, 0, 1, 0]),
            qml.ctrl(qml.RX(0.7, 0), [1, 2]),
            qml.MottonenStatePreparation(random(4), [2, 3]),
            qml.QubitUnitary(qml.IsingXY(0.3, [0, 1]).matrix(), [4, 0]),
        ],
        5,
    ),
}

# For devices that are sent every gate.
SHALLOW_METHODS = [
    qv.Sampling(),
    qv.QPE(2),
    qv.MLQPE(2),
    qv.Ladder(2, 50),
    qv.Iterative(0.2),
    qv.FAE(0.1, 2),
]
