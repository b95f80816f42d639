"""The variance of the amplitudes that a circuit prepares."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pennylane.operation import Operator

from qvarpl._circuits.oracles import ORACLES
from qvarpl._inputs.circuits import parameters
from qvarpl._inputs.circuits.state import State
from qvarpl._inputs.frameworks import is_traced
from qvarpl._problems.amplitudes import AmplitudeVariance, Registers
from qvarpl._problems.family import Loaded


@dataclass(frozen=True)
class Preparation:
    """A state's gates on the wires 0, 1, ..., without their traced parameters.

    Concrete parameters stay here, where they cost no tracing and keep their precision.
    """

    structure: Any
    fixed: tuple[Any, ...] = field(compare=False)  # None in place of a traced parameter
    fingerprint: tuple[Any, ...] = field(repr=False)
    traced_in: tuple[type[Operator], ...]  # the kind of gate that takes each traced parameter

    @classmethod
    def of(cls, gates: Sequence[Operator]) -> tuple["Preparation", tuple[Any, ...]]:
        """Return the preparation by these gates, and their traced parameters."""
        params, structure = jax.tree.flatten(list(gates))
        fixed = tuple(None if is_traced(p) else np.asarray(p) for p in params)
        preparation = cls(
            structure,
            fixed,
            fingerprint=tuple(p if p is None else (p.shape, p.dtype, p.tobytes()) for p in fixed),
            traced_in=tuple(type(gate) for gate in gates for p in gate.data if is_traced(p)),
        )
        return preparation, tuple(filter(is_traced, params))

    def screen(self, traced: Any) -> tuple[tuple[Any, ...], Any]:
        """Return parameters that are safe to run, and a factor: 1, or NaN if any was bad.

        Under jit, a bad parameter cannot raise an error.
        """
        if not self.traced_in:
            return (), 1.0
        valid, params = zip(*map(parameters.screen, self.traced_in, traced), strict=True)
        return params, jnp.where(jnp.stack(valid).all(), 1.0, jnp.nan)

    def gates(self, traced: Any) -> list[Operator]:
        """Return the gates, with these values for the traced parameters."""
        values = iter(traced)
        leaves = [next(values) if p is None else p[()] for p in self.fixed]
        return jax.tree.unflatten(self.structure, leaves)


@dataclass(frozen=True)
class StateVariance(AmplitudeVariance):
    """The variance of a state's amplitudes. An item holds the state's traced parameters."""

    preparation: Preparation
    wires: tuple[Any, ...]  # the user's label for each
    index: tuple[int, ...]
    postselect: tuple[tuple[int, int], ...]
    oracle: str

    smaller_input = "a state on fewer wires"

    @classmethod
    def of(cls, state: State, oracle: str) -> tuple["StateVariance", tuple[Any, ...]]:
        """Return the family of a state, and its one item."""
        preparation, traced = Preparation.of(state._gates)
        index = tuple(state.wires.indices(state.index_wires))
        postselect = tuple((state.wires.index(w), bit) for w, bit in state.postselect.items())
        return cls(preparation, state._labels, index, postselect, oracle), traced

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.wires

    @property
    def registers(self) -> Registers:
        return Registers(len(self.wires), self.index, (2 ** len(self.index),), self.postselect)

    def load(self, item: Any, common: Any) -> Loaded:
        params, validity = self.preparation.screen(item)
        return Loaded(params, validity / ORACLES[self.oracle].gain(2.0 ** len(self.index)))

    def circuit(self, params: Any) -> list[Operator]:
        return [*self.preparation.gates(params), self.oracle_gates()]
