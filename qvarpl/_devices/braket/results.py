"""Reading a task's counts from the files that it left in S3."""

import json
import posixpath
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from braket.aws import AwsQuantumTask, AwsSession
from braket.tracking.tracking_context import broadcast_event
from braket.tracking.tracking_events import _TaskCompletionEvent

from qvarpl._devices.braket.errors import TaskError, code
from qvarpl._devices.braket.plugin import PROGRAM_SET
from qvarpl._devices.braket.programs import Program

_COUNT_TOLERANCE = 0.01  # of a frequency times its shots, even in single precision


@dataclass
class Results:
    """A task's id, its `metadata` from the service, and the files that it left.

    The SDK reads a program set with default credentials, not the device's session, and all or
    nothing. So the files are read here.
    """

    session: AwsSession
    task: str
    metadata: dict[str, Any]
    _files: dict[str, Any] = field(default_factory=dict)

    def counts(self, position: int, program: Program, shots: int) -> dict[str, int] | TaskError:
        """Return a circuit's counts, or why there are none. Raise if that is not known yet."""
        completed = self.metadata["status"] == "COMPLETED"
        is_set = self.metadata.get("actionMetadata", {}).get("actionType") == PROGRAM_SET
        if not (completed or is_set):
            return self._failure()
        try:
            result = self._result(position)
        except Exception as error:
            if completed or code(error) != "NoSuchKey":
                raise
            return self._failure(retryable=False)  # only a set's files could say that it is
        if failure := result.get("failureMetadata"):
            return self._error(f"failed: {failure['failureReason']}", failure["retryable"])
        if not (weights := _frequencies(result)):
            return self._failure()
        measured = result.get("measuredQubits") or range(len(next(iter(weights))))
        if absent := set(program.qubits) - set(measured) - program.idle:
            return self._error(f"did not measure the qubits {sorted(absent)}", retryable=False)
        pooled: defaultdict[str, float] = defaultdict(float)
        for bits, weight in weights.items():
            bit_of = dict(zip(measured, bits, strict=True))
            pooled["".join(str(bit_of.get(qubit, 0)) for qubit in program.qubits)] += weight
        taken = len(result.get("measurements") or []) or self._shots_taken(result, shots)
        return _to_counts(taken, pooled) or self._failure()

    @property
    def simulator_ms(self) -> int | None:
        """How long a simulator took, if the results that were read say so."""
        more = self._files.get(AwsQuantumTask.RESULTS_FILENAME, {}).get("additionalMetadata") or {}
        return (more.get("simulatorMetadata") or {}).get("executionDuration")

    def tell_cost_trackers(self) -> None:
        """Tell the SDK's trackers how the task ended, as its own reading of a result does."""
        kinds = [association["type"] for association in self.metadata.get("associations", [])]
        event = _TaskCompletionEvent(
            arn=self.task,
            execution_duration=self.simulator_ms,
            status=self.metadata["status"],
            has_reservation_arn="RESERVATION_TIME_WINDOW_ARN" in kinds,
        )
        broadcast_event(event)

    def _shots_taken(self, result: dict[str, Any], asked: int) -> int:
        """Return how many shots succeeded, for a result that gives only frequencies.

        The service gives one figure for a whole program set. Unless every circuit's frequencies
        fit an even split of it, take the fewest shots that could have given these.
        """
        successful, total = self._successful_shots(), self.metadata["shots"]
        if successful is None or successful >= total:
            return asked
        ran = [other for k in range(total // asked) if _frequencies(other := self._result(k))]
        even, rest = divmod(successful, len(ran))
        if len(ran) == 1 or (not rest and all(_fits_shots(even, other) for other in ran)):
            return min(even, asked)
        least, most = max(successful - asked * (len(ran) - 1), 1), min(successful, asked)
        return next((n for n in range(least, most + 1) if _fits_shots(n, result)), least)

    def _successful_shots(self) -> int | None:
        """The service gives this figure once a task has completed. A failed set's files have it."""
        if self.metadata["status"] == "COMPLETED":
            return self.metadata.get("numSuccessfulShots")
        about = self._read(AwsQuantumTask.RESULTS_FILENAME)["taskMetadata"]
        return (self._read(about) if isinstance(about, str) else about)["successfulShots"]

    def _result(self, position: int) -> dict[str, Any]:
        """Return one circuit's result. A set gives each level inline, or as the path of a file."""
        result = self._read(AwsQuantumTask.RESULTS_FILENAME)
        if "programResults" not in result:
            return result
        program, folder = result["programResults"][position], ""
        if isinstance(program, str):
            folder = posixpath.dirname(program)
            program = self._read(program)
        executable: Any = next(iter(program["executableResults"]), {})
        if isinstance(executable, str):
            return self._read(posixpath.join(folder, executable))
        return executable

    def _read(self, name: str) -> dict[str, Any]:
        if name not in self._files:
            bucket, folder = self.metadata["outputS3Bucket"], self.metadata["outputS3Directory"]
            try:
                text = self.session.retrieve_s3_object_body(bucket, f"{folder}/{name}")
            except Exception as error:
                if code(error) != "AccessDenied":
                    raise
                raise PermissionError(
                    f"S3 denied access to s3://{bucket}/{folder}/{name} ({error}). Grant "
                    "s3:GetObject and s3:ListBucket on that bucket. Without s3:ListBucket, S3 also "
                    "denies access to a file that is not there, as after a cancellation"
                ) from error
            self._files[name] = json.loads(text)
        return self._files[name]

    def _failure(self, retryable: bool = True) -> TaskError:
        if self.metadata["status"] == "CANCELLED":  # somebody meant it to stop
            return self._error("was cancelled", retryable=False)
        reason = self.metadata.get("failureReason") or "it gave no shots and no reason"
        return self._error(f"failed: {reason}", retryable)

    def _error(self, what: str, retryable: bool) -> TaskError:
        return TaskError(f"Task {self.task} {what}", retryable)


def _frequencies(result: dict[str, Any]) -> Mapping[Sequence[Any], float]:
    """Return how often each row of bits came up: as a count, or on some devices as a frequency."""
    if result.get("measurements"):
        return Counter(map(tuple, result["measurements"]))
    shares = result.get("measurementProbabilities") or {}
    return {bits: share for bits, share in shares.items() if share}


def _fits_shots(shots: int, result: dict[str, Any]) -> bool:
    counts = (share * shots for share in _frequencies(result).values())
    return all(abs(count - round(count)) < _COUNT_TOLERANCE for count in counts)


def _to_counts(shots: int, weights: Mapping[str, float]) -> dict[str, int]:
    """Return counts in these proportions. Rounding the running totals keeps their sum exact."""
    outcomes = sorted(weights)
    totals = np.cumsum([0, *(weights[outcome] for outcome in outcomes)])
    counts = np.diff(np.round(totals / totals[-1] * shots))
    return {outcome: int(n) for outcome, n in zip(outcomes, counts, strict=True) if n}
