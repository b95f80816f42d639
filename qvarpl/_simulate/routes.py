"""The routes by which a circuit reaches a device. A shortcut gives what the gates would give."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qvarpl._circuits.grover import Grover
from qvarpl._compile.compiled import CompiledProblem, Gates
from qvarpl._simulate.blocks import WIDEST, controlled
from qvarpl._simulate.kernels import FusedGrover
from qvarpl._simulate.matrices import grover_matrix, squared
from qvarpl._simulate.merging import merge
from qvarpl._simulate.mixed import KEPT_AMPLITUDES, QuickMixed

_WIDE = 16  # from so many qubits on, a pass over the state outweighs Python's work on a gate


class Route:
    """A way to run the `circuits` that are due on a device's first `qubits` wires."""

    def __init__(self, device: Device, circuits: Sequence[Any], qubits: int) -> None:
        self.device, self._qubits = device, qubits

    def operations(self, gates: Any) -> Sequence[Operator]:
        """Return what `device` is sent for one of the circuits."""
        return gates


class EveryGate(Route):
    """Writes out every gate, and takes no shortcut."""


class DensityMatrix(Route):
    """Writes out every gate for the noise to see, and evolves the density matrix in NumPy."""

    def __init__(self, device: Device, circuits: Sequence[Any], qubits: int) -> None:
        super().__init__(QuickMixed(device), circuits, qubits)


class Kernels(Route):
    """Has ``default.qubit`` apply each Grover step as two reflections, whatever the gates of A."""

    def operations(self, gates: Gates) -> list[Operator]:
        compiled = gates.compiled
        start = _fused(compiled.start, self._qubits)
        ops = list(start)
        for op in gates.rest:
            if isinstance(op, Grover):
                op = compiled.relabelled(op)
                whole = Grover.of(start, op.good, first=op.targets)
                ops.append(FusedGrover.like(whole.repeated(op.power, *op.controls)))
            else:
                ops += compiled.lower(op)
        return ops


class Squaring(Route):
    """Sends the powers of the Grover operator as matrices, each the square of the one before."""

    def __init__(self, device: Device, circuits: Sequence[Gates], qubits: int) -> None:
        super().__init__(device, circuits, qubits)
        self._squares: dict[CompiledProblem, list[np.ndarray]] = {}  # Q, Q^2, Q^4 and so on

    def operations(self, gates: Gates) -> list[Operator]:
        compiled = gates.compiled
        ops = list(compiled.start)
        # A phase wire stays 0 until its own power is due. Controlled on that too, the earlier
        # matrices skip the parts of the state that are still empty: two thirds of their work.
        waiting: list[Any] = []
        for op in gates.rest:
            if isinstance(op, qml.Hadamard):
                waiting += compiled.labels(op.wires)
            elif isinstance(op, Grover):
                grover = compiled.relabelled(op)
                for wire in grover.controls:
                    waiting.remove(wire)
                    ops.append(qml.Hadamard([wire]))
                controls = [*waiting, *grover.controls]  # these must spell the number 1
                for matrix in self._factors(compiled, grover):
                    # Lightning would take twenty times as long to make it complex.
                    ops.append(controlled(matrix.astype(complex), controls, 1, grover.targets))
            elif len(op.wires) <= WIDEST:  # the Fourier transform
                ops.append(qml.QubitUnitary(op.matrix(), compiled.labels(op.wires)))
            else:
                ops += compiled.lower(op)
        return ops

    def _factors(self, compiled: CompiledProblem, grover: Grover) -> list[np.ndarray]:
        """Return the squares whose product is this power: one for each 1 among its bits."""
        signs = np.where(grover.good.mask(grover.targets), -1.0, 1.0)
        if compiled not in self._squares:  # one problem's are kept at a time
            state = _final_state(compiled.start, grover.targets, self.device)
            self._squares = {compiled: [grover_matrix(state, signs)]}
        squares = self._squares[compiled]
        while len(squares) < grover.power.bit_length():
            squares.append(squared(squares[-1], signs))
        return [square for place, square in enumerate(squares) if grover.power >> place & 1]


class SharedSteps(Route):
    """Applies each step's gates once for a whole ladder, whose circuits differ only in power.

    One pass up the ladder finds the state at each rung, from which that rung's circuit starts.
    """

    def __init__(self, device: Device, circuits: Sequence[Gates], qubits: int) -> None:
        super().__init__(device, circuits, qubits)
        self._steps: dict[tuple[CompiledProblem, Wires], list[Operator]] = {}
        self._states: defaultdict[CompiledProblem, dict[int, Operator]] = defaultdict(dict)
        ladders: defaultdict[CompiledProblem, dict[int, Gates]] = defaultdict(dict)
        for gates in circuits:
            if (power := gates.power) is not None:
                ladders[gates.compiled][power] = gates

        room = KEPT_AMPLITUDES >> qubits
        for compiled, ladder in ladders.items():
            deepest, *lower = sorted(ladder, reverse=True)
            for power in reversed(lower[:room]):
                wires = compiled.labels(ladder[deepest].rest[0].wires)
                state = _final_state(self.operations(ladder[power]), wires, device)
                self._states[compiled][power] = qml.StatePrep(state, wires, validate_norm=False)
                room -= 1

    def operations(self, gates: Gates) -> list[Operator]:
        compiled, states = gates.compiled, self._states[gates.compiled]
        passed = [power for power in states if power <= (gates.power or 0)]
        done = max(passed, default=0)
        ops = [states[done]] if passed else _fused(compiled.start, self._qubits)
        for op in gates.rest:
            if not isinstance(op, Grover):
                ops += _fused(compiled.lower(op), self._qubits)
            elif op.power > done:
                ops += self._step(compiled, op) * (op.power - done)
        return ops

    def _step(self, compiled: CompiledProblem, grover: Grover) -> list[Operator]:
        key = compiled, grover.controls
        if key not in self._steps:
            self._steps[key] = _fused(compiled.step(grover), self._qubits)
        return self._steps[key]


def _fused(gates: Sequence[Operator], qubits: int) -> list[Operator]:
    """On a wide state, multiply each run of gates on one wire into a single gate."""
    return merge(gates, width=1) if qubits >= _WIDE else list(gates)


def _final_state(gates: Sequence[Operator], wires: Sequence[Any], like: Device) -> np.ndarray:
    """Return the state after some gates, from a simulator that the user's tracker does not see."""
    tape = QuantumScript(gates, [qml.state()], trainable_params=[])
    device = qml.device(like.name, wires=wires, seed=None)
    return device.execute(tape)
