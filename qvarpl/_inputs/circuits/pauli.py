"""An operator as a sum of Pauli words, built from its leaves.

PennyLane's own ``pauli_rep`` of a composite can be wrong, as for ``qml.change_op_basis``.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import compress, product
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, ChangeOpBasis, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import Wires
from scipy import linalg, sparse

from qvarpl._inputs.circuits import matrices
from qvarpl._inputs.circuits.matrices import MOST_MATRIX_WIRES, check_finite, scalar
from qvarpl._inputs.frameworks import is_traced

MOST_WORDS = 2**16
IDENTITY = PauliWord({})
PAULIS = np.array([gate.compute_matrix() for gate in (qml.Identity, qml.X, qml.Y, qml.Z)])
ROUNDING = 1e-13  # relative to the largest number of a matrix

_TRANSFORM_BITS = 5  # of the index, in each pass of a Walsh-Hadamard transform


def sentence_of(op: Operator) -> PauliSentence:
    """Return the Pauli words of any operator. Their weights are Python numbers, or are traced."""
    if word := matrices.word_of(op):  # as most parts of a large Hamiltonian are
        return PauliSentence({word: 1.0})
    sentence = _from_parts(op)
    if sentence is None:
        sentence = _from_whole(op)
    return _as_in_pennylane(sentence, op.pauli_rep) if op.pauli_rep else sentence


def check_words(count: int) -> None:
    """Raise if an operator may not have this many Pauli words."""
    if count > MOST_WORDS:
        raise ValueError(
            f"operator is too large: it has {count:,} Pauli words or more, and the limit is "
            f"{MOST_WORDS:,}. Leave out the smallest. That moves the mean and the standard "
            "deviation by at most the sum of their absolute weights."
        )


def _from_parts(op: Operator) -> PauliSentence | None:
    """Return the words of a composite from those of its parts, or None if its matrix is needed."""
    if isinstance(op, Sum):
        return reduce(_add, map(sentence_of, op.operands), PauliSentence())
    if isinstance(op, SProd):
        factor = scalar(op.scalar)
        return PauliSentence({word: factor * w for word, w in sentence_of(op.base).items()})
    if not isinstance(op, Prod) and op.pauli_rep is None and len(op.wires) <= MOST_MATRIX_WIRES:
        return None  # the words of a small matrix come in an order that journals know
    if isinstance(op, Prod | ChangeOpBasis):
        return _product(op, [sentence_of(factor) for factor in op.operands])
    if isinstance(op, Pow) and matrices.is_natural(scalar(op.z)):
        return _product(op, [sentence_of(op.base)] * int(op.z))
    if isinstance(op, Adjoint):
        return PauliSentence({word: qml.math.conj(w) for word, w in sentence_of(op.base).items()})
    return None


def _add(total: PauliSentence, term: PauliSentence) -> PauliSentence:
    """Add the shorter sentence to the longer, in place. PennyLane's ``+`` has the same order."""
    if len(total) < len(term):
        total, term = term, total
    for word, weight in term.items():
        total[word] = total[word] + weight if word in total else weight
    return total


def _product(op: Operator, factors: list[PauliSentence]) -> PauliSentence:
    total = PauliSentence({IDENTITY: 1.0})
    for factor in factors:
        # Words may cancel, and PennyLane has found how many are left if it has multiplied them.
        check_words(len(op.pauli_rep) - 1 if op.pauli_rep else len(total) * len(factor))
        total = total @ factor
    return total


def _as_in_pennylane(sentence: PauliSentence, theirs: PauliSentence) -> PauliSentence:
    """Return a sentence in PennyLane's order of words, and with its rounding where it is right.

    Both show in the gates, by which journals know a job.
    """
    ordered = PauliSentence({word: sentence[word] for word in theirs if word in sentence})
    ordered.update(sentence)
    for word, weight in theirs.items():
        is_single = getattr(weight, "dtype", None) in (np.float32, np.complex64)
        is_known = is_single and not is_traced(weight) and not is_traced(ordered[word])
        if is_known and matrices.is_rounding_of(np.asarray(weight), ordered[word]):
            ordered[word] = scalar(weight)
    return ordered


