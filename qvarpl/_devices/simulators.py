"""PennyLane's own simulators, and subclasses of them."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from operator import attrgetter
from typing import Any

import pennylane as qml
from pennylane.devices import DefaultClifford, DefaultMixed, DefaultQubit, Device, ReferenceQubit
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from qvarpl._compile.compilers import Compiler, Native
from qvarpl._devices.base import Backend, Capabilities, Simulation, UnsupportedNoiseError
from qvarpl._devices.circuit import Circuit, Readout, as_counts
from qvarpl._simulate.compilers import Dense, Fused

MOST_QUBITS = 26  # a state of 1 GiB
_BATCH_GATES = 2**14  # about a second's work, after which the listener hears of progress
_MIXED = Simulation(amplitudes_per_qubit=4, slowness=64)


class Simulator(Backend):
    """A simulator on this machine. A subclass of one may do anything with a gate or a shot."""

    @classmethod
    def claims(cls, device: Device) -> bool:
        kinds = (DefaultQubit, DefaultMixed, DefaultClifford, ReferenceQubit)
        return isinstance(device, kinds) or any(map(_is_lightning, type(device).__mro__))

    @cached_property
    def capabilities(self) -> Capabilities:
        if isinstance(self.device, DefaultClifford):  # it holds no amplitudes to set limits on
            return Capabilities(exact=True)
        mixed = isinstance(self.device, DefaultMixed)
        pure = self.name.startswith(("default.qubit", "lightning.", "reference.qubit"))
        return Capabilities(
            exact=True,
            ideal=pure,
            channels=not pure,
            seedable=_is_stock(self.device),
            simulation=_MIXED if mixed else Simulation(),
            stock=self.name if _is_stock(self.device) else None,
            most_qubits=MOST_QUBITS // 2 if mixed else MOST_QUBITS,
        )

    def check(self) -> None:
        # PennyLane accepts a number there, and then tries to iterate over it.
        measures_as_stock = type(self.device).execute is DefaultMixed.execute
        if measures_as_stock and isinstance(rate := self.device.readout_err, Real):
            raise ValueError(
                f"PennyLane {qml.version()} cannot run default.mixed with readout_prob={rate}. "
                "Leave that out, and add the same error with qml.add_noise(device, qml.NoiseModel("
                f"{{}}, {{qml.noise.meas_eq(qml.counts): lambda m, **_: [qml.BitFlip({rate}, wire) "
                "for wire in m.wires]}))."
            )

    def check_noise(self, tape: QuantumScript) -> None:
        if not self.capabilities.seedable:  # a subclass may know what to do with it
            return
        for op in {type(op): op for op in tape.operations}.values():
            if isinstance(op, Channel) and not self.capabilities.channels:
                raise UnsupportedNoiseError(
                    f"The device's noise holds the channel {op.name}, and {self.name} simulates "
                    "pure states only. Add the noise to qml.device('default.mixed', wires=...)."
                )
            if isinstance(op, qml.ops.MidMeasure):
                raise UnsupportedNoiseError(
                    f"The device's noise holds a measurement, which {self.name} cannot run once a "
                    "transform has added it. On default.mixed, write it as a channel: "
                    "qml.PhaseFlip(0.5, wire) measures, and qml.ResetError(1, 0, wire) resets."
                )

    def batches(self, circuits: Sequence[Circuit]) -> Iterator[list[Circuit]]:
        for whole in super().batches(circuits):
            size = max(1, _BATCH_GATES // max(len(circuit.gates) + 1 for circuit in whole))
            yield from (whole[start : start + size] for start in range(0, len(whole), size))

    def for_workers(self) -> Backend | None:
        # A tracker would count only in the workers' copies.
        if not self.capabilities.seedable or self.device.tracker.active:
            return None
        return self


class StateVector(Simulator):
    """A stock state-vector simulator, which takes dense matrices and many controls as they are."""

    def native(self, qubits: int) -> Native:
        return Native()  # it is never sent these gates, and so never uses a spare wire

    def batches(self, circuits: Sequence[Circuit]) -> Iterator[list[Circuit]]:
        # One at a time, since each circuit may hold large matrices.
        return ([circuit] for circuit in sorted(circuits, key=attrgetter("shots")))


class StockDefaultQubit(StateVector):
    """``default.qubit``."""

    @classmethod
    def claims(cls, device: Device) -> bool:
        return type(device) is DefaultQubit

    def compiler(self, qubits: int) -> Compiler:
        return Fused(qubits)


class StockLightning(StateVector):
    """A Lightning device. Once used it keeps its state vector, and cannot be pickled."""

    @classmethod
    def claims(cls, device: Device) -> bool:
        return _is_lightning(type(device))

    @cached_property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, adjoint=self.name == "lightning.qubit")

    def check_noise(self, tape: QuantumScript) -> None:
        super().check_noise(tape)
        # Lightning would write outside its state, and crash the process.
        if self.wires and (others := [wire for wire in tape.wires if wire not in self.wires]):
            raise UnsupportedNoiseError(
                f"The device's noise acts on the wires {others}, which this {self.name} does not "
                f"have. Create it with wires={[*self.wires, *others]}."
            )

    def compiler(self, qubits: int) -> Compiler:
        return Dense(qubits)

    def open(self, wires: Any) -> Device:
        return copy.copy(super().open(wires))

    def execute(self, tapes: list[QuantumScript], device: Device) -> Sequence[Readout]:
        if self.name != "lightning.qubit":
            return super().execute(tapes, device)
        # The gates are its own already. Checking them, and counting in strings, would each take
        # as long as a small circuit does.
        [tape] = tapes
        tape = tape.copy(measurements=[qml.probs(wires=tape.measurements[0].wires)])
        shares = device.execute(tape, device.setup_execution_config())
        return [as_counts(shares, tape.shots.total_shots) if tape.shots else shares]

    def numbered(self, qubits: int) -> Backend:
        # Lightning takes longer to translate a gate's labels than to apply it.
        twin = qml.device(self.name, wires=qubits, c_dtype=self.device.c_dtype, seed=None)
        twin.tracker = self.device.tracker
        return StockLightning(twin, twin)

    def for_workers(self) -> Backend | None:
        if isinstance(self.source, str) or self.device.tracker.active:
            return super().for_workers()
        unused = self.storable()
        return StockLightning(unused, unused)

    def storable(self) -> Any:
        if isinstance(self.source, str):
            return self.source
        return qml.device(self.name, wires=self.wires, c_dtype=self.device.c_dtype, seed=None)


def _is_lightning(kind: type) -> bool:
    return kind.__module__.startswith("pennylane_lightning.")


def _is_stock(device: Device) -> bool:
    return type(device).__module__.startswith(("pennylane.", "pennylane_lightning."))
