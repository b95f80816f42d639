"""Maximum likelihood over a geometric ladder of Grover powers."""

from dataclasses import dataclass

import numpy as np

from qvarpl._inputs import checks
from qvarpl._methods import distributions, likelihood
from qvarpl._methods.base import AmplitudeEstimate, Goal, Method, Request, Runner

_RATIO = 1.3  # between neighbouring powers; a larger one leaves rival peaks in the likelihood
_EXTRA_SHOTS = 0.6  # for each factor of _RATIO below the deepest circuit
_MOST_DEPTH = 2**15
_TABLE_SIZE = 2**19  # log-likelihoods held at a time
_POINTS_A_STEP = 16  # of the search's grid: sixteen to each oscillation of the deepest circuit
_LEAST_POINTS = 65
_PEAKS = 4  # with few shots, the grid may rank the highest peak this low

# With many shots, a peak can hide between two points of the grid.
_NARROW = 1 / 5  # of a grid step: coverage holds without a second search for wider peaks
_REACH = 3  # grid steps from a peak, within which another can hide
_REAL_RISE = 0.5  # in log-likelihood: an estimate this far below the top is a standard error off

# The margin for small counts, which shrinks with the shots; see `likelihood.drop_for`.
_LEAST_MARGIN = 0.8
_ONE_SHOT_MARGIN = 20


@dataclass(frozen=True)
class Ladder(Method):
    """Fit the outcomes of several Grover powers by maximum likelihood, with no phase qubits.

    The powers shrink from `depth` to 0 by a factor of about 1.3, and the shallower ones take a
    few more shots. The error falls as one over the queries.

    Parameters
    ----------
    depth : int
        Grover steps in the deepest circuit.
    shots : int
        Shots on the deepest circuit. Raise it for more precision at the same depth.

    Examples
    --------
    >>> import qvarpl as qv
    >>> estimate = qv.variance([2, 5, 11], method=qv.Ladder(depth=200), seed=0)
    >>> round(float(estimate), 1), estimate.qubits
    (14.0, 2)
    """

    depth: int = 64
    shots: int = 1

    def __post_init__(self) -> None:
        self._store(
            depth=checks.integer("depth", self.depth, least=0),
            shots=checks.integer("shots", self.shots, least=1),
        )

    def plan(self) -> tuple[Request, ...]:
        powers = rungs(self.depth)
        below = np.log((2 * self.depth + 1) / (2.0 * np.array(powers, float) + 1)) / np.log(_RATIO)
        extra = np.round(_EXTRA_SHOTS * below)
        return tuple(Request(self.shots + int(n), k) for n, k in zip(extra, powers, strict=True))

    def _smaller_settings(self) -> str | None:
        return f"a depth of at most {_MOST_DEPTH:,}" if self.depth > _MOST_DEPTH else None

    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        plan = self.plan()
        powers = np.array([request.power for request in plan])
        hits, shots = runner.amplify(powers, [request.shots for request in plan])

        # Fewer shots than were planned need a wider margin.
        total = shots.sum(axis=1, keepdims=True).clip(1, sum(request.shots for request in plan))
        drop = likelihood.drop_for(goal.confidence, 0) + (_LEAST_MARGIN + _ONE_SHOT_MARGIN / total)

        grid = np.linspace(0, np.pi / 2, _POINTS_A_STEP * self.depth + _LEAST_POINTS)
        good = distributions.amplified(grid, powers[:, None])
        table = likelihood.log(np.vstack([good, 1 - good]))

        found, size = np.empty((3, len(hits))), max(1, _TABLE_SIZE // len(grid))
        for start in range(0, len(hits), size):
            rows = slice(start, start + size)
            heights = np.hstack([hits[rows], shots[rows] - hits[rows]]) @ table
            search = _Search(powers, hits[rows], shots[rows], drop[rows])
            found[:, rows] = search.from_grid(grid, heights)
        return AmplitudeEstimate(*found)


class _Search:
    """The search of a few problems' likelihoods, for all angles within `drop` of the top.

    Its results are arrays of three rows: the probability, and the two ends of its interval.
    """

    def __init__(
        self, powers: np.ndarray, hits: np.ndarray, shots: np.ndarray, drop: np.ndarray
    ) -> None:
        self._powers, self._shots, self._drop = powers, shots, drop
        self._log_likelihood = likelihood.of_powers(powers, hits, shots)
        self._steps = likelihood.steps_for(shots.max())

    def from_grid(self, grid: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Start from the log-likelihoods on an even grid. Search again where it hid a peak."""
        spacing, points = grid[1], np.broadcast_to(grid, heights.shape)
        found = self._fit(points, heights)
        narrow = self._has_narrow_peaks(spacing)
        if not narrow.any():
            return found

        best, low, high = distributions.angle_of(found)[..., None]
        brackets = _brackets(best, self._powers, _REACH * spacing)
        tops, top_heights = likelihood.climb(
            self._log_likelihood, brackets[:, :-1], brackets[:, 1:], self._steps
        )
        rise, outside = top_heights - self._log_likelihood(best), (tops < low) | (tops > high)
        missed = narrow & ((rise > _REAL_RISE) | (outside & (rise > -self._drop))).any(axis=1)
        if not missed.any():
            return found

        points = np.hstack([points, brackets, tops])
        heights = np.hstack([heights, self._log_likelihood(brackets), top_heights])
        return np.where(missed, self._fit(*_ascending(points, heights)), found)

    def _fit(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        fitted = likelihood.fit(
            self._log_likelihood, points, heights, peaks=_PEAKS, drop=self._drop, steps=self._steps
        )
        return np.array([fitted.probability, fitted.low, fitted.high])

    def _has_narrow_peaks(self, spacing: float) -> np.ndarray:
        information = 4 * (self._shots @ (2.0 * self._powers + 1) ** 2)  # 1 / a peak's width**2
        return information * (_NARROW * spacing) ** 2 > 1


def rungs(depth: int) -> list[int]:
    """Return the Grover powers of a ladder, from `depth` down to 0."""
    powers = [depth]
    while powers[-1] > 0:
        powers.append(int(powers[-1] / _RATIO))
    return powers


def _ascending(points: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(points, axis=1, kind="stable")
    return np.take_along_axis(points, order, axis=1), np.take_along_axis(heights, order, axis=1)


def _brackets(angles: np.ndarray, powers: np.ndarray, reach: float) -> np.ndarray:
    """Cut the span within `reach` of each angle into cells that hold one peak each.

    The log-likelihood is concave between the angles at which some circuit's outcome is certain.
    """
    spacing = distributions.BRANCH / (2 * powers + 1)
    low, high = np.maximum(angles - reach, 0), np.minimum(angles + reach, np.pi / 2)
    certain = np.clip(np.round(angles / spacing) * spacing, low, high)
    return np.sort(np.hstack([low, certain, high]), axis=1)
