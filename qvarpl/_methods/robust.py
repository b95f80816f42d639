"""Amplitude estimation that fits a device's noise along with the angle.

After k Grover steps, with m = 2k + 1, noise leaves the frequency of the oscillation almost alone:

    P(good) = baseline(k) - (visibility / 2) * exp(-decay * k) * cos(2 * m * angle)

See Tanaka et al., arXiv:2006.16223 and arXiv:2110.04258. The fit is by generalised least squares.
The decay is tried on a grid, and the visibility is solved for. The baseline's departure from 1/2
counts as an error that the circuits share, so it needs no search.

`_estimate` has the steps in order: find the best fit, find all angles that fit nearly as well, and
decide whether to believe them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from qvarpl._inputs import checks
from qvarpl._methods import distributions, likelihood
from qvarpl._methods.base import AmplitudeEstimate, Goal, Method, Request, Runner
from qvarpl._methods.ladder import rungs

_MOST_DEPTH = 2**12
_MOST_TWIRLS = 1000
_TABLE_SIZE = 2**18  # chi-squared values held at a time
_POINTS_A_STEP = 8  # of the search's grid: eight to each oscillation of the deepest circuit
_LEAST_POINTS = 33
_NO_SHOTS = 1e-9  # what a failed circuit counts as, which gives it no weight
_PEAKS = 3  # the best peak, and a rival on either side

# The decays that are tried, for each Grover step.
_LEAST_LOSS = 0.01  # of the deepest circuit's signal; less is as good as none
_MOST_DECAY = 1.5  # one such step leaves too little to fit
_DECAY_RATIO = 1.4  # `_ModelError.deviation` covers the gaps
_LEAST_VISIBILITY = 0.6  # what readout error may leave of the signal

# How far a device may stray from the model, as standard deviations of a probability. These, and
# the `_ModelError`, were set by measuring coverage under the noises of docs/reference/noise.md.
_READOUT_SHIFT = 0.1  # of the baseline, alike in all circuits
_BASELINE_SHIFT = 0.5  # the baseline can end anywhere from 0 to 1,
_BASELINE_LAG = 0.3  # need not get there at the rate of the decay,
_SLOWEST_BASELINE = 1 / 3  # and may take three times as long
_LEAST_DEVIATION = 1e-3  # every device drifts by this much, however many shots it takes
_TWIRLED_DEVIATION = 0.02  # what is left of `_ModelError.deviation` after any number of twirls
_UNSEEN_SCATTER = 0.09  # assumed of a single twirl, whose scatter cannot be estimated
_MARGIN = 0.8  # for small counts; see `likelihood.drop_for`

# When to believe a fit.
_FITTED_PARAMETERS = 2  # the angle and the visibility; a decay also widens the variance
_FALSE_ALARM = 1e-4  # the chance of rejecting counts that do follow the model
_FALSE_SIGNAL = 5e-3  # the chance of seeing a signal in counts that hold none
_LEAST_MINORITY = 2**-7  # the share of the rarer outcome that noise on a few qubits leaves
_WIDEST = np.pi / 8  # a converged interval spans at most a quarter of all angles


class _ModelError(NamedTuple):
    """What noise may do to the oscillation, beyond fading it and shifting its baseline."""

    deviation: float  # standard deviation of a circuit from the model, at half the signal
    bias: float  # of the angle, in radians for each unit of decay

    @classmethod
    def of(cls, twirls: int) -> "_ModelError":
        if not twirls:
            return cls(deviation=0.05, bias=0.05)
        # Pauli noise has little bias. But a few twirls give a poor estimate of their own scatter.
        return cls(deviation=np.hypot(_TWIRLED_DEVIATION, _UNSEEN_SCATTER / twirls), bias=0.005)


class _Counts(NamedTuple):
    """Arrays shaped (problems, powers). The powers fall, so the last is the oracle alone."""

    hits: np.ndarray
    shots: np.ndarray
    variance: np.ndarray  # of hits / shots

    @classmethod
    def of(cls, hits: np.ndarray, shots: np.ndarray) -> "_Counts":
        """Pool counts that are shaped (problems, powers, twirls)."""
        all_hits, all_shots = hits.sum(axis=2), shots.sum(axis=2)
        rate = (all_hits + 2) / (all_shots + 4)  # Agresti and Coull's, so that no variance is zero
        # Twirls have good shares of their own, so they can scatter more than their shots explain.
        share = all_hits / np.maximum(all_shots, 1)
        squares = (hits - shots * share[..., None]) ** 2 / np.maximum(shots, 1)
        scatter = squares.sum(axis=2) / np.maximum(np.count_nonzero(shots, axis=2) - 1, 1)
        of_one_shot = np.maximum(rate * (1 - rate), scatter)
        return cls(all_hits, all_shots, of_one_shot / np.maximum(all_shots, _NO_SHOTS))

    def rows(self, start: int, stop: int) -> "_Counts":
        return _Counts(*(array[start:stop] for array in self))


class _Fit(NamedTuple):
    """The best fit to each problem's counts."""

    angle: np.ndarray
    decay: np.ndarray
    chi2: np.ndarray  # at that angle and decay
    least_chi2: np.ndarray  # at that angle and any decay


