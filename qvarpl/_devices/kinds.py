"""Choosing the class for a device."""

import pickle
from typing import Any

import joblib
from pennylane.devices import Device

from qvarpl._devices.base import Backend
from qvarpl._devices.braket.backends import BraketService, BraketSimulator
from qvarpl._devices.names import by_name
from qvarpl._devices.simulators import Simulator, StockDefaultQubit, StockLightning
from qvarpl._devices.transformed import Transformed

# The first class that claims a device gets it.
_KINDS: list[type[Backend]] = [
    BraketService,
    Transformed,
    BraketSimulator,
    StockDefaultQubit,
    StockLightning,
    Simulator,
    Backend,
]


def backend_of(source: Any) -> Backend:
    """Return the backend of a device, or of its name."""
    if not isinstance(source, str | Device):
        raise TypeError(
            f"device must be a PennyLane device or its name, such as 'lightning.qubit'; "
            f"got {source!r}."
        )
    device = by_name(source, 1) if isinstance(source, str) else source
    kind = next(kind for kind in _KINDS if kind.claims(device))
    if kind is Transformed:
        return Transformed(source, device, inner=backend_of(device.original_device))
    return kind(source, device)


def storable(source: Any) -> Any:
    """Return what to pickle in place of an estimator's device."""
    if not isinstance(source, Device):
        return source
    device = backend_of(source).storable()
    try:  # as leniently as joblib does for its workers
        pickle.dumps(joblib.wrap_non_picklable_objects(device))
    except Exception as error:
        raise pickle.PicklingError(
            f"This estimator holds a {source.name} device that cannot be pickled ({error}). Call "
            "set_params(device=None) first, which keeps the fit, and set the device after loading."
        ) from error
    return device
