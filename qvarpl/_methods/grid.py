"""The likelihood of all counts so far, on a grid over the angles that are not yet ruled out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from qvarpl._methods import likelihood

_SPACING = 1.0  # of the grid, in standard errors
_LEAST_STEPS = 16  # of a grid
_TABLE_SIZE = 2**17  # terms of the log-likelihood held at a time
_HALVINGS = 5  # of a grid step, to find the ends of an interval
_GOLDEN_STEPS = 6  # to find the peak

# Log-likelihoods are rounded to this. Angles that tie by a symmetry then tie on any processor, so
# the same counts lead to the same circuits, and a journal resumes.
RESOLUTION = 2.0**-12
_FALSE_ALARM = 1e-9  # the nominal chance that an ideal device's counts fail the test of fit


class History(NamedTuple):
    """The circuits that each problem has run. The arrays are shaped (problems, circuits)."""

    powers: np.ndarray
    hits: np.ndarray
    shots: np.ndarray

    def extended(self, more: "History") -> "History":
        """Add a round. In each row, the circuits that had shots come first, in their order."""
        joined = History(*(np.hstack(pair) for pair in zip(self, more, strict=True)))
        order = np.argsort(joined.shots == 0, axis=1, kind="stable")
        return History(*(np.take_along_axis(array, order, axis=1) for array in joined))

    def take(self, rows: np.ndarray) -> "History":
        """Return the history of these problems, without the circuits that none of them ran."""
        width = np.count_nonzero(self.shots[rows], axis=1).max(initial=1)
        return History(*(array[rows, :width] for array in self))

    @property
    def information(self) -> np.ndarray:
        """Each circuit's Fisher information about the angle, which is the same at every angle."""
        return 4 * self.shots * (2.0 * self.powers + 1) ** 2

    @property
    def standard_error(self) -> np.ndarray:
        """The standard error of each problem's angle."""
        return 1 / np.sqrt(np.maximum(row_sums(self.information), 1))


class Grid:
    """A few problems' log-likelihoods, each at evenly spaced angles over its own window.

    A *drop* is how far a log-likelihood lies below the highest on the grid. `angles` and `drops`
    are shaped (problems, points), and a problem with fewer points repeats its last.
    """

    def __init__(self, history: History, window: np.ndarray) -> None:
        self.history, self.window = history, window
        self._unrounded = likelihood.of_powers(*history)
        low, high, steps = window[:, :1], window[:, 1:], _steps(history, window)[:, None]
        self._spacing = (high - low) / steps
        self.angles = low + self._spacing * np.minimum(np.arange(steps.max() + 1), steps)
        heights = self._log_likelihood(self.angles)
        self._top = heights.max(axis=1, keepdims=True)
        self._best = np.take_along_axis(self.angles, heights.argmax(axis=1, keepdims=True), 1)
        self.drops = self._top - heights

    def drops_at(self, angles: np.ndarray) -> np.ndarray:
        """Return the drops at angles that are shaped (problems, points)."""
        return self._top - self._log_likelihood(angles)

    def peak(self) -> np.ndarray:
        """Return the most likely angle. One on the grid, such as 0, stays exact."""
        low, high = np.hsplit(self._one_step_out(self._best), 2)
        found, height = likelihood.climb(self._log_likelihood, low, high, _GOLDEN_STEPS)
        return np.where(height > self._top, found, self._best)[:, 0]

    def interval(self, drop: np.ndarray) -> np.ndarray:
        """Return the two angles of each problem beyond which every drop is more than this."""
        inner = self._outermost(drop)
        outer = self._one_step_out(inner)
        return likelihood.crossing(self._log_likelihood, self._top - drop, inner, outer, _HALVINGS)

    def bracket(self, drop: np.ndarray) -> np.ndarray:
        """Return the two points of the grid that enclose `interval`."""
        return self._one_step_out(self._outermost(drop))

    def fits(self) -> np.ndarray:
        """Return whether an ideal device could have given the counts, by a test of the deviance."""
        _, hits, shots = self.history
        share = hits / np.maximum(shots, 1)
        saturated = special.xlogy(hits, share) + special.xlogy(shots - hits, 1 - share)
        deviance = 2 * (saturated.sum(axis=1) - self._top[:, 0])
        circuits = np.maximum(np.count_nonzero(shots, axis=1), 1)
        return special.chdtrc(circuits, np.maximum(deviance, 0)) > _FALSE_ALARM

    def _log_likelihood(self, angles: np.ndarray) -> np.ndarray:
        return np.round(self._unrounded(angles) / RESOLUTION) * RESOLUTION

    def _outermost(self, drop: np.ndarray) -> np.ndarray:
        within = np.where(self.drops <= drop, self.angles, self._best)
        return np.stack([within.min(axis=1), within.max(axis=1)], axis=1)

    def _one_step_out(self, ends: np.ndarray) -> np.ndarray:
        return np.clip(ends + self._spacing * [-1, 1], self.window[:, :1], self.window[:, 1:])


def grids(
    history: History, windows: np.ndarray, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, Grid]]:
    """Yield the grids of these problems with their rows, a few of similar size at a time."""
    chosen = history.take(rows)
    sizes = _steps(chosen, windows[rows]) * np.count_nonzero(chosen.shots, axis=1).clip(1)
    order, start = np.argsort(-sizes, kind="stable"), 0
    while start < len(rows):
        stop = start + max(1, _TABLE_SIZE // sizes[order[start]])
        some = rows[order[start:stop]]
        yield some, Grid(history.take(some), windows[some])
        start = stop


def row_sums(terms: np.ndarray) -> np.ndarray:
    """Add up each row in order, so that its last bit does not depend on the batch's width."""
    return terms.cumsum(axis=1)[:, -1]


def _steps(history: History, window: np.ndarray) -> np.ndarray:
    steps = (window[:, 1] - window[:, 0]) / (_SPACING * history.standard_error)
    return np.maximum(np.round(steps), _LEAST_STEPS).astype(int)
