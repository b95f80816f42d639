"""The result of an estimation, and the errors that carry an unfinished one."""

import copy
import html
import reprlib
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np
from autograd.tracer import Box

from qvarpl._inputs.frameworks import concrete
from qvarpl._methods.base import Method
from qvarpl._methods.mlqpe import MLQPE
from qvarpl._results.counts import Counts

if TYPE_CHECKING:
    import pandas as pd

_STATIC = {"static": True}
_WIDE = 0.1  # of the value: the default method's interval then gets a note in print


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Variances or means with their intervals, and how they were obtained.

    An immutable JAX pytree. Its arrays are shaped like ``numpy.var(x, axis)``: NumPy's float64
    from a plain call, and JAX arrays in the caller's precision under a JAX transformation.

    ``estimate["bmi"]`` is the estimate of one column, with its counts. A list of labels, a slice or
    a mask picks several. An integer is a position, unless some of the labels are numbers.

    Attributes
    ----------
    value, low, high : array
        The estimate and its interval, in the data's units. The interval covers sampling error.
        Only that of `Robust` also allows for a device's noise.
    probability : array
        The estimated probability of the good state.
    queries : array
        Uses of the oracle or its inverse, over all shots, for each column.
    converged : array
        False where an adaptive method met a limit or its budget before its goal, or where `Robust`
        saw too little signal.
    qubits : int
        The circuit's width, phase qubits included.
    execution : {"circuit", "subspace", "counts"}
        Whether the device ran the whole circuit or the oracle alone, or `from_counts` was given the
        counts.
    device : str
        The device's name, or "unknown" if the counts were given.
    method : method
        The method that ran.
    confidence : float
        The interval's nominal coverage.
    labels : tuple or None
        The columns' names, if the data had any.
    statistic : {"variance", "mean"}
        What was estimated.

    Examples
    --------
    >>> import qvarpl as qv
    >>> estimate = qv.variance([0, 10, 20, 30], seed=0)
    >>> bool(estimate.low <= 125 <= estimate.high), estimate.qubits, estimate.execution
    (True, 8, 'subspace')
    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [20, 30, 40], "bmi": [19, 22, 28]})
    >>> round(float(qv.variance(table, seed=0)["bmi"]))
    14
    """

    value: Any
    low: Any
    high: Any
    probability: Any
    queries: Any
    converged: Any
    qubits: int = field(metadata=_STATIC)
    execution: str = field(metadata=_STATIC)
    device: str = field(metadata=_STATIC)
    method: Method = field(metadata=_STATIC)
    confidence: float = field(metadata=_STATIC)
    labels: tuple[Any, ...] | None = field(default=None, metadata=_STATIC)
    statistic: str = field(default="variance", metadata=_STATIC)

    # Not a field: as a leaf or as static data, it would change the pytree that JAX sees.
    _counts: ClassVar[Counts | None] = None

    __iter__ = None  # or else `__getitem__` would make NumPy and pandas take it for a sequence

    def __getitem__(self, key: Any) -> "Estimate":
        shape = np.shape(self.value)
        if self.labels is not None and len(self.labels) == (shape[-1] if shape else 1):
            places = _places(self.labels, key)
            labels = tuple(self.labels[place] for place in places.ravel().tolist())
            chosen = np.arange(np.size(self.value)).reshape(shape or 1)[..., places]
        elif any(isinstance(name, str) for name in (key if isinstance(key, list) else [key])):
            raise KeyError(f"This estimate has no labels, so index it by position; got {key!r}.")
        else:
            labels, chosen = None, np.arange(np.size(self.value)).reshape(shape)[key]
        picked = jax.tree.map(lambda array: array.reshape(-1)[chosen], self)
        counts = self._counts and self._counts.of_columns(chosen.ravel(), np.size(self.value))
        return attach_counts(replace(picked, labels=labels), counts)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(
                f"This estimate holds {np.size(self.value)} {self.statistic}s; use .value."
            )
        return float(np.asarray(self.value).item())

    def __format__(self, spec: str) -> str:
        value = concrete(self.value)
        if not spec or value is None:
            return str(self)
        if value.size == 1:
            return format(float(value.item()), spec)
        return np.array2string(value, formatter={"all": lambda v: format(v, spec)})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy or None)

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with one row for each column of the data.

        Returns
        -------
        pandas.DataFrame
            Indexed by the data's own labels, if it had any.

        Examples
        --------
        >>> import pandas as pd
        >>> import qvarpl as qv
        >>> data = pd.DataFrame({"age": [20, 30, 40], "height": [1.5, 1.6, 2.0]})
        >>> qv.variance(data, method=qv.Exact()).to_frame()["value"].round(3).to_dict()
        {'age': 66.667, 'height': 0.047}
        """
        import pandas as pd

        shape, index = np.shape(self.value), None
        if self.labels is not None and len(self.labels) == np.size(self.value):
            index = pd.Index(self.labels)
        elif len(shape) > 1:
            index = pd.MultiIndex.from_product([range(size) for size in shape])
        numbers = self._numbers() or self
        names = ["value", "low", "high", "probability", "queries", "converged"]
        frame = pd.DataFrame(
            {name: np.ravel(getattr(numbers, name)) for name in names}, index=index
        )
        return frame.assign(qubits=self.qubits, execution=self.execution)

    def counts(self) -> "pd.DataFrame":
        """Return what the circuits' shots gave. `Exact` takes none, and its table is empty.

        Returns
        -------
        pandas.DataFrame
            A row for each outcome of each circuit: the data's ``column`` (its label, or else its
            position), the circuit's Grover ``power`` and phase ``bits``, the ``outcome`` and its
            ``count``. An outcome is 1 for a good state and 0 for any other, or a phase outcome
            that was seen, with its mirror pooled. QODA with several panels adds the ``panel``.
            Its ``attrs`` hold the ``statistic``, which `from_counts` checks.

        Raises
        ------
        ValueError
            If the estimate did not come from a plain call.

        Examples
        --------
        >>> import qvarpl as qv
        >>> qv.variance([-1, 1], method=qv.Sampling(100)).counts()
           column  power  bits  outcome  count
        0       0      0     0        0      0
        1       0      0     0        1    100
        """
        if self._counts is None:
            raise ValueError(
                "This estimate holds no counts: it came through a JAX transformation or "
                "jax.tree.map, or was stored before qvarpl kept them. Make a plain call."
            )
        table = self._counts.table(self.labels)
        table.attrs["statistic"] = self.statistic
        return table

    def __repr__(self) -> str:
        numbers = self._numbers()
        if numbers is None:
            return f"Estimate({self.statistic} {self.value!r}; {self._how()})"
        show = f"{{:.{_digits(numbers)}g}}".format
        value, low, high = (
            np.array2string(array, formatter={"all": show}, threshold=8)
            for array in (numbers.value, numbers.low, numbers.high)
        )
        unconverged = np.size(numbers.converged) - np.count_nonzero(numbers.converged)
        queries = int(np.sum(numbers.queries, dtype=float))
        summary = (
            f"Estimate({self.statistic} {value}, "
            f"{self.confidence * 100:g}% interval {low} to {high},\n"
            f"         {queries:,} {'query' if queries == 1 else 'queries'}, {self._how()}"
            f"{f', {unconverged} not converged' if unconverged else ''})"
        )
        return "\n".join([summary, *self._notes()])

    def _repr_html_(self) -> str:
        caption = html.escape(
            f"{self.statistic.capitalize()}s with {self.confidence * 100:g}% intervals; "
            f"{self._how()}"
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"{self.to_frame().to_html(max_rows=40)}<p><small>{caption}</small></p>{notes}"

    def _notes(self) -> list[str]:
        """Return the advice to print, if the default method has given a wide interval."""
        numbers = self._numbers()
        if numbers is None or self.method != MLQPE():
            return []
        is_wide = numbers.high - numbers.low > _WIDE * np.abs(numbers.value)
        if not (wide := np.count_nonzero(is_wide)):
            return []
        which = "The interval" if np.size(is_wide) == 1 else f"In {wide:,} of these, the interval"
        return [
            f"{which} is wider than {_WIDE:.0%} of the value. For a set accuracy, use "
            "method=qv.Adaptive(rtol, atol)."
        ]

    def _numbers(self) -> "Estimate | None":
        """Return the estimate in NumPy, even inside a gradient, or None if it holds no values."""
        if not isinstance(self.value, np.ndarray | np.generic | jax.Array | Box):
            return None
        leaves, structure = jax.tree.flatten(self)
        values = [concrete(leaf) for leaf in leaves]
        return None if any(v is None for v in values) else jax.tree.unflatten(structure, values)

    def _how(self) -> str:
        given = self.execution == "counts"
        where = "from counts taken elsewhere" if given else f"{self.execution} on {self.device}"
        how = f"{self.method}, {self.qubits} qubits, {where}"
        if read := self._counts and self._counts.from_journal:
            how += f", {read:,} circuit{'s' if read > 1 else ''} read from a journal"
        return how


def _digits(estimate: Estimate) -> int:
    """Return the significant digits to print: six, or enough to tell an interval's ends apart."""
    with np.errstate(all="ignore"):
        places = np.log10(np.abs(estimate.value) / (estimate.high - estimate.low))
    most = np.finfo(np.result_type(estimate.value, np.float32)).precision
    return min(int(np.max(places, where=np.isfinite(places), initial=4)) + 2, most)


def _places(labels: tuple[Any, ...], key: Any) -> np.ndarray:
    """Return the position or positions that a key picks from labelled columns."""
    every = np.arange(len(labels))
    if isinstance(key, slice):
        if not all(isinstance(end, Integral | None) for end in (key.start, key.stop)):
            raise TypeError(f"A slice takes positions; got {key}. Give labels in a list.")
        return every[key]
    if isinstance(key, str | bytes | tuple) or not np.iterable(key):
        return np.array(_place(labels, key))
    keys = key.tolist() if hasattr(key, "tolist") else list(key)
    if keys and all(isinstance(each, bool | np.bool_) for each in keys):
        return every[keys]
    return np.array([_place(labels, each) for each in keys], dtype=int)


def _place(labels: tuple[Any, ...], key: Any) -> int:
    if isinstance(key, np.ndarray | jax.Array):
        key = key.item()
    # A dict finds labels, such as pandas.NA, whose comparisons give no bool.
    found = [place for place, label in enumerate(labels) if label in {key: None}]
    if len(found) > 1:
        raise KeyError(
            f"{key!r} labels the columns at {found}. Pick one by its position, as in "
            f"estimate[{found[0]}:{found[0] + 1}]."
        )
    if found:
        return found[0]
    is_position = isinstance(key, Integral) and not isinstance(key, bool)
    if not is_position or any(isinstance(label, Real) for label in labels):
        raise KeyError(f"No column is labelled {key!r}. The labels are {reprlib.repr(labels)}.")
    if not -len(labels) <= key < len(labels):
        raise IndexError(f"This estimate has {len(labels)} column(s), so none is at {key}.")
    return int(key) % len(labels)


def attach_counts(estimate: Estimate, counts: Counts | None) -> Estimate:
    """Return the estimate with these counts."""
    twin = copy.copy(estimate)
    object.__setattr__(twin, "_counts", counts)
    return twin


def with_counts(new: Estimate, source: Estimate, problems: np.ndarray) -> Estimate:
    """Return `new`, whose column c was made from the flat problems ``problems[c]`` of `source`."""
    return attach_counts(new, source._counts and source._counts._replace(problems=problems))


class _Unfinished(BaseException):
    def __init__(
        self,
        message: str,
        estimate: Estimate,
        missing: list[Any],
        tasks: dict[Any, list[str]] | None = None,
    ) -> None:
        super().__init__(message, estimate, missing)
        self.estimate, self.missing, self.tasks = estimate, missing, tasks or {}

    def __str__(self) -> str:
        return str(self.args[0])


class IncompleteError(_Unfinished, RuntimeError):
    """A device, a worker or a method failed. The error carries the work that had finished.

    Attributes
    ----------
    estimate : Estimate
        The result, with the counts of every circuit that finished. A missing column is NaN,
        unless an adaptive method has an interval for it from earlier rounds.
    missing : list
        The labels of the unfinished columns, or their positions if they have none.
    tasks : dict
        The ids of the tasks that a service was sent, in a list for each column's label or position.

    Examples
    --------
    >>> import qvarpl as qv
    >>> try:
    ...     estimate = qv.variance([2, 5, 11], device="lightning.qubit")
    ... except (qv.IncompleteError, qv.Interrupted) as error:
    ...     estimate = error.estimate
    >>> estimate.execution
    'circuit'
    """


class Interrupted(_Unfinished, KeyboardInterrupt):
    """The user interrupted a run. It has the attributes of `IncompleteError`.

    Examples
    --------
    >>> import qvarpl as qv
    >>> issubclass(qv.Interrupted, KeyboardInterrupt)
    True
    """
