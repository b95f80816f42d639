"""The probability of the good states, without the ancillas of a block encoding.

A good state has the ancillas at fixed values. Contract them first, and all the gates that touch
them act as one Hermitian operator on the other wires. Only those wires need to be simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pennylane.operation import Operator

from qvarpl._simulate.operators import DiagonalOperator, PauliOperator


@dataclass(frozen=True, eq=False)
class Contraction:
    """A circuit whose good probability is a `statistic` of an `operator`, after some `gates`.

    The statistic is "mean" or "variance". The gates act on the wires 0 to `qubits` - 1.
    """

    gates: Sequence[Operator]
    qubits: int
    operator: DiagonalOperator | PauliOperator
    statistic: str

    def probability(self, state: Any) -> Any:
        """Return the good probability, given the state vector after the gates."""
        if self.statistic == "mean":
            return _overlap(state, self.operator.apply(state))
        # What undoing the gates would leave outside the state 0. A small one keeps its digits.
        outside, _ = self._deviation(state)
        return _overlap(outside, outside)

    def cotangent(self, state: Any) -> Any:
        """Return the vector c for which a small change d of the state adds ``2 Re <c|d>``."""
        if self.statistic == "mean":
            return self.operator.apply(state)
        outside, mean = self._deviation(state)
        return self.operator.apply(outside) - mean * outside

    def _deviation(self, state: Any) -> tuple[Any, Any]:
        """Return the operator less its mean, times the state, and that mean."""
        product = self.operator.apply(state)
        mean = _overlap(state, product)
        return product - mean * state, mean


def _overlap(left: Any, right: Any) -> Any:
    return (left.conj() @ right).real
