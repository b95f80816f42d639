"""Waiting for accepted tasks and reading their results. A read error never causes a resend."""

import time
from collections.abc import Sequence

from pennylane import Tracker

from qvarpl._devices.braket.client import Client
from qvarpl._devices.braket.errors import HOW_TO_RESEND, TaskError, is_offline
from qvarpl._devices.braket.plugin import Handling
from qvarpl._devices.braket.results import Results
from qvarpl._devices.braket.tasks import ENDED, Backoff, Entry, Task
from qvarpl._devices.circuit import Listener

_LEAST_BILLED_MS = 3000  # of a task on a simulator
_CANCEL_WATCH = (0, 0.5, 1, 2)  # the seconds before each look at a task that is being cancelled


class Collector:
    """Takes tasks from ACCEPTED to COLLECTED, or gives them up."""

    def __init__(
        self, client: Client, handling: Handling, listener: Listener, tracker: Tracker
    ) -> None:
        self._client, self._handling = client, handling
        self._listener, self._tracker = listener, tracker

    def poll(self, task: Task) -> list[Entry]:
        """Collect a task if it has ended, and return the circuits that the service failed."""
        if not task.backoff.is_due:
            return []
        try:
            results = self._client.fetch(task.id)
        except Exception as error:
            self._note_read_error(task, error)
            return []
        task.status = results.metadata["status"]
        if task.status in ENDED:
            return self._collect(task, results)
        task.backoff = Backoff()
        return []

    def cancel(self, tasks: Sequence[Task]) -> None:
        """AWS cancels only at best effort, so watch for a moment, and collect any that ends."""
        for task in tasks:
            self._client.cancel(task.id)
        for pause in _CANCEL_WATCH:
            if tasks := [task for task in tasks if task.status not in ENDED]:
                time.sleep(pause)
                for task in tasks:
                    self.poll(task)

    def time_out(self, task: Task) -> TimeoutError:
        """Give a task up, and return the error that says so."""
        message = (
            f"Timed out on task {task}, after poll_timeout_seconds={self._handling.timeout:g}."
        )
        if task.read_error:
            message += f" The last error in reading it was: {task.read_error}."
        message += " No task was cancelled"
        if not self._listener.resumable:
            message += ", so each is billed if it runs. With no journal, a new call pays again"
        error = TimeoutError(message)
        task.give_up(error)
        self._track_task(task)
        return error

    def track(self, **news: object) -> None:
        """Tell PennyLane's tracker what the plugin would."""
        if self._tracker.active:
            self._tracker.update(**news)
            self._tracker.record()

    def _collect(self, task: Task, results: Results) -> list[Entry]:
        """Read each circuit's result by itself, so that one bad file holds up no other."""
        failed, read_error = [], None
        for position, entry in list(task.entries.items()):
            try:
                counts = results.counts(position, entry.program, entry.circuit.shots)
            except Exception as error:
                read_error = error
                continue
            if isinstance(counts, TaskError):
                entry.error = counts
                failed.append(entry)
            else:
                self._listener.finished(entry.circuit, counts)
                task.finished.append(entry.circuit)
            del task.entries[position]
        results.tell_cost_trackers()
        if read_error:
            self._note_read_error(task, read_error)
        else:
            task.finish()
            self._track_task(task, results.simulator_ms)
        return failed

    def _note_read_error(self, task: Task, error: Exception) -> None:
        """Leave the task for the next poll, or give it up if it has had its tries."""
        task.read_error = error
        if is_offline(error) or task.backoff.allows_another(self._handling.interval):
            return
        message = f"Task {task} could not be read: {error}"
        if self._listener.resumable:
            message += (
                ". Nothing is sent again until that is mended, and then the same call goes on "
                f"from here. To give the task up instead, {HOW_TO_RESEND}"
            )
        task.give_up(TaskError(message))
        self._track_task(task)

    def _track_task(self, task: Task, simulator_ms: int | None = None) -> None:
        kind = "braket_task_id" if task.finished else "braket_failed_task_id"
        shots = sum(circuit.shots for circuit in task.finished)
        news = {kind: task.id, "executions": len(task.finished), "shots": shots}
        if simulator_ms is not None:
            news["braket_simulator_ms"] = simulator_ms
            news["braket_simulator_billed_ms"] = max(simulator_ms, _LEAST_BILLED_MS)
        self.track(**news)