def _from_whole(op: Operator) -> PauliSentence:
    """Return the words of a leaf, or of a composite by way of its matrix."""
    if op.pauli_rep is not None and not matrices.is_composite(op):
        return PauliSentence({word: scalar(weight) for word, weight in op.pauli_rep.items()})
    if isinstance(op, qml.Projector) and len(op.data[0]) == len(op.wires):
        check_words(2 ** len(op.wires) - 1)
        return _from_bits(bits_of(op), op.wires)
    if len(op.wires) <= MOST_MATRIX_WIRES:
        return _from_dense(matrices.dense_matrix(op, op.wires), op.wires)
    if len(op.wires) > matrices.MOST_SPARSE_WIRES or any(map(is_traced, op.data)):
        raise matrices.too_large_error(op)
    matrix = matrices.sparse_matrix(op, op.wires)
    if matrix.nnz > 4 ** len(op.wires) / 2:
        raise matrices.too_large_error(op)
    return _from_sparse(matrix, op.wires)


def bits_of(projector: qml.Projector) -> Any:
    """Return the bits of a projector on a basis state. A traced one that is not 0 or 1 is NaN."""
    [bits] = projector.data
    if is_traced(bits):
        return qml.math.where((bits == 0) | (bits == 1), bits, np.nan)
    if not np.isin(bits := np.asarray(bits), [0, 1]).all():
        raise ValueError(f"operator projects on the basis state {bits}. Use only 0 and 1.")
    return tuple(map(int, bits))


def _from_bits(bits: Any, wires: Wires) -> PauliSentence:
    """Return the words of a projector, which is (I + Z) / 2 or (I - Z) / 2 on each wire."""
    weights: Any = np.ones(1)
    for bit in bits:
        weights = (weights[:, None] * (0.5 - np.array([0, 1]) * bit)).ravel()
    return _sentence(product("IZ", repeat=len(wires)), weights, wires)


def _from_dense(matrix: Any, wires: Wires) -> PauliSentence:
    """Unlike ``qml.pauli_decompose``, this keeps a traced weight that happens to be zero."""
    weights = qml.math.reshape(matrix, [2] * (2 * len(wires)))
    for left in range(len(wires), 0, -1):
        weights = qml.math.tensordot(weights, PAULIS / 2, axes=([0, left], [2, 1]))
    weights = qml.math.reshape(weights, (-1,))
    words = product("IXYZ", repeat=len(wires))
    if is_traced(weights):
        return _sentence(words, weights, wires)
    check_finite(weights)
    kept = abs(weights) > ROUNDING * abs(weights[1:]).max(initial=0)
    kept[0] = True
    return _sentence(compress(words, kept), weights[kept], wires)


def _from_sparse(matrix: sparse.csr_matrix, wires: Wires) -> PauliSentence:
    """Return the words of a matrix, in a time that grows with how many there are.

    The words whose letters X and Y are at the bits of x fill the entries ``(i, i ^ x)``. The
    Walsh-Hadamard transform of those gives a weight for each z, the bits of the letters Y and Z.
    """
    check_finite(matrix.data)
    size = matrix.shape[0]
    constant = complex(matrix.trace() / size)
    entries = (matrix - constant * sparse.identity(size)).tocoo()
    # The diagonal was rounded with the constant in it.
    noise = ROUNDING * abs(entries.data).max(initial=0) + np.finfo(float).eps * abs(constant)
    by_x = sparse.csr_matrix((entries.data, (entries.row ^ entries.col, entries.row)), matrix.shape)
    flips = np.flatnonzero(np.diff(by_x.indptr)).tolist()
    check_words(len(flips) - 1)

    words, weights = ["I" * len(wires)], [constant]
    for x in flips:
        transformed = _walsh_hadamard(by_x[x].toarray().ravel()) / size
        kept = np.flatnonzero(abs(transformed) > noise).tolist()
        check_words(len(words) - 1 + len(kept))
        for z in filter(lambda z: x or z, kept):
            bits = reversed(range(len(wires)))
            words.append("".join("IXZY"[(x >> bit & 1) + 2 * (z >> bit & 1)] for bit in bits))
            weights.append(transformed[z] * 1j ** ((x & z).bit_count() % 4))
    return _sentence(words, np.array(weights), wires)


def _walsh_hadamard(vector: np.ndarray) -> np.ndarray:
    vector = matrices.real_if_possible(vector)
    bits = len(vector).bit_length() - 1
    for done in range(0, bits, _TRANSFORM_BITS):  # each pass moves its bits to the index's end
        size = 2 ** min(_TRANSFORM_BITS, bits - done)
        vector = (vector.reshape(size, -1).T @ linalg.hadamard(size, float)).ravel()
    return vector


def _sentence(words: Iterable[Sequence[str]], weights: Any, wires: Wires) -> PauliSentence:
    keys = (PauliWord(dict(zip(wires, letters, strict=True))) for letters in words)
    values = weights if is_traced(weights) else weights.tolist()
    return PauliSentence(zip(keys, values, strict=True))
