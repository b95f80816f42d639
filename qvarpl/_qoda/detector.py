"""The quantum outlier detection algorithm: Algorithm 2 of the paper."""

import copy
import hashlib
import os
from itertools import compress
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from pennylane.devices import Device
from pyod.models.base import BaseDetector
from sklearn.utils.validation import check_array, check_is_fitted

from qvarpl._circuits.oracles import oracle_named
from qvarpl._inputs import checks
from qvarpl._inputs.seeds import fresh_key
from qvarpl._inputs.tables.frames import Frame
from qvarpl._methods.base import Method
from qvarpl._planning.budget import Budget
from qvarpl._planning.cost import Cost, cost_of
from qvarpl._problems.pivot import CIRCUITS
from qvarpl._qoda import copies, geometry, limits
from qvarpl._qoda.panels import Panels, size_of
from qvarpl._qoda.scoring import Scorer, with_data
from qvarpl._results.estimate import Estimate
from qvarpl._sklearn import QuantumEstimator, key_from

# Well inside the typical distance, so that the score falls as a pivot moves away from the rest,
# and not so far inside that the probabilities become too small to resolve.
_RADIUS_SHARE = 0.2


class QODA(QuantumEstimator, BaseDetector):
    """Find outliers by the variance of the differences between records, as seen from each one.

    The other records are projected onto a sphere about the pivot. From an outlier they all lie in
    one direction, so their differences vary little. A PyOD detector: 1 marks an outlier.

    A record of the training set leaves one copy of itself out, and keeps its fitted score in
    `decision_function`, even after rounding. A new record's score does not depend on its batch.

    Parameters
    ----------
    contamination : float
        The share of outliers expected, in (0, 0.5].
    threshold : float, optional
        The paper's rule, in place of `contamination`: flag a variance at or below this.
    radius : "auto" or float
        The sphere's radius in the data's units; the paper's is 1. "auto" is a fifth of the
        root-mean-square distance to the centre. With `n_neighbors` it is a fifth of that distance
        from a typical pivot to its neighbours, or from the pivot itself where that is less.
        A few extreme records, such as codes for a missing value, do not count.
    n_neighbors : int, optional
        Look only at each pivot's nearest records. This finds local outliers and keeps the circuits
        small. With panels, they are the nearest within each panel.
    circuit : {"records", "differences"}
        "differences" is the paper's Figure 2. "records" gives the same score on far fewer qubits.
    max_samples : int, float or "auto", optional
        Let all pivots look at one random panel of this many training records, so that the time
        grows in proportion to the records and the circuit not at all. A float is a share of the
        records, and "auto" is 256. None, or more than there are, means all.
    n_estimators : int
        The number of panels. The variance is the geometric mean over them.
    method, oracle, device, execution, confidence, budget, n_jobs, progress, journal
        As in `variance`. The budget holds for each call by itself.
    random_state : int, NumPy generator or JAX key, optional
        Repeats the panels, and the scores on a local simulator.

    Attributes
    ----------
    variances_ : ndarray of shape (n_samples,)
        The variance of the differences for each training record.
    decision_scores_, threshold_, labels_
        As in PyOD. The scores are the negated variances.
    radius_ : float
        The radius in use.
    estimate_ : Estimate
        The variances' intervals, the queries, and how the fit ran, with one entry a record.

    Examples
    --------
    >>> import qvarpl as qv
    >>> X = [[0, 0], [1, 0], [0, 1], [1, 1], [6, 6]]
    >>> detector = qv.QODA(contamination=0.2, random_state=0).fit(X)
    >>> detector.labels_, detector.predict([[0.5, 0.4], [-9, 9]])
    (array([0, 0, 0, 0, 1]), array([0, 1]))
    >>> qv.QODA(0.2, max_samples=3, n_estimators=4, random_state=0).fit(X).labels_
    array([0, 0, 0, 0, 1])
    """

    def __init__(
        self,
        contamination: float = 0.1,
        threshold: float | None = None,
        radius: float | str = "auto",
        n_neighbors: int | None = None,
        circuit: str = "records",
        *,
        max_samples: int | float | str | None = None,
        n_estimators: int = 1,
        method: Method | None = None,
        oracle: str = "direct",
        device: str | Device | None = None,
        execution: str | None = None,
        confidence: float = 0.95,
        budget: Budget | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        random_state: Any = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(contamination=contamination)
        self.threshold = threshold
        self.radius = radius
        self.n_neighbors = n_neighbors
        self.circuit = circuit
        self.max_samples = max_samples
        self.n_estimators = n_estimators
        self.method = method
        self.oracle = oracle
        self.device = device
        self.execution = execution
        self.confidence = confidence
        self.budget = budget
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.journal = journal

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"max_samples": None, "n_estimators": 1} | state
        if "_records" in state and "_panel_rows" not in state:
            records = state["_records"]
            whole = Panels.whole(len(records))
            typical = geometry.spread(records[geometry.not_extreme(records)])
            if state["radius"] == "auto":
                typical = min(typical, state["radius_"] / _RADIUS_SHARE)
            state |= {"_panel_rows": whole.rows, "_panel_size": whole.size}
            state |= {"_origin": records[0], "_typical": typical or 1.0}
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score each record of `X` against the others. `y` is ignored."""
        self._check_parameters()
        data = self._collect(X)
        records = self._records_of(data, least=3)
        self._check_names(data)
        scorer, panels = self._scorer(), self._abstract_panels(len(records))
        job = scorer.abstract_job(records.shape, panels, training=True)
        limits.check_limits(job)
        if panels.size == len(records):
            limits.warn_if_long(job, records.shape, searches=self.n_neighbors is not None)

        key = self._key_for(records)
        panels = panels.drawn(len(records), key)
        view = panels.view(records, records, self.n_neighbors, self.n_jobs, training=True)
        view.warn_of_copies(panels.size)
        ordinary = geometry.not_extreme(records)
        origin, typical = records[ordinary.argmax()], view.typical_distance(ordinary, panels)
        radius = (_RADIUS_SHARE * typical or 1.0) if self.radius == "auto" else float(self.radius)
        job = with_data(job, view, radius, origin, _record_labels(data))
        estimate = scorer.run(job, key, copies.first_copy(records, among=records))

        self._store_columns(data)
        self._records, self._key, self._origin, self._typical = records, key, origin, typical or 1.0
        self._panel_rows, self._panel_size = panels.rows, panels.size
        self.radius_, self.estimate_, self.variances_ = radius, estimate, estimate.value
        self.decision_scores_ = -self.variances_
        self._set_n_classes(y)
        self._process_decision_scores()
        if self.threshold is not None:  # PyOD flags scores strictly above its threshold
            self.threshold_ = np.nextafter(-float(self.threshold), -np.inf)
            self.labels_ = (self.decision_scores_ > self.threshold_).astype(int)
        self._warn_if_too_coarse()
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the negated variance seen from each record of `X`. Higher is more abnormal."""
        check_is_fitted(self, "decision_scores_")
        data = self._collect(X)
        if len(data.shape) == 2:
            self._match_columns(data)
        pivots = self._records_of(data, least=1)
        known = copies.up_to_rounding(pivots, self._records, self._typical)
        scores, new = self.decision_scores_[known], known < 0
        if new.any():
            labels = tuple(compress(_record_labels(data) or range(len(new)), new))
            scores[new] = -self._estimate_new(pivots[new], labels).value
        return scores

    def predict(self, X: Any, return_confidence: bool = False) -> Any:
        """Return 1 for each outlier in `X` and 0 for the rest, with the confidences if asked."""
        return BaseDetector.predict(self._with_share_flagged(), self._collect(X), return_confidence)

    def predict_proba(self, X: Any, method: str = "linear", return_confidence: bool = False) -> Any:
        """Return PyOD's probabilities of being an inlier and an outlier, for each record of `X`."""
        return super().predict_proba(self._collect(X), method, return_confidence)

    def predict_confidence(self, X: Any) -> np.ndarray:
        """Return PyOD's confidence in each prediction, for the share that was in fact flagged."""
        return np.asarray(BaseDetector.predict_confidence(self._with_share_flagged(), X))

    def predict_with_rejection(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Return PyOD's predictions with -2 for the unsure ones, for the share in fact flagged."""
        detector = self._with_share_flagged()
        result = BaseDetector.predict_with_rejection(detector, self._collect(X), *args, **kwargs)
        self.rejection_threshold_: float = detector.rejection_threshold_
        return result

    def compute_rejection_stats(self, *args: Any, **kwargs: Any) -> Any:
        """Return PyOD's rejection rate and its bounds, for the share that was in fact flagged."""
        detector = self._with_share_flagged()
        if not self.labels_.any() and self.threshold is not None:
            raise ValueError(
                f"threshold={self.threshold} flags no training record, so there are no rejection "
                "statistics. Raise it, or set it to None to use contamination, and fit again."
            )
        return BaseDetector.compute_rejection_stats(detector, *args, **kwargs)

    def cost(self, X: Any) -> Cost:
        """Count what ``fit(X)`` would take, and run nothing.

        Examples
        --------
        >>> import numpy as np
        >>> import qvarpl as qv
        >>> qv.QODA(method=qv.Sampling()).cost(np.zeros((500, 20))).qubits
        14
        """
        self._check_parameters()
        records = self._records_of(self._collect(X), least=3)
        panels = self._abstract_panels(len(records))
        return cost_of(self._scorer().abstract_job(records.shape, panels, training=True))

    def _estimate_new(self, pivots: np.ndarray, labels: tuple[Any, ...]) -> Estimate:
        scorer, panels = self._scorer(), Panels(self._panel_rows, self._panel_size)
        job = scorer.abstract_job(pivots.shape, panels, training=False)
        limits.check_limits(job)
        view = panels.view(pivots, self._records, self.n_neighbors, self.n_jobs, training=False)
        job = with_data(job, view, self.radius_, self._origin, labels)
        return scorer.run(job, self._key, np.arange(len(pivots)))

    def _warn_if_too_coarse(self) -> None:
        """Warn if so many variances were read as 0 that the labels mean nothing."""
        unresolved = (self.variances_ == 0) & (self.estimate_.high > (self.threshold or 0))
        if unresolved.all() or (unresolved.any() and not self.labels_.any()):
            checks.warn(
                f"method={self.estimate_.method} is too coarse: it reads {unresolved.sum():,} of "
                f"{len(unresolved):,} variances as 0, and cannot rank those records. Use a finer "
                "method, such as qv.Adaptive().",
                UserWarning,
            )

    def _check_parameters(self) -> None:
        if not hasattr(self.contamination, "predict"):  # PyOD also takes PyThresh objects
            if not isinstance(self.contamination, float | int):
                raise TypeError(
                    f"contamination must be a Python float; got {self.contamination!r}."
                )
            if not 0 < self.contamination <= 0.5:
                raise ValueError(f"contamination must lie in (0, 0.5]; got {self.contamination}.")
        if self.threshold is not None:
            checks.non_negative("threshold", self.threshold)
        if isinstance(self.radius, Real):
            checks.positive("radius", self.radius)
        elif self.radius != "auto":
            raise ValueError(f"radius must be 'auto' or a number above 0; got {self.radius!r}.")
        if self.n_neighbors is not None:
            checks.integer("n_neighbors", self.n_neighbors, least=2)
        limits.check_panels(self.n_estimators)
        checks.choice("circuit", self.circuit, CIRCUITS)
        oracle_named(self.oracle)

    def _records_of(self, data: Any, least: int) -> np.ndarray:
        """Return a copy of collected data as floats, or raise if a value is not finite."""
        rows = self._columns(self._table(data, keep_offset=True)).T
        records = check_array(
            rows, copy=True, ensure_all_finite=False, ensure_min_samples=least, estimator=self
        )
        if (faults := ~np.isfinite(records).all(axis=1)).any():
            first, labels = int(faults.argmax()), _record_labels(data)
            raise ValueError(
                f"Record {labels[first] if labels else first!r} of X holds a value that is missing "
                "(NaN or masked) or infinite (inf). Impute it, or drop the record."
            )
        return records

    def _with_share_flagged(self) -> Self:
        """Return a copy for PyOD's methods, which take `contamination` for the share flagged."""
        check_is_fitted(self, "labels_")
        detector = copy.copy(self)
        if self.threshold is not None:
            detector.contamination = float(self.labels_.mean())
        return detector

    def _key_for(self, records: np.ndarray) -> np.ndarray:
        """Return a key even with no `random_state`: PyOD's methods score a record repeatedly."""
        key = key_from(self.random_state)
        if key is not None:
            return key
        if self.journal is not None:  # a resumed fit must draw the same panels
            digest = hashlib.sha256(records.astype("<f8").tobytes()).digest()
            return np.frombuffer(digest, "<u4", count=2).astype(np.uint32)
        return fresh_key()

    def _scorer(self) -> Scorer:
        share = _RADIUS_SHARE if self.n_neighbors and self.radius == "auto" else None
        return Scorer(self.circuit, self.oracle, self.n_neighbors, share, self._settings())

    def _abstract_panels(self, records: int) -> Panels:
        return Panels.abstract(records, size_of(self.max_samples, records), int(self.n_estimators))


def _record_labels(data: Any) -> tuple[Any, ...] | None:
    """Return the index of a frame, unless that only counts the records."""
    index = data.index if isinstance(data, Frame) else None
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else tuple(index)
