"""From a problem's operations to the gates that a device is sent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from qvarpl._circuits.grover import Grover, expand_phase_estimation, inverse
from qvarpl._compile.fresh import (
    shorten,
)
from qvarpl._compile.lowering import (
    expand,
    is_native,
    lower,
)
from qvarpl._compile.resources import ResourceCounter, Resources

Operations = Sequence[Operator]
WriteGates = Callable[[Operations], list[Operator]]


class Compiler(ABC):
    """A way to write circuits for one kind of device. A compiler is a hashable value."""

    def writer(self, prepare: Operations) -> WriteGates:
        """Return a function that gives the gates of A, which is `prepare`, and of what follows.

        A and a Grover step are each built once, and the circuits share their gates.
        """
        start = self._start(prepare)
        steps: dict[Wires, list[Operator]] = {}

        @cache
        def both_ways() -> tuple[list[Operator], list[Operator]]:
            forward = self._unitary(prepare, start)
            return forward, inverse(forward)

        def write(rest: Operations) -> list[Operator]:
            gates = list(start)
            for op in rest:
                if not isinstance(op, Grover):
                    gates += self._lower([op])
                    continue
                if op.controls not in steps:
                    steps[op.controls] = self._merge(self._lower(op.step(*both_ways())))
                gates += steps[op.controls] * op.hyperparameters["power"]
            return gates

        return write

    @abstractmethod
    def count(self, prepare: Operations, rests: Sequence[Operations]) -> list[Resources]:
        """Return the size of A followed by each of `rests`, without writing the gates out."""

    @abstractmethod
    def for_qnode(self, operations: Operations) -> list[Operator]:
        """Rewrite A and the phase estimation that ends it. Their parameters may be traced."""

    @abstractmethod
    def _start(self, prepare: Operations) -> list[Operator]:
        """Return gates that open a circuit with the state ``A|0>``."""

    @abstractmethod
    def _unitary(self, prepare: Operations, start: list[Operator]) -> list[Operator]:
        """Return gates that give the same state as `start`, and that can be inverted."""

    @abstractmethod
    def _lower(self, circuit: Operations) -> list[Operator]:
        """Return a circuit in the device's gates."""

    def _merge(self, gates: list[Operator]) -> list[Operator]:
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

    def for_qnode(self, operations: Operations) -> list[Operator]:
        estimation = operations[-1]
        write = self.writer(estimation.hyperparameters["unitary"].circuit())
        return write(expand_phase_estimation([estimation]))

    def _start(self, prepare: Operations) -> list[Operator]:
        return self._lower(shorten(prepare))

    def _unitary(self, prepare: Operations, start: list[Operator]) -> list[Operator]:
        return start

    def _lower(self, circuit: Operations) -> list[Operator]:
        return lower(circuit, is_native, self._expand)

    def _expand(self, op: Operator) -> list[Operator]:
        return expand(op, self.spare)
