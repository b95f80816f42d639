"""One round of circuits on its way through the service. `tasks` has the life of each task."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pennylane.devices import Device

from qvarpl._devices.braket.client import Client, TaskSettings
from qvarpl._devices.braket.collector import Collector
from qvarpl._devices.braket.errors import HOW_TO_RESEND, TaskError
from qvarpl._devices.braket.packing import Packing
from qvarpl._devices.braket.plugin import Handling, Target
from qvarpl._devices.braket.programs import write
from qvarpl._devices.braket.sender import Sender
from qvarpl._devices.braket.tasks import ENDED, QUEUED, Entry, State, Task
from qvarpl._devices.circuit import Circuit, Listener, Size
from qvarpl._inputs.checks import warn


class Dispatch:
    """Shares circuits among tasks, has them sent and collected, and sends again what fails."""

    def __init__(self, device: Device, packing: Packing, listener: Listener) -> None:
        self._device, self._packing, self._listener = device, packing, listener
        self._handling = Handling.of(device)
        self._tasks: list[Task] = []
        client = Client(Target.of(device), self._handling.folder)
        self._sender = Sender(client, self._handling, listener, self._tasks)
        self._collector = Collector(client, self._handling, listener, device.tracker)

    def run(self, circuits: Sequence[Circuit]) -> None:
        """Tell the listener how each circuit ends."""
        # All are written first, so that one that cannot be written costs nothing.
        entries = [Entry(circuit, write(self._device, circuit)) for circuit in circuits]
        self._begin(entries)
        try:
            while self._step():
                time.sleep(self._handling.interval)
        except KeyboardInterrupt:
            self._wind_up()
            raise
        finally:
            self._collector.track(batches=1, batch_len=len(circuits))
        self._report_errors(entries)

    def _begin(self, entries: list[Entry]) -> None:
        """Take up the tasks that an earlier call left, and make new ones of the other circuits."""
        accepted: defaultdict[str, dict[int, Entry]] = defaultdict(dict)
        in_doubt: defaultdict[tuple[str, str], dict[int, Entry]] = defaultdict(dict)
        unsent = []
        for entry in entries:
            ticket = self._listener.ticket(entry.circuit)
            if ticket and ticket.task:
                accepted[ticket.task][ticket.position] = entry
            elif ticket and ticket.token and ticket.settings:
                in_doubt[ticket.token, ticket.settings][ticket.position] = entry
            else:
                unsent.append(entry)
        for task_id, held in accepted.items():
            self._tasks.append(Task(self._listener, held, State.ACCEPTED, id=task_id))
        for (token, settings), held in in_doubt.items():
            self._repeat(token, TaskSettings(**json.loads(settings)), dict(sorted(held.items())))
        self._pack(unsent)

    def _repeat(self, token: str, settings: TaskSettings, held: dict[int, Entry]) -> None:
        """Queue a request that an earlier call left in doubt, exactly as it was."""
        task = Task(self._listener, held, State.IN_DOUBT, settings=settings, token=token)
        if len(held) != settings.circuits:
            message = (
                f"This call has only {len(held)} of the {settings.circuits} circuits that an "
                f"earlier one sent as a task, with the token {token} and no clear answer. Make "
                f"that earlier call again first, with all its data. If you cannot, {HOW_TO_RESEND}"
            )
            task.give_up(TaskError(message))
            return
        for circuit in task.circuits:
            as_sent = circuit if settings.barriers else replace(circuit, twirled=False)
            task.programs.append(write(self._device, as_sent))
        self._queue(task)

    def _pack(self, entries: Sequence[Entry]) -> None:
        """Queue new tasks for these circuits."""
        sizes = [_size(entry.circuit) for entry in entries]
        for positions in self._packing.deal(sizes, [entry.program.bytes for entry in entries]):
            held = [entries[position] for position in positions]
            programs = [entry.program for entry in held]
            self._queue(Task(self._listener, dict(enumerate(held)), programs=programs))

    def _queue(self, task: Task) -> None:
        self._tasks.append(task)
        self._sender.queue.append(task)

    def _step(self) -> bool:
        """Send what can be sent, and look at each task. Return whether anything is left."""
        while self._sender.send_next():
            self._report_progress()
        failed = []
        for task in self._in_state(State.ACCEPTED):
            failed += self._collector.poll(task)
            is_late = time.monotonic() - task.accepted_at >= self._handling.timeout
            if task.state is State.ACCEPTED and is_late:
                self._sender.abandon(self._collector.time_out(task))
        to_resend = [entry for entry in failed if self._may_resend(entry)]
        for entry in to_resend:
            entry.error = None
        self._pack(to_resend)
        self._report_progress()
        return bool(self._sender.queue or self._in_state(State.ACCEPTED))

    def _may_resend(self, entry: Entry) -> bool:
        if not entry.sends:  # it failed for an earlier call, and this one has yet to send it
            return True
        is_retryable = isinstance(entry.error, TaskError) and entry.error.retryable
        return is_retryable and self._sender.may_resend([entry])

    def _wind_up(self) -> None:
        """Keep what has ended, and cancel what is queued unless a journal can come back to it."""
        with suppress(KeyboardInterrupt):  # each further interrupt skips a step
            self._sender.settle()
            for task in self._in_state(State.ACCEPTED):
                self._collector.poll(task)
        if self._listener.resumable:
            fate = "were left at the service, and the same call with this journal collects them"
        else:
            fate = "were not seen cancelled"
            with suppress(KeyboardInterrupt):
                self._collector.cancel([task for task in self._tasks if task.status in QUEUED])
        if live := [str(task) for task in self._tasks if task.id and task.status not in ENDED]:
            warn(
                f"These tasks {fate}. They are billed if they run, so cancel any that you do not "
                f"want in the Braket console: {', '.join(live)}.",
                RuntimeWarning,
            )
        if doubt := self._doubt():
            warn(f"{doubt}.", RuntimeWarning)

    def _report_errors(self, entries: Sequence[Entry]) -> None:
        """The user sees only one error of a round, so each tells of any task that is in doubt."""
        doubt = self._doubt()
        for entry in entries:
            if entry.error:
                error = TaskError(f"{entry.error}. {doubt}") if doubt else entry.error
                self._listener.failed(entry.circuit, error)

    def _doubt(self) -> str | None:
        """Return what to tell the user of the requests that may have created a task, if any."""
        tasks = self._in_state(State.SENDING, State.IN_DOUBT, State.UNRESOLVED)
        if not tasks:
            return None
        doubt = "A submission got no clear answer, and the service may have created its task"
        if not self._listener.resumable:
            return f"{doubt}. Look in the Braket console before you run it again"
        tokens = " and ".join(task.token for task in tasks)
        return (
            f"{doubt}. The journal keeps its token, {tokens}, by which the same call with all its "
            f"data finds it. If that keeps failing and the Braket console shows no such task, "
            f"{HOW_TO_RESEND}"
        )

    def _report_progress(self) -> None:
        statuses = Counter(task.status for task in self._tasks if task.id)
        queued, done = (sum(statuses[status] for status in kind) for kind in (QUEUED, ENDED))
        self._listener.waiting(queued, statuses.total() - queued - done, done)

    def _in_state(self, *states: State) -> list[Task]:
        return [task for task in self._tasks if task.state in states]


def _size(circuit: Circuit) -> Size:
    two_qubit_gates = sum(1 for gate in circuit.gates if len(gate.wires) == 2)
    return Size(circuit.shots, len(circuit.gates), two_qubit_gates, circuit.twirled)
