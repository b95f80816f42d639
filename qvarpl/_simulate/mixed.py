"""A stand-in for ``default.mixed``, which reaches the same final states with less work.

Every gate and channel is still applied. The real device is then handed each state and measures
it, so the shots are its own, and the user's tracker is shown the whole circuits.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import compress, count
from operator import ne
from typing import Any

import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qvarpl._simulate.density import Density, Superoperators

KEPT_AMPLITUDES = 2**25  # half a gibibyte of checkpoints

Codes = Sequence[Any]  # a circuit, with a code for each gate


class Checkpoints:
    """The states at which circuits leave the longest one that begins like them.

    Noise may differ from step to step, so what a ladder's circuits share is found by comparing
    their gates. `advance` takes a state through some gates, and at most `most` states are kept.
    """

    def __init__(
        self, circuits: Sequence[Codes], start: Any, advance: Callable[[Any, Codes], Any], most: int
    ) -> None:
        self._start = start
        self._longest: dict[Any, Codes] = {}  # by their first gate, as are the states
        self._states: dict[Any, dict[int, Any]] = {}
        stops: dict[Any, set[int]] = {}
        for gates in sorted(filter(None, circuits), key=len, reverse=True):
            if gates[0] not in self._longest:
                self._longest[gates[0]] = gates
            else:
                stops.setdefault(gates[0], set()).add(self._shared(gates))
        for first, lengths in stops.items():
            state, done, self._states[first] = start, 0, {}
            for length in sorted(lengths, reverse=True)[:most][::-1]:
                state = advance(state, self._longest[first][done:length])
                self._states[first][length], done, most = state, length, most - 1

    def resume(self, gates: Codes) -> tuple[Any, Codes]:
        """Return the last state that is known on a circuit's way, and the gates still to come."""
        states = self._states.get(gates[0]) if gates else None
        if not states:
            return self._start, gates
        shared = self._shared(gates)
        done = max((length for length in states if length <= shared), default=0)
        return states.get(done, self._start), gates[done:]

    def _shared(self, gates: Codes) -> int:
        longest = self._longest[gates[0]]
        differences = compress(count(), map(ne, gates, longest))
        return next(differences, min(len(gates), len(longest)))


@simulator_tracking
class QuickMixed(Device):
    """Stands in for a device, whose transforms, which add the noise, still see each whole circuit.

    It takes over the device's tracker, and keeps a copy of the device that the tracker misses.
    """

    def __init__(self, device: Device) -> None:
        super().__init__(wires=device.wires)
        self.tracker, self._device = device.tracker, copy.copy(device)
        self._device.tracker = qml.Tracker()

    def preprocess(self, execution_config: ExecutionConfig | None = None) -> Any:
        return self._device.preprocess(execution_config)

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        superoperators = Superoperators()
        translated = [superoperators.codes(tape.operations) for tape in circuits]
        known = [gates for gates in translated if gates]
        most = KEPT_AMPLITUDES // 4 ** max((tape.num_wires for tape in circuits), default=0)
        checkpoints = Checkpoints(known, Density(), superoperators.evolve, most)

        def run(tape: QuantumScript, gates: Codes | None) -> Any:
            if gates:
                state, rest = checkpoints.resume(gates)
                wires = _as_numbered(tape.op_wires)
                matrix = superoperators.evolve(state, rest).matrix(wires)
                loading = qml.QubitDensityMatrix(matrix, wires)
                tape = tape.copy(operations=[loading])
            return self._device.execute([tape], execution_config)[0]

        return tuple(map(run, circuits, translated))


def _as_numbered(wires: Wires) -> Wires:
    """Return wires in the order of ``default.mixed``, which it takes a density matrix to have."""
    numbers = Wires(range(len(wires)))
    return numbers if wires.toset() == numbers.toset() else wires
