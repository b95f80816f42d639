"""A hash of uncompiled gates, which is the same on every processor. Journals depend on it."""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pennylane.operation import Channel, Operator

from qvarpl._circuits.template import Template

_PROJECTIONS = 4
_DECIMALS = 10


def portable_digest(gates: Sequence[Operator], settings: Any) -> str:
    """Return a hash of some JSON `settings` and of gates, whatever their numbers' last bits."""
    arrays = [np.asarray(array, complex).ravel() for gate in gates for array in _arrays(gate)]
    numbers = np.concatenate([np.zeros(0, complex), *arrays]).view(float)
    text = json.dumps([settings, [*map(_structure, gates)], _projected(numbers)], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _arrays(gate: Operator) -> Sequence[Any]:
    return gate.kraus_matrices() if isinstance(gate, Channel) else gate.data


def _structure(gate: Operator) -> list[Any]:
    """Return all but a gate's numbers. Of PennyLane's settings, only two change what one does."""
    settings = gate.hyperparameters
    if not isinstance(gate, Template):
        zeros = [k for k, bit in enumerate(settings.get("control_values", ())) if not bit]
        settings = {"word": settings.get("pauli_word"), "controls on zero": zeros}
    return [gate.name, gate.wires.tolist(), sorted(settings.items()), [*map(np.shape, gate.data)]]


def _projected(numbers: np.ndarray) -> list[float]:
    """Return a few rounded sums of the numbers, with pseudo-random weights.

    If each of many numbers were rounded, one would lie so near a tie that its last bit decides.
    """
    sums = []
    for seed in range(_PROJECTIONS):
        # Unlike NumPy's generators and its sums, these give the same bits everywhere.
        draws = np.frombuffer(hashlib.shake_128(bytes([seed])).digest(4 * len(numbers)), "<i4")
        sums.append(round(math.fsum(numbers * (draws / 2**31)), _DECIMALS) + 0.0)  # never -0.0
    return sums
