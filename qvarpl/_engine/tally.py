"""The one record of what a run has used, against which every limit is checked."""

import math
from typing import NamedTuple

import numpy as np

from qvarpl._devices.base import Backend
from qvarpl._planning.budget import Budget


class Usage(NamedTuple):
    """Totals for each problem, as the device takes them. They are floats, which cannot overflow."""

    circuits: np.ndarray
    shots: np.ndarray
    queries: np.ndarray
    steps: np.ndarray


class Tally:
    """What a group of `count` problems has used, out of a budget for so many `problems`.

    Each problem has an equal share of the budget. Retries are paid from that of the whole group.
    Every `powers` and `shots` here is shaped (problems, circuits).
    """

    def __init__(self, count: int, backend: Backend, budget: Budget, problems: int) -> None:
        self._backend = backend
        self._used = Usage(*np.zeros((len(Usage._fields), count)))
        self._share = _share_of(budget, 1, problems)
        self._group_share = _share_of(budget, count, problems)

    def usage(self, powers: np.ndarray, shots: np.ndarray) -> Usage:
        """Return what these circuits take."""
        copies, shots_each = self._backend.split(shots)
        circuits = copies.astype(float)
        taken = circuits * shots_each
        each = circuits, taken, taken * (2.0 * powers + 1), circuits * powers
        return Usage(*np.sum(each, axis=2))

    def after(self, powers: np.ndarray, shots: np.ndarray) -> Usage:
        """Return what each problem will have used, if it runs these circuits too."""
        return Usage(*np.add(self._used, self.usage(powers, shots)))

    def add(self, powers: np.ndarray, shots: np.ndarray) -> None:
        """Count a round of circuits."""
        self._used = self.after(powers, shots)

    def within_budget(self, after: Usage) -> np.ndarray:
        """Return whether the budget lets each problem's usage grow to this."""
        totals = np.column_stack([after.circuits, after.shots])
        within_share: np.ndarray = np.all(totals <= self._share, axis=1)
        # Retries may have left too little for all, and then the first problems go first.
        more = np.where(within_share[:, None], totals - self._circuits_and_shots(), 0)
        return within_share & (np.cumsum(more, axis=0) <= self._left()).all(axis=1)

    def pay_for_retry(self, shots: int) -> bool:
        """Pay for sending one circuit again, or return False if the budget does not cover it."""
        covered = bool((self._left() >= (1, shots)).all())
        if covered:
            self._group_share -= (1, shots)
        return covered

    def refund(self, circuits: int, shots: int) -> None:
        """Leave to retries what a journal has made it needless to send."""
        self._group_share += (circuits, shots)

    def _circuits_and_shots(self) -> np.ndarray:
        return np.column_stack([self._used.circuits, self._used.shots])

    def _left(self) -> np.ndarray:
        return self._group_share - self._circuits_and_shots().sum(axis=0)


def _share_of(budget: Budget, count: int, problems: int) -> np.ndarray:
    """Return the circuits and the shots that fall to `count` of the problems."""
    caps = budget.circuits, budget.shots
    return np.array([math.inf if cap is None else cap * count // problems for cap in caps], float)
