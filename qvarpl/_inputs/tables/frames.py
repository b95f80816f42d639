"""Data frames and series of pandas, polars, Arrow and the other libraries that narwhals reads."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies

from qvarpl._inputs.tables.floats import as_numbers, fits_float, not_numbers

_NOT_IN_NUMPY = (nw.Decimal, nw.Int128, nw.UInt128)


class Block(NamedTuple):
    """The columns at these `places` of a table, in an `array` whose type holds them exactly."""

    places: Sequence[int]
    array: Any


@dataclass(frozen=True)
class Frame:
    """A data frame, or a series as its only column. A series may have no label.

    `native` is the same in its own library, collected and with its own labels.
    """

    data: nw.DataFrame[Any]
    native: Any
    labels: tuple[Any, ...] | None
    is_series: bool

    @classmethod
    def of(cls, x: Any) -> "Frame | None":
        """Return `x` as a frame, or None if it is not one."""
        arrow = dependencies.get_pyarrow()
        if arrow and isinstance(x, arrow.RecordBatch):
            x = arrow.Table.from_batches([x])
        readable, labels = _readable(x)
        data = nw.from_native(readable, allow_series=True, pass_through=True)
        if isinstance(data, nw.LazyFrame):
            data = data.collect()
        if isinstance(data, nw.Series):
            is_named = data.name is not None and str(data.name) != ""
            return cls(data.alias("x").to_frame(), x, (data.name,) if is_named else None, True)
        if not isinstance(data, nw.DataFrame):
            return None
        if labels is None:
            return cls(data, data.to_native(), tuple(data.columns), False)
        return cls(data, x, labels, False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as an array."""
        return self.data.shape[:1] if self.is_series else self.data.shape

    @property
    def index(self) -> Any:
        """The labels of the rows, if the frame's library has any."""
        return nw.maybe_get_index(self.data)

    def labels_on(self, axis: int) -> Any:
        """Return the labels of the rows or of the columns, or None if there are none."""
        return self.labels if axis else self.index

    def labels_along(self, axes: tuple[int, ...]) -> tuple[Any, ...] | None:
        """Return the labels of the variances along these axes."""
        if self.is_series or axes == (0,):
            return self.labels
        return tuple(self.index) if axes == (1,) and self.index is not None else None

    def as_objects(self) -> Any:
        """Return a pandas frame of Python objects, which NumPy takes whatever the columns hold."""
        import pandas as pd

        columns = [column.to_list() for column in self.data.iter_columns()]
        return pd.DataFrame(columns, pd.Index(self.labels), self.index, dtype=object).T

    def array(self, lenient: bool) -> np.ndarray:
        """Return the frame's values, in a type that holds them all exactly."""
        blocks = list(self.blocks(lenient))
        if len(blocks) == 1:
            return blocks[0].array.reshape(self.shape)
        kind = float if all(fits_float(block.array) for block in blocks) else object
        order = np.argsort([place for block in blocks for place in block.places])
        return np.ma.hstack([block.array.astype(kind) for block in blocks])[:, order]

    def blocks(self, lenient: bool) -> Iterator[Block]:
        """Yield the columns. Those of one type come together, which is quicker on a wide frame."""
        groups = defaultdict(list)
        for place, dtype in enumerate(self.data.schema.values()):
            groups[dtype].append(place)
        for dtype, places in groups.items():
            group = self.data if len(groups) == 1 else self.data[:, places]
            if (array := _exact_array(group, dtype)) is not None:
                yield Block(places, array)
                continue
            for place, series in zip(places, group.iter_columns(), strict=True):
                yield Block([place], _column(series, self._name(place), lenient)[:, None])

    def _name(self, place: int) -> str:
        return f"Column {self.labels[place] if self.labels else place!r} of x"


def is_reordered(labels: Any, others: Any) -> bool:
    """Return whether two sequences hold the same labels in different orders. Either may be None."""
    if labels is None or others is None:
        return False
    return tuple(labels) != tuple(others) and Counter(labels) == Counter(others)


def _readable(x: Any) -> tuple[Any, tuple[Any, ...] | None]:
    """Return `x` in a form that narwhals takes, and its labels if they had to be set aside.

    Narwhals takes no bare arrays, and no column names that repeat.
    """
    pandas, arrow = dependencies.get_pandas(), dependencies.get_pyarrow()
    if pandas and isinstance(x, pandas.Index | pandas.api.extensions.ExtensionArray):
        return pandas.Series(x), None
    if pandas and isinstance(x, pandas.DataFrame):
        return x.set_axis(range(x.shape[1]), axis=1), tuple(x.columns)
    if arrow and isinstance(x, arrow.Array):
        return arrow.chunked_array([x]), None
    if arrow and isinstance(x, arrow.Table):
        places = [str(place) for place in range(x.num_columns)]
        return arrow.table(x.columns, names=places), tuple(x.column_names)
    return x, None


def _exact_array(frame: Any, dtype: Any) -> np.ndarray | None:
    """Return columns of one type as one array, if their library can do that exactly."""
    if dtype.is_float():
        kinds = "f"
    elif dtype == nw.Boolean or (dtype.is_integer() and dtype not in _NOT_IN_NUMPY):
        kinds = "biu"  # with nulls, they come as floats or objects
    else:
        return None
    block = frame.to_numpy()
    return block if block.dtype.kind in kinds else None


def _column(series: Any, name: str, lenient: bool) -> np.ndarray:
    """Return a series in a type that holds it exactly, with its nulls masked."""
    dtype = series.dtype
    if dtype.is_nested():
        not_numbers(name, "lists or records")
    is_category = dtype in (nw.Categorical, nw.Enum)
    if is_category and not lenient:
        not_numbers(name, "category values")
    missing = series.is_null().to_numpy().astype(bool)
    present = series.drop_nulls() if missing.any() else series
    if is_category or dtype in _NOT_IN_NUMPY:
        values = np.array(present.to_list(), dtype=object)
    else:
        values = present.to_numpy()
    values = as_numbers(values, name, lenient)
    if not missing.any():
        return values
    column = np.ma.array(np.zeros(len(series), values.dtype), mask=missing)
    column[~missing] = values
    return column
