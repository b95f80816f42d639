"""The weights of a table's values, as in ``numpy.average``.

A value is left out if its weight is 0, or if it is missing under ``nan_policy="omit"``. Neither it
nor its weight then has any effect, whatever they hold.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qvarpl._inputs import checks
from qvarpl._inputs.frameworks import concrete, is_traced, without_gradient
from qvarpl._inputs.tables.frames import Frame, is_reordered
from qvarpl._inputs.tables.table import Table


def read_weights(weights: Any, table: Table) -> Any:
    """Return a row of weights for each column of the table. Their values are not checked."""
    try:
        given = Table.of(weights, None, keep_offset=True)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"weights must be an array of real numbers; got {type(weights).__name__}."
        ) from error
    shape, along = given.data.shape, tuple(table.data.shape[axis] for axis in table.axes)
    if shape == table.data.shape:
        _warn_of_order(given.data, table.data, tuple(range(len(shape))))
        given = Table.of(given.data, table.axes, keep_offset=True)
    elif shape == along:
        _warn_of_order(given.data, table.data, table.axes)
    else:
        raise ValueError(
            f"weights must have one weight for each value of a column, in the shape {along}, or "
            f"the shape of x, {table.data.shape}; got {shape}."
        )
    rows = without_gradient(
        given.columns(),
        "No gradient can be had in weights. To differentiate a distribution, load it with a "
        "circuit and use qv.Observable; or apply jax.lax.stop_gradient to the weights.",
    )
    xp = jnp if is_traced(rows) else np
    return xp.broadcast_to(rows, (math.prod(table.shape), table.size))


def weighted_columns(table: Table, weights: Any, nan_policy: str) -> tuple[Any, Any]:
    """Return the columns and their weights. Both are checked, unless JAX hides their values."""
    known = concrete(weights)
    if known is None:
        return _columns_under_trace(table, weights == 0), weights
    columns = table.columns(left_out=known == 0)
    values = concrete(columns)
    if values is None and nan_policy == "omit":  # any weight may yet be that of a missing value
        return columns, _scaled(known)
    if values is not None and table.check(np.where(known == 0, 0, values), nan_policy, ddof=None):
        known = np.where(np.isnan(values), 0, known)
        if (empty := ~known.any(axis=1)).any():
            raise ValueError(
                f"{table.name(int(empty.argmax()))} has weights above 0 only on missing values "
                "(NaN). Drop the column, or fill it in."
            )
    _check(known)
    return columns, _scaled(known)


def _columns_under_trace(table: Table, left_out: Any) -> Any:
    """Return the columns, where it is not known until run time which values are left out."""
    if is_traced(table.data):
        return table.columns(left_out)
    result = jax.ShapeDtypeStruct(table.columns().shape, jnp.result_type(float))

    def read(left_out: Any) -> np.ndarray:  # on the host, where the values have all their digits
        columns = table.columns(np.asarray(left_out))
        if not table.keep_offset:
            columns = columns - np.fmin.reduce(columns, axis=1, keepdims=True)
        return np.asarray(columns, result.dtype)

    return jax.pure_callback(read, result, left_out, vmap_method="sequential")


def _scaled(weights: np.ndarray) -> np.ndarray:
    """Return weights with 1 as the largest of each row, so that single precision holds them."""
    largest = weights.max(axis=1, keepdims=True, where=np.isfinite(weights), initial=0)
    return weights / np.where(largest > 0, largest, 1)


def _check(weights: np.ndarray) -> None:
    if not np.isfinite(weights).all():
        raise ValueError(
            "weights holds a missing or infinite value (NaN or inf). To leave a value out, give it "
            "the weight 0."
        )
    if (weights < 0).any():
        raise ValueError(f"weights must not be negative; got {weights.min():g}.")
    if not weights.any(axis=1).all():
        raise ValueError("weights are all zero for a column. Give at least one value a weight.")


def _warn_of_order(weights: Any, x: Any, axes: tuple[int, ...]) -> None:
    """Warn if the weights have the labels that `x` has on these axes, but in another order."""
    if not (isinstance(weights, Frame) and isinstance(x, Frame)):
        return
    for own, axis in enumerate(axes):
        if is_reordered(weights.labels_on(own), x.labels_on(axis)):
            checks.warn(
                "weights has the labels of x in another order, and is matched to it by position. "
                "To match by label, put it in the order of x first, as with pandas' reindex.",
                UserWarning,
            )
            return
