"""Reading a user's data as columns of floats, without losing precision."""

import math
from array import ArrayType
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from qvarpl._inputs.tables.frames import Frame

_MOST_VALUES = 2**32  # of an input that is not in memory yet: 32 GiB
_MOST_AXES = 64  # as in NumPy


@dataclass(frozen=True)
class Table:
    """Data and the axes to take its variance along. Making one does not copy an array."""

    array: Any
    axes: tuple[int, ...]
    labels: tuple[Any, ...] | None
    keep_offset: bool = False

    @classmethod
    def of(cls, x: Any, axis: Any, lenient: bool = False, keep_offset: bool = False) -> "Table":
        """Check the type and shape of `x`.

        If `lenient`, take all that scikit-learn turns into floats: numerals, categories and times.
        If `keep_offset`, `columns` gives the values themselves, which a mean needs.
        """
        data = collect(x)
        axes = _axes(axis, data.shape)
        if 0 in data.shape:
            raise ValueError(
                f"x is empty, with shape {data.shape}. Pass at least one column of one value."
            )
        if isinstance(data, Frame):
            array = data.array(axes, lenient, keep_offset)
            return cls(array, axes, data.labels_along(axes), keep_offset)
        table = cls(data, axes, None, keep_offset)
        return replace(table, array=as_numbers(data, table.name(0), lenient))

    @property
    def size(self) -> int:
        """The number of values in a column."""
        return math.prod(self.array.shape[axis] for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return tuple(n for axis, n in enumerate(self.array.shape) if axis not in self.axes)

    def name(self, column: int) -> str:
        """Return a column's name, for an error message."""
        if self.labels is not None:
            return f"Column {self.labels[column]!r} of x"
        if len(self.shape) > 1:
            return f"Column {tuple(map(int, np.unravel_index(column, self.shape)))} of x"
        return f"Column {column} of x"

    def columns(self) -> Any:
        """Return floats with one row a column, and NaN where a value is missing.

        Unless `keep_offset`, a column may have lost an offset, which keeps its variance.
        """
        kept = [axis for axis in range(self.array.ndim) if axis not in self.axes]
        rows = self.array.transpose((*kept, *self.axes)).reshape(-1, self.size)
        if not is_traced(rows):
            return as_floats(rows, self.name, self.keep_offset)
        is_shifted = rows.dtype.kind in "iu" and not self.keep_offset
        return (above_least(rows) if is_shifted else rows).astype(float)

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
    array = _from_list(x) if _is_nested(x) else _from_array_like(x)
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
    """Return a plain or a masked array. ``numpy.asarray`` would drop a mask, such as Dask's."""
    array = _stacked(x)
    masked = next((each for each in (array, x) if np.ma.is_masked(each)), None)
    plain = np.asarray(array)
    return plain if masked is None else np.ma.array(plain, mask=np.ma.getmask(masked))


def _from_list(x: Any) -> Any:
    x = x if isinstance(x, list | tuple) else list(x)
    _check_depth(x)
    samples = {type(leaf): leaf for leaf in jax.tree.leaves(x)}.values()  # one of each type
    if any(isinstance(leaf, jax.core.Tracer) for leaf in samples):
        return jnp.asarray(x)
    if any(map(is_traced, samples)):
        return anp.array(x)
    if all(map(_is_plain, samples)):
        return _from_plain_list(x)
    parts = jax.tree.map(lambda leaf: leaf if _is_plain(leaf) else _from_entry(leaf), x)
    array = _from_plain_list(jax.tree.map(_unmasked, parts))
    if not any(map(np.ma.is_masked, jax.tree.leaves(parts))):
        return array
    return np.ma.array(array, mask=np.array(jax.tree.map(np.ma.getmaskarray, parts), dtype=bool))


def _check_depth(x: Any) -> None:
    for _ in range(_MOST_AXES + 1):
        if not (isinstance(x, list | tuple) and x):
            return
        x = x[0]
    raise ValueError(f"x nests lists too deeply: the limit is {_MOST_AXES} axes. Flatten it.")


def _is_plain(entry: Any) -> bool:
    """Return whether NumPy stacks an entry of a list without dropping a mask or a gradient."""
    if type(entry) is np.ndarray or isinstance(entry, jax.Array | np.generic):
        return True
    return not (_is_nested(entry) or hasattr(entry, "__array__") or is_foreign(type(entry)))


def _from_entry(entry: Any) -> np.ndarray:
    if is_foreign(type(entry)):
        return from_foreign("x", entry)
    return _from_list(entry) if _is_nested(entry) else _from_array_like(entry)


def _unmasked(entry: Any) -> Any:
    # As Python numbers, integers keep their digits if the list has to become objects.
    if not isinstance(entry, np.ndarray):
        return entry
    return np.asarray(entry) if entry.ndim else np.asarray(entry).item()


def _from_plain_list(x: Any) -> np.ndarray:
    array = _stacked(x)
    # NumPy turns a list into floats if one entry is, even when large integers lose digits.
    is_rounded = array.dtype.kind == "f" and (np.abs(array) >= EXACT).any()
    return np.array(x, dtype=object) if is_rounded else array


def _stacked(x: Any) -> np.ndarray:
    try:
        return np.asanyarray(x)
    except ValueError:
        if not isinstance(x, list | tuple):  # the error is the array's own
            raise
        raise ValueError(
            "x is ragged: its rows or columns differ in length. Pad them with NaN and pass "
            "nan_policy='omit', or pass one column at a time."
        ) from None
