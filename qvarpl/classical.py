"""Classical references for QODA's score, in plain NumPy. No estimate uses them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qvarpl._inputs import checks
from qvarpl._inputs.tables.table import Table

__all__ = ["angle_bound", "isp", "variance_of_angles", "variance_of_differences"]

_MOST_FOR_ANGLES = 10_000  # records; the work grows as their cube, and then takes hours


def isp(vectors: ArrayLike) -> np.ndarray:
    """Map vectors onto the unit sphere of one more dimension, by inverse stereographic projection.

    Parameters
    ----------
    vectors : array_like of shape (..., N)

    Returns
    -------
    ndarray of shape (..., N + 1)

    Examples
    --------
    >>> from qvarpl.classical import isp
    >>> isp([[0, 0], [3, 0]])
    array([[ 0. ,  0. , -1. ],
           [ 0.6,  0. ,  0.8]])
    """
    vectors = np.ma.filled(np.asanyarray(vectors).astype(float), np.nan).view(np.ndarray)
    squared = np.sum(vectors**2, axis=-1, keepdims=True)
    return np.concatenate([2 * vectors, squared - 1], axis=-1) / (squared + 1)


def variance_of_differences(X: ArrayLike, radius: float = 1.0) -> np.ndarray:
    """Return QODA's exact score: the variance of all components of all projected differences.

    Parameters
    ----------
    X : array_like of shape (M, N)
        The records. Each is the pivot in turn, and leaves itself out.
    radius : float
        The radius of the projection. The paper's is 1.

    Returns
    -------
    ndarray of shape (M,)

    Examples
    --------
    >>> from qvarpl.classical import variance_of_differences
    >>> variance_of_differences([[-1], [0], [1]]).round(3)
    array([0.1, 1. , 0.1])
    """
    return _for_each_pivot(X, radius, lambda u: 2 * u.var(axis=0).mean())


def variance_of_angles(X: ArrayLike, radius: float = 1.0) -> np.ndarray:
    """Return the variance of the angles between all pairs of projected records, for each pivot.

    As in the paper's tables, a record also pairs with itself. The arguments and the result are
    those of `variance_of_differences`.

    Examples
    --------
    >>> from qvarpl.classical import variance_of_angles
    >>> int(variance_of_angles([[0], [1], [2], [9]]).argmin())
    3
    """
    return _for_each_pivot(X, radius, lambda u: _angles(u).var())


def angle_bound(X: ArrayLike, radius: float = 1.0) -> np.ndarray:
    """Return the bound of Proposition 2: the mean squared angle over N + 1, for each pivot.

    The arguments and the result are those of `variance_of_differences`, which it bounds from above.

    Examples
    --------
    >>> from qvarpl.classical import angle_bound, variance_of_differences
    >>> X = [[0], [1], [2], [9]]
    >>> bool((variance_of_differences(X) <= angle_bound(X)).all())
    True
    """
    return _for_each_pivot(X, radius, lambda u: np.mean(_angles(u) ** 2) / u.shape[1])


def _angles(units: np.ndarray) -> np.ndarray:
    if len(units) >= _MOST_FOR_ANGLES:
        raise ValueError(
            f"X has {len(units) + 1:,} records, and the limit for angles is {_MOST_FOR_ANGLES:,}. "
            "Pass a sample of them."
        )
    return np.arccos(np.clip(units @ units.T, -1, 1))


def _for_each_pivot(X: ArrayLike, radius: float, score: Callable[..., float]) -> np.ndarray:
    radius = checks.positive("radius", radius)
    table = Table.of(X, axis=0, lenient=True, keep_offset=True)
    if len(table.data.shape) != 2 or table.size < 2:
        raise ValueError(f"X must be a table of two or more rows; got shape {table.data.shape}.")
    records = table.columns().T
    if not np.isfinite(records).all():
        raise ValueError("X must hold no missing or infinite value. Impute it, or drop its record.")
    others = (np.delete(records, p, axis=0) - pivot for p, pivot in enumerate(records))
    return np.array([score(isp(offsets / radius)) for offsets in others])
