"""The weights of a table's values, as in ``numpy.average``."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from qvarpl._inputs.frameworks import concrete, without_gradient
from qvarpl._inputs.tables.table import Table


def read_weights(weights: Any, table: Table) -> Any:
    """Return a row of weights for each column of the table, with 1 as the largest."""
    try:
        given = Table.of(weights, None, keep_offset=True)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"weights must be an array of real numbers; got {type(weights).__name__}."
        ) from error
    shape, along = given.array.shape, tuple(table.array.shape[axis] for axis in table.axes)
    if shape == table.array.shape:
        given = replace(given, axes=table.axes)
    elif shape != along:
        raise ValueError(
            f"weights must have one weight for each value of a column, in the shape {along}, or "
            f"the shape of x, {table.array.shape}; got {shape}."
        )
    rows = without_gradient(
        given.columns(),
        "No gradient can be had in weights. To differentiate a distribution, load it with a "
        "circuit and use qv.Observable; or apply jax.lax.stop_gradient to the weights.",
    )
    known = concrete(rows)
    if known is None:  # under jit, bad weights cannot raise an error
        rows = jnp.where((rows >= 0).all(axis=1, keepdims=True), rows, jnp.nan)
    else:
        _check(known)
    xp = jnp if known is None else np
    rows = rows / rows.max(axis=1, keepdims=True)
    return xp.broadcast_to(rows, (int(np.prod(table.shape)), table.size))


def check_overlap(weights: Any, columns: np.ndarray, table: Table) -> None:
    """Raise if all of a column's weight is on missing values."""
    known = concrete(weights)
    if known is not None and (empty := ~((known > 0) & ~np.isnan(columns)).any(axis=1)).any():
        raise ValueError(
            f"{table.name(empty.argmax())} has weights above 0 only on missing values (NaN). Drop "
            "the column, or fill it in."
        )


def _check(rows: np.ndarray) -> None:
    if not np.isfinite(rows).all():
        raise ValueError(
            "weights holds a missing or infinite value (NaN or inf). To leave a value out, give it "
            "the weight 0."
        )
    if (rows < 0).any():
        raise ValueError(f"weights must not be negative; got {rows.min():g}.")
    if not rows.any(axis=1).all():
        raise ValueError("weights are all zero for a column. Give at least one value a weight.")
