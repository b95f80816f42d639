"""Gradients that the device measures, by parameter shift.

A value is a trigonometric polynomial in each gate's angle, and at most a quadratic one in a table's
values or an operator's weights. So each derivative is an exact weighted sum of values at shifted
parameters. The shifted problems join the job, and the chain rule is left to JAX or autograd.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qvarpl._engine.estimation import Fields
from qvarpl._engine.gradients import Zeros
from qvarpl._inputs.circuits.gates import SIMPLE
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._planning.job import Job
from qvarpl._problems.column import ColumnMean, ColumnVariance
from qvarpl._problems.family import Family
from qvarpl._problems.observable import OperatorInState, PauliWords
from qvarpl._problems.state import StateVariance

_MOST_NUMBERS = 2**27  # in all the shifted items together: a gibibyte
_ROUND_UP_FROM = 0.4  # of a step's binary logarithm; tidy data lies on the ties at 0 and 0.5


@dataclass(frozen=True)
class Rule:
    """The shift rule for some `entries` of one array of an item, which is its `leaf`.

    A derivative is ``sum(coefficient * value(entry + shift * step)) / step``. An angle's step is 1.
    """

    leaf: int
    entries: Sequence[int]
    coefficients: tuple[float, ...]
    shifts: tuple[float, ...]
    is_angle: bool

    def __len__(self) -> int:
        return len(self.entries) * len(self.shifts)


@dataclass(frozen=True)
class Shifts:
    """The shifted problems that a gradient needs. Hashable, to be a static argument of jit.

    They follow the job's own problems, which so keep their random streams and journal entries.
    """

    family: Family
    rules: tuple[Rule, ...]

    @classmethod
    def of(cls, job: Job, differentiated: Sequence[bool]) -> "Shifts":
        """Return the shifts for the arrays of an item that are `differentiated`."""
        leaves = jax.tree.leaves(job.items)
        owners = _gate_of_each(job.family, leaves)
        rules = []
        for leaf in np.flatnonzero(differentiated).tolist():
            if owner := owners[leaf]:
                rules.append(_angle_rule(job.family, leaf, *owner))
            else:
                rules.append(_central_difference(job.family, leaf, leaves[leaf].shape[1]))
        shifts = cls(job.family, tuple(filter(len, rules)))
        if shifts.copies * sum(math.prod(leaf.shape) for leaf in leaves) > _MOST_NUMBERS:
            raise ValueError(
                f"This gradient takes {len(job) * (shifts.copies - 1):,} shifted problems, whose "
                f"data is over the limit of {_MOST_NUMBERS:,} numbers. Differentiate in fewer "
                "values, or leave diff_method out on an ideal simulator."
            )
        return shifts

    @property
    def copies(self) -> int:
        """How many problems each one becomes, itself included."""
        return 1 + sum(map(len, self.rules))

    def added_to(self, job: Job) -> Job:
        """Return a flat job of this one's problems, and then of each shift of them."""
        items, shape = self._shifted(job.items), (self.copies * len(job),)
        return replace(job, items=items, shape=shape, labels=None, noun="problem")

    def unshifted(self, fields: Fields) -> Fields:
        """Return the fields of the job's own problems. One has converged if all its shifts have."""
        by_copy = Fields(*(array.reshape(self.copies, -1) for array in fields))
        own = Fields(*(array[0] for array in by_copy))
        return own._replace(converged=by_copy.converged.all(axis=0))

    @partial(jax.jit, static_argnums=0)
    def changes(self, items: Any, fields: Fields, tangents: Sequence[Any]) -> Zeros:
        """Return how far the value and the probability move, given a tangent for each rule's leaf.

        `fields` are those of the job with its shifts.
        """
        leaves, values = jax.tree.leaves(items), fields.value.reshape(self.copies, -1)
        change = jnp.zeros_like(values[0])
        for rule, start, tangent in zip(self.rules, self._starts, tangents, strict=True):
            shifted = values[start : start + len(rule)].reshape(-1, len(rule.shifts), len(change))
            slopes = jnp.einsum("esp,s->pe", shifted, jnp.array(rule.coefficients))
            entries = np.array(rule.entries)
            if not rule.is_angle:  # a value that is left out is NaN, and has no gradient
                present = ~jnp.isnan(leaves[rule.leaf][:, entries])
                slopes = jnp.where(present, slopes / _step(self.family, items)[:, None], 0.0)
            change += jnp.sum(slopes * tangent.real.reshape(len(change), -1)[:, entries], axis=1)

        # The value is offset + scale * probability, and a change in the data moves all three.
        def offset_and_scale(*moving: Any) -> tuple[Any, Any]:
            return _offset_and_scale(self.family, self._replacing(items, moving))

        moving = [leaves[rule.leaf] for rule in self.rules]
        (_, scale), (offset_change, scale_change) = jax.jvp(offset_and_scale, moving, [*tangents])
        probability = self.unshifted(fields).probability
        return Zeros(change, (change - offset_change - probability * scale_change) / scale)

    @property
    def _starts(self) -> list[int]:
        """The first copy that each rule shifts."""
        return list(accumulate(map(len, self.rules), initial=1))[:-1]

    @partial(jax.jit, static_argnums=0)
    def _shifted(self, items: Any) -> Any:
        def repeated(leaf: Any) -> Any:
            return jnp.tile(leaf.reshape(len(leaf), -1), (self.copies, 1, 1))

        copies = jax.tree.map(repeated, items)  # shaped (copies, problems, entries)
        leaves, shifted = jax.tree.leaves(copies), []
        for rule, start in zip(self.rules, self._starts, strict=True):
            rows = start + np.arange(len(rule))
            entries = np.repeat(rule.entries, len(rule.shifts))
            shifts = np.tile(rule.shifts, len(rule.entries))[:, None]
            step = 1.0 if rule.is_angle else _step(self.family, items)
            shifted.append(leaves[rule.leaf].at[rows, :, entries].add(shifts * step))
        return jax.tree.map(
            lambda copies, leaf: copies.reshape(-1, *leaf.shape[1:]),
            self._replacing(copies, shifted),
            items,
        )

    def _replacing(self, items: Any, arrays: Sequence[Any]) -> Any:
        """Return the items with an array in place of each rule's leaf."""
        leaves, structure = jax.tree.flatten(items)
        for rule, array in zip(self.rules, arrays, strict=True):
            leaves[rule.leaf] = array
        return jax.tree.unflatten(structure, leaves)


