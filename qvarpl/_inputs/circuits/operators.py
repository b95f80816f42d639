"""A Hermitian operator, checked and put in one of the three forms that have a circuit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Prod, SProd, Sum
from pennylane.pauli import PauliSentence
from pennylane.wires import Wires
from scipy import sparse

from qvarpl._inputs.circuits.matrices import MOST_MATRIX_WIRES, check_finite, scalar, sparse_matrix
from qvarpl._inputs.circuits.pauli import IDENTITY, ROUNDING, bits_of, check_words, sentence_of
from qvarpl._inputs.frameworks import concrete, is_traced
from qvarpl._inputs.tables.table import Table

MOST_VALUE_WIRES = 22

_MOST_SUMMED_WIRES = 4  # on more, a sum or a product takes fewer gates as Pauli words
_MOST_TESTED_WIRES = 16  # of a sum or a product that is written out to see if it is diagonal
_ASYMMETRY = 1e-6  # relative to the operator's size: what rounding may leave in single precision


@dataclass(frozen=True, eq=False)
class PauliSum:
    """Pauli `words` such as ``"XIZ"`` and their `weights`. The first word is the identity."""

    words: tuple[str, ...]
    weights: Any
    traced: tuple[int, ...] = ()  # the weights that were traced before they were put in one array

    def __str__(self) -> str:
        return f"{len(self.words) - 1} Pauli word{'' if len(self.words) == 2 else 's'}"


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A `constant` plus a value for each basis state, or for each column of `eigenvectors`."""

    values: Any
    constant: float = 0.0
    eigenvectors: np.ndarray | None = None

    def __str__(self) -> str:
        return f"{len(self.values)} {'values' if self.eigenvectors is None else 'eigenvalues'}"


@dataclass(frozen=True, eq=False)
class Projection:
    """A `constant` plus `scale` times the projector on a basis state, or else on `amplitudes`.

    The `bits` of the basis state may be traced. The projector acts on these `places` among the
    operator's wires, or else on all of them.
    """

    bits: Any = None
    amplitudes: np.ndarray | None = None
    places: tuple[int, ...] | None = None
    scale: float = 1.0
    constant: float = 0.0

    def __str__(self) -> str:
        return "projector"


Form = PauliSum | Spectrum | Projection


@np.errstate(invalid="ignore", over="ignore")  # what is not finite is refused in the end
def read_operator(op: Operator) -> Form:
    """Return an operator in the form that gives it the shortest circuit."""
    if op.pauli_rep is None and (form := _spectrum(op) or _projection(op)):
        return form
    return _pauli_sum(sentence_of(op), op.wires)


def read_values(values: Any, wires: Wires) -> Form:
    """Return the operator that has these values on the basis states of `wires`."""
    if len(wires) > MOST_VALUE_WIRES:
        raise ValueError(
            f"An array of values takes from 1 to {MOST_VALUE_WIRES} wires; got {len(wires)}. For "
            "an operator too large for that, pass a sum of Pauli words."
        )
    if isinstance(values, np.ndarray) and values.dtype.kind == "c":
        if values.imag.any() and values.ndim == 1:
            raise ValueError("operator has complex values, so it is not Hermitian. Pass real ones.")
        values = values.real
    try:
        table = Table.of(values, None, keep_offset=True)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "operator must be a PennyLane operator, or an array of real numbers; got "
            f"{type(values).__name__}. For a matrix, use qml.Hermitian or qml.SparseHamiltonian."
        ) from error
    if table.data.shape != (2 ** len(wires),):
        raise ValueError(
            f"operator must have length {2 ** len(wires)}, a value for each basis state of "
            f"{len(wires)} wire(s); got shape {table.data.shape}. For a matrix, use qml.Hermitian."
        )
    [numbers] = table.columns()
    check_finite(numbers)
    if is_traced(numbers):
        return Spectrum(numbers)
    [shifted] = Table.of(values, None).columns()  # large integers keep their differences
    least = shifted.argmin()
    return Spectrum(shifted.copy(), float(numbers[least] - shifted[least]))


def _projection(op: Operator) -> Projection | None:
    """Return an operator that is a constant plus a multiple of one projector, or else None."""
    constant, others = 0, []
    for weight, term in _weighted_terms(op):
        if (value := _constant(term)) is None:
            others.append((weight, term))
        else:
            constant += weight * value
    if len(others) != 1:
        return None
    [(scale, projector)] = others
    if not isinstance(projector, qml.Projector) or is_traced(scale) or is_traced(constant):
        return None
    constant, scale = _real(np.array([constant, scale])).tolist()
    form = Projection(
        places=tuple(op.wires.indices(projector.wires)), scale=scale, constant=constant
    )
    [state] = projector.data
    if len(state) == len(projector.wires):
        return replace(form, bits=bits_of(projector))
    return None if is_traced(state) else replace(form, amplitudes=_normalised(np.asarray(state)))


