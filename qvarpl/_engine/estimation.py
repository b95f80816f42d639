"""The second stage of a run, in NumPy: the method estimates each loaded problem."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qvarpl._engine.context import RunContext
from qvarpl._engine.loading import Group, params_of, problems_of
from qvarpl._engine.planned import PlannedRunner
from qvarpl._engine.runners import CircuitRunner, CountingRunner, SubspaceRunner
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._methods.base import AmplitudeEstimate, Goal
from qvarpl._methods.contract import checked_estimate
from qvarpl._planning.executor import Executor
from qvarpl._planning.job import Job
from qvarpl._results.counts import RoundCounts
from qvarpl._simulate.state_vectors import final_state

_ROUNDING_ERRORS = 256  # a bound on the relative error of a scale, in machine epsilons


class Fields(NamedTuple):
    """The arrays of an `Estimate`, with one entry a problem."""

    value: Any
    low: Any
    high: Any
    probability: Any
    queries: Any
    converged: Any


@dataclass
class Result:
    """Estimates of the problems from `start` on. If not all are `finished`, `error` says why."""

    start: int
    fields: Fields
    finished: np.ndarray
    rounds: list[RoundCounts] = field(default_factory=list)
    error: BaseException | None = None
    met_gate_limit: bool = False

    @classmethod
    def missing(cls, job: Job) -> "Result":
        """Return the result of a job that has not run."""
        value, low, high, probability = np.full((4, len(job)), np.nan)
        converged, finished = np.zeros((2, len(job)), dtype=bool)
        queries = np.zeros(len(job), np.int64)
        return cls(job.start, Fields(value, low, high, probability, queries, converged), finished)

    def add(self, other: "Result", context: RunContext) -> None:
        """Fill in the result of some of the problems, and report the progress."""
        first = other.start - self.start
        rows = slice(first, first + len(other.finished))
        for whole, array in zip(self.fields, other.fields, strict=True):
            whole[rows] = array
        self.finished[rows] = other.finished
        self.rounds += other.rounds
        self.error = self.error or other.error
        self.met_gate_limit |= other.met_gate_limit
        context.progress.advance(int(np.count_nonzero(other.finished)))

    @contextmanager
    def catching_errors(self, context: RunContext) -> Iterator[None]:
        """Store an error in the result, if raising it would lose finished or submitted work."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, Exception) and not (self.finished.any() or context.tasks):
                raise
            self.error = error


def estimate_groups(job: Job, groups: Iterable[Group], context: RunContext) -> Result:
    """Run the method on one group after another, until one fails."""
    result = Result.missing(job)
    with result.catching_errors(context):
        for group in groups:
            result.add(estimate_group(job, group, _runner(job, group, context)), context)
            if result.error:
                break
    return result


def estimate_group(job: Job, group: Group, runner: CountingRunner) -> Result:
    """Let the method run its circuits, and turn the probabilities that it finds into values."""
    settings, loaded = job.settings, group.loaded
    with np.errstate(over="ignore", under="ignore"):
        found = _run_method(job, group, runner)
        finished = ~runner.failed
        # An adaptive method's interval holds after any round.
        known = (finished | (runner.queries > 0)) if settings.method.adaptive else finished
        probability, least, most = np.where(
            known, [found.probability, found.low, found.high], np.nan
        )
        value = low = high = loaded.value(probability)
        if settings.takes_shots:
            low, high = _interval(group, least, most)
    fields = Fields(value, low, high, probability, runner.queries, found.converged & finished)
    rounds = [counts._replace(start=group.start) for counts in runner.rounds]
    return Result(group.start, fields, finished, rounds, runner.error, runner.met_gate_limit)


def _run_method(job: Job, group: Group, runner: CountingRunner) -> AmplitudeEstimate:
    """Run the method. If it fails after a device ran, mark all as failed and store the error."""
    settings, loaded, method = job.settings, group.loaded, job.settings.method
    share, offset = job.family.good.share, np.array(loaded.offset)
    keeps_twirls = settings.backend.capabilities.keeps_twirls
    goal = Goal(settings.confidence, loaded.scale, settings.threshold, share, offset, keeps_twirls)
    try:
        found = method.estimate(PlannedRunner(method, runner), goal)
        return checked_estimate(
            method, found, has_no_data=runner.failed | ~np.isfinite(loaded.scale)
        )
    except (Exception, KeyboardInterrupt) as error:
        if not (runner.error or (runner.is_paid and runner.rounds)):
            raise
        runner.failed[:], runner.error = True, runner.error or error
        unknown = np.full(len(runner), np.nan)
        return AmplitudeEstimate(unknown, unknown, unknown)


def _interval(group: Group, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values at two probabilities, widened by their rounding errors."""
    loaded, margin = group.loaded, _ROUNDING_ERRORS * group.epsilon
    least = np.where((least <= 0) & (loaded.offset != 0), -margin, least)
    most = np.where(most >= 1, 1 + margin, most)
    last_digit = np.where(loaded.varies, np.abs(loaded.offset) * group.epsilon, 0.0)
    return loaded.value(least) - last_digit, loaded.value(most) + last_digit


def _runner(job: Job, group: Group, context: RunContext) -> CountingRunner:
    """Return the runner for the job's executor."""
    backend, damping, loaded = job.settings.backend, job.settings.method.damping, group.loaded

    def subspace(probability: np.ndarray) -> SubspaceRunner:
        return SubspaceRunner(probability, damping, group.streams, backend, context)

    match job.executor:
        case Executor.CIRCUIT:
            return CircuitRunner(job, problems_of(job.family, loaded), damping, group, context)
        case Executor.JAX:  # rounding can leave a contracted mean just below 0
            return subspace(np.nan_to_num(loaded.probability).clip(min=0))
        case Executor.CONTRACTION:
            found = [_contracted_probability(job, params) for params in params_of(loaded)]
            return subspace(np.clip(found, 0, 1))
        case Executor.ORACLE:
            device = CircuitRunner(job, problems_of(job.family, loaded), 1.0, group, context)
            runner = subspace(device.exact())
            runner.failed, runner.error = device.failed, device.error
            return runner


def _contracted_probability(job: Job, params: Any) -> float:
    with private_queue():
        contraction = job.family.contraction(params)
        state = final_state(contraction, job.settings.backend.open(contraction.qubits))
    return contraction.probability(state)
