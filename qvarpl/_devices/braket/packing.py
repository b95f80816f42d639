"""Sharing circuits among as few tasks as a device allows.

`cost` must count tasks without writing a circuit, so a circuit's bytes are bounded from its gate
counts. If circuits of equal shots are dealt out like cards, the longest first, the first task has
the most bytes. So it alone says whether a number of tasks will do.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from qvarpl._devices.circuit import Size

ANGLE_DECIMALS = 12  # far finer than any device, and a quarter fewer bytes than in full

_MOST_BYTES = 5_000_000  # AWS's quota for the action of one task
_ENVELOPE = 200  # the JSON around a program or a set of them, and a program's declarations


@dataclass(frozen=True)
class Packing:
    """The limits of one task, on a device of which `qubits` may be used."""

    qubits: int
    most_circuits: int
    most_shots: int
    barriers: bool = False  # around each CNOT of a twirled circuit

    def count(self, sizes: Mapping[Size, int]) -> int:
        """Return the number of tasks for so many circuits of each size."""
        groups: defaultdict[int, Counter[int]] = defaultdict(Counter)
        for size, circuits in sizes.items():
            groups[size.shots][self._bytes(size)] += circuits
        return sum(self._tasks(shots, lengths) for shots, lengths in groups.items())

    def deal(self, sizes: Sequence[Size], written: Sequence[int]) -> list[list[int]]:
        """Return the positions of each task's circuits, in the order in which to send them.

        The task with the longest circuit comes first, since a device may refuse it. The rest keep
        the order given, so that whole columns are done if a spending limit stops the job. The
        bytes `written` exceed the bound only where noise or a transform has added to them.
        """
        lengths = [max(self._bytes(s), n + _ENVELOPE) for s, n in zip(sizes, written, strict=True)]
        groups: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for position, size in enumerate(sizes):
            groups[size.shots][position] = lengths[position]
        tasks = sorted(task for group in groups.items() for task in self._share(*group))
        first = max(tasks, key=lambda task: max(sizes[k].gates for k in task), default=None)
        return sorted(tasks, key=lambda task: task is not first)

    def _share(self, shots: int, lengths: dict[int, int]) -> list[list[int]]:
        """Share circuits of equal shots among the fewest tasks, with neighbours kept together."""
        count = self._tasks(shots, Counter(lengths.values()))
        tasks = [run.tolist() for run in np.array_split(list(lengths), count)]
        if all(sum(lengths[k] for k in task) + _ENVELOPE <= _MOST_BYTES for task in tasks):
            return tasks
        tasks, dealt = [[] for _ in range(count)], 0
        for _, alike in groupby(sorted(lengths, key=lambda k: -lengths[k]), lengths.get):
            positions = list(alike)
            turns = sorted((dealt + turn) % count for turn in range(len(positions)))
            for position, task in zip(positions, turns, strict=True):
                tasks[task].append(position)
            dealt += len(positions)
        return [sorted(task) for task in tasks]

    def _tasks(self, shots: int, lengths: Counter[int]) -> int:
        """Return the fewest tasks that these circuits can be dealt to."""

        def fits(tasks: int) -> bool:
            load, dealt = _ENVELOPE, 0
            for length, circuits in sorted(lengths.items(), reverse=True):
                load += length * len(range(-dealt % tasks, circuits, tasks))
                dealt += circuits
            return load <= _MOST_BYTES

        total = lengths.total()
        most = max(1, min(self.most_circuits, self.most_shots // shots))
        least = -(-total // most)
        # A circuit that is too long by itself goes alone, and the service may refuse it.
        return least + bisect_left(range(least, total), True, key=fits)

    def _bytes(self, size: Size) -> int:
        """Return the most that a circuit takes in a task's JSON."""
        last = self.qubits - 1
        rotation = rf"rz({-6:.{ANGLE_DECIMALS}f}) q[{last}];\n"
        cnot = rf"cnot q[{last}], q[{last}];\n"
        if size.twirled and self.barriers:
            cnot += 2 * rf"barrier q[{last}], q[{last}];\n"
        for_each_qubit = rf"rz(0.0) q[{last}];\nb[{last}] = measure q[{last}];\n"
        return (
            len(rotation) * (size.gates - size.two_qubit_gates)
            + len(cnot) * size.two_qubit_gates
            + len(for_each_qubit) * self.qubits
            + _ENVELOPE
        )
