"""The accuracy that a method is asked for, in units of the probability."""

from typing import NamedTuple, Self

import numpy as np

from qvarpl._methods.base import Goal
from qvarpl._methods.likelihood import TINY


class Tolerance(NamedTuple):
    """Each problem's tolerance. The arrays are shaped (problems,).

    The tolerance is on the value, which is in proportion to ``offset + probability``. `threshold`
    is the probability at which the value crosses the goal's threshold, or NaN if there is none.
    """

    rtol: np.ndarray
    atol: np.ndarray
    offset: np.ndarray
    threshold: np.ndarray

    @classmethod
    def of(cls, rtol: float, atol: float, goal: Goal) -> Self:
        """Convert from the data's units. Any interval will do for a constant or missing column."""
        varies, scale = goal.scale > 0, np.maximum(goal.scale, TINY)
        threshold = np.nan if goal.threshold is None else goal.threshold
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return cls(
                rtol=np.full(len(scale), rtol),
                atol=np.where(varies, atol / scale, np.inf),
                offset=np.where(varies, np.clip(goal.offset / scale, -1 / TINY, 1 / TINY), 0.0),
                threshold=(threshold - goal.offset) / scale,
            )

    def at(self, probability: np.ndarray) -> np.ndarray:
        """Return the half-width that is allowed around each probability."""
        return self.atol + self.rtol * np.abs(self.offset + probability)

    def least(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the smallest half-width that is allowed anywhere in an interval."""
        return self.at(np.clip(-self.offset, low, high))

    def take(self, rows: np.ndarray) -> "Tolerance":
        """Return the tolerance of these problems."""
        return Tolerance(*(array[rows] for array in self))
