"""From numbers of any type to float64, without losing the digits that a variance depends on."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np

EXACT = 2**53  # float64 holds every integer up to here
_KINDS = {
    "U": "text",
    "S": "text",
    "T": "text",
    "M": "dates",
    "m": "durations",
    "c": "complex numbers",
}


def as_numbers(array: Any, name: str, lenient: bool) -> Any:
    """Return an array of real numbers or of objects. If `lenient`, text and times are converted."""
    kind = array.dtype.kind
    if lenient and kind in "Mm":
        return np.ma.array(array.astype(np.int64), mask=np.isnat(array))
    if lenient and kind in "OUST":
        return np.frompyfunc(_parsed, 1, 1)(array.astype(object))
    if kind not in "biufO" and not jnp.issubdtype(array.dtype, jnp.floating):
        not_numbers(name, _KINDS.get(kind, str(array.dtype)))
    return array


def as_floats(rows: np.ndarray, name: Callable[[int], str], keep_offset: bool) -> np.ndarray:
    """Return each row as float64, with NaN where a value is missing or masked.

    Unless `keep_offset`, types that are wider than a float lose their row's offset first, which
    keeps the digits of the variance.
    """
    if rows.dtype.kind == "O":
        objects = np.where(np.ma.getmaskarray(rows), np.array(None), np.ma.getdata(rows))
        return np.array([_from_objects(row, name(i), keep_offset) for i, row in enumerate(objects)])
    if rows.dtype.kind in "iu" and not keep_offset:
        rows = above_least(rows)
    elif rows.dtype.itemsize > 8 and not keep_offset:
        rows = np.ma.filled(rows, np.nan)
        rows = rows - np.nan_to_num(np.fmin.reduce(rows, axis=1, keepdims=True))
    return np.ma.filled(rows.astype(float, copy=False), np.nan)


def nan_for_mask(array: Any) -> np.ndarray:
    """Return a masked array as a plain one, in a type that holds both its values and NaN."""
    if array.dtype.kind in "Mm":
        return array.filled(np.array("NaT", array.dtype))
    if array.dtype.kind != "f":
        array = array.astype(float if fits_float(array) else object)
    return array.filled(np.nan)


def above_least(rows: Any, left_out: Any = None) -> Any:
    """Return integers less the least of their row, as unsigned ones, which cannot overflow."""
    unsigned = f"u{rows.dtype.itemsize}"
    counted = rows if left_out is None else jnp.where(left_out, rows.max(), rows)
    return rows.astype(unsigned) - counted.min(axis=1, keepdims=True).astype(unsigned)


def fits_float(array: np.ndarray) -> bool:
    """Return whether float64 holds every value of `array` exactly."""
    if array.dtype.kind in "iu":
        return bool(np.ma.filled((array <= EXACT) & (array >= -EXACT), True).all())
    return array.dtype.kind in "bf" and array.dtype.itemsize <= 8


def not_numbers(name: str, kind: str) -> NoReturn:
    """Raise the error for a column that holds something else."""
    raise TypeError(f"{name} holds {kind}, not real numbers. Drop it, or convert it to numbers.")


def _parsed(value: Any) -> Any:
    if isinstance(value, Real | Decimal | np.complexfloating):
        return value
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _from_objects(column: np.ndarray, name: str, keep_offset: bool) -> np.ndarray:
    """Convert Python objects, by exact arithmetic if floats would round them."""
    if set(map(type, column)) <= {float, int, bool, type(None)} and not any(
        type(value) is int and abs(value) > EXACT for value in column
    ):
        return column.astype(float)
    floats, exact = np.full(len(column), np.nan), {}
    for row, value in enumerate(column):
        if isinstance(value, Integral | np.bool_) and not isinstance(value, np.timedelta64):
            exact[row] = Fraction(int(value))
        elif isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
            floats[row] = float(value)
            if math.isfinite(floats[row]):
                exact[row] = Fraction(*value.as_integer_ratio())  # type: ignore[union-attr]
        elif not _is_missing(value):
            not_numbers(name, "text" if isinstance(value, str) else repr(value))
    offset = 0 if keep_offset else min(exact.values(), default=0)
    try:
        floats[list(exact)] = [float(value - offset) for value in exact.values()]
    except OverflowError:
        raise ValueError(f"{name} spans more than float64 holds. Rescale it.") from None
    return floats


def _is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or type(value).__name__ == "NAType"
