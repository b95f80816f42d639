"""What the user set on the plugin's device.

The plugin has no public way to read these, so this file alone reads its private attributes. The
bound on its version in pyproject.toml guards them.
"""

from dataclasses import dataclass
from typing import Any

from pennylane.devices import Device

PROGRAM = "braket.ir.openqasm.program"
PROGRAM_SET = "braket.ir.openqasm.program_set"

_PARAMETERS = ("braketSchemaHeader", "paradigmParameters", "errorMitigation")  # of gate devices


@dataclass(frozen=True)
class Target:
    """The SDK's device, and the settings that shape a circuit for it."""

    machine: Any
    noise_model: Any
    verbatim: bool
    options: dict[str, Any]  # for the SDK's `run`

    @classmethod
    def of(cls, device: Device) -> "Target":
        """Read a local or remote device."""
        return cls(device._device, device._noise_model, device._verbatim, device._run_kwargs)

    @property
    def least_shots(self) -> int:
        """The fewest shots that a circuit may have. Error mitigation raises them."""
        offered = self._mitigation_offered()
        needs = [offered.get(scheme, 1) for scheme in self._mitigation_asked()]
        return max(1, self.machine.properties.service.shotsRange[0], *needs)

    @property
    def uses_barriers(self) -> bool:
        """Whether barriers keep AWS's compiler from cancelling twirls. Verbatim needs none."""
        operations = self.machine.properties.action[PROGRAM].supportedOperations
        return "barrier" in operations and not self.verbatim

    def check_options(self) -> None:
        """Raise if an option is not among those that the device publishes.

        The service would refuse some of them, and the SDK would drop the others in silence.
        """
        published, parameters = self.machine.properties, self._parameters()
        paradigm = dict(parameters.get("paradigmParameters") or {})
        fixes_qubits = self.options.get("disable_qubit_rewiring") or paradigm.get(
            "disableQubitRewiring"
        )
        lacking = [f"device_parameters[{key!r}]" for key in parameters if key not in _PARAMETERS]
        if fixes_qubits and not published.action[PROGRAM].disabledQubitRewiringSupported:
            lacking.append("disable_qubit_rewiring")
        if self._mitigation_asked() - self._mitigation_offered().keys():
            lacking.append("device_parameters['errorMitigation']")
        if self.options.get("gate_definitions") and not getattr(published, "pulse", None):
            lacking.append("gate_definitions")
        if lacking:
            raise ValueError(
                f"{self.machine.name} does not offer {' or '.join(lacking)}. Leave that out of "
                "qml.device(...), or use a device that offers it."
            )

    def _parameters(self) -> dict[str, Any]:
        """The SDK takes `device_parameters` as a dictionary, or as an object of its own."""
        return dict(self.options.get("device_parameters") or {})

    def _mitigation_asked(self) -> set[str]:
        schemes: Any = self._parameters().get("errorMitigation") or []
        schemes = schemes.serialize() if hasattr(schemes, "serialize") else schemes
        return {dict(scheme)["type"].rpartition(".")[2] for scheme in schemes}

    def _mitigation_offered(self) -> dict[str, int]:
        """Return the least shots of each scheme of error mitigation, by its name."""
        provider = getattr(self.machine.properties, "provider", None)
        schemes = getattr(provider, "errorMitigation", None) or {}
        return {scheme.__name__: needs.minimumShots for scheme, needs in schemes.items()}


@dataclass(frozen=True)
class Handling:
    """Where the results of tasks go, and how long and how often to try for them."""

    folder: tuple[str, str] | None
    timeout: float
    interval: float
    retries: int
    most_at_once: int | None

    @classmethod
    def of(cls, device: Device) -> "Handling":
        """Read a remote device."""
        published = device._device.properties.service.getTaskPollIntervalMillis or 1000
        return cls(
            device._s3_folder,
            device._poll_timeout_seconds,
            device._poll_interval_seconds or published / 1000,
            device._max_retries,
            device._max_parallel,
        )
