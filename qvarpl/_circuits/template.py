"""The base class of qvarpl's operations."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any, ClassVar

import jax
import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator

from qvarpl._inputs.circuits.queuing import ThreadQueue, private_queue
from qvarpl._inputs.frameworks import is_traced


class Template(Operation):
    """An operation defined once, by the quantum function `gates`."""

    symbol: ClassVar[str]  # its label in drawings
    grad_method = None

    @property
    def basis(self) -> object:
        """A basis that equals no other, so that ``qml.compile`` moves no gate through this one."""
        return object()

    @staticmethod
    def gates(*params: Any, **settings: Any) -> None:
        """Queue the gates, given the data, the wires and the hyperparameters."""
        raise NotImplementedError

    @classmethod
    def compute_decomposition(cls, *params: Any, wires: Any, **settings: Any) -> list[Operator]:
        """Return the gates, and queue them if a circuit is being recorded."""
        data = [widen(param) for param in params]
        ops = record(lambda: cls.gates(*data, wires=qml.wires.Wires(wires), **settings))
        if qml.QueuingManager.recording():
            queue(ops)
        return ops

    def pow(self, z: Any) -> list[Operator]:
        """Return a whole power of this operation. PennyLane knows only a positive Python int."""
        if is_traced(z) or np.ndim(z) or not float(z).is_integer():
            raise qml.exceptions.PowUndefinedError(f"{self.name} has only whole powers; got {z}.")
        with private_queue():
            ops = [copy(self) if z > 0 else qml.adjoint(self) for _ in range(abs(int(z)))]
        if qml.QueuingManager.recording():
            queue(ops)
        return ops

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or self.symbol


def widen(value: Any) -> Any:
    """Return a concrete array as NumPy in double precision, and anything else as it is.

    NumPy picks out angles far faster than eager JAX, and Braket refuses single-precision ones.
    """
    is_jax = isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    if not is_jax and type(value) is not np.ndarray:
        return value
    return np.asarray(value, {"f": float, "c": complex}.get(value.dtype.kind))


def record(function: Callable[..., Any], *args: Any) -> list[Operator]:
    """Return the operations that `function` queues."""
    with ThreadQueue() as queued:
        function(*args)
    return qml.tape.QuantumScript.from_queue(queued).operations


def queue(ops: Iterable[Operator]) -> None:
    """Queue operations that already exist."""
    for op in ops:
        qml.apply(op)


def qubits_for(size: int) -> int:
    """Return the width of a register that indexes `size` values."""
    return max(1, (size - 1).bit_length())
