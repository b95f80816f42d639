"""Checks that a gate's parameters are angles, a normalised state or a unitary matrix."""

import math
from numbers import Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from scipy import linalg, sparse

from qvarpl._inputs.frameworks import concrete, from_foreign, is_foreign, is_traced

# What PennyLane's MottonenStatePreparation allows. It lets in amplitudes typed to a few digits.
_TOLERANCE = 1e-3
_ROUNDING = 1e-12
_MOST_ENTRIES = 2**28  # of a sparse parameter once it is dense: 4 GiB

FOR_AN_OBSERVABLE = (
    "If it is an observable, qv.variance(qv.Observable(operator, state)) gives what qml.var does."
)


def is_numeric(value: Any) -> bool:
    """Return whether a parameter is a number or a dense array. A user's operator may take more."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufc" or any(map(is_traced, value.flat))
    return isinstance(value, Number | jax.Array) or is_traced(value) or is_foreign(type(value))


def read(name: str, value: Any) -> Any:
    """Return a parameter of the operator `name`: a tracer as it is, or else a float64 copy."""
    if is_foreign(type(value)):
        value = from_foreign(f"A parameter of {name}", value)
    if sparse.issparse(value):
        if math.prod(value.shape) > _MOST_ENTRIES:
            raise ValueError(
                f"prepare holds {name} of a sparse array of shape {value.shape}, and the limit is "
                f"{_MOST_ENTRIES:,} entries, zeros included. Write it in gates on fewer wires."
            )
        value = value.toarray()
    if type(value) is np.ndarray and value.dtype == object and any(map(is_traced, value.flat)):
        value = qml.math.reshape(qml.math.stack(list(value.flat)), value.shape)
    known = concrete(value)
    if known is None:
        return value
    if known.dtype.kind not in "biu":
        try:
            known = known.astype(complex if known.dtype.kind == "c" else float)
        except (TypeError, ValueError):
            raise TypeError(f"prepare holds {name} of {value!r}. Give it numbers.") from None
        if not np.isfinite(known).all():
            raise ValueError(
                f"prepare holds {name} with a parameter that is "
                f"{'NaN' if np.isnan(known).any() else 'infinite (inf)'}. Give it finite numbers."
            )
    return value if is_traced(value) else known.copy()[()]


def angle(name: str, value: Any) -> Any:
    """Return `value` as a real number."""
    if qml.math.ndim(value):
        raise batch_error(name)
    known = concrete(value)
    if known is not None and abs(known.imag) > _ROUNDING:
        raise ValueError(
            f"prepare holds {name} with the complex angle {known}, which is not a unitary gate. "
            "Give it a real angle."
        )
    return value if is_traced(value) else np.float64(value.real)


def amplitudes(name: str, value: Any) -> Any:
    """Return `value` as a state of norm 1."""
    known = concrete(value)
    if known is None:
        return value
    norm = np.linalg.norm(known)
    if abs(norm - 1) > _TOLERANCE:
        raise ValueError(
            f"prepare holds {name} of a vector with norm {norm:.6g}, and a state has norm 1. "
            "Divide it by its norm, or pass the numbers themselves to qv.variance."
        )
    return value if is_traced(value) else known / norm


def unitary(name: str, value: Any, qubits: int) -> Any:
    """Return `value` as a unitary matrix on this many qubits."""
    if qml.math.shape(value) != (2**qubits, 2**qubits):
        raise ValueError(
            f"prepare holds {name}, whose matrix of shape {qml.math.shape(value)} does not fit "
            f"{qubits} qubit(s). Use gates on qubits."
        )
    known = concrete(value)
    if known is None:
        return value
    error = _distance_from_identity(known.conj().T @ known)
    if not error <= _TOLERANCE:
        raise _not_unitary_error(name)
    if is_traced(value):
        return value
    # Decompositions and inverses take the matrix to be unitary to the last digit.
    return (known if error < _ROUNDING else linalg.polar(known)[0]).astype(complex)


def check_unitary(name: str, value: Any) -> None:
    """Raise unless a matrix of any size, or a diagonal one given as a vector, is unitary."""
    known = concrete(value)
    if known is None:
        return
    if known.ndim == 1:
        error = np.abs(np.abs(known) - 1).max()
    else:
        error = _distance_from_identity(known.conj().T @ known)
    if error > _TOLERANCE:
        raise _not_unitary_error(name)


def check_channel(op: Operator) -> None:
    """Raise unless a channel or a density matrix leaves a state of qubits, with trace 1."""
    if any(map(is_traced, op.data)):
        return
    size = 2 ** len(op.wires)
    if isinstance(op, qml.QubitDensityMatrix):
        rho = op.data[0]
        valid = (
            rho.shape == (size, size)
            and abs(np.trace(rho) - 1) <= _TOLERANCE
            and np.abs(rho - rho.conj().T).max() <= _TOLERANCE
            and np.linalg.eigvalsh(rho).min() >= -_TOLERANCE
        )
    else:
        total = sum(np.conj(kraus).T @ kraus for kraus in op.kraus_matrices())
        valid = np.shape(total) == (size, size) and _distance_from_identity(total) <= _TOLERANCE
    if not valid:
        raise ValueError(
            f"prepare holds {op.name}, which does not leave a normalised state of qubits: a "
            "positive density matrix of trace 1. Check its parameters."
        )


def screen(kind: type[Operator], value: Any) -> tuple[Any, Any]:
    """Check a gate's parameter under JAX, where a bad one cannot raise an error.

    Return whether it is valid, and a value that is safe to run in either case.
    """
    if kind is qml.StatePrep:
        valid = abs(jnp.linalg.norm(value) - 1) <= _TOLERANCE
        return valid, jnp.where(valid, value, len(value) ** -0.5)
    if kind in (qml.QubitUnitary, qml.ControlledQubitUnitary):
        valid = _distance_from_identity(value.conj().T @ value) <= _TOLERANCE
        return valid, jnp.where(valid, value, jnp.eye(len(value), dtype=value.dtype))
    valid = jnp.isfinite(value).all()
    if value.ndim == 0 and jnp.iscomplexobj(value):
        valid, value = valid & (abs(value.imag) <= _ROUNDING), value.real
    return valid, jnp.where(valid, value, 0)


def batch_error(name: str) -> ValueError:
    """Return the error for an operator with a batch of parameters."""
    return ValueError(
        f"prepare holds a batch of {name} gates. Make one State for each parameter, in a loop or "
        "under jax.vmap."
    )


def _not_unitary_error(name: str) -> ValueError:
    return ValueError(
        f"prepare holds {name}, which is not a unitary gate. {FOR_AN_OBSERVABLE} To pick a branch "
        "of the state, use State's postselect argument."
    )


def _distance_from_identity(matrix: Any) -> Any:
    return abs(matrix - np.eye(len(matrix))).max()
