"""The Grover operator Q as a matrix, and its powers by squaring.

`signs` is the diagonal of the reflection S that marks the good states with -1.
"""

import numpy as np

from qvarpl._inputs.circuits.matrices import real_if_possible


def grover_matrix(state: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return Q, which is S and then the reflection about the `state` that A prepares."""
    return _reflected(real_if_possible(state)[:, None], signs)


def squared(power: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return the square of a power P of Q, from only a few of its columns.

    S turns Q into its inverse, so ``P @ P`` is ``(P S P^-1) S``. The bracket is a reflection, and
    the columns of P for the good states span its mirror. So do those for the bad, up to a sign.
    """
    rarer = -1 if signs.sum() > 0 else 1
    return _reflected(power[:, signs == rarer], rarer * signs)


def _reflected(columns: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Return the reflection about the span of some columns, times a diagonal matrix."""
    basis, _ = np.linalg.qr(columns)  # so that rounding cannot build up in their lengths
    matrix = np.dot(2 * basis, basis.conj().T * diagonal)
    matrix[np.diag_indices_from(matrix)] -= diagonal
    return matrix
