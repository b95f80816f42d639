"""What the caller gets from a run: its `Estimate`, its warnings and its errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qvarpl._engine.context import RunContext
from qvarpl._engine.estimation import Fields, Result
from qvarpl._inputs.checks import warn
from qvarpl._planning import limits
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import width
from qvarpl._results.estimate import Estimate, IncompleteError, Interrupted

_MOST_LISTED = 20  # columns or tasks, in a message


def estimate_of(job: Job, fields: Fields) -> Estimate:
    """Give flat arrays the job's shape, and say how they were obtained."""
    settings = job.settings
    return Estimate(
        **{name: array.reshape(job.shape)[()] for name, array in fields._asdict().items()},
        qubits=width(job),
        execution=settings.execution,
        device=settings.backend.name,
        method=settings.method,
        confidence=settings.confidence,
        labels=job.labels,
        statistic=job.family.statistic,
    )


def check_result(job: Job, result: Result) -> None:
    """Raise if a value overflowed, and warn if the method did not converge."""
    if overflowed := _names(job, np.isinf(result.fields.value)):
        raise ValueError(
            f"The {job.family.statistic} of {job.noun} {overflowed[0]!r} is too large for float64. "
            "Rescale the data."
        )
    if stalled := _names(job, ~result.fields.converged):
        method = job.settings.method
        reason = (
            limits.stopped_at_gate_limit(job)
            if result.met_gate_limit
            else method._convergence_advice()
        )
        warn(
            f"{method} did not converge on {len(stalled)} of {len(job) // job.problems_each} "
            f"{job.noun}s; see .converged. {reason}",
            RuntimeWarning,
        )


def incomplete(job: Job, estimate: Estimate, result: Result, context: RunContext) -> BaseException:
    """Return the error for a run that stopped early. It carries the work that had finished."""
    missing = _names(job, ~result.finished)
    message = (
        f"{_what_stopped(job, result)} Missing: {_listed(missing)}. This error's .estimate holds "
        "the rest, and .missing names the gaps."
    )
    tasks: dict[object, list[str]] = {}
    for position, ids in sorted(context.tasks.items()):
        name = job.name(position)
        tasks[name] = list(dict.fromkeys([*tasks.get(name, []), *ids]))
    if tasks:
        message += " Its .tasks lists what was submitted."
    if job.settings.journal:
        message += " To resume, make the same call again."
    kind = Interrupted if isinstance(result.error, KeyboardInterrupt) else IncompleteError
    return kind(message, estimate, missing, tasks)


def incomplete_under_jax(job: Job, result: Result, context: RunContext) -> RuntimeError:
    """Return the same for a callback. JAX passes on only its text, so that has to say it all."""
    message = _what_stopped(replace(job, noun="problem"), result)
    unfinished = np.flatnonzero(~result.finished).tolist()
    if tasks := [task for problem in unfinished for task in context.tasks.get(problem, [])]:
        message += f" The others have the tasks {_listed(list(dict.fromkeys(tasks)))}."
    if journal := job.settings.journal:
        return RuntimeError(
            f"{message} The journal {journal} keeps what was sent. To resume, make the same call "
            "again, or run the same loop from its start: only what is missing is sent."
        )
    return RuntimeError(
        f"{message} Under JAX the finished work is lost. To be able to resume, pass journal=path."
    )


def _what_stopped(job: Job, result: Result) -> str:
    total = len(job) // job.problems_each
    finished = total - len(_names(job, ~result.finished))
    return f"The run stopped on {result.error!r}, with {finished} of {total} {job.noun}s finished."


def _names(job: Job, chosen: np.ndarray) -> list[object]:
    """Return the columns or records that have a chosen problem."""
    owners = np.flatnonzero(chosen.reshape(-1, job.problems_each).any(axis=1))
    return [job.name(owner * job.problems_each) for owner in owners.tolist()]


def _listed(names: Sequence[object]) -> str:
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more
