"""Operations as a few controlled matrices, for a simulator whose time goes to each gate."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from scipy import linalg

from qvarpl._circuits.loading import pad
from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.select import SelectPauli, tabulate
from qvarpl._circuits.template import widen
from qvarpl._inputs.circuits.pauli import PAULIS

# Lightning does about 2**15 multiplications in the time that Python takes to hand it one gate.
_OVERHEAD_BITS = 15
_NARROWEST, WIDEST = 2, 6  # narrower blocks add passes over the state, and wider ones fill memory
_MULTIPLEXED = 5  # wires in a block of a multiplexer
_LETTERS = 3  # of a Pauli word in a block
_PAULIS = dict(zip("IXYZ", PAULIS, strict=True))


def blocks(amplitudes: Any, wires: Sequence[Any], controls: int, qubits: int) -> list[Operator]:
    """Return gates that do what a `Loader` does, for complex amplitudes too.

    The last wires get one matrix for each value of the wires before them, which are first loaded
    with the lengths of those runs of amplitudes. A run of zeros needs no gate. The whole state has
    `qubits` wires.
    """
    if len(wires) == controls:
        return []
    # One wire more halves the gates and doubles the multiplications. Balance the two.
    width = min(max((len(wires) + _OVERHEAD_BITS - qubits) // 2, _NARROWEST), WIDEST)
    before = max(controls, len(wires) - width)
    runs = pad(np.asarray(amplitudes), len(wires)).reshape(2**before, -1)
    lengths = np.linalg.norm(runs, axis=1)
    gates = blocks(lengths, wires[:before], controls, qubits)
    for index in np.flatnonzero(lengths).tolist():
        matrix = _reflection(runs[index] / lengths[index])
        gates.append(controlled(matrix, wires[:before], index, wires[before:]))
    return gates


def multiplexer_blocks(op: Multiplexer) -> list[Operator]:
    """Return a multiplexer as one matrix on its last wires for each value of the others."""
    rotation = qml.RY if op.hyperparameters["axis"] == "Y" else qml.RZ
    turns = rotation.compute_matrix(widen(op.data[0]))
    if op.hyperparameters["fresh"]:
        turns[len(turns) // 2 :, :, 1] *= -1
    before = max(0, len(op.wires) - _MULTIPLEXED)
    return [
        controlled(linalg.block_diag(*run), op.wires[:before], index, op.wires[before:])
        for index, run in enumerate(np.split(turns, 2**before))
    ]


def select_blocks(op: SelectPauli) -> list[Operator]:
    """Return each Pauli word as a few matrices, controlled on its number."""
    index, targets, letters = tabulate(op.wires, op.hyperparameters["words"])
    gates = []
    for number, word in enumerate(letters):
        acting = np.flatnonzero(word != "I")
        for start in range(0, len(acting), _LETTERS):
            places = acting[start : start + _LETTERS]
            matrix = reduce(np.kron, [_PAULIS[letter] for letter in word[places]])
            gates.append(controlled(matrix, index, number, [targets[place] for place in places]))
    return gates


def controlled(
    matrix: np.ndarray, controls: Sequence[Any], number: int, targets: Sequence[Any]
) -> Operator:
    """Return a gate that applies a matrix where the controls hold a number."""
    if not len(controls):
        return qml.QubitUnitary(matrix, targets)
    bits = [bit == "1" for bit in np.binary_repr(number, len(controls))]
    return qml.ControlledQubitUnitary(matrix, [*controls, *targets], control_values=bits)


def _reflection(column: np.ndarray) -> np.ndarray:
    """Return a unitary with this first column: Householder's reflection, times a phase."""
    phase = np.exp(1j * np.angle(column[0]))
    axis = column.astype(complex)
    axis[0] += phase
    return phase * (2 * np.outer(axis, axis.conj()) / np.vdot(axis, axis) - np.eye(len(axis)))
