"""Pauli twirling: each CNOT runs between a random pair of Paulis and the pair that undoes them.

Averaged over the draws, any error of that CNOT becomes a Pauli error (Wallman and Emerson, Phys.
Rev. A 94, 052325).

The state is always the intended one times a known Pauli on each wire, the wire's frame. Before each
CNOT the frame must change to the one that was drawn, and often the gates already there can do that:
a frame passes through a rotation by at most negating its angle, and a further half turn changes the
frame by the rotation's axis. Otherwise one Pauli gate is added.
"""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qvarpl._compile.keys import gate_key
from qvarpl._compile.resources import Resources

# Up to a phase, Paulis multiply as these numbers do under exclusive or.
_I, _X, _Z, _Y = range(4)
_PAULI_GATES = {_X: qml.X, _Y: qml.Y, _Z: qml.Z}
_PAULIS = {gate: pauli for pauli, gate in _PAULI_GATES.items()}
_AXES = {qml.RX: _X, qml.RY: _Y, qml.RZ: _Z}
_PAST_HADAMARD = {_I: _I, _X: _Z, _Z: _X, _Y: _Y}
_PASSABLE = {qml.Hadamard, *_PAULIS, *_AXES}


class Twirler:
    """Twirls circuits of one-qubit gates and CNOTs, and remembers the runs that it rewrites."""

    def __init__(self) -> None:
        self._known: dict[Hashable, list[Operator]] = {}

    def __call__(self, gates: Sequence[Operator], seed: str) -> list[Operator]:
        """Return the same unitary up to a phase, with Paulis that depend on `seed` alone."""
        # Unlike NumPy's generators, a hash gives the same bytes in every version.
        draws = iter(hashlib.shake_128(seed.encode()).digest(len(gates)))
        twirled: list[Operator] = []
        frames: dict[Any, int] = {}
        runs: defaultdict[Any, list[Operator]] = defaultdict(list)

        def change_frame(wire: Any, frame: int) -> None:
            twirled.extend(self._reframed(runs.pop(wire, []), wire, frames.pop(wire, _I), frame))

        for gate in gates:
            wires, kind = gate.wires.labels, type(gate)
            if kind in _PASSABLE:
                runs[wires[0]].append(gate)
                continue
            if kind is qml.CNOT:
                control, target = wires
                on_control, on_target = divmod(next(draws) % 16, 4)
                change_frame(control, on_control)
                change_frame(target, on_target)
                # A CNOT copies an X from its control to its target, and a Z the other way.
                frames[control] = on_control ^ (on_target & _Z)
                frames[target] = on_target ^ (on_control & _X)
            else:
                for wire in wires:
                    change_frame(wire, _I)
            twirled.append(gate)
        for wire in [*dict.fromkeys([*frames, *runs])]:
            change_frame(wire, _I)
        return twirled

    def _reframed(self, run: list[Operator], wire: Any, before: int, after: int) -> list[Operator]:
        key = wire, before, after, *map(gate_key, run)
        if key not in self._known:
            self._known[key] = _reframed(run, wire, before, after)
        return self._known[key]


def most_resources(size: Resources) -> Resources:
    """Return a bound on the size of any twirl of a circuit.

    At worst a gate is added on both wires before each CNOT, and on each wire at the end.
    """
    gates = size.gates + 2 * size.two_qubit_gates + len(size.wires)
    paths = size.paths + np.clip(size.paths, 0, size.two_qubit_gates) + 1
    return replace(size, gates=gates, paths=paths)


def _reframed(run: list[Operator], wire: Any, frame: int, wanted: int) -> list[Operator]:
    """Return gates that do what a run on one wire does, and take its frame to the wanted one."""
    change, turned = _half_turns(run, frame, wanted)
    gates = []
    for place, gate in enumerate(run):
        kind = type(gate)
        if kind in _PAULIS:
            frame ^= _PAULIS[kind]  # it is left out, and the frame makes up for it
        elif kind in _AXES:
            angle = gate.data[0] if frame in (_I, _AXES[kind]) else -gate.data[0]
            if place in turned:
                angle, frame = angle + np.pi, frame ^ _AXES[kind]
            gates.append(kind(angle, [wire]))
        else:
            gates.append(gate)
            frame = _PAST_HADAMARD[frame]
    return gates if frame == wanted else [*gates, _PAULI_GATES[change]([wire])]


def _half_turns(run: list[Operator], frame: int, wanted: int) -> tuple[int, list[int]]:
    """Return the Pauli that a run's frame must change by, and any rotations that can do that."""
    by_axis: dict[int, int] = {}  # a rotation for each axis, as seen from the end of the run
    for place, gate in enumerate(run):
        kind = type(gate)
        if kind in _PAULIS:
            frame ^= _PAULIS[kind]
        elif kind in _AXES:
            by_axis[_AXES[kind]] = place
        else:
            frame = _PAST_HADAMARD[frame]
            by_axis = {_PAST_HADAMARD[axis]: at for axis, at in by_axis.items()}
    change = frame ^ wanted
    if change in by_axis:
        return change, [by_axis[change]]
    # Half turns about two axes make one about the third.
    return change, [*by_axis.values()] if change != _I and len(by_axis) == 2 else []
