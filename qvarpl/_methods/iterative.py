"""Amplitude estimation to a requested accuracy."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from qvarpl._inputs import checks
from qvarpl._methods import distributions, likelihood
from qvarpl._methods.base import AmplitudeEstimate, Goal, Method, Request, Runner
from qvarpl._methods.distributions import BRANCH
from qvarpl._methods.tolerance import Tolerance

_SHRINK = 2.5  # the most that a round sets out to narrow the interval by
_FIRST_SHOTS = 32
_MOST_SHOTS = 4096
_MOST_ROUNDS = 24

# Shares of the unspent risk of a miss. The last rounds are the deepest and dearest, so they get
# most of it. These were set by measuring the queries.
_FIRST_RISK = 1 / 50
_LAST_RISK = 0.7  # not all, since the round that should be the last may fall short
_LEAST_RISK = 1e-4

# The factors on the angle that a round tries, as shares of the largest that could fit. Staggered
# by a step or two, they cannot all meet the end of a branch together.
_TRIED_SHARES = np.linspace(1, 0.3, 48)
_STAGGER = 2 * (np.arange(len(_TRIED_SHARES)) % 3)
_ROUNDING = 1e-9  # of a branch: an interval that overlaps the next by less still fits

# Floors under divisors, too low to bind on a run that can go on.
_LEAST_TOLERANCE = 1e-30
_LEAST_WIDTH = 1e-15
_LEAST_SCALED_WIDTH = 1e-6


@dataclass(frozen=True)
class Iterative(Method):
    """Go on until the interval's half-width is within ``atol + rtol * abs(value)``.

    Each round runs the deepest Grover power whose outcome is unambiguous on the interval so far,
    and narrows the interval by an exact binomial bound on fresh shots. The rounds' risks of a miss
    add up to less than ``1 - confidence``, so the confidence holds whenever the method stops. The
    estimate is the middle of the interval. If a round contradicts it, the method starts again.

    A miss is rare, but can be of many tolerances. `Adaptive` has small misses and takes fewer
    queries and rounds, but its coverage is only measured.

    It stops early, with ``converged`` false, after 24 rounds, when a round would take more than
    4,096 shots, or when the budget or the simulator's limit is reached.

    Parameters
    ----------
    rtol : float
        Relative tolerance. It is added to `atol`, so set it to 0 for an absolute one alone.
    atol : float
        Absolute tolerance, in the estimate's units. A value near zero needs one.
    max_depth : int
        The most Grover steps in one circuit.

    Examples
    --------
    >>> import qvarpl as qv
    >>> estimate = qv.variance([2, 5, 11], method=qv.Iterative(rtol=1e-3), seed=0)
    >>> bool(estimate.converged), bool(estimate.high - estimate.low <= 2e-3 * estimate.value)
    (True, True)
    """

    rtol: float = 0.01
    atol: float = 0.0
    max_depth: int = 10_000

    adaptive: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._store(
            rtol=checks.non_negative("rtol", self.rtol),
            atol=checks.non_negative("atol", self.atol),
            max_depth=checks.integer("max_depth", self.max_depth, least=0),
        )
        if self.rtol == self.atol == 0:
            raise ValueError("rtol and atol are both 0, which no run can meet; raise one of them.")

    def plan(self) -> tuple[Request, ...]:
        deepest = Request(_MOST_SHOTS, self.max_depth)
        return (Request(_FIRST_SHOTS), *[deepest] * (_MOST_ROUNDS - 1))

    def _convergence_advice(self) -> str:
        return (
            "It met a limit or its budget before its goal. The intervals still hold. Loosen the "
            "tolerance (a value near zero needs atol), or allow more depth or budget."
        )

    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        count = len(runner)
        low, high = np.zeros(count), np.full(count, BRANCH)
        factor = np.ones(count, dtype=int)  # 2 * power + 1, which multiplies the angle
        shots = np.full(count, _FIRST_SHOTS)
        unspent = np.full(count, 1 - goal.confidence)
        risk = unspent * _FIRST_RISK
        running = np.ones(count, dtype=bool)
        tolerances = Tolerance.of(self.rtol, self.atol, goal)

        for _ in range(_MOST_ROUNDS):
            hits, taken = runner.amplify(factor[:, None] // 2, np.where(running, shots, 0)[:, None])
            low, high = _narrow(low, high, factor, hits[:, 0], taken[:, 0], risk)
            unspent = unspent - risk
            # A contradiction does not say which round missed. Since one did, this run is
            # already among those that the confidence allows for, and may spend its risk afresh.
            afresh = low > high
            low[afresh], high[afresh], factor[afresh] = 0, BRANCH, 1
            unspent[afresh] = 1 - goal.confidence
            running &= taken[:, 0] > 0  # a failed circuit leaves the interval as it was

            least, most = np.sin(low) ** 2, np.sin(high) ** 2
            middle = (least + most) / 2
            tolerance = tolerances.at(middle)
            done = most - middle <= tolerance
            if goal.threshold is not None:
                done |= most * goal.scale <= goal.threshold
                done |= least * goal.scale > goal.threshold

            factor = _largest_factor(low, high, factor, 2 * self.max_depth + 1)
            excess = np.maximum((most - middle) / np.maximum(tolerance, _LEAST_TOLERANCE), 1.0)
            shots, risk = _next_round(factor * (high - low), excess, unspent)
            running &= ~done & (shots <= _MOST_SHOTS)
            running &= runner.affords(factor[:, None] // 2, np.where(running, shots, 0)[:, None])
            if not running.any():
                break
        return AmplitudeEstimate(middle, least, most, done)


def _narrow(
    low: np.ndarray,
    high: np.ndarray,
    factor: np.ndarray,
    hits: np.ndarray,
    shots: np.ndarray,
    risk: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Intersect the angle's interval with one round's. If they are disjoint, the ends cross."""
    least, most = distributions.angle_of(likelihood.binomial_interval(hits, shots, risk))
    branch = np.floor(factor * (low + high) / 2 / BRANCH)
    offsets = np.where(branch % 2 == 0, [least, most], [BRANCH - most, BRANCH - least])
    new_low, new_high = (branch * BRANCH + offsets) / factor
    new_low, new_high = np.maximum(new_low, low), np.minimum(new_high, high)
    return np.where(shots > 0, new_low, low), np.where(shots > 0, new_high, high)


