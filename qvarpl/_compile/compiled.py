"""Circuits in a device's gates, which keep their structure until the gates are read."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from pennylane.operation import Operator
from pennylane.wires import Wires

from qvarpl._circuits.grover import Grover, inverse
from qvarpl._compile.compilers import Compiler, Operations
from qvarpl._compile.keys import gate_key
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.circuits.state import moved

T = TypeVar("T")


class CompiledProblem:
    """The circuit A and its Grover step in a device's gates, each compiled when first needed.

    `prepare` is A on numbered wires, and `labels` holds the device's label for each number.
    """

    def __init__(self, compiler: Compiler, prepare: Operations, labels: Sequence[Any] = ()) -> None:
        self._compiler, self._prepare = compiler, prepare
        self._labels = {number: label for number, label in enumerate(labels) if number != label}
        self._steps: dict[Wires, list[Operator]] = {}

    @cached_property
    def start(self) -> list[Operator]:
        """The gates that open a circuit with the state ``A|0>``."""
        return self._on_device(self._numbered_start)

    def step(self, grover: Grover) -> list[Operator]:
        """Return the gates of one of a Grover operator's steps."""
        if grover.controls not in self._steps:
            step = self._compiler.lower(grover.step(*self._forward_and_backward))
            self._steps[grover.controls] = self._on_device(self._compiler.merge(step))
        return self._steps[grover.controls]

    def lower(self, op: Operator) -> list[Operator]:
        """Return the gates of any other operation."""
        return self._on_device(self._compiler.lower([op]))

    def labels(self, wires: Sequence[int]) -> list[Any]:
        """Return the device's labels for numbered wires."""
        return [self._labels.get(wire, wire) for wire in wires]

    def relabelled(self, op: Operator) -> Operator:
        """Return an operation on the device's labels."""
        return moved(op, self._labels) if self._labels else op

    @cached_property
    def _numbered_start(self) -> list[Operator]:
        return self._compiler.start(self._prepare)

    @cached_property
    def _forward_and_backward(self) -> tuple[list[Operator], list[Operator]]:
        forward = self._compiler.unitary(self._prepare, self._numbered_start)
        return forward, inverse(forward)

    def _on_device(self, gates: list[Operator]) -> list[Operator]:
        return [self.relabelled(gate) for gate in gates]


class Segment(NamedTuple):
    """Gates that run so many times in a row."""

    gates: Sequence[Operator]
    times: int = 1


@dataclass(frozen=True, eq=False)
class Gates(Sequence[Operator]):
    """A, and then the `rest`: Grover steps, or phase estimation with its controlled powers.

    A route may work from that structure. Read as a sequence, this is every gate in turn.
    """

    compiled: CompiledProblem
    rest: Operations

    @property
    def power(self) -> int | None:
        """The number of Grover steps after A, or None if this is phase estimation."""
        if all(isinstance(op, Grover) for op in self.rest):
            return sum(op.power for op in self.rest)
        return None

    @cached_property
    def segments(self) -> list[Segment]:
        """The gates, with each Grover step written once."""
        with private_queue():
            return [Segment(self.compiled.start), *map(self._segment, self.rest)]

    def __len__(self) -> int:
        return sum(len(gates) * times for gates, times in self.segments)

    def __iter__(self) -> Iterator[Operator]:
        return chain.from_iterable(gates for gates, times in self.segments for _ in range(times))

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def _segment(self, op: Operator) -> Segment:
        if isinstance(op, Grover):
            return Segment(self.compiled.step(op), op.power)
        return Segment(self.compiled.lower(op))


def translate(gates: Sequence[Operator], function: Callable[[Operator], T]) -> list[T]:
    """Return ``[function(gate) for gate in gates]``, with one call for each distinct gate."""
    known: dict[Hashable, T] = {}

    def once(gate: Operator) -> T:
        if (key := gate_key(gate)) not in known:
            known[key] = function(gate)
        return known[key]

    translated: list[T] = []
    for segment in gates.segments if isinstance(gates, Gates) else [Segment(gates)]:
        translated += [once(gate) for gate in segment.gates] * segment.times
    return translated
