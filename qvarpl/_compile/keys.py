"""Knowing a gate by its value."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires


def gate_key(gate: Operator) -> Hashable:
    """Return a key that only equal gates share. PennyLane's own hash rounds the numbers.

    A gate from outside PennyLane may keep settings anywhere, so its key equals no other.
    """
    if not is_stock(gate):
        return object()
    kind: Any = type(gate)
    return kind, gate.wires.labels, *map(_key, (*gate.data, *gate.hyperparameters.values()))


def is_stock(gate: Operator) -> bool:
    """Return whether a gate's class is one of PennyLane's."""
    return type(gate).__module__.startswith("pennylane.")


def _key(value: Any) -> Hashable:
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, list | tuple | Wires):
        return tuple(map(_key, value))
    return gate_key(value) if isinstance(value, Operator) else object()