@dataclass(frozen=True)
class Robust(Method):
    """Fit the noise along with the variance, from the counts alone: the method for hardware.

    Noise fades the oscillation that Grover steps make, and shifts its middle, but hardly changes
    its frequency. This method reads the frequency, and its interval allows for the rest. Where
    the counts show no oscillation, or do not fit a fading one, the interval is wide and
    ``converged`` is false.

    A coherent error changes the frequency itself, and the fit cannot see that. Twirling turns the
    coherent errors of CNOTs into noise that it can see, so use about 10 `twirls` on hardware.

    Parameters
    ----------
    depth : int
        Grover steps in the deepest circuit. The others shrink to 0 by a factor of about 1.3.
    shots : int
        Shots at each number of Grover steps.
    twirls : int
        If not 0, those shots are split as evenly as possible over so many versions of the circuit,
        each with its own random Pauli gates around every CNOT. All versions do the same on an
        ideal device, and have the same number of CNOTs. The Paulis do not depend on the seed.

    Examples
    --------
    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> noise = {qml.noise.op_eq("CNOT"): qml.noise.partial_wires(qml.DepolarizingChannel, 0.005)}
    >>> device = qml.add_noise(qml.device("default.mixed", wires=2), qml.NoiseModel(noise))
    >>> estimate = qv.variance([2, 5, 11], method=qv.Robust(depth=8), device=device, seed=0)
    >>> bool(estimate.low < 14 < estimate.high), bool(estimate.converged)
    (True, True)

    Twirls make more circuits of the same shots:

    >>> costs = [qv.cost([2, 5, 11], method=qv.Robust(twirls=n)) for n in (0, 10)]
    >>> [(cost.circuits, cost.shots, cost.two_qubit_gates) for cost in costs]
    [(11, 2200, 259), (110, 2200, 259)]
    """

    depth: int = 32
    shots: int = 200
    twirls: int = 0

    fits_noise: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._store(
            depth=checks.integer("depth", self.depth, least=1),
            shots=checks.integer("shots", self.shots, least=1),
            twirls=checks.integer("twirls", self.twirls, least=0),
        )
        if self.twirls > _MOST_TWIRLS:
            raise ValueError(
                f"twirls must be at most {_MOST_TWIRLS:,}, and 10 usually do; got {self.twirls}."
            )
        if self.twirls > self.shots:
            raise ValueError(
                f"twirls={self.twirls} is more than shots={self.shots}, which are split over the "
                "twirls. Use fewer twirls or more shots."
            )

    def __repr__(self) -> str:
        twirls = f", twirls={self.twirls}" if self.twirls else ""
        return f"{type(self).__qualname__}(depth={self.depth}, shots={self.shots}{twirls})"

    @property
    def _twirled(self) -> bool:
        return self.twirls > 0

    def plan(self) -> tuple[Request, ...]:
        versions = max(self.twirls, 1)
        each, left_over = divmod(self.shots, versions)
        split = [each + 1] * left_over + [each] * (versions - left_over)
        return tuple(Request(shots, power) for power in rungs(self.depth) for shots in split)

    def _smaller_settings(self) -> str | None:
        return f"a depth of at most {_MOST_DEPTH:,}" if self.depth > _MOST_DEPTH else None

    def _convergence_advice(self) -> str:
        return (
            "The counts show too little of a fading oscillation, so those intervals are wide. "
            "If noise has erased it, use less depth and more shots, or a smaller circuit. On a "
            "device without noise, use qv.Ladder()."
        )

    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        plan, powers = self.plan(), np.array(rungs(self.depth))
        hits, shots = runner.amplify([each.power for each in plan], [each.shots for each in plan])
        by_power = len(hits), len(powers), -1
        counts = _Counts.of(hits.reshape(by_power), shots.reshape(by_power))
        model_error = _ModelError.of(self.twirls if goal.keeps_twirls else 0)
        rows = max(1, _TABLE_SIZE // (len(_angles(self.depth)) * len(_decays(self.depth))))
        fits = [
            _estimate(powers, counts.rows(start, start + rows), model_error, goal)
            for start in range(0, len(counts.hits), rows)
        ]
        probability, low, high, converged = map(np.hstack, zip(*fits, strict=True))
        # A constant column has a variance of 0, whatever its counts say.
        return AmplitudeEstimate(probability, low, high, converged | (goal.scale == 0))


def _estimate(
    powers: np.ndarray, counts: _Counts, model_error: _ModelError, goal: Goal
) -> AmplitudeEstimate:
    """Fit the counts of a few problems, and decide how far to believe them."""
    model = _Model(powers, counts, model_error.deviation)
    fit = model.best_fit()
    least, most = model.plausible_angles(fit, goal.confidence)
    bias = model_error.bias * fit.decay
    angles = fit.angle, np.maximum(least - bias, 0), np.minimum(most + bias, np.pi / 2)
    best, low, high = np.sin(angles) ** 2
    low, high = np.where(fit.decay < _MOST_DECAY, [low, high], [[0], [1]])

    hits, shots = counts.hits, counts.shots
    floor, ceiling = _bounds_from_the_oracle(hits[:, -1], shots[:, -1], fit.decay, goal.confidence)
    follows_model = fit.least_chi2 < special.chdtri(model.degrees_of_freedom, _FALSE_ALARM)
    has_signal = _varies(hits[:, :-1], shots[:, :-1]) | _is_nearly_certain(
        hits, shots, goal.good_share
    )
    trusted = follows_model & has_signal & (floor <= best) & (best <= ceiling)
    low = np.where(trusted, np.maximum(low, floor), 0)
    high = np.where(trusted, np.minimum(high, ceiling), 1)
    converged = distributions.angle_of(high) - distributions.angle_of(low) <= _WIDEST
    return AmplitudeEstimate(best, low, high, converged)


class _Model:
    """A batch of counts, ready to be compared with the model at any angle and each decay."""

    def __init__(self, powers: np.ndarray, counts: _Counts, deviation: float) -> None:
        self.degrees_of_freedom = max(len(powers) - _FITTED_PARAMETERS, 1)
        self._decays = _decays(powers.max())
        decays = self._decays[:, None]
        covariance = _covariance(decays * (powers + 0.5), counts.variance, deviation)
        weights = np.linalg.inv(covariance)
        # The normal likelihood's other term. Without it, the most noise would always fit best.
        self._log_determinant = np.linalg.slogdet(covariance).logabsdet[..., None]

        # Chi-squared is (y - v s)' W (y - v s), for the observed y, the visibility v and the signal
        # s. All of it but the cosines in s is multiplied out here. Each problem has matrices of
        # its own, so its result does not depend on its batch.
        observed = (0.5 - counts.hits / np.maximum(counts.shots, 1))[:, None, :]
        weighted = (weights @ observed[..., None])[..., 0]
        envelope = np.exp(-decays * powers) / 2
        self._pairs = i, j = np.triu_indices(len(powers))
        self._constant = (observed * weighted).sum(axis=2, keepdims=True)
        self._linear = weighted * envelope
        products = envelope[:, i] * envelope[:, j] * np.where(i == j, 1, 2)
        self._quadratic = np.ascontiguousarray(weights[..., i, j] * products)
        self._frequencies = 2.0 * (2 * powers[:, None] + 1)
        self._least_visibility = _least_visibility(decays)

        self._grid = _angles(powers.max())
        self._on_grid = self._chi2(self._grid)

    def best_fit(self) -> _Fit:
        """Return the fit that explains the counts with the least noise."""
        found = self._search(lambda chi2: (chi2 + self._log_determinant).min(axis=1), drop=0.0)
        angle = distributions.angle_of(found.probability)
        chi2_by_decay = self._chi2(angle[:, None])[..., 0]
        chosen = (chi2_by_decay + self._log_determinant[..., 0]).argmin(axis=1)
        chi2 = chi2_by_decay[np.arange(len(angle)), chosen]
        return _Fit(angle, self._decays[chosen], chi2, chi2_by_decay.min(axis=1))

    def plausible_angles(self, fit: _Fit, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest angle that fit nearly as well, with any noise."""
        # A poor fit widens the interval.
        reduced_chi2 = np.maximum(fit.least_chi2 / self.degrees_of_freedom, 1)
        found = self._search(
            lambda chi2: np.maximum(chi2.min(axis=1), fit.chi2[:, None]),
            drop=likelihood.drop_for(confidence, _MARGIN) * reduced_chi2[:, None],
        )
        low, high = distributions.angle_of(found.low), distributions.angle_of(found.high)
        return np.minimum(low, fit.angle), np.maximum(high, fit.angle)

    def _search(
        self, over_decays: Callable[[np.ndarray], np.ndarray], drop: np.ndarray | float
    ) -> AmplitudeEstimate:
        """Search the angles. `over_decays` reduces chi-squared over the decays."""
        heights = -over_decays(self._on_grid) / 2
        return likelihood.fit(
            lambda angles: -over_decays(self._chi2(angles)) / 2,
            np.broadcast_to(self._grid, heights.shape),
            heights,
            peaks=_PEAKS,
            drop=drop,
            steps=likelihood.steps_for(_LEAST_DEVIATION**-2),
        )

    def _chi2(self, angles: np.ndarray) -> np.ndarray:
        """Return chi-squared at the best visibility, shaped (problems, decays, angles)."""
        cosines, (i, j) = np.cos(self._frequencies * angles[..., None, :]), self._pairs
        overlap = self._linear @ cosines
        norm = self._quadratic @ (cosines[..., i, :] * cosines[..., j, :])
        visibility = np.clip(overlap / np.maximum(norm, likelihood.TINY), self._least_visibility, 1)
        return self._constant + visibility * (visibility * norm - 2 * overlap)


def _angles(depth: int) -> np.ndarray:
    return np.linspace(0, np.pi / 2, _POINTS_A_STEP * depth + _LEAST_POINTS)


def _decays(depth: int) -> np.ndarray:
    least = _LEAST_LOSS / depth
    count = int(np.log(_MOST_DECAY / least) / np.log(_DECAY_RATIO)) + 2
    return np.hstack([0, np.geomspace(least, _MOST_DECAY, count)])


def _least_visibility(decay: np.ndarray) -> np.ndarray:
    return _LEAST_VISIBILITY * np.exp(-decay / 2)  # the oracle is at most half a Grover step


def _covariance(losses: np.ndarray, sampling: np.ndarray, deviation: float) -> np.ndarray:
    """Return the covariance of the circuits' good shares, for each problem and decay.

    A circuit's loss is the decay times its length in Grover steps. `sampling` is the variance that
    its shots give.
    """
    signal, slow_losses = np.exp(-losses), _SLOWEST_BASELINE * losses
    baseline_drifts = np.stack(
        [
            np.full_like(losses, _READOUT_SHIFT),
            _BASELINE_SHIFT * (1 - signal),
            _BASELINE_LAG * losses * signal,
            _BASELINE_LAG * slow_losses * np.exp(-slow_losses),
        ],
        axis=2,
    )
    shared = baseline_drifts @ baseline_drifts.swapaxes(1, 2)
    own = sampling[:, None, :] + _LEAST_DEVIATION**2 + (deviation * 4 * signal * (1 - signal)) ** 2
    return shared + own[..., None] * np.eye(losses.shape[1])


def _bounds_from_the_oracle(
    hits: np.ndarray, shots: np.ndarray, decay: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest probability that the circuit with no Grover step allows.

    The model's baseline may leave [0, 1], and a device's cannot. So noise cannot bring the
    oracle's good share nearer to either end than its visibility allows.
    """
    least, most = likelihood.binomial_interval(hits, shots, 1 - confidence)
    visibility = _least_visibility(decay)
    return 1 - (1 - least) / visibility, most / visibility


def _varies(hits: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return whether a G-test rejects one good share for all circuits, as noise alone gives."""
    share = hits.sum(axis=1, keepdims=True) / np.maximum(shots.sum(axis=1, keepdims=True), 1)
    expected = shots * share
    divergence = special.rel_entr(hits, expected) + special.rel_entr(shots - hits, shots - expected)
    return 2 * divergence.sum(axis=1) > special.chdtri(hits.shape[1], _FALSE_SIGNAL)


def _is_nearly_certain(hits: np.ndarray, shots: np.ndarray, good_share: float) -> np.ndarray:
    """Return whether the shallowest circuits' shots are more alike than noise would leave them.

    A probability of 0 or 1 does not oscillate, so this is all that tells it from noise.
    """
    hits, shots = np.cumsum([hits[:, ::-1], shots[:, ::-1]], axis=2)
    minority = np.minimum(hits, shots - hits)
    # On many qubits even a scrambled state is nearly always good, or nearly always bad.
    minority_if_scrambled = np.where(2 * hits < shots, good_share, 1 - good_share)
    chance = special.bdtr(minority, shots, np.minimum(minority_if_scrambled, _LEAST_MINORITY))
    # Shots that agree only in the deeper circuits are the mark of noise on many qubits.
    from_the_start = np.logical_and.accumulate(minority <= _LEAST_MINORITY * shots, axis=1)
    return (from_the_start & (chance < _FALSE_SIGNAL)).any(axis=1)
