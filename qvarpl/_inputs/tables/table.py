"""Reading a user's data as columns of floats, without losing precision."""

import math
from array import ArrayType
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy import sparse

from qvarpl._inputs.frameworks import from_foreign, is_foreign, is_traced
from qvarpl._inputs.tables.floats import EXACT, above_least, as_floats, as_numbers
from qvarpl._inputs.tables.frames import Block, Frame

_MOST_VALUES = 2**32  # of an input that is not in memory yet: 32 GiB


@dataclass(frozen=True)
class Table:
    """Data and the axes to take its variance along. Making one does not copy an array.

    `data` is what `collect` gives. Its numbers are in `blocks`: usually one, but the columns of a
    frame keep their own types.
    """

    data: Any
    axes: tuple[int, ...]
    keep_offset: bool
    blocks: tuple[Block, ...] = ()

    @classmethod
    def of(cls, x: Any, axis: Any, lenient: bool = False, keep_offset: bool = False) -> "Table":
        """Check the type and shape of `x`.

        If `lenient`, take all that scikit-learn turns into floats: numerals, categories and times.
        If `keep_offset`, `columns` gives the values themselves, which a mean needs.
        """
        data = collect(x)
        table = cls(data, _axes(axis, data.shape), keep_offset)
        if 0 in data.shape:
            raise ValueError(
                f"x is empty, with shape {data.shape}. Pass at least one column of one value."
            )
        if not isinstance(data, Frame):
            array = as_numbers(data, table.name(0), lenient)
        elif table.axes == (0,):
            return replace(table, blocks=tuple(data.blocks(lenient)))
        else:
            array = data.array(lenient)
        return replace(table, blocks=(Block(range(math.prod(table.shape)), array),))

    @property
    def size(self) -> int:
        """The number of values in a column."""
        return math.prod(self.data.shape[axis] for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return tuple(n for axis, n in enumerate(self.data.shape) if axis not in self.axes)

    @cached_property
    def labels(self) -> tuple[Any, ...] | None:
        """The labels of the result, if the data has any."""
        return self.data.labels_along(self.axes) if isinstance(self.data, Frame) else None

    def name(self, column: int) -> str:
        """Return a column's name, for an error message."""
        if self.labels is not None:
            return f"Column {self.labels[column]!r} of x"
        if len(self.shape) > 1:
            return f"Column {tuple(map(int, np.unravel_index(column, self.shape)))} of x"
        return f"Column {column} of x"

    def columns(self, left_out: Any = None) -> Any:
        """Return floats with one row a column, and NaN where a value is missing.

        Unless `keep_offset`, a column may have lost an offset, which keeps its variance. Values
        that the mask `left_out` marks have no say in that offset.
        """
        if len(self.blocks) == 1:
            return self._floats(self.blocks[0], left_out)
        columns = np.empty((*self.shape, self.size))
        for block in self.blocks:
            mask = None if left_out is None else left_out[block.places]
            columns[block.places] = self._floats(block, mask)
        return columns

    def _floats(self, block: Block, left_out: Any) -> Any:
        kept = [axis for axis in range(block.array.ndim) if axis not in self.axes]
        rows = block.array.transpose((*kept, *self.axes)).reshape(-1, self.size)
        if is_traced(rows):
            is_shifted = rows.dtype.kind in "iu" and not self.keep_offset
            return (above_least(rows, left_out) if is_shifted else rows).astype(float)
        if left_out is not None:
            rows = np.ma.array(rows, mask=left_out)
        return as_floats(rows, lambda row: self.name(block.places[row]), self.keep_offset)

    def check(self, columns: np.ndarray, nan_policy: str, ddof: float | None) -> bool:
        """Raise on values that have no variance. Return whether any are missing.

        With `ddof` None, a column may be left with no values.
        """
        finite = np.isfinite(columns)
        if finite.all():
            return False
        if (infinite := np.isinf(columns).any(axis=1)).any():
            name = self.name(infinite.argmax())
            raise ValueError(f"{name} holds an infinite value (inf). Remove or replace it.")
        if nan_policy == "raise":
            raise ValueError(
                f"{self.name(finite.all(axis=1).argmin())} holds a missing value (NaN). "
                "Fill it in, or leave it out, as variance does with nan_policy='omit'."
            )
        counts = finite.sum(axis=1)
        if ddof is not None and counts.min() <= ddof:
            raise ValueError(
                f"{self.name(counts.argmin())} has {counts.min()} values besides NaN, too few for "
                f"ddof={ddof:g}. Drop the column, or fill it in."
            )
        return True


def collect(x: Any) -> Any:
    """Return a table in memory, as a `Frame` or an array, with its own types, labels and mask."""
    if isinstance(x, Frame):
        return x
    frame = None if isinstance(x, np.ndarray | jax.Array | list | tuple) else Frame.of(x)
    return _as_array(x) if frame is None else frame


def _axes(axis: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    if axis is None:
        return tuple(range(len(shape)))
    try:
        return normalize_axis_tuple(axis, len(shape), "axis")
    except TypeError:
        raise TypeError(f"axis must be an int, a tuple of ints or None; got {axis!r}.") from None
    except ValueError:
        raise ValueError(
            f"axis={axis!r} does not fit x of shape {shape}. Pass an array and an axis that it has."
        ) from None


def _as_array(x: Any) -> Any:
    if isinstance(x, jax.core.Tracer):
        return x
    if _is_circuit(x):
        raise TypeError(
            "x is a circuit or an operator, not a table of numbers. For the variance of the "
            "amplitudes that it prepares, pass qv.State(x). For what qml.var or qml.expval gives, "
            "pass qv.Observable(operator, state), where state is a circuit with no measurement."
        )
    if is_traced(x):
        return anp.array(x)
    if is_foreign(type(x)):
        return from_foreign("x", x)
    if sparse.issparse(x):
        raise TypeError("x is sparse. Pass x.toarray(), or use qv.HQFS, which takes sparse input.")
    _check_size(x)
    array = _from_list(list(x)) if _is_nested(x) else _from_array_like(x)
    if array.ndim == 0 and array.dtype.kind in "OUS":
        raise TypeError(
            f"x must be an array, a list or a table of numbers; got {type(x).__name__}."
        )
    if array.dtype == object and any(map(is_traced, array.flat)):  # numpy.array of autograd's boxes
        return anp.array(array.tolist())
    return array


def _is_circuit(x: Any) -> bool:
    first = x[0] if isinstance(x, list | tuple) and x else x
    return callable(first) or isinstance(first, Operator | QuantumScript | MeasurementProcess)


def _check_size(x: Any) -> None:
    """Raise if a lazy array or a range would fill the memory as it is read."""
    if isinstance(x, np.ndarray | jax.Array):
        return
    shape = ((x.stop - x.start) // x.step,) if isinstance(x, range) else getattr(x, "shape", ())
    if math.prod(shape) > _MOST_VALUES:
        raise ValueError(
            f"x has {math.prod(shape):,} values to read into memory, and the limit is "
            f"{_MOST_VALUES:,}. Pass fewer columns at a time."
        )


def _is_nested(x: Any) -> bool:
    """Return whether `x` is a sequence whose entries may be arrays of their own."""
    flat = str | bytes | bytearray | range | memoryview | ArrayType
    return isinstance(x, Sequence) and not isinstance(x, flat) and not hasattr(x, "__array__")


def _from_array_like(x: Any) -> np.ndarray:
    """Return an array with any mask. ``numpy.asarray`` would drop one, such as Dask's."""
    array = np.asanyarray(x)
    masked = next((each for each in (array, x) if np.ma.is_masked(each)), None)
    values = np.asarray(array)
    return values if masked is None else np.ma.array(values, mask=np.ma.getmask(masked))


def _from_list(x: list[Any]) -> Any:
    samples = {type(leaf): leaf for leaf in jax.tree.leaves(x)}.values()  # one of each type
    if any(isinstance(leaf, jax.core.Tracer) for leaf in samples):
        return jnp.asarray(x)
    if any(map(is_traced, samples)):
        return anp.array(x)
    if all(map(_stacks_safely, samples)):
        return _stacked(x)
    entries = [entry if _stacks_safely(entry) else _as_array(entry) for entry in x]
    # In a list, a masked value becomes None.
    array = _stacked([entry.tolist() if np.ma.is_masked(entry) else entry for entry in entries])
    if array.dtype != object:
        return array
    return np.ma.array(array, mask=[value is None for value in array.flat])


def _stacks_safely(entry: Any) -> bool:
    """Return whether NumPy stacks an entry of a list without dropping a mask or a gradient."""
    if type(entry) is np.ndarray or isinstance(entry, jax.Array | np.generic):
        return True
    return not (_is_nested(entry) or hasattr(entry, "__array__") or is_foreign(type(entry)))


def _stacked(x: list[Any]) -> np.ndarray:
    try:
        array = np.array(x)
    except ValueError:
        raise ValueError(
            "x is ragged: its rows or columns differ in length. Pad them with NaN and pass "
            "nan_policy='omit', or pass one column at a time."
        ) from None
    # NumPy turns a list into floats if one entry is, even when large integers lose digits.
    is_rounded = array.dtype.kind == "f" and (np.abs(array) >= EXACT).any()
    return np.array(x, dtype=object) if is_rounded else array
