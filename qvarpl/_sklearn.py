"""What HQFS and QODA share as scikit-learn estimators."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from qvarpl._devices.kinds import storable
from qvarpl._inputs.seeds import key_of
from qvarpl._inputs.tables.frames import Frame, is_reordered
from qvarpl._inputs.tables.table import Table, collect
from qvarpl._methods.mlqpe import MLQPE
from qvarpl._planning.settings import Settings

_FORMAT = 2  # of the pickled state
_METHOD = "method__"  # before the name of one of its fields
_DEFAULT_METHOD = MLQPE()


class QuantumEstimator(BaseEstimator):
    """An estimator with `variance`'s settings as parameters, one of which may be a device."""

    device: Any
    method: Any
    _column_labels: tuple[Any, ...] | None = None  # of any type; scikit-learn keeps only strings

    def get_params(self, deep: bool | None = None) -> dict[str, Any]:
        """Return the parameters. With ``deep=True``, add the method's, such as ``method__bits``.

        The default leaves the method's out, so that the result can be passed to the constructor.
        """
        params = BaseEstimator.get_params(self, deep=deep is None or deep)
        if deep:
            params |= {_METHOD + name: value for name, value in _fields(self.method).items()}
        return dict(params)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One such as ``method__bits`` replaces the method by a changed copy.

        With ``method=None``, it is a copy of the default method.
        """
        names = [name for name in params if name.startswith(_METHOD)]
        if changes := {name.removeprefix(_METHOD): params.pop(name) for name in names}:
            params["method"] = _changed(params.get("method", self.method), changes)
        BaseEstimator.set_params(self, **params)
        return self

    def _settings(self, threshold: float | None = None) -> Settings:
        names = ["method", "device", "execution", "confidence", "budget", "n_jobs", "progress"]
        given = {name: getattr(self, name) for name in [*names, "journal"]}
        return Settings.of(**given, threshold=threshold)

    # Every method reads X through `_collect`, so each takes what `fit` takes.

    def _collect(self, X: Any) -> Any:
        """Return `X` in memory: a sparse matrix, a `Frame`, or an array with its mask."""
        with self._in_sklearns_words(X):
            return X if sparse.issparse(X) else collect(X)

    def _table(self, data: Any, keep_offset: bool = False) -> Table:
        """Return collected data as a table of rows and columns."""
        with self._in_sklearns_words(data):
            if len(data.shape) != 2:
                raise ValueError(
                    f"X must have a row for each record and a column for each feature; got shape "
                    f"{data.shape}. Reshape your data, or for a series pass X.to_frame()."
                )
            return Table.of(data, axis=0, lenient=True, keep_offset=keep_offset)

    def _columns(self, table: Table) -> np.ndarray:
        with self._in_sklearns_words(None if table.labels else table.data):
            return table.columns()

    @contextmanager
    def _in_sklearns_words(self, X: Any) -> Iterator[None]:
        """Let scikit-learn word the error for a bad array, as its conformance checks ask."""
        try:
            yield
        except (TypeError, ValueError):
            # Our error about a frame names the column, and about a tensor its framework.
            if isinstance(X, np.ndarray | list | tuple) or np.isscalar(X) or sparse.issparse(X):
                check_array(X, dtype=float, ensure_all_finite=False, estimator=self)
            raise

    def _check_names(self, data: Any) -> None:
        """Raise now for names that `_store_columns` would refuse once the circuits have run."""
        copy.copy(self)._store_columns(data)

    def _store_columns(self, data: Any) -> None:
        is_frame = isinstance(data, Frame)
        validate_data(self, data.native if is_frame else data, skip_check_array=True)
        self._column_labels = data.labels if is_frame else None

    def _match_columns(self, data: Any) -> None:
        """Raise unless collected data has the columns of the fit."""
        check_order(data, self._column_labels)
        native = data.native if isinstance(data, Frame) else data
        validate_data(self, native, reset=False, skip_check_array=True)

    # A device is a connection, not a value: a copy would lose its tracker, or fail. So copies
    # and clones share it.

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self.device)] = self.device
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __sklearn_clone__(self) -> Self:
        bare = copy.copy(self)
        bare.device = None
        twin = BaseEstimator.__sklearn_clone__(bare)
        twin.device = self.device
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"device": storable(state["device"]), "_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_format") > _FORMAT:
            raise ValueError("This estimator was stored by a newer qvarpl. Upgrade to open it.")
        super().__setstate__({"journal": None} | state)  # format 1 had no journal


def _fields(method: Any) -> dict[str, Any]:
    method = _DEFAULT_METHOD if method is None else method
    if not dataclasses.is_dataclass(method) or isinstance(method, type):
        return {}
    return {f.name: getattr(method, f.name) for f in dataclasses.fields(method) if f.init}


def _changed(method: Any, changes: dict[str, Any]) -> Any:
    fields, actual = _fields(method), _DEFAULT_METHOD if method is None else method
    if unknown := sorted(changes.keys() - fields.keys()):
        raise ValueError(
            f"Invalid parameter '{_METHOD}{unknown[0]}': the fields of method={actual!r} are "
            f"{list(fields)}. Set one of those, or set method too."
        )
    if all(value is fields[name] for name, value in changes.items()):
        return method
    return dataclasses.replace(actual, **changes)


def check_order(data: Any, expected: Sequence[Any] | None) -> None:
    """Raise if a frame has the expected columns in another order."""
    if isinstance(data, Frame) and is_reordered(data.labels, expected):
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
        )


def key_from(random_state: Any) -> np.ndarray | None:
    """Return the key for a `random_state`: None, an int, a NumPy generator or a JAX key."""
    return key_of(random_state, "random_state")
