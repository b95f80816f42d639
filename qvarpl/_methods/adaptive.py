"""Amplitude estimation to a requested accuracy, by one likelihood over all rounds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qvarpl._inputs import checks
from qvarpl._methods import likelihood, schedule
from qvarpl._methods.base import AmplitudeEstimate, Goal, Method, Request, Runner
from qvarpl._methods.distributions import BRANCH, amplified, angle_of
from qvarpl._methods.grid import RESOLUTION, Grid, History, grids, row_sums
from qvarpl._methods.schedule import Circuits
from qvarpl._methods.tolerance import Tolerance

_DEFAULT_RTOL = 0.01

_MOST_ROUNDS = 20
_MOST_SHOTS = 2_000_000  # of a problem, over all rounds
_TRIAL_SHOTS = 10_000  # the same, until it is clear that the most would meet the tolerance
_MOST_DEPTH = 10**8  # deeper circuits would resolve the rounding errors of float64

# Drops in log-likelihood, set by measuring the coverage and the worst misses.
_MARGIN = 0.55  # on Wilks' drop, for small counts and for stopping when the interval is narrow
_RARE_MARGIN, _RARE_EXPONENT = 1.3, 8  # see `_drop`
_THRESHOLD_MARGIN = 1.0  # with a threshold, every round is a chance to stop on a miss
_SLOPE = 1.5  # the further drop that a rival needs, for each tolerance of distance past the first
_RULED_OUT = 13  # the most of that: an angle so unlikely is never looked at again

_FAR = 1.5  # in tolerances: a nearer rival need only be outside the interval
_CLIMB = 2.2  # with a standard error this many times too large, the next round is a ladder
_ROUNDING = 1e-6  # of the tolerance, kept back for the conversion to the data's units
_FINEST = 1e-100  # stands in for a tolerance of 0


@dataclass(frozen=True)
class Adaptive(Method):
    """Go on until the interval's half-width is within ``atol + rtol * abs(value)``.

    It keeps one likelihood over all counts. The first rounds are ladders of Grover powers, each
    far deeper than the last. The later ones run the circuits that best tell the most likely value
    from its rivals, until those far outside the tolerance are ruled out. So it takes few rounds,
    and its rare misses are small. Its coverage is measured, where that of `Iterative` is proved.

    It stops early, with ``converged`` false, when the budget or the simulator's limit is reached,
    after 20 rounds or 2,000,000 shots, or when the counts cannot have come from an ideal device.
    It stops after 10,000 shots if the tolerance looks out of reach, as `rtol` is at a value of 0.

    Parameters
    ----------
    rtol : float, optional
        Relative tolerance. If left out, it is 0 when there is an `atol`, and otherwise 0.01.
    atol : float, optional
        Absolute tolerance, in the estimate's units. If left out, it is 0. A value near zero needs
        one.
    max_depth : int
        The most Grover steps in one circuit. If that binds, the method takes more shots instead.

    Examples
    --------
    >>> import qvarpl as qv
    >>> estimate = qv.variance([2, 5, 11], method=qv.Adaptive(atol=0.01), seed=0)
    >>> round(float(estimate), 1), bool(estimate.high - estimate.low <= 0.02)
    (14.0, True)
    """

    rtol: float | None = None
    atol: float | None = None
    max_depth: int = 10_000

    adaptive: ClassVar[bool] = True

    def __post_init__(self) -> None:
        given = {"rtol": self.rtol, "atol": self.atol}
        self._store(
            **{name: checks.non_negative(name, x) for name, x in given.items() if x is not None},
            max_depth=checks.integer("max_depth", self.max_depth, least=0),
        )
        if self._tolerances == (0, 0):
            raise ValueError("rtol and atol are both 0, which no run can meet; raise one of them.")

    @property
    def _tolerances(self) -> tuple[float, float]:
        """The `rtol` and `atol` in force."""
        if self.rtol is None and self.atol is None:
            return _DEFAULT_RTOL, 0.0
        return self.rtol or 0.0, self.atol or 0.0

    @property
    def _depth(self) -> int:
        return min(self.max_depth, _MOST_DEPTH)

    def plan(self) -> tuple[Request, ...]:
        first = Request(int(schedule.first_ladder(1, self._depth).shots[0, 0]))
        others = _MOST_ROUNDS * schedule.MOST_CIRCUITS - 1
        return (first, *[Request(_MOST_SHOTS // others + 1, self._depth)] * others)

    def _convergence_advice(self) -> str:
        return (
            "It met a limit or its budget before its goal, or the counts showed noise. The "
            "intervals still hold on an ideal device. Loosen the tolerance (a value near zero "
            "needs atol), allow more max_depth or budget, or use qv.Robust() on a noisy device."
        )

    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        count, tolerance = len(runner), Tolerance.of(*self._tolerances, goal)
        probability, low, high = np.zeros((3, count))
        converged = np.zeros(count, dtype=bool)
        history = History(*np.zeros((3, count, 0), dtype=np.int64))
        windows = np.tile([0, BRANCH], (count, 1))
        circuits = _affordable(runner, schedule.first_ladder(count, self._depth))
        running = np.arange(count)

        for _ in range(_MOST_ROUNDS):
            history = history.extended(History(circuits.powers, *runner.amplify(*circuits)))
            circuits = Circuits.none(count)
            for rows, grid in grids(history, windows, running):
                fit = _Fit(grid, tolerance.take(rows), goal.confidence)
                probability[rows], low[rows], high[rows] = fit.value, fit.low, fit.high
                converged[rows], windows[rows] = fit.converged, fit.window
                circuits.put(rows, fit.next_round(self._depth))
            circuits = _affordable(runner, circuits)
            running = np.flatnonzero(circuits.shots.any(axis=1))
            if not running.size:
                break
        return AmplitudeEstimate(probability, low, high, converged)


class _Fit:
    """What the counts so far say about a few problems, and what those should run next.

    A *rival* is an angle outside the tolerance that the counts have not made unlikely enough. Its
    *deficit* is how much further its log-likelihood must fall.
    """

    def __init__(self, grid: Grid, tolerance: Tolerance, confidence: float) -> None:
        self._grid, self._tolerance, self._best = grid, tolerance, grid.peak()
        margin = np.where(np.isnan(tolerance.threshold), 0, _THRESHOLD_MARGIN)
        self._drop = drop = (_drop(grid.history, self._best, confidence) + margin)[:, None]
        self.window = grid.bracket(drop + _RULED_OUT)
        peak = np.sin(self._best) ** 2
        # Counts that no angle explains come from noise, and do not narrow the interval.
        is_ideal = grid.fits()
        low, high = np.sin(np.where(is_ideal, grid.interval(drop).T, grid.window.T)) ** 2

        # A value within this distance of the peak has a tolerance of at least as much.
        half_width = np.minimum(tolerance.at(peak) / (1 + tolerance.rtol + _ROUNDING), 1)
        is_narrow = high - low <= 2 * half_width
        centred = np.clip(peak, high - half_width, low + half_width)
        self.value, self.low, self.high = np.where(is_narrow, centred, peak), low, high
        self._is_enough = is_narrow | (high <= tolerance.threshold) | (low > tolerance.threshold)
        self._half_width = self._or_to_threshold(half_width)

        # The larger a miss would be, the less likely it must be.
        distance = (
            np.abs(np.sin(grid.angles) ** 2 - self.value[:, None]) / self._half_width[:, None]
        )
        needed = drop + np.minimum(_SLOPE * (distance - 1), _RULED_OUT)
        self._deficits = np.where(distance > 1, needed - grid.drops, 0)
        has_rivals = ((self._deficits > 0) & (distance > _FAR)).any(axis=1)
        self.converged = is_ideal & self._is_enough & ~has_rivals
        self._goes_on = is_ideal & ~self.converged

    def next_round(self, max_depth: int) -> Circuits:
        """Return a ladder while the standard error is far too large, and then aim at the rivals."""
        history, error = self._grid.history, self._grid.history.standard_error
        wanted = self._error_for(self._half_width)
        is_coarse = error > _CLIMB * wanted

        circuits = Circuits.none(len(error))
        if (rows := self._goes_on & is_coarse).any():
            width = self.window[rows, 1] - self.window[rows, 0]
            circuits.put(rows, schedule.next_ladder(error[rows], wanted[rows], width, max_depth))
        if (rows := self._goes_on & ~is_coarse).any():
            best, (rivals, deficits) = self._best[rows], self._rivals()
            aimed = schedule.against_rivals(
                best, rivals[rows], deficits[rows], error[rows], max_depth
            )
            circuits.put(rows, aimed)

        # A tolerance that may be out of reach is not worth the most shots.
        strictest = self._error_for(self._tolerance.least(self.low, self.high))
        attainable = 1 / (2 * (2 * max_depth + 1) * np.sqrt(_MOST_SHOTS))
        allowed = np.where(strictest >= attainable, _MOST_SHOTS, _TRIAL_SHOTS)
        return circuits.cut_to(allowed - history.shots.sum(axis=1))

    def _rivals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the angles at the tolerance's edges and on the grid, with their deficits."""
        edges = self._edges(self._half_width)
        is_open = (edges > 0) & (edges < BRANCH) & ~self._is_enough[:, None]
        at_edges = np.maximum(self._drop - self._grid.drops_at(edges), RESOLUTION)
        deficits = np.hstack([np.where(is_open, at_edges, 0), self._deficits])
        return np.hstack([edges, self._grid.angles]), np.ceil(deficits / RESOLUTION) * RESOLUTION

    def _error_for(self, half_width: np.ndarray) -> np.ndarray:
        """Return the standard error of the angle that gives an interval of this half-width."""
        low, high = self._edges(self._or_to_threshold(half_width)).T
        return (high - low) / 2 / np.sqrt(2 * self._drop[:, 0])

    def _edges(self, half_width: np.ndarray) -> np.ndarray:
        """Return the two angles that a round aims to bring the interval within."""
        return angle_of(self.value[:, None] + half_width[:, None] * [-1, 1])

    def _or_to_threshold(self, half_width: np.ndarray) -> np.ndarray:
        """Widen a half-width to the distance from the threshold, if there is one."""
        return np.fmax(half_width, np.abs(self.value - self._tolerance.threshold)).clip(_FINEST, 1)


def _drop(history: History, angle: np.ndarray, confidence: float) -> np.ndarray:
    """Return the fall in log-likelihood that bounds each problem's interval.

    Where the outcomes are nearly certain, as at a probability of 0, the interval rests on a few
    rare ones. Wilks' rule is at its worst there, and needs a wider margin.
    """
    certainty = (1 - 2 * amplified(angle[:, None], history.powers)) ** 2
    mean = row_sums(certainty * history.information) * history.standard_error**2
    return likelihood.drop_for(confidence, _MARGIN) + _RARE_MARGIN * mean**_RARE_EXPONENT


def _affordable(runner: Runner, circuits: Circuits) -> Circuits:
    """Cut each problem's round to the most shots that the runner affords, by bisection."""
    most = circuits.shots.sum(axis=1)
    least = np.where(runner.affords(*circuits), most, 0)
    while (least < most).any():
        middle = (least + most + 1) // 2
        fits = runner.affords(*circuits.cut_to(middle))
        least, most = np.where(fits, middle, least), np.where(fits, most, middle - 1)
    # Problems draw on one budget for their retries, so what fitted alone may not fit together.
    return circuits.cut_to(np.where(runner.affords(*circuits.cut_to(least)), least, 0))
