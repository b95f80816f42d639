"""Evolving a density matrix in NumPy, with each distinct gate's superoperator made once."""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Channel, Operator

from qvarpl._compile.keys import gate_key, is_stock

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
    """A table of superoperators, in which each distinct operation has a code."""

    def __init__(self) -> None:
        self._codes: dict[Hashable, int] = {}
        self._table: list[Superoperator] = []

    def codes(self, operations: Sequence[Operator]) -> list[int] | None:
        """Return a circuit's codes, or None if it holds what only the device can run."""
        codes = []
        for op in operations:
            if (key := gate_key(op)) not in self._codes:
                if (superoperator := _superoperator(op)) is None:
                    return None
                self._codes[key] = len(self._table)
                self._table.append(superoperator)
            codes.append(self._codes[key])
        return codes

    def evolve(self, state: Density, codes: Iterable[int]) -> Density:
        """Return a state after the operations that have these codes."""
        return state.evolved(self._table[code] for code in codes)


def _superoperator(op: Operator) -> Superoperator | None:
    width = len(op.wires)
    if not (is_stock(op) and 0 < width <= _WIDEST):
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


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Ten times quicker than ``numpy.kron`` on such small matrices."""
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)
