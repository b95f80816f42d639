"""QODA's score: the variance of the differences between records, as seen from a pivot."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import pennylane as qml
from pennylane.operation import Operator

from qvarpl._circuits.differences import Differences
from qvarpl._circuits.loading import AmplitudeEncoding
from qvarpl._circuits.oracles import ORACLES
from qvarpl._circuits.template import qubits_for
from qvarpl._problems.amplitudes import AmplitudeVariance, Registers
from qvarpl._problems.family import Loaded

# In radii. Anything farther projects onto the pole all the same, and its square would overflow.
FARTHEST = 1e150


@dataclass(frozen=True)
class Pivot(AmplitudeVariance):
    """Pivots that each look at `records` members of a panel.

    The panels' records and the radius are common to all. An item is a pivot, the number of its
    panel, and either the members to look at, or the one to skip. With `share`, a pivot's radius is
    at most that share of the root-mean-square distance to its records.
    """

    records: int
    features: int
    oracle: str
    share: float | None = None

    smaller_input = "a smaller max_samples with circuit='records'"

    def _project(self, item: Any, common: Any) -> Any:
        """Return the inverse stereographic projection of the records about the pivot."""
        (pivot, panel, members), (panels, radius) = item, common
        if members.ndim == 0:
            order = jnp.arange(self.records)
            members = jnp.where(order < members, order, order + 1)
        # Subtracting first keeps the precision of close records, wherever the others lie.
        offsets = jnp.clip((panels[panel, members] - pivot) / radius, -FARTHEST, FARTHEST)
        if self.share is not None:
            own = self.share * jnp.sqrt(jnp.sum(offsets**2) / self.records)
            offsets /= jnp.where(own > 0, jnp.minimum(own, 1.0), 1.0)
        shrink = 2 / (1 + jnp.sum(offsets**2, axis=1, keepdims=True))
        return jnp.hstack([offsets * shrink, 1 - shrink])


class Records(Pivot):
    """QVAR on the record register of one copy of the data.

    The feature register is summed over, which gives the sum of the features' variances. The
    differences of two independent records have twice that.
    """

    @property
    def registers(self) -> Registers:
        m, n = qubits_for(self.records), qubits_for(self.features + 1)
        return Registers(m + n, tuple(range(m)), (self.records,))

    def load(self, item: Any, common: Any) -> Loaded:
        gain = ORACLES[self.oracle].gain(self.records)
        return Loaded(self._project(item, common), 2 * self.records / (self.features + 1) / gain)

    def circuit(self, params: Any) -> list[Operator]:
        missing = 2 ** qubits_for(self.features + 1) - self.features - 1
        padded = qml.math.reshape(qml.math.pad(params, ((0, 0), (0, missing)), mode="constant"), -1)
        return [AmplitudeEncoding(padded, range(self.registers.qubits)), self.oracle_gates()]


class AllDifferences(Pivot):
    """The paper's Figure 2, then QVAR on every component of every difference."""

    @property
    def registers(self) -> Registers:
        shape = self.records, self.records, self.features + 1
        qubits = 1 + sum(map(qubits_for, shape))
        return Registers(qubits, tuple(range(1, qubits)), shape, postselect=((0, 1),))

    def load(self, item: Any, common: Any) -> Loaded:
        gain = ORACLES[self.oracle].gain(self.records**2 * (self.features + 1))
        return Loaded(self._project(item, common), (2 * self.records) ** 2 / gain)

    def circuit(self, params: Any) -> list[Operator]:
        return [Differences(params, range(self.registers.qubits)), self.oracle_gates()]


CIRCUITS: dict[str, type[Pivot]] = {"records": Records, "differences": AllDifferences}
