"""Requests to the service."""

import copy
import os
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import botocore
from braket.aws import AwsQuantumTask, AwsSession
from braket.ir import openqasm

from qvarpl._devices.braket.errors import is_throttling, is_unanswered
from qvarpl._devices.braket.plugin import Target
from qvarpl._devices.braket.programs import Program
from qvarpl._devices.braket.results import Results

_MOST_A_SECOND = 20  # AWS's quota of submissions
_CANCEL_TRIES = 4
_CANCEL_PAUSE = 0.5  # AWS takes two cancellations a second, after a burst of 20
_OLDEST_BOTO = (1, 40, 9)  # as in pyproject.toml, for those who installed the plugin by itself


def check_boto() -> None:
    """Raise if boto would drop the fields of an answer that describe a program set."""
    if tuple(map(int, botocore.__version__.split(".")[:3])) < _OLDEST_BOTO:
        raise ImportError(
            f"botocore {botocore.__version__} is too old to read program sets, so finished "
            "circuits could be paid for again. Run: pip install --upgrade boto3"
        )


class TaskSettings(NamedTuple):
    """What a submission says beside its programs, and a later call might say otherwise."""

    circuits: int
    folder: Sequence[str]
    tags: dict[str, str] | None
    reservation_arn: str | None
    barriers: bool = False  # version 0.2 sent twirled circuits without them


class _RateLimit:
    """Allows at most `rate` requests in any second, however long each takes."""

    def __init__(self, rate: int) -> None:
        self._ends = deque([-float("inf")] * rate, maxlen=rate)
        self._lock = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._lock:
            if (wait := self._ends[0] + 1 - time.monotonic()) > 0:
                time.sleep(wait)
            try:
                yield
            finally:
                self._ends.append(time.monotonic())


_SUBMISSIONS = _RateLimit(_MOST_A_SECOND)  # the quota is for the account, so all calls share it


@dataclass(frozen=True)
class _WithToken:
    """A session whose submission has a given client token, which the SDK has no way to pass."""

    session: AwsSession
    token: str

    def create_quantum_task(self, **request: Any) -> str:
        return self.session.create_quantum_task(**request, clientToken=self.token)


class Client:
    """One device's tasks, through the user's own session."""

    def __init__(self, target: Target, folder: tuple[str, str] | None) -> None:
        self._target, self._folder, self._session = target, folder, target.machine.aws_session

    def task_settings(self, circuits: int) -> TaskSettings:
        """Return the settings of a new task with so many circuits."""
        option = self._target.options.get
        return TaskSettings(
            circuits, self._destination(), option("tags"), option("reservation_arn"), barriers=True
        )

    def submit(
        self, programs: Sequence[Program], shots: int, token: str, settings: TaskSettings
    ) -> str:
        """Create a task with `shots` for each program, and return its id."""
        sources = [openqasm.Program(source=program.source) for program in programs]
        if len(programs) > 1:
            action = openqasm.ProgramSet(programs=sources)
        else:
            action = programs[0].sdk_circuit or sources[0]
        options = dict(self._target.options)
        options |= {"tags": settings.tags, "reservation_arn": settings.reservation_arn}
        options["device_parameters"] = copy.copy(options.get("device_parameters"))  # the SDK edits
        session, arn = _WithToken(self._session, token), self._target.machine.arn
        folder, total = settings.folder, shots * len(programs)
        with _SUBMISSIONS.turn():
            return AwsQuantumTask.create(session, arn, action, folder, total, **options).id

    def fetch(self, task: str) -> Results:
        """Return what the service now says of a task."""
        return Results(self._session, task, self._session.get_quantum_task(task))

    def cancel(self, task: str) -> None:
        """Ask the service to drop a task. Only the task's state can show whether it did."""
        for _ in range(_CANCEL_TRIES):
            try:
                self._session.cancel_quantum_task(task)
                return
            except Exception as error:
                if not (is_throttling(error) or is_unanswered(error)):
                    return
            time.sleep(_CANCEL_PAUSE)

    def _destination(self) -> tuple[str, str]:
        """Return the user's folder, or else the one that the SDK would choose."""
        if self._folder:
            return self._folder
        if of_hybrid_job := os.environ.get("AMZN_BRAKET_TASK_RESULTS_S3_URI"):
            return AwsSession.parse_s3_uri(of_hybrid_job)
        return self._session.default_bucket(), "tasks"