# Angles


def _gate_of_each(family: Family, leaves: list[Any]) -> list[tuple[Operator, int] | None]:
    """Return the gate that takes each array of an item, and as which of its parameters.

    The first arrays may be a table or an operator's numbers, which no gate of the state takes.
    """
    if not isinstance(family, StateVariance | OperatorInState):
        return [None] * len(leaves)
    preparation = family.preparation
    first = len(leaves) - len(preparation.traced_in)
    with private_queue():
        gates = preparation.gates([np.zeros(leaf.shape[1:]) for leaf in leaves[first:]])
    every = [(gate, index) for gate in gates for index in range(len(gate.data))]
    traced = [each for each, fixed in zip(every, preparation.fixed, strict=True) if fixed is None]
    return [*[None] * first, *traced]


def _angle_rule(family: Family, leaf: int, gate: Operator, index: int) -> Rule:
    if type(gate) not in SIMPLE:
        wires = [family.labels[wire] for wire in gate.wires]
        raise ValueError(
            f"The parameter of {gate.name} on wires {wires} is not a gate's angle, so it has no "
            "shift rule. (Embeddings of amplitudes are read as StatePrep, and SpecialUnitary or "
            "the exponential of a sum as QubitUnitary.) Write it in rotations, keep it out of the "
            "gradient, or leave diff_method out on an ideal simulator."
        )
    # PennyLane lists no frequency for the one phase of a PSWAP.
    frequencies = {1.0} if type(gate) is qml.PSWAP else {*gate.parameter_frequencies[index]}
    if isinstance(family, OperatorInState) and family.statistic == "variance":
        # It holds the square of the mean, which has their sums and differences too.
        pairs = product(frequencies, repeat=2)
        frequencies |= {abs(a + sign * b) for a, b in pairs for sign in (1, -1)} - {0}
    terms = qml.gradients.generate_shift_rule(tuple(sorted(frequencies))) if frequencies else []
    terms = sorted(terms, key=lambda term: term[1])  # an order of our own, since journals keep it
    coefficients, shifts = (tuple(float(term[k]) for term in terms) for k in (0, 1))
    return Rule(leaf, (0,), coefficients, shifts, is_angle=True)


# A table's values and an operator's numbers


def _central_difference(family: Family, leaf: int, size: int) -> Rule:
    entries = family.traced if isinstance(family, PauliWords) else range(size)
    return Rule(leaf, entries, coefficients=(0.5, -0.5), shifts=(1.0, -1.0), is_angle=False)


def _step(family: Family, items: Any) -> Any:
    """Return each problem's step for a central difference, which is exact at any step.

    The noise is least where the step is about the size of the data. It is a power of two, so that
    adding it loses no digits and every processor takes the same one.
    """
    offset, scale = _offset_and_scale(family, jax.lax.stop_gradient(items))
    size = jnp.sqrt(scale) if family.statistic == "variance" else scale
    if isinstance(family, ColumnVariance | ColumnMean):  # one value is a small share of a column
        size *= math.sqrt(family.size)
    # Beside a large offset, a small step would be rounded away.
    size = jnp.maximum(size, jnp.abs(offset) * math.sqrt(jnp.finfo(size.dtype).eps))
    exponent = jnp.ceil(jnp.log2(size) - _ROUND_UP_FROM).astype(int)
    return jnp.ldexp(jnp.ones_like(size), exponent)


def _offset_and_scale(family: Family, items: Any) -> tuple[Any, Any]:
    """Return each problem's map from its probability to its value. No scale is 0."""

    def one(item: Any) -> tuple[Any, Any]:
        loaded = family.load(item, None)._replace(varies=True)
        return jnp.asarray(loaded.offset, float), jnp.asarray(loaded.scale, float)

    return jax.vmap(one)(items)
