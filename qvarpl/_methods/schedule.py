"""The circuits of `Adaptive`'s rounds. The numbers here were set by measuring the queries.

A circuit's *factor* is ``2 * power + 1``: what it multiplies the angle by, and its queries a shot.
"""

from typing import NamedTuple

import numpy as np

from qvarpl._methods import distributions

MOST_CIRCUITS = 12  # of a round

_FIRST_POWERS = (0, 1, 2, 3, 5)
_FIRST_SHOTS = (24, 18, 15, 12, 9)

_SHORT = 1.2  # the last ladder aims for this many times the wanted error, and leaves the rest
_GROWTH = 32  # the most that one round sets out to divide the standard error by
_MOST_POINTS = 4096  # standard errors in the window after a round, which bounds the search
_RATIO = 1.4  # between the factors of neighbouring rungs
_EXTRA_SHOTS = 0.4  # for each rung below the top
_TOP = 0.4  # the top rung's factor, times the standard error that it aims for
_BOTTOM = 2.5  # the lowest rung's factor, times the window's width
_EARLY_SHOTS = 3  # times as many in a ladder that is not the last, to leave a narrow window

_MOST_RIVALS = 4  # that a round takes aim at
_DEEPEST = 0.5  # the largest factor against a rival, times the standard error
_TURN = np.pi / 2  # the same, times the rival's distance: a larger one would bring it round again
_SURPLUS = 0.3  # in log-likelihood, so that bad luck seldom costs one more round
_TRIED_SHARES = np.geomspace(1, 0.25, 16)  # of the largest power: uneven, to share no symmetry
_LEAST_GAIN = 2.0**-30  # gains are rounded to this, so that ties are ties on any processor


class Circuits(NamedTuple):
    """One round, shaped (problems, MOST_CIRCUITS). A circuit with no shots is not run."""

    powers: np.ndarray
    shots: np.ndarray

    @classmethod
    def none(cls, problems: int) -> "Circuits":
        """Return a round in which nothing runs."""
        return cls(*np.zeros((2, problems, MOST_CIRCUITS), dtype=np.int64))

    def put(self, rows: np.ndarray, circuits: "Circuits") -> None:
        """Set the circuits of these problems."""
        self.powers[rows], self.shots[rows] = circuits

    def cut_to(self, shots: np.ndarray) -> "Circuits":
        """Keep each problem's first so many shots, which are those of its shallowest circuits."""
        kept = np.minimum(self.shots.cumsum(axis=1), np.maximum(shots, 0)[:, None])
        return Circuits(self.powers, np.diff(kept, axis=1, prepend=0))


def first_ladder(problems: int, max_depth: int) -> Circuits:
    """Return the first round, which is the same for every problem."""
    circuits = Circuits.none(problems)
    circuits.powers[:, : len(_FIRST_POWERS)] = np.minimum(_FIRST_POWERS, max_depth)
    circuits.shots[:, : len(_FIRST_SHOTS)] = _FIRST_SHOTS
    return _merged(circuits)


def next_ladder(
    error: np.ndarray, wanted: np.ndarray, width: np.ndarray, max_depth: int
) -> Circuits:
    """Return a ladder that takes the angle's standard error towards the one that is `wanted`.

    `width` is that of the window of angles. If `max_depth` binds, shots make up for the depth.
    """
    error, wanted, width = error[:, None], _SHORT * wanted[:, None], width[:, None]
    within_reach = np.maximum(error / _GROWTH, width / _MOST_POINTS)
    is_last = wanted >= within_reach
    # With two ladders to go, they share the growth, so that the first costs little.
    aim = np.where(is_last, wanted, np.maximum(within_reach, np.sqrt(wanted * error)))
    repeats = np.where(is_last, 1, _EARLY_SHOTS)

    rung = np.arange(MOST_CIRCUITS)[::-1]  # counted from the top, which runs last
    top = np.minimum(_TOP / (aim * np.sqrt(repeats)), 2 * max_depth + 1)
    powers = (top / _RATIO**rung // 2).astype(np.int64)
    factors = 2.0 * powers + 1
    is_needed = (factors * width >= _BOTTOM) | (rung == 0)
    shots = np.where(is_needed, np.round(repeats * (1 + _EXTRA_SHOTS * rung)), 0)

    # A shot adds 4 * factor**2 to the Fisher information, which is 1 / error**2.
    missing = (1 / aim**2 - 1 / error**2) / 4 - (shots * factors**2).sum(axis=1, keepdims=True)
    shots[:, -1:] += np.maximum(np.round(missing / factors[:, -1:] ** 2), 0)
    return _merged(Circuits(powers, shots.astype(np.int64)))


def against_rivals(
    best: np.ndarray, rivals: np.ndarray, deficits: np.ndarray, error: np.ndarray, max_depth: int
) -> Circuits:
    """Return the circuits that tell the `best` angle from its rivals in the fewest queries.

    `rivals` and `deficits` are shaped (problems, points). A deficit is how much further a rival's
    log-likelihood has to fall. Each circuit is aimed at the largest that the ones before it leave.
    """
    circuits, rows = Circuits.none(len(best)), np.arange(len(best))
    best, error = best[:, None], error[:, None]
    deepest = np.minimum(_DEEPEST / error / 2, max_depth)
    for slot in range(_MOST_RIVALS):
        worst = deficits.argmax(axis=1)
        rival, deficit = rivals[rows, worst, None], deficits[rows, worst]
        useful = _TURN / np.maximum(np.abs(rival - best), error) / 2
        tried = np.floor(np.minimum(useful, deepest) * _TRIED_SHARES)
        needed = np.ceil((deficit[:, None] + _SURPLUS) / _gain(best, rival, tried))
        cheapest = (needed * (2 * tried + 1)).argmin(axis=1)
        power, shots = tried[rows, cheapest], np.where(deficit > 0, needed[rows, cheapest], 0)
        circuits.powers[:, slot], circuits.shots[:, slot] = power, shots
        deficits = deficits - shots[:, None] * _gain(best, rivals, power[:, None])
    return _merged(circuits)


def _gain(angle: np.ndarray, rival: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return about how far one shot lowers the rival's log-likelihood, if `angle` is true.

    This is twice the infidelity of the two outcome distributions. For close ones it equals the
    Kullback-Leibler divergence, and unlike that it does not count on rare outcomes.
    """
    good, other = distributions.amplified(angle, power), distributions.amplified(rival, power)
    gain = 2 * (np.sqrt(good * (1 - other)) - np.sqrt(other * (1 - good))) ** 2
    return np.maximum(np.round(gain / _LEAST_GAIN), 1) * _LEAST_GAIN


def _merged(circuits: Circuits) -> Circuits:
    """Sort each problem's circuits by their power, and join those of the same power."""
    order = np.argsort(circuits.powers, axis=1, kind="stable")
    powers, shots = (np.take_along_axis(array, order, axis=1) for array in circuits)
    for slot in range(MOST_CIRCUITS - 1, 0, -1):
        moved = np.where(powers[:, slot] == powers[:, slot - 1], shots[:, slot], 0)
        shots[:, slot - 1] += moved
        shots[:, slot] -= moved
    return Circuits(powers, shots)
