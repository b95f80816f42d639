"""A short name for a circuit, which is the same in every process."""

import hashlib
from collections.abc import Sequence

import numpy as np
from pennylane.operation import Operator

from qvarpl._compile.compiled import translate

_DECIMALS = 10  # the last bits of an angle depend on how the data was batched


def digest(context: str, gates: Sequence[Operator]) -> str:
    """Return a hash of some text and of these gates."""
    whole = hashlib.sha256(context.encode())
    for description in translate(gates, _describe):
        whole.update(description)
    return whole.hexdigest()


def _describe(gate: Operator) -> bytes:
    plain = (str, int, float, list, tuple)
    settings = {key: v for key, v in gate.hyperparameters.items() if isinstance(v, plain)}
    text = f"{gate.name} {gate.wires.tolist()} {settings}".encode()
    # Adding zero makes -0.0 into 0.0.
    numbers = (np.round(np.asarray(value, dtype=complex), _DECIMALS) + 0 for value in gate.data)
    return hashlib.sha256(b"".join([text, *(array.tobytes() for array in numbers)])).digest()
