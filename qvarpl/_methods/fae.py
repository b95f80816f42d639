"""Faster amplitude estimation (K. Nakaji, arXiv:2003.02417)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from qvarpl._inputs import checks
from qvarpl._methods import likelihood
from qvarpl._methods.base import AmplitudeEstimate, Goal, Method, Request, Runner

_MOST_ITERATIONS = 30

# Nakaji's constants.
_SHOTS_FACTOR = 972  # times log(2 / delta), for each circuit of the second stage
_CHERNOFF = 12  # a cosine is known to sqrt(12 log(2 / delta) / shots)
_PHASE_SLACK = np.pi / 3  # how far the second stage's phase may be off
_SWITCH = 3 * np.pi / 8  # the scaled angle from which a cosine alone would soon be ambiguous

# The likelihood search, within Nakaji's interval. That spans less than one oscillation.
_GRID_POINTS = 33
_PEAKS = 2  # one on each side of a turning point
_STEPS = 16
_MARGIN = 0.2  # see `likelihood.drop_for`


class _Known(NamedTuple):
    """What is known of each problem's angle, which lies from `low` to `high`.

    The first stage reads a cosine alone, and has a `lead` of 0. The second also reads a sine, from
    a circuit that is `lead` steps deeper and so turned by the known angle `shift`.
    """

    low: np.ndarray
    high: np.ndarray
    lead: np.ndarray
    shift: np.ndarray


class _Counts(NamedTuple):
    """One iteration's two circuits, for each problem."""

    powers: np.ndarray
    hits: np.ndarray
    shots: np.ndarray


@dataclass(frozen=True)
class FAE(Method):
    """Faster amplitude estimation (Nakaji, 2020), the default of the authors' package.

    An extra qubit damps the good amplitude to a quarter, and the Grover power doubles in each
    iteration. The estimate is Nakaji's. The interval is the likelihood interval of the same
    counts at the caller's confidence, stretched to hold the estimate.

    Parameters
    ----------
    delta : float
        The chance that one circuit misleads. It sets the shots, ``1944 * log(2 / delta)`` at most.
    max_iter : int
        Iterations. The last one runs ``2**(max_iter - 1)`` Grover steps, or up to half as many
        again.

    Examples
    --------
    >>> import qvarpl as qv
    >>> round(float(qv.variance([2, 5, 11], method=qv.FAE(delta=1e-4, max_iter=5), seed=0)), 1)
    14.0
    """

    delta: float = 1e-4
    max_iter: int = 5

    adaptive: ClassVar[bool] = True
    damping: ClassVar[float] = 0.25

    def __post_init__(self) -> None:
        self._store(
            delta=checks.fraction("delta", self.delta),
            max_iter=checks.integer("max_iter", self.max_iter, least=1),
        )

    def plan(self) -> tuple[Request, ...]:
        later = [
            Request(self._half_shots, power)
            for j in range(1, self.max_iter)
            for power in (2**j, 2**j + 2 ** (j - 1))
        ]
        return (Request(2 * self._half_shots, 1), *later)

    def _smaller_settings(self) -> str | None:
        too_many = self.max_iter > _MOST_ITERATIONS
        return f"a max_iter of at most {_MOST_ITERATIONS}" if too_many else None

    def _convergence_advice(self) -> str:
        return (
            "It met its budget or the simulator's limit before its last iteration. The intervals "
            "still hold. Lower max_iter, or allow more budget."
        )

    @property
    def _half_shots(self) -> int:
        return int(np.ceil(_SHOTS_FACTOR * np.log(2 / self.delta)))

    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        count = len(runner)
        known = _Known(
            low=np.zeros(count),
            high=np.full(count, np.arcsin(self.damping)),
            lead=np.zeros(count, dtype=int),
            shift=np.full(count, np.pi / 2),
        )
        running = np.ones(count, dtype=bool)
        rounds = []
        for power in (2**j for j in range(self.max_iter)):
            counts, running = self._run_round(runner, power, known.lead, running)
            rounds.append(counts)
            low, high = np.where(
                running, self._narrowed(known, power, counts), [known.low, known.high]
            )
            known = _next_stage(known._replace(low=low, high=high), power)
        return self._fit(rounds, known, goal.confidence)._replace(converged=running)

    def _run_round(
        self, runner: Runner, power: int, lead: np.ndarray, running: np.ndarray
    ) -> tuple[_Counts, np.ndarray]:
        """Return an iteration's counts, and which problems are still running after it."""
        powers = power + np.outer(lead, [0, 1])
        shots = self._half_shots * np.where(lead[:, None] > 0, [1, 1], [2, 0])
        running = running & runner.affords(powers, shots)
        asked = np.where(running[:, None], shots, 0)
        hits, taken = runner.amplify(powers, asked)
        # A round with a failed circuit does not count, and is the last.
        running &= ((taken > 0) | (asked == 0)).all(axis=1)
        return _Counts(powers, *np.where(running[:, None], [hits, taken], 0)), running

    def _narrowed(self, known: _Known, power: int, counts: _Counts) -> np.ndarray:
        """Return the ends of the angle's interval after an iteration, by each problem's stage."""
        factor, shots = 4 * power + 2, np.maximum(counts.shots, 1)
        cosine, ahead = (1 - 2 * counts.hits / shots).T
        slack = np.sqrt(_CHERNOFF * np.log(2 / self.delta) / shots[:, 0])
        first_stage = np.arccos(np.clip([cosine + slack, cosine - slack], -1, 1))
        phase = _unwound_phase(cosine, ahead, known.shift, most=factor * known.high)
        second_stage = [phase - _PHASE_SLACK, phase + _PHASE_SLACK]
        return np.where(known.lead > 0, second_stage, first_stage) / factor

    def _fit(self, rounds: list[_Counts], known: _Known, confidence: float) -> AmplitudeEstimate:
        """Return Nakaji's estimate with the likelihood's interval, and undo the damping."""
        log_likelihood = likelihood.of_powers(*map(np.hstack, zip(*rounds, strict=True)))
        grid = np.linspace(known.low, known.high, _GRID_POINTS, axis=1)
        grid = grid.clip(0, np.arcsin(self.damping))
        drop = likelihood.drop_for(confidence, _MARGIN)
        fitted = likelihood.fit(
            log_likelihood, grid, log_likelihood(grid), peaks=_PEAKS, drop=drop, steps=_STEPS
        )
        middle = np.sin((known.low + known.high) / 2) ** 2
        damped = [middle, np.minimum(fitted.low, middle), np.maximum(fitted.high, middle)]
        return AmplitudeEstimate(*np.minimum(np.divide(damped, self.damping**2), 1.0))


def _unwound_phase(
    cosine: np.ndarray, ahead: np.ndarray, shift: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return the phase with this cosine, and the cosine `ahead` after a `shift`, below `most`."""
    phase = np.arctan2((cosine * np.cos(shift) - ahead) / np.sin(shift), cosine)
    return phase + 2 * np.pi * np.floor((most - phase + _PHASE_SLACK) / (2 * np.pi))


def _next_stage(known: _Known, power: int) -> _Known:
    """Begin the second stage wherever the next power's cosine alone would be ambiguous."""
    switch = (known.lead == 0) & (4 * power * known.high >= _SWITCH)
    return known._replace(
        lead=np.where(switch, power, known.lead),
        shift=np.where(switch, 2 * power * (known.low + known.high), known.shift),
    )
