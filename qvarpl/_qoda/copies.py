"""Recognising a training record, as it was or after rounding."""

import numpy as np
from scipy.spatial import KDTree

# As a share of the typical distance between records. It is more than rounding and a pipeline's
# later steps add, and too little to change a score.
_TOLERANCE = 1e-4
# Rounding errors grow with a record's distance from the centre. This is a few in single precision.
_RELATIVE_TOLERANCE = 2.0**-22
# As a share of the typical distance. After coarser rounding, records cannot be told apart.
_COARSEST_STEP = 0.4
_DECIMALS = 6  # as "%f" writes
# The error of those decimals after a PCA has mixed the features. It is allowed only where it is at
# most `_MOST_TOLERANCE` of the typical distance.
_DECIMAL_TOLERANCE = 2e-6
_MOST_TOLERANCE = 1e-2


def first_copy(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the position of each row's first copy, or -1 if it has none."""
    wanted, known = _as_bytes(rows), _as_bytes(among)
    order = np.argsort(known, kind="stable")
    first = order.take(np.searchsorted(known, wanted, sorter=order), mode="clip")
    return np.where(known[first] == wanted, first, -1)


def up_to_rounding(rows: np.ndarray, among: np.ndarray, typical: float) -> np.ndarray:
    """Return the position of the record that each row equals up to rounding, or else -1.

    `typical` is the usual distance between records. No row's answer depends on the other rows.
    """
    found = np.full(len(rows), -1)
    centre = np.quantile(among, 0.5, axis=0, method="lower")
    with np.errstate(over="ignore", invalid="ignore"):
        candidates = _candidates(rows, among, centre, typical)
        if not len(candidates):
            return found
        records = among[candidates]
        for match in (
            lambda rest: first_copy(rest, records),
            lambda rest: _within_tolerance(rest, records, centre, typical),
            lambda rest: _in_single_precision(rest, records, typical),
            lambda rest: _in_decimals(rest, records, typical),
        ):
            if (left := found < 0).any():
                found[left] = match(rows[left])
    return np.where(found < 0, -1, candidates[found])


def _candidates(
    rows: np.ndarray, among: np.ndarray, centre: np.ndarray, typical: float
) -> np.ndarray:
    """Return the positions of the records that could match, so that a small batch is quick."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    margin = typical + 2 * _RELATIVE_TOLERANCE * np.maximum(high - centre, centre - low)
    return np.flatnonzero(((among >= low - margin) & (among <= high + margin)).all(axis=1))


def _within_tolerance(
    rows: np.ndarray, records: np.ndarray, centre: np.ndarray, typical: float
) -> np.ndarray:
    """Match each row to the nearest record, if no feature differs by more than the tolerance."""
    tolerance = _TOLERANCE * typical
    if _MOST_TOLERANCE * typical >= _DECIMAL_TOLERANCE:
        tolerance = max(tolerance, _DECIMAL_TOLERANCE)

    def scaled(points: np.ndarray) -> np.ndarray:
        # arcsinh makes the tolerance absolute near the centre, and relative far from it.
        far_out = np.nan_to_num((points - centre) / tolerance * _RELATIVE_TOLERANCE)
        return np.arcsinh(far_out) / _RELATIVE_TOLERANCE

    distinct = np.unique(_as_bytes(records), return_index=True)[1]
    tree = KDTree(scaled(records[distinct]), balanced_tree=False)
    gaps, positions = tree.query(scaled(rows), k=2, p=np.inf, distance_upper_bound=1)
    nearest, (one, several) = distinct.take(positions[:, 0], mode="clip"), np.isfinite(gaps).T
    # The relative tolerance can span a whole distant cluster. Then no record matches.
    close = np.abs(rows - records[nearest]).max(axis=1) <= tolerance
    return np.where(one & (close | ~several), nearest, -1)


def _in_single_precision(rows: np.ndarray, records: np.ndarray, typical: float) -> np.ndarray:
    rounded = rows.astype(np.float32)
    fine = np.spacing(np.abs(rounded)).max(axis=1).astype(float) <= _COARSEST_STEP * typical
    return np.where(fine, _rounded(rows, records, rounded, records.astype(np.float32)), -1)


def _in_decimals(rows: np.ndarray, records: np.ndarray, typical: float) -> np.ndarray:
    if _COARSEST_STEP * typical < 10.0**-_DECIMALS:
        return np.full(len(rows), -1)
    rounded = rows.round(_DECIMALS)
    finite = np.isfinite(rounded).all(axis=1)
    return np.where(finite, _rounded(rows, records, rounded, records.round(_DECIMALS)), -1)


def _rounded(
    rows: np.ndarray, records: np.ndarray, rounded_rows: np.ndarray, rounded_records: np.ndarray
) -> np.ndarray:
    """Match a row that is exactly a rounded record, or whose rounding is exactly a record."""
    found = first_copy(rows, rounded_records)
    return np.where(found < 0, first_copy(rounded_rows, records), found)


def _as_bytes(rows: np.ndarray) -> np.ndarray:
    """Return each row as one sortable value. Adding zero makes -0.0 the same as 0.0."""
    floats = np.add(rows, 0.0, dtype=np.float64, order="C")
    return floats.view(f"V{floats[0].nbytes}").ravel()
