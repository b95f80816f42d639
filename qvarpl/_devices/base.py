"""The interface to a device, with the cautious answers that suit one we know nothing about."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.devices import Device, DeviceCapabilities
from pennylane.tape import QuantumScript

from qvarpl._compile.compilers import Compiler, Native
from qvarpl._devices.circuit import Circuit, Listener, Readout, Size
from qvarpl._devices.digest import digest
from qvarpl._devices.names import by_name
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._simulate.routes import EveryGate, Route

MOST_CIRCUITS = 100  # in a batch, which is lost whole if the device fails


class UnsupportedNoiseError(ValueError):
    """A device's transform has added an operation that the device cannot run."""


@dataclass(frozen=True)
class Simulation:
    """What a gate costs on a device that is simulated on this machine."""

    amplitudes_per_qubit: int = 2
    overhead: int = 2**16  # Python's work on a gate, in amplitudes
    slowness: int = 1  # roughly its time for that work over Lightning's; the limits ignore it

    def work(self, qubits: int) -> int:
        """Return the amplitudes that one gate counts for."""
        return max(self.overhead, self.amplitudes_per_qubit**qubits)


@dataclass(frozen=True)
class Capabilities:
    """What a device can take."""

    exact: bool = False  # it gives probabilities without shots
    ideal: bool = False  # it is known to have no noise
    channels: bool = True  # it may take noise channels
    keeps_twirls: bool = True  # False if a compiler that the user cannot stop may cancel them
    seedable: bool = False  # shots drawn from its probabilities are as good as its own
    adjoint: bool = False  # it has the adjoint method, on the device that `for_gradients` gives
    simulation: Simulation | None = None  # set if the device is simulated on this machine
    stock: str | None = None  # which of PennyLane's simulators it is, under any transforms
    most_qubits: int = sys.maxsize
    least_shots: int = 1
    most_shots: int = sys.maxsize
    most_columns: int = 100  # whose circuits are handed to `run` together


