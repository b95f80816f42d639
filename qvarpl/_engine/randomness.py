"""An independent stream of random numbers for each problem."""

import numpy as np
from numpy.typing import ArrayLike

_MANTISSA_BITS = 36  # far finer than any sample can resolve, far coarser than rounding errors
_ROUNDED_ZERO = 1e-26  # the square of an amplitude that is all rounding error


class Streams:
    """Random numbers that depend on a key and a stream's number, and on nothing else in a batch."""

    def __init__(self, keys: np.ndarray | None, numbers: np.ndarray) -> None:
        self.seeded = keys is not None
        self._generator = np.random.Generator(np.random.Philox())
        if keys is None:
            keys = self._generator.integers(2**32, size=(len(numbers), 2))
        words = np.broadcast_to(keys, (len(numbers), 2)).astype(np.uint64)
        self._keys = np.stack([words[:, 0] << 32 | words[:, 1], numbers.astype(np.uint64)], axis=1)
        self._counters = np.zeros((len(numbers), 4), dtype=np.uint64)
        self._state = dict(self._generator.bit_generator.state, buffer=[0] * 4, buffer_pos=4)

    def binomial(self, shots: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Draw the good outcomes of each problem's circuits."""
        hits, probabilities = np.zeros_like(shots), rounded(probabilities)
        rows = np.flatnonzero(shots.any(axis=1))
        self.advance(rows)
        for row in rows.tolist():
            hits[row] = self.generator(row).binomial(shots[row], probabilities[row])
        return hits

    def multinomial(self, shots: int, weights: np.ndarray) -> np.ndarray:
        """Draw the counts of each problem's one circuit."""
        self.advance(np.arange(len(weights)))
        rows = enumerate(normalised(weights))
        return np.array([self.generator(row).multinomial(shots, pvals) for row, pvals in rows])

    def advance(self, rows: ArrayLike) -> None:
        """Move these problems on to their next round of draws."""
        self._counters[np.asarray(rows), 3] += 1

    def generator(self, row: int) -> np.random.Generator:
        """Return the generator of a problem's current round. It is valid until the next call."""
        # Moving one counter-based generator costs far less than making one for each problem.
        # NumPy reads its state a word at a time, which is fastest from lists.
        counter, key = self._counters[row].tolist(), self._keys[row].tolist()
        self._state["state"] = {"counter": counter, "key": key}
        self._generator.bit_generator.state = self._state
        return self._generator


def normalised(weights: np.ndarray) -> np.ndarray:
    """Return rows of rounded probabilities that add up to 1."""
    probabilities = rounded(weights)
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def rounded(probability: np.ndarray) -> np.ndarray:
    """Round off the last bits, in which devices and chunks differ, so that seeded draws agree."""
    mantissa, exponent = np.frexp(np.where(probability < _ROUNDED_ZERO, 0.0, probability))
    digits = np.round(np.ldexp(mantissa, _MANTISSA_BITS))
    return np.minimum(np.ldexp(digits, exponent - _MANTISSA_BITS), 1.0)
