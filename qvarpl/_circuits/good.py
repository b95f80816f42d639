"""Which basis states amplitude estimation counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qml

from qvarpl._circuits.multiplexer import queue_diagonal

_CNOTS_PER_WIRE = 6  # to flip the sign of one basis state


@dataclass(frozen=True)
class Good:
    """The states with the given `bits`, and with one of two more conditions at most.

    Either the wires `nonzero` are not all zero, or the wires `register` hold one of the `numbers`.
    """

    bits: tuple[tuple[Any, int], ...] = ()
    nonzero: tuple[Any, ...] = ()
    register: tuple[Any, ...] = ()
    numbers: tuple[int, ...] = ()

    @classmethod
    def where(cls, mask: np.ndarray, wires: Sequence[Any]) -> "Good":
        """Return the basis states of `wires` that a mask picks, on only the wires that matter."""
        mask = mask.reshape([2] * len(wires))
        bits: list[tuple[Any, int]] = []
        register: list[Any] = []
        for wire in wires:
            zero, one = np.moveaxis(mask, len(register), 0)
            if np.array_equal(zero, one):
                mask = zero
            elif zero.any() and one.any():
                register.append(wire)
            else:
                bits.append((wire, int(one.any())))
                mask = zero | one
        numbers = np.flatnonzero(mask).tolist() if register else []
        return cls(tuple(bits), register=tuple(register), numbers=tuple(numbers))

    @property
    def wires(self) -> list[Any]:
        """The wires to measure."""
        return [*(wire for wire, _ in self.bits), *self.nonzero, *self.register]

    @property
    def outcomes(self) -> slice | np.ndarray:
        """The good outcomes of a measurement of `wires`, as an index into its probabilities."""
        prefix = sum(bit << place for place, (_, bit) in enumerate(reversed(self.bits)))
        if self.register:
            return (prefix << len(self.register)) + np.array(self.numbers)
        first = prefix << len(self.nonzero)
        return slice(first + 1 if self.nonzero else first, first + 2 ** len(self.nonzero))

    @property
    def share(self) -> float:
        """The share of all basis states that are good, as in the maximally mixed state."""
        outcomes = self.outcomes
        count = outcomes.stop - outcomes.start if isinstance(outcomes, slice) else len(outcomes)
        return count / 2 ** len(self.wires)

    def includes(self, measured: np.ndarray) -> np.ndarray:
        """Return which outcomes of a measurement of `wires`, as numbers, are good."""
        outcomes = self.outcomes
        if isinstance(outcomes, slice):
            return (outcomes.start <= measured) & (measured < outcomes.stop)
        return np.isin(measured.astype(np.int64), outcomes)

    def mask(self, wires: Sequence[Any]) -> np.ndarray:
        """Return which basis states of `wires` are good."""
        order = [*self.wires, *(wire for wire in wires if wire not in self.wires)]
        mask = np.zeros((2 ** len(self.wires), 2 ** (len(wires) - len(self.wires))), dtype=bool)
        mask[self.outcomes] = True
        return mask.reshape([2] * len(wires)).transpose([order.index(w) for w in wires]).ravel()

    def requiring(self, bits: Mapping[Any, int]) -> "Good":
        """Return the good states that also have these bits."""
        return replace(self, bits=(*self.bits, *bits.items()))

    def moved(self, labels: Mapping[Any, Any]) -> "Good":
        """Return the same states on other wires."""
        return replace(
            self,
            bits=tuple((labels[wire], bit) for wire, bit in self.bits),
            nonzero=tuple(labels[wire] for wire in self.nonzero),
            register=tuple(labels[wire] for wire in self.register),
        )

    def reflect(self, controls: Sequence[Any] = (), work: Sequence[Any] = ()) -> None:
        """Queue a sign flip of all the other states, where the `controls` are 1.

        The gates may use `work` wires, which are in the state 0.
        """
        on = dict.fromkeys(controls, 1)
        bits = on | dict(self.bits)
        if self.register:
            _flip_numbers(bits, self.register, self.numbers)
            flip(on)
        elif self.bits or not self.nonzero:  # else these two flips cancel
            flip(bits, work)
            flip(on)
        if self.nonzero:
            flip(bits | dict.fromkeys(self.nonzero, 0), work)


def flip(bits: Mapping[Any, int], work: Sequence[Any] = ()) -> None:
    """Queue a sign flip of the states that have these bits. `work` wires are in the state 0."""
    if not bits:
        qml.GlobalPhase(np.pi)
        return
    *controls, target = bits
    if not bits[target]:
        qml.X(target)
    if controls:  # simulators have fast kernels for a controlled X, and not for a controlled Z
        qml.Hadamard(target)
        values = [bits[wire] for wire in controls]
        if work and len(controls) > 2:
            qml.MultiControlledX([*controls, target], values, work[:1], work_wire_type="zeroed")
        else:
            qml.ctrl(qml.X(target), controls, values)
        qml.Hadamard(target)
    else:
        qml.Z(target)
    if not bits[target]:
        qml.X(target)


def _flip_numbers(bits: dict[Any, int], register: Sequence[Any], numbers: Sequence[int]) -> None:
    """Queue a sign flip of the states with these bits and numbers: one by one, or all at once."""
    wires = [*bits, *register]
    if len(numbers) * _CNOTS_PER_WIRE * len(wires) < 2 ** len(wires):
        for number in numbers:
            digits = map(int, np.binary_repr(number, len(register)))
            flip(bits | dict(zip(register, digits, strict=True)))
    else:
        chosen = Good(tuple(bits.items()), register=tuple(register), numbers=tuple(numbers))
        queue_diagonal(np.pi * chosen.mask(wires), wires)
