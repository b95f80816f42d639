"""Maximum likelihood and intervals for the angle of the good state."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qvarpl._methods import distributions
from qvarpl._methods.base import AmplitudeEstimate

# Maps angles, shaped (problems, points), to their log-likelihoods.
LogLikelihood = Callable[[np.ndarray], np.ndarray]

TINY = 1e-300  # stands in for a zero under a logarithm or a division
_GOLDEN = (np.sqrt(5) - 1) / 2
_ROUNDING = 1e-6  # a smaller rise in log-likelihood may be rounding error
_LEAST_STEPS = 10  # they shrink a bracket to 1%,
_FEW_SHOTS = np.exp(4)  # which resolves the peak of this many shots
_MANY_SHOTS, _VAST_SHOTS = 10**8, 10**14  # see `binomial_interval`


def log(probability: np.ndarray) -> np.ndarray:
    """Return a logarithm that stays finite, so that a count of zero times it is zero."""
    return np.log(probability + TINY)


def binomial_interval(
    hits: np.ndarray, shots: np.ndarray, risk: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Clopper-Pearson interval, which misses with probability `risk` at most."""
    tail, misses = np.divide(risk, 2), shots - hits
    low = special.betaincinv(np.maximum(hits, 1), misses + 1, tail)
    high = 1 - special.betaincinv(np.maximum(misses, 1), hits + 1, tail)
    # SciPy's inverse is inaccurate with very many shots, and with many at one particular count.
    inaccurate = np.isin(np.minimum(hits, misses), (999, 1000)) & (shots >= _MANY_SHOTS)
    if (inaccurate := inaccurate | (shots > _VAST_SHOTS)).any():
        low, high = np.where(inaccurate, _wilson_interval(hits, shots, tail), [low, high])
    return np.where(hits > 0, low, 0.0), np.where(misses > 0, high, 1.0)


