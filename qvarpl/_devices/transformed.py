"""A device under a PennyLane transform, such as ``qml.add_noise``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations, product
from numbers import Integral
from typing import Any

import pennylane as qml
from pennylane.devices import Device
from pennylane.exceptions import MatrixUndefinedError
from pennylane.tape import QuantumScript

from qvarpl._devices.base import Backend, Capabilities, UnsupportedNoiseError, laid_out
from qvarpl._devices.circuit import Circuit, Readout, as_counts
from qvarpl._devices.portable import portable_digest
from qvarpl._inputs.circuits.queuing import private_queue


@dataclass(frozen=True)
class Transformed(Backend):
    """The transform may be noise, so it must see every gate. `inner` is the device without it."""

    inner: Backend = field(compare=False)

    @classmethod
    def claims(cls, device: Device) -> bool:
        return is_transformed(device)

    @cached_property
    def capabilities(self) -> Capabilities:
        return replace(self.inner.capabilities, ideal=False)

    def check(self) -> None:
        self.inner.check()
        # The likeliest mistake is caught here, before JAX can hide it in an error of its own.
        if self.capabilities.seedable and not self.capabilities.channels:
            self._preprocess(self.device, [_usual_gates((self.wires or [0, 1])[:2])])

    def check_noise(self, tape: QuantumScript) -> None:
        self.inner.check_noise(tape)

    def layout(self, labels: Sequence[Any], qubits: int) -> list[Any]:
        if self.wires is not None:
            return super().layout(labels, qubits)
        # The device takes any label, and its noise may depend on them.
        plain = [label for label in labels if isinstance(label, Integral | str)]
        return laid_out(labels, list(dict.fromkeys([*plain, *range(qubits)])))

    def batches(self, circuits: Sequence[Circuit]) -> Iterator[list[Circuit]]:
        return self.inner.batches(circuits)

    def execute(self, tapes: list[QuantumScript], device: Device) -> Sequence[Readout]:
        shots = tapes[0].shots.total_shots
        ready, finish = self._preprocess(device, tapes)
        if not shots:
            ready = tuple(map(_exactly, ready))
        try:
            readouts = finish(device.execute(ready, device.preprocess()[1]))
        except MatrixUndefinedError as error:
            names = {op.name for tape in ready for op in tape.operations if not op.has_matrix}
            raise UnsupportedNoiseError(
                f"{self.name} cannot run all that its noise adds ({', '.join(sorted(names))}). "
                "Channels need qml.device('default.mixed', wires=...), and a template must be "
                "written out in gates."
            ) from error
        return [as_counts(readout, shots) for readout in readouts] if shots else readouts

    def identity(self) -> str:
        return self._identity

    @cached_property
    def _identity(self) -> str:
        ready, _ = preprocess(self.device, [every_gate(self.wires or [0, 1]).tape()])
        gates = [gate for tape in ready for gate in tape.operations]
        return portable_digest(gates, self.inner.identity())

    def fingerprint(self, circuit: Circuit) -> str:
        # A noise model has no name that shows its rates. What it does to the circuit shows them.
        ready, _ = preprocess(self.device, [circuit.tape()])
        gates = [gate for tape in ready for gate in tape.operations]
        return self.inner.fingerprint(replace(circuit, gates=gates))

    def _preprocess(self, device: Device, tapes: Sequence[QuantumScript]) -> tuple[Any, Any]:
        ready, finish = preprocess(device, tapes)
        for tape in ready:
            self.check_noise(tape)
        return ready, finish


def is_transformed(device: Device) -> bool:
    """Return whether a transform wraps this device."""
    return hasattr(device, "original_device")


def preprocess(device: Device, tapes: Sequence[QuantumScript]) -> tuple[Any, Any]:
    """Return the tapes as the device's transforms leave them, and what finishes their results.

    A noise model may attach its readout error to counts alone, or to probabilities alone. So the
    transforms are shown the kind that they add more gates to, whoever then takes the shots.
    """
    program, _ = device.preprocess()

    def shown(tape: QuantumScript) -> QuantumScript:
        def gates_with(kind: Any) -> int:
            probes, _ = program([_measuring(tape.copy(operations=tape.operations[:1]), kind)])
            return sum(len(probe.operations) for probe in probes)

        return _measuring(tape, max([qml.counts, qml.probs], key=gates_with))

    with private_queue():
        return program([shown(tape) for tape in tapes])


@private_queue()
def every_gate(wires: list[Any]) -> Circuit:
    """Return a probe, which shows what a transform does to each gate that hardware is sent."""
    gates = [kind(wire) for kind, wire in product([qml.H, qml.X, qml.Y, qml.Z], wires)]
    gates += [kind(1.0, wire) for kind, wire in product([qml.RX, qml.RY, qml.RZ], wires)]
    gates += [qml.CNOT(pair) for pair in permutations(wires, 2)]
    return Circuit(gates, wires, shots=1)


def _usual_gates(wires: list[Any]) -> QuantumScript:
    """Return a circuit of the gates that nearly every job has."""
    with private_queue():
        gates = [qml.RY(1.0, wires[0]), qml.Hadamard(wires[-1])]
        gates += [qml.CNOT(wires)] if len(wires) > 1 else []
        return QuantumScript(gates, [qml.probs(wires=wires)])


def _measuring(tape: QuantumScript, kind: Any) -> QuantumScript:
    measurement = kind(wires=tape.measurements[0].wires)
    return tape.copy(measurements=[measurement], shots=tape.shots or 1, trainable_params=[])


def _exactly(tape: QuantumScript) -> QuantumScript:
    measurements = [qml.probs(wires=measurement.wires) for measurement in tape.measurements]
    return tape.copy(measurements=measurements, shots=None, trainable_params=[])
