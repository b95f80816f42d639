"""Evolving a density matrix in NumPy, with each distinct gate's superoperator made once."""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

_WIDEST = 3  # a gate on more wires has a superoperator that is dearer than its Kraus matrices
_IDLE = np.eye(4)
_ZERO = np.array([1, 0, 0, 0], dtype=complex)


class Superoperator(NamedTuple):
    """A gate or a channel, as a matrix on the axes that its wires have in a `Density`."""

    matrix: np.ndarray
    wires: tuple[Any, ...]


class Density(NamedTuple):
    """A density matrix with one axis for each wire, indexed by its row bit and its column bit.

    Wires that are not listed are in the state 0.
    """

    tensor: np.ndarray = np.ones((), dtype=complex)
    wires: tuple[Any, ...] = ()

    def evolved(self, gates: Iterable[Superoperator]) -> "Density":
        """Return the state after these gates. Those on one wire join the next wider gate."""
        state, waiting = self, dict[Any, np.ndarray]()
        for matrix, wires in gates:
            if len(wires) == 1:
                [wire] = wires
                waiting[wire] = matrix.dot(waiting[wire]) if wire in waiting else matrix
            else:
                before = reduce(_kron, [waiting.pop(wire, _IDLE) for wire in wires])
                state = state._applied(matrix.dot(before), wires)
        for wire, matrix in waiting.items():
            state = state._applied(matrix, (wire,))
        return state

    def matrix(self, wires: Sequence[Any]) -> np.ndarray:
        """Return the usual square matrix, with its wires in this order."""
        rows = [2 * self.wires.index(wire) for wire in wires]
        bits = self.tensor.reshape([2] * 2 * len(wires))
        return bits.transpose(rows + [row + 1 for row in rows]).reshape(2 ** len(wires), -1)

    def _applied(self, matrix: np.ndarray, wires: tuple[Any, ...]) -> "Density":
        tensor, known = self
        for wire in wires:
            if wire not in known:
                tensor, known = np.multiply.outer(tensor, _ZERO), (*known, wire)
        order = (*wires, *(wire for wire in known if wire not in wires))
        moved = tensor.transpose([known.index(wire) for wire in order])
        return Density(matrix.dot(moved.reshape(len(matrix), -1)).reshape(tensor.shape), order)


class Superoperators:
    """Turns operations into superoperators. Equal operations give the very same object."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Superoperator | None] = {}

    def of(self, operations: Sequence[Operator]) -> list[Superoperator] | None:
        """Return a circuit's superoperators, or None if it holds what only the device can run."""
        distinct = {id(op): op for op in operations}  # Grover steps share their gates
        found = {}
        for identity, op in distinct.items():
            key = _key(op)
            if key not in self._known:
                self._known[key] = _superoperator(op)
            if (superoperator := self._known[key]) is None:
                return None
            found[identity] = superoperator
        return [found[id(op)] for op in operations]


def _key(value: Any) -> Any:
    """Return what tells an operation from all others. PennyLane's own hash rounds the numbers."""
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, Operator) and _is_stock(value):
        parts = *value.data, *value.hyperparameters.values()
        return type(value), value.wires.labels, *map(_key, parts)
    if isinstance(value, list | tuple | qml.wires.Wires):
        return tuple(map(_key, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    return object()  # equal to nothing else


def _superoperator(op: Operator) -> Superoperator | None:
    width = len(op.wires)
    if not (_is_stock(op) and 0 < width <= _WIDEST):
        return None
    if isinstance(op, Channel):
        kraus = np.array(op.kraus_matrices(), dtype=complex)
    elif op.has_matrix:
        kraus = np.array([op.matrix()], dtype=complex)
    else:
        return None
    if kraus.shape[1:] != (2**width, 2**width):  # its parameters are a batch
        return None
    bits = np.einsum("kac,kbd->abcd", kraus, kraus.conj()).reshape([2] * 4 * width)
    # From all row bits and then all column bits, to the two bits of each wire in turn.
    paired = np.arange(4 * width).reshape(2, 2, width).transpose(0, 2, 1).ravel()
    return Superoperator(bits.transpose(paired).reshape(4**width, -1), op.wires.labels)


def _is_stock(op: Operator) -> bool:
    return type(op).__module__.startswith("pennylane.")


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Ten times quicker than ``numpy.kron`` on such small matrices."""
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)
