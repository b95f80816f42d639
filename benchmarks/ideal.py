"""Many trials of a method at known probabilities, with no circuit and nothing to compile."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import qvarpl as qv
from qvarpl._methods.distributions import pooled_phase

BATCH = 2000


class Ideal:
    """A runner that draws an ideal device's counts, and keeps each round's steps and shots."""

    def __init__(self, probabilities: ArrayLike, seed: int = 0) -> None:
        self.rounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._angles = np.arcsin(np.sqrt(probabilities))[:, None]
        self._rng = np.random.default_rng(seed)

    def __len__(self) -> int:
        return len(self._angles)

    def amplify(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        powers, shots = self._record(powers, shots)
        return self._rng.binomial(shots, np.sin((2 * powers + 1) * self._angles) ** 2), shots

    def phases(self, bits: int, shots: int) -> np.ndarray:
        self._record(2**bits - 1, shots)
        chances = pooled_phase(np.arange(2**bits // 2 + 1), bits)(self._angles)
        return self._rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))

    def affords(self, powers: ArrayLike, shots: ArrayLike) -> np.ndarray:
        return np.ones(len(self), dtype=bool)

    def _record(self, steps: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        steps, shots, _ = np.broadcast_arrays(steps, shots, self._angles)
        self.rounds.append((steps, shots))
        return steps, shots


def trials(method: Any, probabilities: np.ndarray, confidence: float = 0.95) -> pd.DataFrame:
    """Return a row for one trial at each probability, with what it took and how it did."""
    frames = []
    for start in range(0, len(probabilities), BATCH):
        truth = probabilities[start : start + BATCH]
        runner = Ideal(truth * method.damping**2, seed=start)
        found = method.estimate(runner, qv.methods.Goal(confidence, np.ones(len(truth))))
        steps, shots = np.swapaxes(runner.rounds, 0, 1)
        columns = {
            "queries": (shots * (2 * steps + 1)).sum(axis=(0, 2)),
            "rounds": shots.any(axis=2).sum(axis=0),
            "circuits": np.count_nonzero(shots, axis=(0, 2)),
            "steps": np.where(shots > 0, steps, 0).max(axis=(0, 2)),
            "covered": (found.low - 1e-15 <= truth) & (truth <= found.high + 1e-15),
            "error": np.abs(found.probability - truth),
            "half_width": (found.high - found.low) / 2,
        }
        frames.append(pd.DataFrame(found._asdict() | columns))
    return pd.concat(frames, ignore_index=True)