def _largest_factor(low: np.ndarray, high: np.ndarray, factor: np.ndarray, most: int) -> np.ndarray:
    """Return a large odd factor that keeps the scaled interval inside one branch."""
    limit = np.minimum(BRANCH / np.maximum(high - low, _LEAST_WIDTH), most)[:, None]
    spread = limit * _TRIED_SHARES - _STAGGER
    odd = np.maximum((spread - 1) // 2 * 2 + 1, 1)
    branch = np.floor(odd * low[:, None] / BRANCH + _ROUNDING)
    fits = odd * high[:, None] / BRANCH <= branch + 1 + _ROUNDING
    return np.maximum(factor, np.where(fits, odd, 0).max(axis=1).astype(int))


def _next_round(
    width: np.ndarray, excess: np.ndarray, unspent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shots and risk of a round, for a scaled interval `excess` times too wide."""
    rounds = np.maximum(np.ceil(np.log(excess) / np.log(_SHRINK)), 1)
    shrink = excess ** (1 / rounds)
    risk = unspent * np.maximum(_LAST_RISK * shrink / excess, _LEAST_RISK)
    wanted = np.maximum(width / shrink, _LEAST_SCALED_WIDTH)
    # The normal approximation, and what an exact binomial bound needs beyond it.
    shots = (special.ndtri(risk / 2) / wanted) ** 2 + 2 / wanted
    return np.ceil(shots).astype(int), risk
