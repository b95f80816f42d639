"""The settings by which a journal tells one Braket device from another."""

import hashlib
import json
from typing import Any

from pennylane.devices import Device

from qvarpl._devices.braket.plugin import Target
from qvarpl._devices.braket.programs import write
from qvarpl._devices.transformed import every_gate, is_transformed

_CHANGE_RESULTS = ("device_parameters", "disable_qubit_rewiring", "experimental_capabilities")


def settings_digest(device: Device) -> str:
    """Return a digest of the settings that change a device's results, alike in every process."""
    target = Target.of(device)
    settings = {name: target.options.get(name) or None for name in _CHANGE_RESULTS}
    settings["verbatim"] = target.verbatim
    if target.noise_model is not None:
        settings["noise"] = [_describe_rule(rule) for rule in target.noise_model.instructions]
    if is_transformed(device) or target.options.get("gate_definitions"):
        # These hold functions and pulses, so they are known by what they do to each gate.
        settings["probe"] = write(device, every_gate(list(device.wires))).source
    text = json.dumps(settings, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()


def _describe_rule(rule: Any) -> list[Any]:
    """The lists in a rule's criteria come from sets, whose order differs between processes."""
    criteria = {
        name: sorted(map(str, value)) if isinstance(value, list) else value
        for name, value in rule.criteria.to_dict().items()
    }
    return [rule.noise.name, str(rule.noise.to_matrix()), criteria]


def _as_json(setting: Any) -> Any:
    """The SDK replaces a scheme of error mitigation by its serialised form, once it has run."""
    return setting.serialize() if hasattr(setting, "serialize") else setting.dict()
