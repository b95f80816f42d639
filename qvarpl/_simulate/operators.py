"""Hermitian operators that multiply a state vector without a matrix, in NumPy or in JAX."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qvarpl._inputs.circuits.matrices import real_if_possible
from qvarpl._inputs.frameworks import is_traced

_TILE_AMPLITUDES = 2**14  # worked on at a time, so that the temporaries stay in the cache
_PASS_WORDS = 1024  # the most in one pass, which bounds the memory of their signs
_POWERS_OF_MINUS_I = np.array([1, -1j, -1, 1j])


@dataclass(frozen=True, eq=False)
class DiagonalOperator:
    """The operator with these `values` on the basis states of `wires`."""

    values: Any
    wires: Sequence[int]

    def apply(self, state: Any) -> Any:
        """Return the operator times a state vector."""
        qubits = _qubits(state)
        ordered = self.values.reshape([2] * len(self.wires)).transpose(np.argsort(self.wires))
        shape = [2 if wire in self.wires else 1 for wire in range(qubits)]
        return (state.reshape([2] * qubits) * ordered.reshape(shape)).ravel()


@dataclass(frozen=True, eq=False)
class PauliOperator:
    """A `constant` plus the sum of ``weights[k] * words[k]``, with words like "XIZ" on `wires`.

    A word is two bit masks: x marks its letters X and Y, and z its letters Y and Z. Row i of its
    matrix has one entry, in the column ``i ^ x``. That is -i for each Y, times -1 for each bit of
    ``i & z``.
    """

    weights: Any
    words: Sequence[str]
    wires: Sequence[int]
    constant: float = 0.0

    def apply(self, state: Any) -> Any:
        """Return the operator times a state vector."""
        letters = np.frombuffer("".join(self.words).encode(), "S1").reshape(len(self.words), -1)
        bits = 1 << (_qubits(state) - 1 - np.array(self.wires, dtype=int))
        x, z = (np.isin(letters, pair) @ bits for pair in ([b"X", b"Y"], [b"Y", b"Z"]))
        weights = self.weights * _POWERS_OF_MINUS_I[np.bitwise_count(x & z) % 4]
        add_words = _add_words_in_jax if is_traced(state) or is_traced(weights) else _add_words
        return add_words(self.constant * state, state, weights, x, z)


def _add_words(total: Any, state: Any, weights: Any, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Add each weighted word times `state` to `total`. Words with the same x share one pass.

    The state is viewed as a square matrix. A word's sign is then a sign for the row times one for
    the column, so one matrix product sums the signs of many words.
    """
    column_bits = _qubits(state) // 2
    state, total = (vector.reshape(-1, 2**column_bits) for vector in (state, total))
    rows, columns = map(np.arange, state.shape)
    tile_rows = max(1, _TILE_AMPLITUDES >> column_bits)

    passes = defaultdict(list)
    for word, flips in enumerate(x.tolist()):
        passes[flips, word // _PASS_WORDS].append(word)
    for (flips, _), words in passes.items():
        row_flips, column_flips = divmod(flips, len(columns))
        row_signs = _signs(rows[:, None] & (z[words] >> column_bits))
        column_terms = _signs(z[words, None] & columns) * real_if_possible(weights[words, None])
        for start in range(0, len(rows), tile_rows):
            tile = slice(start, start + tile_rows)
            flipped = state[rows[tile] ^ row_flips]
            if column_flips:
                flipped = flipped.take(columns ^ column_flips, axis=1)
            flipped *= np.dot(row_signs[tile], column_terms)
            total[tile] += flipped
    return total.ravel()


def _add_words_in_jax(total: Any, state: Any, weights: Any, x: np.ndarray, z: np.ndarray) -> Any:
    """Do the same in a loop that JAX compiles once, however many words there are."""
    state = jnp.asarray(state)
    rows = jnp.arange(len(state))

    @jax.checkpoint  # or else a gradient would keep a state for each word
    def term(weight: Any, x: Any, z: Any) -> Any:
        return jnp.where(jnp.bitwise_count(rows & z) % 2, -weight, weight) * state[rows ^ x]

    total = jnp.asarray(total, jnp.result_type(state, jnp.asarray(weights)))
    return jax.lax.scan(lambda total, word: (total + term(*word), None), total, (weights, x, z))[0]


def _signs(bits: np.ndarray) -> np.ndarray:
    """Return -1 where an odd number of bits is set, and 1 elsewhere."""
    return 1.0 - 2.0 * (np.bitwise_count(bits) & 1)


def _qubits(state: Any) -> int:
    return len(state).bit_length() - 1
