"""The variance and the mean of a column of numbers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pennylane.operation import Operator

from qvarpl._circuits.good import Good
from qvarpl._circuits.loading import AmplitudeEncoding, RotationEncoding
from qvarpl._circuits.oracles import ORACLES
from qvarpl._circuits.template import qubits_for
from qvarpl._problems.amplitudes import AmplitudeVariance, Registers
from qvarpl._problems.family import Family, Loaded, as_fractions

ENCODINGS = {"amplitude": AmplitudeEncoding, "rotation": RotationEncoding}


@dataclass(frozen=True)
class ColumnVariance(AmplitudeVariance):
    """Columns of `size` values. With `gaps`, NaN marks a value to leave out.

    If `weighted`, an item is a column and its weights. The amplitudes are then scaled by the roots
    of the weights, and so is the uniform state that the oracle compares them with.
    """

    size: int
    oracle: str
    encoding: str
    ddof: float = 0.0
    gaps: bool = False
    weighted: bool = False

    @property
    def registers(self) -> Registers:
        n = qubits_for(self.size)
        flag = ((n, 1),) if self.encoding == "rotation" else ()
        return Registers(n + len(flag), tuple(range(n)), (self.size,), flag)

    def load(self, item: Any, common: Any) -> Loaded:
        column, weights, valid = _weigh(item, self.weighted, self.gaps)
        is_uneven = self.gaps or self.weighted
        if is_uneven:  # the paper's oracle needs the weight 1 at index 0
            column, weights = (jnp.roll(a, -jnp.argmax(weights)) for a in (column, weights))
        values, stretch, unit, varies = _centre(column, weights > 0)
        roots = jnp.sqrt(weights)
        values *= roots

        count = weights.sum()
        norm = self.size if self.encoding == "rotation" else jnp.sum(values**2)
        factor = norm * stretch**2 / ORACLES[self.oracle].gain(count) * count / (count - self.ddof)
        # Under jit, bad data cannot raise an error. It gives NaN.
        factor *= jnp.where(valid & (count > self.ddof), 1.0, jnp.nan)
        # A column with no values still has to load as some state.
        values, roots = (jnp.where(count > 0, a, 1.0) for a in (values, roots))
        return Loaded((values, roots if is_uneven else None), factor, (unit, unit), varies=varies)

    def circuit(self, params: Any) -> list[Operator]:
        values, present = params
        loader = ENCODINGS[self.encoding](values, range(self.registers.qubits))
        return [loader, self.oracle_gates(present)]

    def padded(self, items: Any) -> tuple[Family, Any]:
        if self.encoding == "rotation":  # its index spreads over gaps, but not over padding
            return self, items
        return _padded(self, items)

    def narrowed(self, items: Any) -> Any:
        columns, *weights = items if self.weighted else [items]
        columns = columns - np.nanmin(columns, axis=1, keepdims=True)  # an offset eats the digits
        return (columns, *weights) if self.weighted else columns


@dataclass(frozen=True)
class ColumnMean(Family):
    """Columns as for `ColumnVariance`. An index runs over the values, and each turns a flag qubit.

    The flag's probability is the value's fraction of the way from the least to the greatest.
    """

    size: int
    gaps: bool = False
    weighted: bool = False
    is_smooth: bool = False

    statistic = "mean"

    @property
    def qubits(self) -> int:
        return qubits_for(self.size) + 1

    @property
    def good(self) -> Good:
        return Good().requiring({self.qubits - 1: 1})

    def load(self, item: Any, common: Any) -> Loaded:
        column, weights, valid = _weigh(item, self.weighted, self.gaps)
        loaded = as_fractions(column, weights > 0, self.is_smooth, jnp)
        amplitudes = jnp.sqrt(loaded.params)
        if self.gaps or self.weighted:
            roots = jnp.sqrt(jnp.where(weights.any(), weights, 1.0))
            pairs = jnp.stack([jnp.sqrt(1 - loaded.params), amplitudes], axis=1)
            amplitudes = (roots[:, None] * pairs).ravel()
        factor = jnp.where(valid & weights.any(), loaded.factor, jnp.nan)
        return loaded._replace(params=amplitudes, factor=factor)

    def circuit(self, params: Any) -> list[Operator]:
        encoding = AmplitudeEncoding if self.gaps or self.weighted else RotationEncoding
        return [encoding(params, range(self.qubits))]

    def smooth(self) -> Family:
        return replace(self, is_smooth=True)

    def padded(self, items: Any) -> tuple[Family, Any]:
        return _padded(self, items)


def _weigh(item: Any, weighted: bool, gaps: bool) -> tuple[Any, Any, Any]:
    """Return a column, its weights, and whether it is valid.

    A value that is left out has the weight 0, and the largest weight is 1.
    """
    column, given = item if weighted else (item, 1.0)
    present = jnp.isfinite(column) & jnp.isfinite(given) & (given > 0)
    left_out = (given == 0) | (gaps & jnp.isnan(column))
    valid = (present | left_out).all()
    weights = jnp.where(present, jax.lax.stop_gradient(given), 0.0).astype(column.dtype)
    return column, weights / jnp.where(weights.any(), weights.max(), 1.0), valid


def _padded(family: ColumnVariance | ColumnMean, items: Any) -> tuple[Family, Any]:
    """Fill the columns up to a power of two with gaps."""
    size = 2 ** qubits_for(family.size)
    pad = partial(np.pad, pad_width=((0, 0), (0, size - family.size)), constant_values=np.nan)
    return replace(family, size=size, gaps=True), jax.tree.map(pad, items)


def _centre(item: Any, present: Any) -> tuple[Any, Any, Any, Any]:
    """Map the present values onto [-1, 1] by their midrange and half range, and the others to 0.

    The mean is never used: after a shift by the mean, the norm alone would be the answer. The half
    range comes back as `stretch * unit`, where `stretch` is 1 and carries its gradient, so that
    gradients do not overflow or underflow on data of extreme size.
    """
    halves = jnp.where(present, item, 0.0) / 2
    top = jnp.max(jnp.where(present, halves, -jnp.inf))
    bottom = jnp.min(jnp.where(present, halves, jnp.inf))
    varies = top > bottom
    unit = jax.lax.stop_gradient(jnp.where(varies, top - bottom, 1.0))
    stretch = jnp.where(varies, (top - bottom) / unit, 1.0)
    # A constant column loads as the uniform state, where its derivatives are still right.
    bottom = jnp.where(varies, bottom, jax.lax.stop_gradient(halves[0]))
    values = (halves - bottom) / unit * (2 / stretch) - jnp.where(varies, 1.0, 0.5)
    return jnp.where(present, values, 0.0), stretch, unit, varies
