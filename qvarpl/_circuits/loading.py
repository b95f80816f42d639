"""State preparations, from multiplexed rotations."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.guarded import CH
from qvarpl._circuits.multiplexer import Multiplexer, diagonal, rotate, without_idle
from qvarpl._circuits.template import Template, queue, widen
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import is_traced


def uniform(wires: Sequence[Any], size: int, controls: Sequence[Any] = ()) -> None:
    """Queue the uniform superposition of the first `size` basis states, under at most one control.

    For a power of two this is a layer of Hadamards. Otherwise the states fall into one block for
    each 1 in the binary digits of `size`: rotations weight the blocks, and Hadamards fill them.
    """
    digits = [digit for digit in range(size.bit_length()) if size >> digit & 1]
    qubit = list(wires)[::-1]
    above: list[Any] = []
    for digit in digits[:0:-1]:
        angle = 2 * np.arccos(np.sqrt(2**digit / (size % 2 ** (digit + 1))))
        rotate(angle, qubit[digit], [*controls, *above], fresh=True)
        above = [qubit[digit]]
    for wire in reversed(qubit[: digits[0]]):
        _halve(wire, controls)
    for below, digit in pairwise(digits):
        qml.X(qubit[digit])
        for wire in qubit[below:digit]:
            _halve(wire, [*controls, qubit[digit]])
        qml.X(qubit[digit])


def _halve(wire: Any, controls: Sequence[Any]) -> None:
    """Queue the cheapest gate that acts on the state 0 as a controlled Hadamard does."""
    if not controls:
        qml.Hadamard(wire)
    elif len(controls) == 1:
        CH([*controls, wire])
    else:
        rotate(np.pi / 2, wire, controls)


class Loader(Template):
    """Load real `amplitudes`, normalised, into fresh wires that follow so many `controls`.

    There is one run of amplitudes for each value of the controls. A run of zeros does nothing to
    fresh wires, and nothing at all where the first control is 0. A compiler may use any unitary
    that does the same, so long as it uses the same one throughout a circuit.
    """

    symbol = "Load"
    num_params = 1
    ndim_params = (1,)

    def __init__(self, amplitudes: TensorLike, wires: WiresLike, controls: int = 0) -> None:
        self._hyperparameters = {"controls": controls}
        super().__init__(amplitudes, wires=wires)

    @staticmethod
    def gates(amplitudes: Any, wires: Wires, controls: int = 0) -> None:
        branches, layers = amplitudes, {}
        for depth in reversed(range(controls, len(wires))):
            # Pad the angles rather than the amplitudes: a pair of zeros has no derivative.
            if qml.math.shape(branches)[0] % 2:
                branches = qml.math.pad(branches, (0, 1), mode="constant")
            left, right = branches[0::2], branches[1::2]
            layers[depth] = pad(2 * qml.math.arctan2(right, left), depth)
            branches = qml.math.sqrt(left**2 + right**2)
        for depth in sorted(layers):
            Multiplexer(layers[depth], wires[: depth + 1], fresh=True)


def queue_loader(amplitudes: Any, wires: Sequence[Any], controls: Sequence[Any] = ()) -> None:
    """Queue the loading of `amplitudes` into `wires`, where the first of any `controls` is 1.

    There is one run of ``2**len(wires)`` amplitudes for each value of the other controls.
    """
    if controls:
        idle = 2 ** (len(controls) - 1 + len(wires))
        amplitudes = qml.math.pad(amplitudes, (idle, 0), mode="constant")
    Loader(amplitudes, [*controls, *wires], len(controls))


def rotations(state: Any, wires: Wires) -> list[Multiplexer]:
    """Return rotations that load any state into fresh wires, up to a phase.

    Where the amplitudes are known, those that would do nothing are left out.
    """
    state = widen(state)
    if state.dtype.kind != "c" or not (is_traced(state) or np.any(state.imag)):
        return without_idle(Loader(qml.math.real(state), wires).decomposition())
    sizes = Loader(qml.math.abs(state), wires).decomposition()
    return without_idle([*sizes, *diagonal(qml.math.angle(state), wires)])


class Unload(Template):
    """Take the normalised `state` of `wires` to the state 0, up to a phase.

    A compiler may use any unitary that does the same, as for a `Loader`.
    """

    symbol = "Unload"
    num_params = 1
    ndim_params = (1,)

    def __init__(self, state: TensorLike, wires: WiresLike) -> None:
        super().__init__(state, wires=wires)

    @staticmethod
    def gates(state: Any, wires: Wires) -> None:
        with private_queue():
            ops = [op.adjoint() for op in reversed(rotations(state, wires))]
        queue(ops)


def pad(values: Any, qubits: int) -> Any:
    """Return `values` with zeros added, up to the size of a register."""
    missing = 2**qubits - qml.math.shape(values)[0]
    return qml.math.pad(values, (0, missing), mode="constant") if missing else values


class Encoding(Template):
    """An operation that loads a vector of real values into fresh wires."""

    symbol = "Load"
    num_params = 1
    ndim_params = (1,)

    def __init__(self, values: TensorLike, wires: WiresLike) -> None:
        super().__init__(values, wires=wires)

    @abstractmethod
    def amplitudes(self) -> Any:
        """Return the state that the gates prepare, which a simulator can start from."""


class AmplitudeEncoding(Encoding):
    """Load ``values / ||values||`` as the first amplitudes of `wires`."""

    @staticmethod
    def gates(values: Any, wires: Wires) -> None:
        Loader.gates(values, wires)

    def amplitudes(self) -> Any:
        values = self.data[0]
        return pad(values / qml.math.sqrt(qml.math.sum(values**2)), len(self.wires))


class RotationEncoding(Encoding):
    """Load `values` in [-1, 1] as the amplitude of 1 on the last wire, over a uniform index."""

    @staticmethod
    def gates(values: Any, wires: Wires) -> None:
        uniform(wires[:-1], qml.math.shape(values)[0])
        angles = 2 * qml.math.arctan2(values, _complement(values))
        Multiplexer(pad(angles, len(wires) - 1), wires, fresh=True)

    def amplitudes(self) -> Any:
        values = self.data[0]
        pairs = qml.math.stack([_complement(values), values], axis=1)
        return pad(qml.math.reshape(pairs, (-1,)) / len(values) ** 0.5, len(self.wires))


def _complement(values: Any) -> Any:
    """Return ``sqrt(1 - values**2)``, without the infinite slope at +-1 that would spread NaN."""
    inside = values**2 < 1
    return qml.math.where(inside, qml.math.sqrt(qml.math.where(inside, 1 - values**2, 1.0)), 0.0)
