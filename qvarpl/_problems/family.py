"""The interface between data and circuits."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
from pennylane.operation import Operator

from qvarpl._circuits.good import Good
from qvarpl._problems.problem import Problem
from qvarpl._simulate import backprop
from qvarpl._simulate.contraction import Contraction
from qvarpl._simulate.operators import DiagonalOperator

_HEADROOM = 16.0  # so that the range of the largest floats, and its reciprocal, are normal numbers


class Loaded(NamedTuple):
    """An item's circuit parameters, and the map from the circuit's probability to a value.

    The value is ``offset + scale * probability``, and the scale is `factor` times each of the
    `units`. They are kept apart, so that nothing overflows before the value itself does. `varies`
    is False for constant data, whose scale is exactly 0. `probability` is set once JAX has
    simulated the circuit.
    """

    params: Any
    factor: Any
    units: tuple[Any, ...] = ()
    offset: Any = 0.0
    varies: Any = True
    probability: Any = None

    @property
    def scale(self) -> Any:
        """How far the value rises as the probability goes from 0 to 1."""
        return self._replace(offset=0.0).value(1.0)

    def value(self, probability: Any) -> Any:
        """Return what a probability of the good states stands for, in the data's units."""
        rise = probability * (self.varies * self.factor)
        for unit in self.units:
            rise = rise * unit
        return self.offset + rise


def as_fractions(values: Any, present: Any, smooth: bool, xp: Any) -> Loaded:
    """Load each `present` value as the fraction of the way from the least to the greatest.

    The map takes a fraction back to a value. If `smooth`, the range is fixed and twice as wide, so
    that no fraction is 0 or 1, where its angle has no derivative. `xp` is NumPy or JAX's.
    """
    values = xp.where(present, values, 0.0)
    shrink = xp.where(xp.abs(values).max() > 1, _HEADROOM, 1.0)
    values = values / shrink
    least = xp.where(present, values, xp.inf).min()
    greatest = xp.where(present, values, -xp.inf).max()
    varies = greatest > least
    span = xp.where(varies, greatest - least, 1.0)
    if smooth:
        least, span = jax.lax.stop_gradient((least, span))
        fractions = xp.where(present, (values - least) / span, 0.0) / 2 + 0.25
        return Loaded(fractions, 2 * shrink, (span,), (least - span / 2) * shrink)
    fractions = xp.where(present, (values - least) / span, 0.0).clip(0, 1)
    return Loaded(fractions, shrink, (span,), least * shrink, varies)


class Family(ABC):
    """Problems that share one circuit and differ in its parameters. A family is hashable.

    An *item* is the data of one problem: a column, or the traced parameters of a state.
    """

    statistic: str = "variance"
    smaller_input: ClassVar[str] = "fewer values"  # the advice, if a job has too many qubits
    contracts: ClassVar[bool] = False  # whether its `contraction` is simpler than its circuit

    @property
    @abstractmethod
    def qubits(self) -> int:
        """The width of the circuit A."""

    @property
    def contracted_qubits(self) -> int:
        """The wires that are left to simulate, once any ancillas are contracted."""
        return self.qubits

    @property
    @abstractmethod
    def good(self) -> Good:
        """The states whose probability is sought."""

    @property
    def labels(self) -> tuple[Any, ...]:
        """The user's names for the first wires, if the input has wires."""
        return ()

    @abstractmethod
    def load(self, item: Any, common: Any) -> Loaded:
        """Turn one item, and the data common to all items, into parameters. Runs under JAX."""

    @abstractmethod
    def circuit(self, params: Any) -> list[Operator]:
        """Return A with these parameters, which are JAX or NumPy arrays."""

    def problem(self, params: Any) -> Problem:
        """Return the problem with these parameters."""
        return Problem(tuple(self.circuit(params)), self.good, self.qubits)

    def definition(self, params: Any) -> list[Operator]:
        """Return operators that determine A, and that are the same on every processor."""
        return self.circuit(params)

    def contraction(self, params: Any) -> Contraction:
        """Return A with its ancillas contracted. By default, none are."""
        projector = DiagonalOperator(self.good.mask(self.good.wires), self.good.wires)
        return Contraction(self.circuit(params), self.qubits, projector, "mean")

    def probability(self, params: Any) -> Any:
        """Simulate A under JAX, and return the probability of its good states."""
        if self.contracts:
            return backprop.contracted_probability(self.contraction(params))
        return backprop.good_probability(self.circuit(params), self.good)

    def smooth(self) -> "Family":
        """Return a family with the same values, whose circuit JAX can differentiate everywhere.

        Where that is another family, this one has singular points in the first array of an item.
        """
        return self

    def padded(self, items: Any) -> tuple["Family", Any]:
        """Return the same problems padded to a common size, so that JAX compiles less often."""
        return self, items

    def narrowed(self, items: Any) -> Any:
        """Return concrete items with the same statistic, which survive single precision."""
        return items
