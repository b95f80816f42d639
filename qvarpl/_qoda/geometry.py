"""Neighbours, scales and extreme records, in data of any magnitude."""

import numpy as np
from scipy.spatial import KDTree

from qvarpl._problems.pivot import FARTHEST

LEAF_SIZE = 32

# Times the others' root-mean-square distance: more than an outlier's, less than a code like -9999.
_EXTREME_RATIO = 20
# Extreme records are fewer than this share of all, or at most `_FEW`. More are a cluster.
_FEW_SHARE = 0.2
_FEW = 3


def nearest(
    pivots: np.ndarray, records: np.ndarray, count: int, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of each pivot's nearest records, and their distances, nearest first."""
    unit = _median_unit(_distances_from_median(records))
    pivots, records = _in_units(pivots, unit), _in_units(records, unit)
    # In a tree's own order, close points are close in memory, and the search is much faster.
    stored, asked = (KDTree(points, LEAF_SIZE).indices for points in (records, pivots))
    distances, rows = KDTree(records[stored], LEAF_SIZE).query(
        pivots[asked], count, workers=workers
    )
    back = np.argsort(asked)
    with np.errstate(over="ignore"):
        return stored[rows[back]], distances[back] * unit


def not_extreme(records: np.ndarray) -> np.ndarray:
    """Return a mask that is False for the few records, if any, that are extremely far out.

    Those lie many times farther from the median than the rest do, and outweigh them all together.
    """
    distances = _distances_from_median(records)
    # Records at the median itself say nothing of the scale.
    lengths = np.sort(distances[distances > 0])
    squares = _in_units(lengths, _median_unit(lengths), FARTHEST / len(records)) ** 2
    # Try each place at which the sorted lengths could be split into ordinary and extreme.
    inside = np.arange(len(lengths))
    outside = len(lengths) - inside
    weight_inside = np.cumsum(np.r_[0, squares])[:-1]
    few = (outside <= _FEW) | (outside < _FEW_SHARE * len(lengths))
    few &= (inside >= _FEW) & (inside > outside)
    far = squares * inside > _EXTREME_RATIO**2 * weight_inside
    heavy = squares.sum() > 2 * weight_inside
    cuts = lengths[few & far & heavy]
    return distances < cuts[0] if len(cuts) else np.ones(len(records), dtype=bool)


def spread(records: np.ndarray) -> float:
    """Return the root-mean-square distance to the centre."""
    unit = _power_of_two(np.ptp(records, axis=0).max())
    return float(unit * np.sqrt(np.var(records / unit, axis=0).sum()))


def median_rms(distances: np.ndarray, counted: np.ndarray) -> float:
    """Return the median row's root-mean-square of the `counted` distances, ignoring zeros."""
    distances = np.where(counted, distances, 0.0)
    unit = _power_of_two(distances.max())
    each = np.sqrt(np.sum((distances / unit) ** 2, axis=-1) / np.maximum(counted.sum(axis=-1), 1))
    return float(unit * np.median(each[each > 0])) if each.any() else 0.0


def _distances_from_median(records: np.ndarray) -> np.ndarray:
    """Return each record's distance from the features' medians."""
    with np.errstate(over="ignore"):
        median = np.quantile(records, 0.5, axis=0, method="lower")
        return np.hypot.reduce(records - median, axis=1, initial=0.0)


def _in_units(values: np.ndarray, unit: float, most: float = FARTHEST) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip(values / unit, -most, most)


def _median_unit(lengths: np.ndarray) -> float:
    """Return a power of two near the median of the lengths that are not 0."""
    return (
        _power_of_two(np.quantile(lengths[lengths > 0], 0.5, method="lower"))
        if lengths.any()
        else 1.0
    )


def _power_of_two(length: float) -> float:
    """Return a power of two near `length`, in which its square neither overflows nor vanishes."""
    return float(np.ldexp(0.5, np.frexp(length)[1]))
