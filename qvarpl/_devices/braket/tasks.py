"""The life of a task, and what the journal holds at each stage of it.

    UNSENT <--> SENDING ------> ACCEPTED ---> COLLECTED
      |            |             ^    |
      |            +-> IN_DOUBT -+    |
      v                   |           v
    DROPPED           UNRESOLVED    UNREAD

A later call with the same journal takes an UNRESOLVED task up as IN_DOUBT, and an UNREAD one as
ACCEPTED. A transition does nothing from any other state, so it can be repeated after an interrupt.
"""

import json
import time
import uuid
from dataclasses import dataclass, field
from enum import Enum, auto

from qvarpl._devices.braket.client import TaskSettings
from qvarpl._devices.braket.programs import Program
from qvarpl._devices.circuit import Circuit, Listener

# The service's own names for the status of an accepted task.
QUEUED = ("CREATED", "QUEUED")
ENDED = ("COMPLETED", "FAILED", "CANCELLED")

_MOST_TRIES = 6  # with the default interval, the pauses between them come to half a minute
_LEAST_PAUSE = 0.05  # one turn at AWS's rate of submissions


class State(Enum):
    """What this call knows of a task."""

    UNSENT = auto()  # the service has no such task, and the journal has no record of it
    SENDING = auto()  # a request is under way, and the journal has its token
    IN_DOUBT = auto()  # a request may have created the task, so it is repeated with the same token
    ACCEPTED = auto()  # the service has the task, and the journal has its id
    COLLECTED = auto()  # each circuit has its counts, or the service's reason for giving none
    DROPPED = auto()  # given up while UNSENT
    UNRESOLVED = auto()  # given up while IN_DOUBT
    UNREAD = auto()  # given up while ACCEPTED


_GIVEN_UP = {
    State.UNSENT: State.DROPPED,
    State.IN_DOUBT: State.UNRESOLVED,
    State.ACCEPTED: State.UNREAD,
}


@dataclass
class Entry:
    """A circuit of the round. If it fails in one task, it may go on to another."""

    circuit: Circuit
    program: Program
    sends: int = 0  # the times that this call may have paid for it
    error: Exception | None = None  # why it has no counts


@dataclass
class Backoff:
    """Spaces out the tries of a request that meets errors, and says when to stop."""

    errors: int = 0
    _next: float = -float("inf")

    @property
    def is_due(self) -> bool:
        """Whether the pause after the last error is over."""
        return time.monotonic() >= self._next

    def allows_another(self, interval: float) -> bool:
        """Note an error, and return whether to try again after a pause."""
        self._next = time.monotonic() + max(interval, _LEAST_PAUSE) * 2**self.errors
        self.errors += 1
        return self.errors < _MOST_TRIES


@dataclass
class Task:
    """Circuits that the service runs together. `entries` are those still awaited, by position."""

    listener: Listener
    entries: dict[int, Entry]
    state: State = State.UNSENT
    backoff: Backoff = field(default_factory=Backoff)

    # The request. To the service, identical requests with the same token are one request.
    programs: list[Program] = field(default_factory=list)
    settings: TaskSettings | None = None
    token: str = field(default_factory=lambda: str(uuid.uuid4()))

    # What has come of it.
    id: str = ""
    status: str = "not yet seen"
    accepted_at: float = field(default_factory=time.monotonic)
    read_error: Exception | None = None
    finished: list[Circuit] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.id} ({self.status})"

    @property
    def circuits(self) -> list[Circuit]:
        """The circuits that are awaited, in order."""
        return [entry.circuit for entry in self.entries.values()]

    def start_sending(self, settings: TaskSettings) -> None:
        """Record the token before the request goes out, so that a kill cannot lose the task."""
        if self.state is State.UNSENT:
            text = json.dumps(settings._asdict())
            self.state, self.settings = State.SENDING, settings
            self.listener.submitting(self.token, text, self.circuits)

    def refuse(self) -> None:
        """The request created nothing. That says nothing of an earlier one that is in doubt."""
        if self.state is State.SENDING:
            self.listener.refused(self.circuits)
            self.state = State.UNSENT

    def doubt(self) -> None:
        """The request failed, but may have created the task."""
        if self.state is State.SENDING:
            self.state = State.IN_DOUBT

    def accept(self, task_id: str) -> None:
        """The service has answered with the task's id."""
        if self.state in (State.SENDING, State.IN_DOUBT):
            self.listener.submitted(task_id, self.circuits)
            self.id, self.status, self.accepted_at = task_id, "CREATED", time.monotonic()
            self.state, self.backoff = State.ACCEPTED, Backoff()
            for entry in self.entries.values():
                entry.sends += 1

    def finish(self) -> None:
        """The last of its results has been read."""
        if self.state is State.ACCEPTED:
            self.state = State.COLLECTED

    def give_up(self, error: Exception) -> None:
        """This call does no more for the task. The journal keeps any token or id."""
        if self.state in _GIVEN_UP:
            for entry in self.entries.values():
                entry.error = error
            self.state = _GIVEN_UP[self.state]
