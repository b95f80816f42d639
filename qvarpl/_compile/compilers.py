"""From a problem's operations to the gates that a device is sent."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pennylane.operation import Operator

from qvarpl._compile.fresh import shorten
from qvarpl._compile.lowering import expand, is_native, lower
from qvarpl._compile.resources import ResourceCounter, Resources

Operations = Sequence[Operator]


class Compiler(ABC):
    """A way to write circuits for one kind of device. A compiler is a hashable value."""

    @abstractmethod
    def count(self, prepare: Operations, rests: Sequence[Operations]) -> list[Resources]:
        """Return the size of A followed by each of `rests`, without writing the gates out."""

    @abstractmethod
    def start(self, prepare: Operations) -> list[Operator]:
        """Return gates that open a circuit with the state ``A|0>``."""

    @abstractmethod
    def unitary(self, prepare: Operations, start: list[Operator]) -> list[Operator]:
        """Return gates that give the same state as `start`, and that can be inverted."""

    @abstractmethod
    def lower(self, circuit: Operations) -> list[Operator]:
        """Return a circuit in the device's gates."""

    def merge(self, gates: list[Operator]) -> list[Operator]:
        """Return gates that run many times, in the form that is quickest to run."""
        return gates


@dataclass(frozen=True)
class Native(Compiler):
    """One-qubit gates and CNOTs. `spare` is a wire in the state 0 that the circuit may use."""

    spare: Any = None

    def count(self, prepare: Operations, rests: Sequence[Operations]) -> list[Resources]:
        counter = ResourceCounter(is_native, self._expand)
        forward = counter(shorten(prepare))
        return counter.amplified(forward, forward, rests)

    def start(self, prepare: Operations) -> list[Operator]:
        return self.lower(shorten(prepare))

    def unitary(self, prepare: Operations, start: list[Operator]) -> list[Operator]:
        return start

    def lower(self, circuit: Operations) -> list[Operator]:
        return lower(circuit, is_native, self._expand)

    def _expand(self, op: Operator) -> list[Operator]:
        return expand(op, self.spare)