@dataclass(frozen=True)
class Backend:
    """Any PennyLane device: it samples, it may be noisy, and it takes one- and two-qubit gates.

    A subclass says better for the devices that it `claims`. `source` is what the user passed, and
    `device` is the same, or a device of that name to look at.
    """

    source: Any
    device: Device = field(compare=False)

    @classmethod
    def claims(cls, device: Device) -> bool:
        """Return whether this class is the one for a device."""
        return True

    @property
    def name(self) -> str:
        """The name to report."""
        return str(self.device.name)

    # What can you take?

    @cached_property
    def capabilities(self) -> Capabilities:
        """What the device can take."""
        return Capabilities(exact=_declares_a_state(self.device) and not self.device.shots)

    @property
    def wires(self) -> list[Any] | None:
        """The labels of the device's wires, if they are fixed."""
        wires = None if isinstance(self.source, str) else self.device.wires
        return None if wires is None else list(wires)

    def check(self) -> None:
        """Raise if the device is set up in a way that `run` cannot honour."""

    def check_noise(self, tape: QuantumScript) -> None:
        """Raise `UnsupportedNoiseError` if a transformed tape is known to be beyond the device."""

    def split(self, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return how many circuits give at least `shots` on this device, and the shots of each."""
        shots = np.asarray(shots, dtype=np.int64)
        circuits = -(-shots // self.capabilities.most_shots)
        each = -(-shots // np.maximum(circuits, 1))
        return circuits, np.maximum(each, self.capabilities.least_shots)

    def tasks(self, sizes: Mapping[Size, int]) -> int:
        """Return the tasks billed for one call of `run`, with so many circuits of each size."""
        return sum(sizes.values())

    # How is this circuit written for you?

    def layout(self, labels: Sequence[Any], qubits: int) -> list[Any]:
        """Return the device's wire for each of a circuit's, the first of which have `labels`.

        A label that the device has stays where it is, and the others take its free wires in order.
        """
        return list(range(qubits)) if self.wires is None else laid_out(labels, self.wires)

    def compiler(self, qubits: int) -> Compiler:
        """Return the compiler for the device's first `qubits` wires, numbered from 0."""
        return self.native(qubits)

    def native(self, qubits: int) -> Native:
        """Return the compiler to one-qubit gates and CNOTs, by which costs are counted."""
        if self.wires is None or min(len(self.wires), self.capabilities.most_qubits) <= qubits:
            return Native()
        return Native(spare=qubits)

    # Run these circuits.

    def open(self, wires: Any) -> Device:
        """Return a device to run on. It reports to the tracker of the user's own."""
        return by_name(self.source, wires) if isinstance(self.source, str) else self.device

    def run(
        self,
        circuits: Sequence[Circuit],
        qubits: int,
        listener: Listener,
        route: type[Route] = EveryGate,
    ) -> None:
        """Run circuits on the first `qubits` wires, and tell the listener of each one's end.

        If this raises, the error stands for every circuit that the listener has not heard of.
        """
        with private_queue():
            opened = route(self.open(qubits), [circuit.gates for circuit in circuits], qubits)
        device = opened.device
        # In any order but the device's own, Braket's simulator can mix up the probabilities.
        order = device.wires.index if device.wires else str

        def as_sent(circuit: Circuit) -> Circuit:
            gates = opened.operations(circuit.gates)
            return replace(circuit, gates=gates, wires=sorted(circuit.wires, key=order))

        for batch in self.batches(circuits):
            with private_queue():
                sent = [as_sent(circuit) for circuit in batch]
                readouts = self.execute([circuit.tape() for circuit in sent], device)
            for circuit, measured, readout in zip(batch, sent, readouts, strict=True):
                places = [measured.wires.index(wire) for wire in circuit.wires]
                listener.finished(circuit, _reorder(readout, places))

    def batches(self, circuits: Sequence[Circuit]) -> Iterator[list[Circuit]]:
        """Group circuits by their shots, since many devices take one count for a batch."""
        shots = attrgetter("shots")
        for _, group in groupby(sorted(circuits, key=shots), shots):
            same = list(group)
            yield from (same[i : i + MOST_CIRCUITS] for i in range(0, len(same), MOST_CIRCUITS))

    def execute(self, tapes: list[QuantumScript], device: Device) -> Sequence[Readout]:
        """Run one batch on the device that `open` gave."""
        return qml.execute(tapes, device, diff_method=None, interface=None)

    def track(self, shots: int) -> None:
        """Tell the user's tracker of shots that were drawn from the device's probabilities."""
        if self.device.tracker.active:
            self.device.tracker.update(shots=shots)

    # Where else can you be used?

    def identity(self) -> str:
        """Return what tells this device from others in a journal, alike in every process."""
        device = getattr(self.device, "target_device", self.device)
        # Plugins that front several machines, such as Qiskit's, keep the chosen one here.
        machine = getattr(getattr(device, "backend", None), "name", None)
        return f"{self.name} {type(device).__name__} {machine if isinstance(machine, str) else ''}"

    def fingerprint(self, circuit: Circuit) -> str:
        """Return what tells a circuit on this device from any other, whatever its shots."""
        return digest(f"{self.identity()} {circuit.wires}", circuit.gates)

    def numbered(self, qubits: int) -> "Backend":
        """Return a backend with the same exact results, on numbered wires if that is quicker."""
        return self

    def for_gradients(self, wires: Sequence[Any]) -> Device:
        """Return a device of this kind on these wires, whose runs the user's tracker misses."""
        return by_name(self.name, wires)

    def for_workers(self) -> "Backend | None":
        """Return a backend that other processes can use, or None if the device must stay here."""
        return None

    def storable(self) -> Any:
        """Return what to pickle in place of the user's device."""
        return self.source


def laid_out(labels: Sequence[Any], wires: Sequence[Any]) -> list[Any]:
    """Return the wires in an order that puts each of these labels at its own position."""
    own = {wire: wire for wire in wires}
    free = (wire for wire in wires if wire not in labels)
    first = [own[label] if label in own else next(free) for label in labels]
    return [*first, *free]


def _declares_a_state(device: Device) -> bool:
    """Having no shots proves nothing: some devices then take a default number."""
    if isinstance(device.capabilities, DeviceCapabilities):
        return "StateMP" in device.capabilities.filter(finite_shots=False).measurement_processes
    legacy = getattr(device, "target_device", None)
    if legacy is None:
        return False
    # All Qiskit devices share one declaration, which the newest overwrites. Each knows better.
    return bool(getattr(legacy, "_is_state_backend", legacy.capabilities().get("returns_state")))


def _reorder(readout: Readout, places: list[int]) -> Readout:
    """Return counts or probabilities with their bits taken from these places."""
    if isinstance(readout, dict):
        return {"".join(text[place] for place in places): n for text, n in readout.items()}
    return np.reshape(readout, [2] * len(places)).transpose(places).ravel()
