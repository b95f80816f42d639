"""What passes between the engine and a device: circuits one way, and news of them the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

# Counts by bit string, or the probabilities of all bit strings. The bits follow `Circuit.wires`.
Readout = dict[str, int] | np.ndarray


def as_counts(readout: Readout, shots: int) -> Readout:
    """Return the counts of a readout that may be each outcome's share of the shots."""
    if isinstance(readout, dict):
        return readout
    width = len(readout).bit_length() - 1
    return {f"{k:0{width}b}": round(readout[k] * shots) for k in np.flatnonzero(readout)}


@dataclass(frozen=True, eq=False)
class Circuit:
    """Gates on the device's own labels, and the wires to measure.

    With no shots, the device gives exact probabilities. `number` is the circuit's position in its
    round, by which a `Listener` knows it.
    """

    gates: Sequence[Operator]
    wires: list[Any]
    shots: int
    number: int = 0
    twirled: bool = False  # the gates around each CNOT must not be optimised away

    def tape(self) -> QuantumScript:
        """Return the circuit as a tape."""
        # Every device can count outcomes. Not all of them report probabilities with shots.
        measure = qml.counts(wires=self.wires) if self.shots else qml.probs(wires=self.wires)
        return QuantumScript(self.gates, [measure], self.shots or None, trainable_params=[])


class Size(NamedTuple):
    """What is known of a circuit before it is written out."""

    shots: int
    gates: int
    two_qubit_gates: int
    twirled: bool = False


class Ticket(NamedTuple):
    """Where a service holds a circuit: a task's id, and the circuit's position in that task.

    Until the service has answered there is no id. Instead there is the `token` by which it knows a
    repeated request, and the `settings` that the backend needs to repeat it, as text.
    """

    task: str | None
    position: int
    token: str | None = None
    settings: str | None = None


class Listener(Protocol):
    """Hears what becomes of each circuit, as soon as it is known. Call it from one thread."""

    @property
    def resumable(self) -> bool:
        """Whether a journal keeps the tickets, so that a later call can collect their tasks."""

    def ticket(self, circuit: Circuit) -> Ticket | None:
        """Return where an earlier call left this circuit, if it was sent and not collected."""

    def submitting(self, token: str, settings: str, circuits: list[Circuit]) -> None:
        """Note that these circuits are about to go out as one task. If this raises, send none."""

    def refused(self, circuits: list[Circuit]) -> None:
        """Note that the request for these circuits certainly made no task."""

    def submitted(self, task: str, circuits: list[Circuit]) -> None:
        """Note that a service accepted these circuits, in this order, as one task."""

    def finished(self, circuit: Circuit, readout: Readout) -> None:
        """Take a circuit's readout."""

    def failed(self, circuit: Circuit, error: BaseException) -> None:
        """Note why this call has given up on a circuit. Any ticket of its stays valid."""

    def may_retry(self, circuit: Circuit) -> bool:
        """Return whether the budget covers sending a circuit once more, and if so charge it."""

    def waiting(self, queued: int, running: int, done: int) -> None:
        """Note how many tasks are in each state."""
