"""Running the job that gives one variance for each record."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from qvarpl._engine.run import run_now
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.pivot import CIRCUITS
from qvarpl._qoda.panels import Panels, View
from qvarpl._results.estimate import Estimate, IncompleteError, Interrupted, with_counts

# A pivot's coordinates are hashed to a millionth of the radius, and clipped to fit 64 bits.
_RESOLUTION = 2.0**20
_FARTHEST = 2.0**40
# A multiplication by 2**64 over the golden ratio, and a shift, spread each bit over the word.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SHIFT = 29


@dataclass(frozen=True)
class Scorer:
    """The circuit and the settings that score pivots. There is a problem for each pivot and panel.

    With `radius_share`, a pivot's radius is at most that share of the distance to its neighbours.
    """

    circuit: str
    oracle: str
    neighbours: int | None
    radius_share: float | None
    settings: Settings

    def abstract_job(self, shape: tuple[int, ...], panels: Panels, training: bool) -> Job:
        """Return the job for pivots of this shape, with only the shapes of its arrays."""
        (pivots, features), seen = shape, panels.seen(self.neighbours, training)
        problems = pivots * len(panels.rows)
        items = (
            jax.ShapeDtypeStruct((problems, features), float),
            jax.ShapeDtypeStruct((problems,), int),
            jax.ShapeDtypeStruct((problems, seen) if self.neighbours else (problems,), int),
        )
        members = jax.ShapeDtypeStruct((*panels.rows.shape, features), float)
        # At this level, the panels' independent intervals all hold together as often as was asked.
        confidence = float(self.settings.confidence ** (1 / len(panels.rows)))
        return Job(
            CIRCUITS[self.circuit](seen, features, self.oracle, self.radius_share),
            replace(self.settings, confidence=confidence),
            items,
            (pivots, len(panels.rows)),
            common=(members, np.float64(1)),
            noun="record",
            problems_each=len(panels.rows),
        )

    def run(self, job: Job, key: np.ndarray, sources: np.ndarray) -> Estimate:
        """Return an estimate with one entry a record, which is that of its pivot in `sources`."""

        def by_record(estimate: Estimate, pivots: np.ndarray) -> Estimate:
            chosen = jax.tree.map(lambda array: array[pivots], estimate)
            problems = np.arange(len(job)).reshape(job.shape)[pivots]
            return with_counts(_combine(chosen, self.settings.confidence), estimate, problems)

        try:
            return by_record(run_now(job, key), sources)
        except (IncompleteError, Interrupted) as error:
            error.estimate = by_record(error.estimate, np.arange(len(sources)))
            raise


def with_data(
    job: Job, view: View, radius: float, origin: np.ndarray, labels: tuple[Any, ...] | None
) -> Job:
    """Return an abstract job with its arrays filled in."""
    pivots, panels = job.shape
    items = (
        np.repeat(view.pivots, panels, axis=0),
        np.tile(np.arange(panels), pivots),
        view.positions.reshape(-1, *view.positions.shape[2:]),
    )
    common = view.members, np.float64(radius)
    streams = _streams(view.pivots, origin, radius, panels)
    return replace(job, items=items, common=common, streams=streams, labels=labels)


def _streams(pivots: np.ndarray, origin: np.ndarray, radius: float, panels: int) -> np.ndarray:
    """Return the number of each problem's random stream.

    It is a hash of the pivot's coordinates, so it does not depend on batch, units or rounding.
    """
    mixed = np.zeros(len(pivots), dtype=np.uint64)
    for values, zero in zip(pivots.T, origin, strict=True):
        with np.errstate(over="ignore"):
            coordinate = np.clip((values - zero) / radius, -_FARTHEST, _FARTHEST)
        steps = np.round(coordinate * _RESOLUTION).astype(np.int64).astype(np.uint64)
        mixed = (mixed ^ steps) * _MULTIPLIER
        mixed ^= mixed >> _SHIFT
    return (mixed[:, None] + np.arange(panels, dtype=np.uint64)).ravel()


def _combine(estimate: Estimate, confidence: float) -> Estimate:
    """Reduce an estimate of shape (pivots, panels) to the geometric mean over the panels.

    That mean rises with each variance, so its interval holds whenever all the panels' do.
    """
    return replace(
        estimate,
        value=_geometric_mean(estimate.value),
        low=_geometric_mean(estimate.low),
        high=_geometric_mean(estimate.high),
        probability=_geometric_mean(estimate.probability),
        queries=estimate.queries.sum(axis=1),
        converged=estimate.converged.all(axis=1),
        confidence=confidence,
    )


def _geometric_mean(values: np.ndarray) -> np.ndarray:
    # Roots before the product: it cannot underflow, and zeros and a lone panel stay exact.
    return np.prod(values ** (1 / values.shape[1]), axis=1)
