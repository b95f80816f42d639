"""A Hermitian operator, checked and put in one of the three forms that have a circuit."""

import operator as arithmetic
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import Wires
from scipy import sparse

from qvarpl._inputs.circuits import parameters
from qvarpl._inputs.frameworks import concrete, is_traced
from qvarpl._inputs.tables.table import Table

MOST_WORDS = 2**16
MOST_VALUE_WIRES = 22
MOST_MATRIX_WIRES = 8  # a matrix on n wires takes about 4**n gates

_MOST_SUMMED_WIRES = 4  # on more, a sum or a product takes fewer gates as Pauli words
_MOST_SPARSE_WIRES = 16  # of a sum or a product that is written out to see if it is diagonal
_ASYMMETRY = 1e-6  # relative to the operator's size: what rounding may leave in single precision
_ROUNDING = 1e-13
_PAULIS = np.array([gate.compute_matrix() for gate in (qml.Identity, qml.X, qml.Y, qml.Z)])
_COMPOSITE = (qml.ops.Sum, qml.ops.Prod, qml.ops.SProd)


@dataclass(frozen=True, eq=False)
class PauliSum:
    """Pauli `words` such as ``"XIZ"`` and their `weights`. The first word is the identity."""

    words: tuple[str, ...]
    weights: Any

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
    """The projector on the basis state with these `bits`, or else on these `amplitudes`."""

    bits: tuple[int, ...] | None = None
    amplitudes: np.ndarray | None = None

    def __str__(self) -> str:
        return "projector"


Form = PauliSum | Spectrum | Projection


def read_operator(op: Operator) -> Form:
    """Return an operator in the form that gives it the shortest circuit."""
    if op.batch_size is not None:
        raise ValueError(f"operator holds a batch of {op.name}. Use jax.vmap for batches.")
    if op.pauli_rep is None and not any(map(is_traced, op.data)):
        if isinstance(op, qml.Projector):
            return _projection(op)
        if spectrum := _spectrum(op):
            return spectrum
    return _pauli_sum(_sentence(op), op.wires)


def read_values(values: Any, wires: Wires) -> Form:
    """Return the operator that has these values on the basis states of `wires`."""
    if not 0 < len(wires) <= MOST_VALUE_WIRES:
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
    _check_finite(numbers)
    if is_traced(numbers):
        return Spectrum(numbers)
    [shifted] = Table.of(values, None).columns()  # large integers keep their differences
    least = shifted.argmin()
    return Spectrum(shifted.copy(), float(numbers[least] - shifted[least]))


def _projection(op: qml.Projector) -> Projection:
    state = np.array(op.data[0])
    _check_finite(state)
    if len(state) == len(op.wires):
        return Projection(bits=tuple(int(bit) for bit in state))
    if abs(np.linalg.norm(state) - 1) > _ASYMMETRY:
        raise ValueError(
            f"operator projects on a vector of norm {np.linalg.norm(state):.6g}, and a state has "
            "norm 1. Divide it by its norm."
        )
    return Projection(amplitudes=state / np.linalg.norm(state))


def _spectrum(op: Operator) -> Spectrum | None:
    """Return the eigenvalues of an operator that is diagonal or small, or else None."""
    wires, is_composite = op.wires, isinstance(op, _COMPOSITE)
    if not 0 < len(wires) <= (_MOST_SPARSE_WIRES if is_composite else MOST_VALUE_WIRES):
        return None
    # A large multiple of the identity would round the other terms away.
    terms = op.operands if isinstance(op, qml.ops.Sum) else [op]
    constants = [term for term in terms if set(term.pauli_rep or [None]) == {PauliWord({})}]
    constant = sum(complex(term.pauli_rep[PauliWord({})]) for term in constants)
    others = [term for term in terms if not any(term is each for each in constants)]
    if not all(len(wires) <= MOST_MATRIX_WIRES or term.has_sparse_matrix for term in others):
        return None
    matrix = reduce(arithmetic.add, (_sparse_matrix(term, wires) for term in others))
    _check_finite(np.append(matrix.data, constant))

    middle = np.median(matrix.diagonal().real)
    matrix = matrix - middle * sparse.identity(2 ** len(wires))
    asymmetry = max(abs(matrix - matrix.conj().T).max(), abs(constant.imag))
    if asymmetry > _ASYMMETRY * abs(matrix).max() + _ROUNDING * abs(middle):
        raise _not_hermitian()
    if not sparse.triu(matrix, 1).count_nonzero():
        return Spectrum(matrix.diagonal().real, constant.real + middle)
    if len(wires) > (_MOST_SUMMED_WIRES if is_composite else MOST_MATRIX_WIRES):
        return None
    values, vectors = np.linalg.eigh(matrix.toarray())
    for end in values[0], values[-1]:  # so that a projector is seen to have two values
        values[abs(values - end) < _ROUNDING * np.ptp(values)] = end
    return Spectrum(values, constant.real + middle, vectors)


