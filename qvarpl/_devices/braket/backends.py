"""Braket's service and its local simulator.

The modules that need the SDK are imported only once there is such a device.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import cached_property

from pennylane.devices import Device

from qvarpl._devices.base import Backend, Capabilities, Simulation
from qvarpl._devices.braket.packing import Packing
from qvarpl._devices.braket.plugin import PROGRAM, PROGRAM_SET, Target
from qvarpl._devices.circuit import Circuit, Listener, Size
from qvarpl._devices.simulators import MOST_QUBITS, Simulator
from qvarpl._devices.transformed import is_transformed
from qvarpl._simulate.routes import EveryGate, Route

_OVERHEAD, _SLOWNESS = 2**20, 4  # each gate is written as OpenQASM and parsed again
# The SDK leaves these run options out of a program set.
_FOR_SINGLE_TASKS = ("device_parameters", "disable_qubit_rewiring")


class BraketService(Backend):
    """``braket.aws.qubit``, with any transforms. Its tasks go through the SDK, not the plugin."""

    @classmethod
    def claims(cls, device: Device) -> bool:
        return any(kind.__name__ == "BraketAwsQubitDevice" for kind in type(device).__mro__)

    @cached_property
    def capabilities(self) -> Capabilities:
        target = Target.of(self.device)
        published = target.machine.properties
        is_altered = target.noise_model is not None or is_transformed(self.device)
        is_simulator = target.machine.type == "SIMULATOR"
        return Capabilities(
            ideal=is_simulator and not is_altered,
            keeps_twirls=is_simulator or target.verbatim or target.uses_barriers,
            channels=any("noise" in name for name in published.action[PROGRAM].supportedPragmas),
            most_qubits=published.paradigm.qubitCount,
            least_shots=target.least_shots,
            most_shots=published.service.shotsRange[1],
            most_columns=sys.maxsize,  # so that no task waits for another
        )

    def check(self) -> None:
        from qvarpl._devices.braket.client import check_boto
        from qvarpl._devices.braket.programs import check

        check_boto()
        Target.of(self.device).check_options()
        check(self.device, self.capabilities.least_shots)

    def tasks(self, sizes: Mapping[Size, int]) -> int:
        return self._packing().count(sizes)

    def run(
        self,
        circuits: Sequence[Circuit],
        qubits: int,
        listener: Listener,
        route: type[Route] = EveryGate,
    ) -> None:
        from qvarpl._devices.braket.dispatch import Dispatch

        Dispatch(self.device, self._packing(), listener).run(circuits)

    def identity(self) -> str:
        return self._identity

    @cached_property
    def _identity(self) -> str:
        from qvarpl._devices.braket.identity import settings_digest

        return f"{Target.of(self.device).machine.arn} {settings_digest(self.device)}"

    def _packing(self) -> Packing:
        target, qubits = Target.of(self.device), len(self.device.wires)
        sets = target.machine.properties.action.get(PROGRAM_SET)
        if sets is None or any(map(target.options.get, _FOR_SINGLE_TASKS)):
            return Packing(qubits, 1, self.capabilities.most_shots, target.uses_barriers)
        return Packing(
            qubits, sets.maximumExecutables, sets.maximumTotalShots, target.uses_barriers
        )


class BraketSimulator(Simulator):
    """``braket.local.qubit``, which runs through the plugin."""

    @classmethod
    def claims(cls, device: Device) -> bool:
        return any(kind.__name__ == "BraketLocalQubitDevice" for kind in type(device).__mro__)

    @cached_property
    def capabilities(self) -> Capabilities:
        target = Target.of(self.device)
        published = target.machine.properties
        mixed = any("noise" in name for name in published.action[PROGRAM].supportedPragmas)
        most_qubits = MOST_QUBITS // 2 if mixed else MOST_QUBITS
        return Capabilities(
            exact=True,
            ideal=target.noise_model is None,
            channels=mixed,
            seedable=type(self.device).__module__.startswith("braket."),
            simulation=Simulation(4 if mixed else 2, _OVERHEAD, _SLOWNESS),
            most_qubits=min(most_qubits, published.paradigm.qubitCount),
            most_shots=published.service.shotsRange[1],
        )

    def check(self) -> None:
        Target.of(self.device).check_options()

    def identity(self) -> str:
        return self._identity

    @cached_property
    def _identity(self) -> str:
        from qvarpl._devices.braket.identity import settings_digest

        return f"{self.name} {Target.of(self.device).machine.name} {settings_digest(self.device)}"
