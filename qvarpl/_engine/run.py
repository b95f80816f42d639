"""Running a job, from its checks to its `Estimate`."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from qvarpl._devices.journal import opened
from qvarpl._engine import autograd_interface, batching, gradients, jax_interface, workers
from qvarpl._engine.estimation import Fields, Result
from qvarpl._engine.progress import progress_bar
from qvarpl._engine.round import RunContext
from qvarpl._inputs.checks import warn
from qvarpl._inputs.frameworks import concrete
from qvarpl._planning import limits
from qvarpl._planning.budget import BudgetTracker
from qvarpl._planning.job import Job
from qvarpl._planning.settings import warn_of_noise
from qvarpl._planning.sizes import width
from qvarpl._results.counts import Counts
from qvarpl._results.estimate import Estimate, IncompleteError, Interrupted, attach_counts

_MOST_LISTED = 20  # missing columns, in a message


def run(job: Job, key: Any) -> Estimate:
    """Run a job as part of any transformation that the caller is in. `key` is from `key_of`."""
    if autograd_interface.is_needed(job):
        gradients.check(job)
        estimate = run_now(replace(job, items=jax.tree.map(concrete, job.items)), key)
        return autograd_interface.with_gradients(estimate, job)
    if jax_interface.is_needed(job, key):
        _check_job(job)
        return estimate_of(job, jax_interface.run(job, key))
    return run_now(job, key)


def run_now(job: Job, key: np.ndarray | None) -> Estimate:
    """Run a job on concrete data. If it stops early, raise an error that carries what finished."""
    _check_job(job)
    job, settings = batching.padded_if_small(job), job.settings
    budget = BudgetTracker(settings.budget, len(job))
    with opened(settings.journal) as journal, progress_bar(len(job), settings.progress) as progress:
        context = RunContext(budget, limits.most_steps(job), progress, journal)
        result = workers.estimate(job, key, context)

    counts = Counts(tuple(result.rounds), from_journal=context.read_from_journal)
    estimate = attach_counts(estimate_of(job, result.fields), counts)
    if result.error:
        raise _unfinished(job, estimate, result, context) from result.error
    check_result(job, result.fields)
    return estimate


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


def check_result(job: Job, fields: Fields) -> None:
    """Raise if a value overflowed, and warn if the method did not converge."""
    if overflowed := _names(job, np.isinf(fields.value)):
        raise ValueError(
            f"The {job.family.statistic} of {job.noun} {overflowed[0]!r} is too large for float64. "
            "Rescale the data."
        )
    if stalled := _names(job, ~fields.converged):
        method = job.settings.method
        warn(
            f"{method} did not converge on {len(stalled)} of {len(job) // job.problems_each} "
            f"{job.noun}s; see .converged. {method._convergence_advice()}",
            RuntimeWarning,
        )


def _check_job(job: Job) -> None:
    job.settings.backend.check()
    limits.check_limits(job)
    warn_of_noise(job.settings)


def _names(job: Job, chosen: np.ndarray) -> list[object]:
    """Return the columns or records that have a chosen problem."""
    owners = np.flatnonzero(chosen.reshape(-1, job.problems_each).any(axis=1))
    return [job.name(owner * job.problems_each) for owner in owners.tolist()]


def _unfinished(job: Job, estimate: Estimate, result: Result, context: RunContext) -> BaseException:
    missing, total = _names(job, ~result.finished), len(job) // job.problems_each
    listed = ", ".join(map(repr, missing[:_MOST_LISTED]))
    if len(missing) > _MOST_LISTED:
        listed += ", ..."
    message = (
        f"The run stopped on {result.error!r}, with {total - len(missing)} of {total} {job.noun}s "
        f"finished. Missing: {listed}. This error's .estimate holds the rest, and .missing names "
        "the gaps."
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
