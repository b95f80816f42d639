"""Hybrid quantum feature selection: Algorithm 1 of the paper."""

from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from os import PathLike
from typing import Any, Self

import jax
import numpy as np
from pennylane.devices import Device
from scipy import sparse
from sklearn import config_context
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_array, check_is_fitted

from qvarpl._circuits.oracles import oracle_named
from qvarpl._engine.run import run_now
from qvarpl._inputs import checks
from qvarpl._inputs.tables.floats import nan_for_mask
from qvarpl._inputs.tables.frames import Frame
from qvarpl._methods.base import Method
from qvarpl._planning.budget import Budget
from qvarpl._planning.cost import Cost, cost_of
from qvarpl._planning.job import Job
from qvarpl._planning.limits import check_limits
from qvarpl._problems.column import ENCODINGS, ColumnVariance
from qvarpl._sklearn import QuantumEstimator, check_order, key_from

ROUNDING = 1 + 1e-12  # a variance equal to the threshold must not pass by a rounding error


class HQFS(SelectorMixin, QuantumEstimator):
    """Drop the features whose QVAR variance is at or below a threshold.

    A drop-in for scikit-learn's ``VarianceThreshold``. Missing values are ignored, and a constant
    or wholly missing feature is always dropped. The paper's HQFS is ``method=QPE(...)``, and its
    ML-HQFS is ``method=MLQPE(...)``. With `Adaptive` or `Iterative`, a feature stops as soon as
    its interval clears the threshold, so its variance may be known only roughly.

    Parameters
    ----------
    threshold : float
        Features with a variance at or below this are dropped.
    method, oracle, encoding, device, execution, confidence, budget, n_jobs, progress, journal
        As in `variance`.
    random_state : int, NumPy generator or JAX key, optional
        Repeats a fit on a local simulator.

    Attributes
    ----------
    variances_ : ndarray of shape (n_features,)
        The estimated variances; NaN for a feature with no values.
    ranking_ : ndarray of shape (n_features,)
        Each feature's rank. The largest variance has rank 1.
    undecided_ : ndarray of shape (n_features,)
        True where the interval straddles the threshold.
    estimate_ : Estimate
        The intervals, the queries, and how the fit ran.

    Examples
    --------
    >>> import qvarpl as qv
    >>> X = [[0, 2.0, 1], [0, 2.1, 5], [0, 1.9, 9], [0, 2.0, 3]]
    >>> selector = qv.HQFS(threshold=0.1, random_state=0).fit(X)
    >>> selector.get_support(), selector.ranking_
    (array([False, False,  True]), array([3, 2, 1]))
    """

    def __init__(
        self,
        threshold: float = 0.0,
        *,
        method: Method | None = None,
        oracle: str = "direct",
        encoding: str = "amplitude",
        device: str | Device | None = None,
        execution: str | None = None,
        confidence: float = 0.95,
        budget: Budget | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        random_state: Any = None,
        journal: str | PathLike[str] | None = None,
    ) -> None:
        self.threshold = threshold
        self.method = method
        self.oracle = oracle
        self.encoding = encoding
        self.device = device
        self.execution = execution
        self.confidence = confidence
        self.budget = budget
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.journal = journal

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the variance of each feature of `X`. `y` is ignored.

        Raises
        ------
        ValueError
            If no feature passes the threshold. The fitted attributes are set even then.
        """
        data = self._collect(X)
        job = self._job(data, will_run=True)
        self._check_names(data)
        estimate = run_now(job, key_from(self.random_state))
        self._store_columns(data)
        cut = self.threshold * ROUNDING
        self.estimate_, self.variances_ = estimate, estimate.value
        self.ranking_ = np.argsort(np.argsort(-estimate.value, kind="stable")) + 1
        self.undecided_ = (estimate.low <= cut) & (cut < estimate.high)
        if not self._get_support_mask().any():
            raise ValueError(
                f"No feature in X meets the variance threshold {self.threshold:g}, over "
                f"{job.items.shape[1]} sample(s). {self._why_none_is_kept()}"
            )
        return self

    def transform(self, X: Any) -> Any:
        """Return the kept features of `X`. A masked array keeps its mask."""
        check_is_fitted(self)
        return self._apply(super().transform, X, self.estimate_.labels)

    def inverse_transform(self, X: Any) -> Any:
        """Return `X` with a column of zeros for each feature that was dropped."""
        support = self.get_support()
        kept = list(compress(self.estimate_.labels or (), support))
        with config_context(assume_finite=True):  # or it would refuse the NaN that `fit` takes
            return self._apply(super().inverse_transform, X, kept)

    def cost(self, X: Any) -> Cost:
        """Count what ``fit(X)`` would take, and run nothing.

        Examples
        --------
        >>> import qvarpl as qv
        >>> qv.HQFS(method=qv.Sampling(100)).cost([[1, 2, 3], [4, 5, 7]]).shots
        300
        """
        return cost_of(self._job(self._collect(X), will_run=False))

    def _apply(self, move_columns: Callable[[Any], Any], X: Any, labels: Any) -> Any:
        """Hand any table that `fit` reads to one of scikit-learn's methods, which read fewer."""
        data = self._collect(X)
        check_order(data, labels)
        if isinstance(data, Frame):
            with suppress(Exception):  # each library has its own for columns with no common type
                return move_columns(data.native)
            return move_columns(data.native if data.is_series else data.as_objects())
        if not np.ma.is_masked(data):
            return move_columns(X if isinstance(X, list | tuple) else data)
        # With NaN under the mask, a later step that drops the mask still sees what is missing.
        moved = move_columns(nan_for_mask(data))
        is_array = isinstance(moved, np.ndarray)
        return np.ma.array(moved, mask=move_columns(data.mask)) if is_array else moved

    def _job(self, data: Any, will_run: bool) -> Job:
        settings = self._settings(checks.non_negative("threshold", self.threshold))
        oracle_named(self.oracle)
        checks.choice("encoding", self.encoding, ENCODINGS)
        labels = None
        if sparse.issparse(data):
            X = check_array(data, accept_sparse="csc", dtype=float, ensure_all_finite="allow-nan")
            columns, gaps = X.T, bool(np.isnan(X.data).any())
        else:
            table = self._table(data)
            if will_run:  # before the data is copied
                family = ColumnVariance(table.size, self.oracle, self.encoding)
                items = jax.ShapeDtypeStruct((*table.shape, table.size), float)
                check_limits(Job(family, settings, items, table.shape))
            columns, labels = self._columns(table), table.labels
            gaps = table.check(columns, "omit", ddof=None)
        family = ColumnVariance(columns.shape[1], self.oracle, self.encoding, gaps=gaps)
        return Job(family, settings, columns, columns.shape[:1], labels)

    def _why_none_is_kept(self) -> str:
        estimate, is_undecided = self.estimate_, self.undecided_.any()
        largest, bound = np.fmax.reduce(estimate.value), np.fmax.reduce(estimate.high)
        finer = "a finer method, such as qv.Adaptive()"
        if not bound > 0:
            return "Every feature is constant or missing, so no threshold keeps one."
        if largest == 0:
            return (
                f"method={estimate.method} is too coarse: every estimate is 0, though a variance "
                f"may be as large as {bound:g}. Use {finer}"
                f"{'.' if is_undecided else ', and a threshold below that.'}"
            )
        if is_undecided:
            return (
                f"The largest estimate is {largest:g}, but method={estimate.method} is too coarse "
                f"to rule out {bound:g}. Use {finer}, or a threshold below the estimate."
            )
        return f"The largest variance is {largest:g}. Lower the threshold below that."

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.variances_ > self.threshold * ROUNDING

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
