"""Submitting tasks in turn, so that none is paid for twice."""

from collections import deque
from collections.abc import Collection, Sequence
from concurrent.futures import Future
from threading import Thread

from qvarpl._devices.braket.client import Client
from qvarpl._devices.braket.errors import code, created_nothing, is_throttling, is_unanswered
from qvarpl._devices.braket.plugin import Handling
from qvarpl._devices.braket.tasks import Entry, State, Task
from qvarpl._devices.circuit import Listener

_MOST_REFUSALS = 3  # so many in a row are about the account or the device, not about one task


class Sender:
    """Takes the tasks in its `queue` from UNSENT or IN_DOUBT to ACCEPTED, or gives them up."""

    def __init__(
        self, client: Client, handling: Handling, listener: Listener, all_tasks: Sequence[Task]
    ) -> None:
        self._client, self._handling, self._listener = client, handling, listener
        self._all_tasks = all_tasks
        self.queue: deque[Task] = deque()
        self._under_way: tuple[Task, Future[str]] | None = None
        # If the first task is refused, it has the longest circuit, and the rest are of no use.
        self._refusals_left = 1

    def send_next(self) -> bool:
        """Try the first task in the queue, unless it has to wait. Return whether it has left."""
        if not self.queue or not self.queue[0].backoff.is_due or self._is_full():
            return False
        error = self._send(self.queue[0])
        if error is None:
            self.queue.popleft()
            self._refusals_left = _MOST_REFUSALS
            return True
        if not isinstance(error, Exception):
            raise error
        if self._will_try_again(self.queue[0], error):
            return False
        self.queue.popleft().give_up(error)
        self._refusals_left -= 1
        if self._refusals_left <= 0:
            self.abandon(error)
        return True

    def settle(self) -> None:
        """Wait for any request that is under way, and move its task on by the answer."""
        if self._under_way is None:
            return
        task, answer = self._under_way
        if answer.cancel():  # an interrupt came before the request went out
            task.refuse()
        elif (error := answer.exception()) is None:
            task.accept(answer.result())
        elif created_nothing(error):
            task.refuse()
        else:
            task.doubt()
        self._under_way = None

    def may_resend(self, entries: Collection[Entry]) -> bool:
        """Return whether the device's retry count and the budget allow it, and if so charge it."""
        if any(entry.sends > self._handling.retries for entry in entries):
            return False
        return all(self._listener.may_retry(entry.circuit) for entry in entries)

    def abandon(self, error: Exception) -> None:
        """Give up every task in the queue."""
        while self.queue:
            self.queue.popleft().give_up(error)

    def _send(self, task: Task) -> BaseException | None:
        """Make one request for a task, and return its error if it has one."""
        try:
            settings = task.settings or self._client.task_settings(len(task.programs))
        except Exception as error:  # finding the default bucket is a request of its own
            return error
        answer: Future[str] = Future()

        def submit() -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    shots = task.circuits[0].shots
                    answer.set_result(
                        self._client.submit(task.programs, shots, task.token, settings)
                    )
                except BaseException as error:
                    answer.set_exception(error)

        self._under_way = task, answer
        task.start_sending(settings)
        # An interrupt does not reach another thread, so it cannot lose an accepted task's id.
        Thread(target=submit).start()
        failure = answer.exception()
        self.settle()
        return failure

    def _will_try_again(self, task: Task, error: Exception) -> bool:
        is_over_quota = code(error) == "ServiceQuotaExceededException"
        if is_over_quota and self._at_the_service():
            return True  # a simulator runs only so many tasks at once, and ours will make room
        if is_throttling(error) or is_over_quota:
            return task.backoff.allows_another(self._handling.interval)
        if not is_unanswered(error):
            return False
        # The same token should find the task, if there is one. The budget does not rely on that.
        for entry in task.entries.values():
            entry.sends += 1
        has_tries_left = task.backoff.allows_another(self._handling.interval)
        return has_tries_left and self.may_resend(task.entries.values())

    def _is_full(self) -> bool:
        most = self._handling.most_at_once
        return most is not None and self._at_the_service() >= max(most, 1)

    def _at_the_service(self) -> int:
        return sum(task.state is State.ACCEPTED for task in self._all_tasks)