def _sparse_matrix(op: Operator, wires: Wires) -> sparse.csr_matrix:
    if len(wires) > MOST_MATRIX_WIRES:
        return sparse.csr_matrix(op.sparse_matrix(wire_order=wires))
    return sparse.csr_matrix(np.asarray(_matrix(op, wires), dtype=complex))


def _matrix(op: Operator, wires: Wires) -> Any:
    try:
        return qml.matrix(op, wire_order=wires)
    except qml.exceptions.MatrixUndefinedError:
        raise TypeError(
            f"operator holds {op.name}, which has no matrix. Pass a Hermitian operator on qubits."
        ) from None


def _sentence(op: Operator) -> PauliSentence:
    """Return any operator as Pauli words. Sums and products are taken part by part."""
    if op.pauli_rep is not None:
        return op.pauli_rep
    if isinstance(op, qml.ops.Sum):
        return reduce(arithmetic.add, map(_sentence, op.operands))
    if isinstance(op, qml.ops.Prod):
        return reduce(_product, map(_sentence, op.operands))
    if isinstance(op, qml.ops.SProd):
        return PauliSentence({word: op.scalar * w for word, w in _sentence(op.base).items()})
    if len(op.wires) > MOST_MATRIX_WIRES:
        raise ValueError(
            f"operator is too large: it holds a {op.name} on {len(op.wires)} wires, and the limit "
            f"for a matrix is {MOST_MATRIX_WIRES}. Pass a sum of Pauli words or of small matrices."
        )
    return _sentence_of_matrix(_matrix(op, op.wires), op.wires)


def _product(left: PauliSentence, right: PauliSentence) -> PauliSentence:
    _check_words(len(left) * len(right))
    return left @ right


def _sentence_of_matrix(matrix: Any, wires: Wires) -> PauliSentence:
    """Unlike ``qml.pauli_decompose``, this keeps a traced weight that happens to be zero."""
    weights = qml.math.reshape(matrix, [2] * (2 * len(wires)))
    for left in range(len(wires), 0, -1):
        weights = qml.math.tensordot(weights, _PAULIS / 2, axes=([0, left], [2, 1]))
    weights = qml.math.reshape(weights, (-1,))
    kept = np.full(len(weights), True)
    if not is_traced(weights):
        _check_finite(weights)
        kept[1:] = abs(weights[1:]) > _ROUNDING * abs(weights[1:]).max()
    return PauliSentence(
        {
            PauliWord(dict(zip(wires, letters, strict=True))): weights[place]
            for place, letters in enumerate(product("IXYZ", repeat=len(wires)))
            if kept[place]
        }
    )


def _pauli_sum(sentence: PauliSentence, wires: Wires) -> PauliSum:
    weights = {"I" * len(wires): 0.0}
    for word, weight in sentence.items():
        if is_traced(weight) or weight != 0:
            _check_finite(weight)
            letters = "".join(word[wire] for wire in wires)
            weights[letters] = parameters.read("the operator", weight)
    _check_words(len(weights) - 1)
    words, numbers = list(weights), list(weights.values())
    if len(words) == 1:  # a circuit needs a word to select
        words, numbers = words * 2, [*numbers, 0.0]
    return PauliSum(tuple(words), _real(qml.math.stack(numbers)))


def _real(weights: Any) -> Any:
    """Return Pauli weights as real numbers. If they are not, raise, or under jit give NaN."""
    if weights.dtype.kind != "c":
        return weights * 1.0
    known = concrete(weights)
    sizes = abs(weights if known is None else known)
    allowed = _ASYMMETRY * sizes[1:].max(initial=0) + _ROUNDING * sizes[0]
    if known is None:
        return jnp.where(abs(weights.imag) <= allowed, weights.real, jnp.nan)
    if (abs(known.imag) > allowed).any():
        raise _not_hermitian()
    return qml.math.real(weights)


def _check_words(count: int) -> None:
    if count > MOST_WORDS:
        raise ValueError(
            f"operator is too large: it has {count:,} Pauli words, and the limit is "
            f"{MOST_WORDS:,}. Leave out the smallest. That moves the mean and the standard "
            "deviation by at most the sum of their absolute weights."
        )


def _check_finite(numbers: Any) -> None:
    known = concrete(numbers)
    if known is not None and not np.isfinite(known).all():
        raise ValueError("operator holds NaN or an infinite value (inf). Give it finite numbers.")


def _not_hermitian() -> ValueError:
    return ValueError(
        "operator is not Hermitian, so it has no real mean or variance. Check for a complex "
        "weight, or a product of operators that do not commute."
    )
