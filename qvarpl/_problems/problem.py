"""One amplitude estimation problem, and the circuits that a method can ask of it."""

from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qvarpl._circuits.good import Good
from qvarpl._circuits.grover import Grover, phase_estimation


@dataclass(frozen=True)
class Problem:
    """A circuit A on the wires 0 to `qubits` - 1, and the states whose probability is sought."""

    circuit: tuple[Operator, ...]
    good: Good
    qubits: int

    def damped(self, factor: float) -> "Problem":
        """Return the problem with its good amplitude times `factor`, by one more qubit."""
        if factor == 1:
            return self
        circuit = (*self.circuit, qml.RY(2 * np.arcsin(factor), self.qubits))
        return Problem(circuit, self.good.requiring({self.qubits: 1}), self.qubits + 1)

    def amplification(self, power: int, bits: int) -> tuple[list[Operator], list[int]]:
        """Return what follows A, and the wires to measure.

        That is phase estimation on `bits` more qubits, or else `power` Grover steps.
        """
        if not power and not bits:
            return [], self.good.wires
        grover = Grover.of(self.circuit, self.good)
        if not bits:
            return [grover.repeated(power)], self.good.wires
        phase = list(range(self.qubits, self.qubits + bits))
        return phase_estimation(grover, phase), phase