def _wilson_interval(hits: np.ndarray, shots: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Return Wilson's interval with the correction for continuity, which suits large counts."""
    z, shots = -special.ndtri(tail), np.maximum(shots, 1.0)
    ends = []
    for side in -1, 1:
        edge = np.clip(hits + side / 2, 0, shots)
        reach = z * np.sqrt(edge * (1 - edge / shots) + z**2 / 4)
        ends.append((edge + z**2 / 2 + side * reach) / (shots + z**2))
    return np.clip(ends, 0, 1)


def of_phases(counts: np.ndarray, bits: int) -> LogLikelihood:
    """Return the log-likelihood of pooled phase counts."""
    seen = max(1, np.count_nonzero(counts, axis=1).max())
    outcomes = np.argsort(counts == 0, axis=1, kind="stable")[:, :seen]
    weights = np.take_along_axis(counts, outcomes, axis=1)
    distribution, weights = (
        distributions.pooled_phase(_terms_first(outcomes), bits),
        _terms_first(weights),
    )

    def log_likelihood(angles: np.ndarray) -> np.ndarray:
        return _weighted_log(distribution(angles.T.copy()), weights).sum(axis=0).T

    return log_likelihood


def of_powers(powers: np.ndarray, hits: np.ndarray, shots: np.ndarray) -> LogLikelihood:
    """Return the log-likelihood of the good outcomes seen after each Grover power."""
    powers, hits, misses = map(_terms_first, (np.atleast_2d(powers), hits, shots - hits))

    def log_likelihood(angles: np.ndarray) -> np.ndarray:
        good = distributions.amplified(angles.T.copy(), powers)
        terms = _weighted_log(1 - good, misses)
        terms += _weighted_log(good, hits)
        return terms.sum(axis=0).T

    return log_likelihood


def _weighted_log(probability: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ``weights * log(probability)``, in the place of `probability`."""
    probability += TINY
    np.log(probability, out=probability)
    probability *= weights
    return probability


def _terms_first(array: np.ndarray) -> np.ndarray:
    """Lay (problems, terms) out as (terms, 1, problems), to meet angles by (points, problems).

    A sum over the first axis runs in order, so a problem's result does not depend on its batch.
    And with the long axis last, NumPy's inner loops are long.
    """
    return array.T[:, None, :].astype(float, order="C")


def fit(
    log_likelihood: LogLikelihood,
    grid: np.ndarray,
    heights: np.ndarray,
    *,
    peaks: int,
    drop: float | np.ndarray,
    steps: int,
) -> AmplitudeEstimate:
    """Find the maximum, and the span of all angles whose log-likelihood is within `drop` of it.

    `heights` is the log-likelihood on the ascending `grid`. Its highest `peaks` local maxima, and
    then the two ends of the span, are each refined in `steps` steps.
    """
    rows, last = np.arange(len(heights))[:, None], grid.shape[1] - 1
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    maxima = np.where((heights > padded[:, :-2]) & (heights >= padded[:, 2:]), heights, -np.inf)
    at = np.argpartition(-maxima, peaks - 1, axis=1)[:, :peaks]
    before, after = grid[rows, np.maximum(at - 1, 0)], grid[rows, np.minimum(at + 1, last)]
    tops, top_heights = climb(log_likelihood, before, after, steps)
    # A maximum on the grid, such as probability 0 or 1, stays exact.
    better = top_heights > heights[rows, at] + _ROUNDING
    tops = np.where(better, tops, grid[rows, at])
    top_heights = np.where(better, top_heights, heights[rows, at])

    best = tops[rows, top_heights.argmax(axis=1, keepdims=True)]
    floor = top_heights.max(axis=1, keepdims=True) - drop
    plausible = np.hstack(
        [np.where(heights >= floor, grid, best), np.where(top_heights >= floor, tops, best)]
    )
    inner = np.stack([plausible.min(axis=1), plausible.max(axis=1)], axis=1)
    beyond = np.stack([(grid < inner[:, :1]).sum(1) - 1, (grid <= inner[:, 1:]).sum(1)], axis=1)
    outer = grid[rows, beyond.clip(0, last)]
    # Two halvings gain as much as three golden steps.
    ends = crossing(log_likelihood, floor, inner, outer, steps * 2 // 3)
    return AmplitudeEstimate(*np.sin([best[:, 0], ends[:, 0], ends[:, 1]]) ** 2)


def crossing(
    function: LogLikelihood, floor: np.ndarray, inner: np.ndarray, outer: np.ndarray, steps: int
) -> np.ndarray:
    """Find where `function` falls below `floor`, by bisection. The result errs towards `outer`."""
    for _ in range(steps):
        middle = (inner + outer) / 2
        inside = function(middle) >= floor
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    return outer


def drop_for(confidence: float, margin: float) -> float:
    """Return the fall in log-likelihood that bounds an interval.

    Wilks' chi-squared rule holds for large counts. `margin` makes up for small ones; each method's
    was set by measuring its coverage.
    """
    return float(special.chdtri(1, 1 - confidence)) / 2 + margin


def steps_for(shots: float) -> int:
    """Return how many golden-section steps resolve a peak whose width is 1 / sqrt(shots)."""
    # A step shrinks the bracket by about sqrt(e), so e times the shots needs one more.
    return _LEAST_STEPS + int(np.log(max(shots / _FEW_SHOTS, 1)))


def climb(
    function: LogLikelihood, low: np.ndarray, high: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise `function` between `low` and `high` by golden-section search."""
    best = low + _GOLDEN * (high - low)
    height = function(best)
    for _ in range(steps):
        probe = low + high - best
        probed = function(probe)
        wins = probed > height
        best, loser = np.where(wins, probe, best), np.where(wins, best, probe)
        low, high = np.where(loser < best, loser, low), np.where(loser < best, high, loser)
        height = np.maximum(height, probed)
    return best, height
