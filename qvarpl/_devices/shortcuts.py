"""Stand-ins for stock simulators, which reach the same final states with less work.

Every gate is still applied. The real device is then handed each state and measures it, so the
shots are its own, and the user's tracker is shown the whole circuits.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import compress, count, groupby
from operator import attrgetter, is_not
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qvarpl._devices.names import by_name
from qvarpl._simulate.density import Density, Superoperators
from qvarpl._simulate.merging import merge

_KEPT_AMPLITUDES = 2**25  # half a gibibyte of checkpoints
_LEAST_SHARED = 128  # fewer gates are run again sooner than a state is saved and loaded
_WIDE = 16  # from so many qubits on, a pass over the state outweighs Python's work on a gate

Gates = Sequence[Any]


class Checkpoints:
    """The states at which circuits leave the longest one that begins like them.

    The circuits of a ladder differ only in how many Grover steps they end with, so one pass over
    the longest serves them all. Gates are the same only if they are the same object.
    `advance` takes a state through some gates, and at most `most` states are kept.
    """

    def __init__(
        self, circuits: Sequence[Gates], start: Any, advance: Callable[[Any, Gates], Any], most: int
    ) -> None:
        self._start = start
        self._longest: dict[int, Gates] = {}  # by the id of their first gate, as are the states
        self._states: dict[int, dict[int, Any]] = {}
        stops: dict[int, set[int]] = {}
        for gates in sorted(filter(None, circuits), key=len, reverse=True):
            if id(gates[0]) not in self._longest:
                self._longest[id(gates[0])] = gates
            elif (shared := self._shared(gates)) >= _LEAST_SHARED:
                stops.setdefault(id(gates[0]), set()).add(shared)
        for first, lengths in stops.items():
            state, done, self._states[first] = start, 0, {}
            for length in sorted(lengths, reverse=True)[:most][::-1]:
                state = advance(state, self._longest[first][done:length])
                self._states[first][length], done, most = state, length, most - 1

    def __bool__(self) -> bool:
        return any(self._states.values())

    def resume(self, gates: Gates) -> tuple[Any, Gates]:
        """Return the last state that is known on a circuit's way, and the gates still to come."""
        states = self._states.get(id(gates[0])) if gates else None
        if not states:
            return self._start, gates
        shared = self._shared(gates)
        done = max((length for length in states if length <= shared), default=0)
        return states.get(done, self._start), gates[done:]

    def _shared(self, gates: Gates) -> int:
        longest = self._longest[id(gates[0])]
        differences = compress(count(), map(is_not, gates, longest))
        return next(differences, min(len(gates), len(longest)))


class StandIn(Device):
    """Takes over a device's tracker, and keeps a copy of the device that the tracker misses."""

    def __init__(self, device: Device) -> None:
        super().__init__(wires=device.wires)
        self.tracker, self._device = device.tracker, copy.copy(device)
        self._device.tracker = qml.Tracker()


@simulator_tracking
class QuickMixed(StandIn):
    """For ``default.mixed``. Its transforms, which add the noise, still see each whole circuit."""

    def preprocess(self, execution_config: ExecutionConfig | None = None) -> Any:
        return self._device.preprocess(execution_config)

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        superoperators = Superoperators()
        translated = [superoperators.of(tape.operations) for tape in circuits]
        known = [gates for gates in translated if gates]
        most = _KEPT_AMPLITUDES // 4 ** max((tape.num_wires for tape in circuits), default=0)
        checkpoints = Checkpoints(known, Density(), Density.evolved, most)

        def run(tape: QuantumScript, gates: Gates | None) -> Any:
            if gates:
                state, rest = checkpoints.resume(gates)
                wires = _as_numbered(tape.op_wires)
                loading = qml.QubitDensityMatrix(state.evolved(rest).matrix(wires), wires)
                tape = tape.copy(operations=[loading])
            return self._device.execute([tape], execution_config)[0]

        return tuple(map(run, circuits, translated))


@simulator_tracking
class QuickStateVector(StandIn):
    """For a state-vector simulator, on which these `circuits` are about to run."""

    def __init__(self, device: Device, circuits: Sequence[Gates]) -> None:
        super().__init__(device)
        distinct = {id(gate): gate for gates in circuits for gate in gates}
        self._used = Wires.all_wires([gate.wires for gate in distinct.values()])
        self._fused: dict[tuple[int, ...], list[Operator]] = {}
        most = _KEPT_AMPLITUDES >> len(self._used)
        self._checkpoints = Checkpoints(circuits, None, self._advance, most)

    @property
    def helps(self) -> bool:
        """Whether it is any quicker than the device."""
        return bool(self._checkpoints) or len(self._used) >= _WIDE

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> Any:
        return qml.CompilePipeline()

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        resumed = (self._from(*self._checkpoints.resume(tape.operations)) for tape in circuits)
        tapes = [tape.copy(operations=gates) for tape, gates in zip(circuits, resumed, strict=True)]
        return qml.execute(tapes, self._device, diff_method=None, interface=None)

    def _advance(self, state: np.ndarray | None, gates: Gates) -> np.ndarray:
        tape = QuantumScript(self._from(state, gates), [qml.state()], trainable_params=[])
        device = by_name(self._device.name, self._used)
        return qml.execute([tape], device, diff_method=None, interface=None)[0]

    def _from(self, state: np.ndarray | None, gates: Gates) -> list[Operator]:
        loading = [] if state is None else [qml.StatePrep(state, self._used, validate_norm=False)]
        return loading + (self._fuse(gates) if len(self._used) >= _WIDE else list(gates))

    def _fuse(self, gates: Gates) -> list[Operator]:
        """Multiply each run of gates on one wire into a single gate."""
        fused = []
        for _, group in groupby(gates, attrgetter("wires.labels")):
            run = list(group)
            key = tuple(map(id, run))
            if key not in self._fused:
                self._fused[key] = merge(run, width=1)
            fused += self._fused[key]
        return fused


def _as_numbered(wires: Wires) -> Wires:
    """Return wires in the order of ``default.mixed``, which it takes a density matrix to have."""
    numbers = Wires(range(len(wires)))
    return numbers if wires.toset() == numbers.toset() else wires