def _weighted_terms(op: Operator, weight: Any = 1) -> Iterator[tuple[Any, Operator]]:
    """Yield the terms of nested sums and multiples, each with its whole weight."""
    if isinstance(op, Sum):
        for term in op.operands:
            yield from _weighted_terms(term, weight)
    elif isinstance(op, SProd):
        yield from _weighted_terms(op.base, weight * scalar(op.scalar))
    else:
        yield weight, op


def _constant(op: Operator) -> Any:
    """Return c if `op` is written as c times the identity, or else None."""
    if op.pauli_rep is None or set(op.pauli_rep) != {IDENTITY}:
        return None
    sentence = sentence_of(op)
    return sentence[IDENTITY] if len(sentence) == 1 else None


def _normalised(state: np.ndarray) -> np.ndarray:
    check_finite(state)
    if abs(np.linalg.norm(state) - 1) > _ASYMMETRY:
        raise ValueError(
            f"operator projects on a vector of norm {np.linalg.norm(state):.6g}, and a state has "
            "norm 1. Divide it by its norm."
        )
    return state / np.linalg.norm(state)


def _spectrum(op: Operator) -> Spectrum | None:
    """Return the eigenvalues of an operator that is diagonal or small, or else None."""
    wires, has_terms = op.wires, isinstance(op, Sum | Prod | SProd)
    if isinstance(op, qml.Projector) or any(map(is_traced, op.data)):
        return None
    if not 0 < len(wires) <= (_MOST_TESTED_WIRES if has_terms else MOST_VALUE_WIRES):
        return None
    # The constant is kept apart, since a large one would round the other terms away.
    constant, matrix = 0j, sparse.csr_matrix((2 ** len(wires),) * 2)
    for term in op.operands if isinstance(op, Sum) else [op]:
        if (value := _constant(term)) is not None:
            constant += value
        elif len(wires) <= MOST_MATRIX_WIRES or term.has_sparse_matrix:
            matrix += sparse_matrix(term, wires)
        else:
            return None
    check_finite(np.append(matrix.data, constant))

    middle = np.median(matrix.diagonal().real)
    matrix = matrix - middle * sparse.identity(2 ** len(wires))
    asymmetry = max(abs(matrix - matrix.conj().T).max(), abs(constant.imag))
    if asymmetry > _ASYMMETRY * abs(matrix).max() + ROUNDING * abs(middle):
        raise _not_hermitian()
    if not sparse.triu(matrix, 1).count_nonzero():
        return Spectrum(matrix.diagonal().real, constant.real + middle)
    if len(wires) > (_MOST_SUMMED_WIRES if has_terms else MOST_MATRIX_WIRES):
        return None
    values, vectors = np.linalg.eigh(matrix.toarray())
    for end in values[0], values[-1]:  # so that a projector is seen to have two values
        values[abs(values - end) < ROUNDING * np.ptp(values)] = end
    return Spectrum(values, constant.real + middle, vectors)


def _pauli_sum(sentence: PauliSentence, wires: Wires) -> PauliSum:
    weights = {"I" * len(wires): 0.0}
    for word, weight in sentence.items():
        if is_traced(weight) or weight != 0:
            weights["".join([word.get(wire, "I") for wire in wires])] = weight
    check_words(len(weights) - 1)
    words, numbers = list(weights), list(weights.values())
    if len(words) == 1:  # a circuit needs a word to select
        words, numbers = words * 2, [*numbers, 0.0]
    traced = tuple(place for place, number in enumerate(numbers) if is_traced(number))
    stack = qml.math.stack if traced else np.array
    return PauliSum(tuple(words), _real(stack(numbers)), traced)


def _real(weights: Any) -> Any:
    """Return weights as finite real numbers. If they are not, raise, or under jit give NaN."""
    check_finite(weights)
    if weights.dtype.kind != "c":
        return weights * 1.0
    known = concrete(weights)
    sizes = abs(weights if known is None else known)
    allowed = _ASYMMETRY * sizes[1:].max(initial=0) + ROUNDING * sizes[0]
    if known is None:
        return jnp.where(abs(weights.imag) <= allowed, weights.real, jnp.nan)
    if (abs(known.imag) > allowed).any():
        raise _not_hermitian()
    return qml.math.real(weights)


def _not_hermitian() -> ValueError:
    return ValueError(
        "operator is not Hermitian, so it has no real mean or variance. Check for a complex "
        "weight, or a product of operators that do not commute."
    )
