"""Running a job, from its checks to its `Estimate`."""

from functools import partial
from typing import Any

import numpy as np

from qvarpl._engine import autograd_interface, batching, jax_interface, workers
from qvarpl._engine.context import running
from qvarpl._engine.reporting import check_result, estimate_of, incomplete
from qvarpl._planning import limits
from qvarpl._planning.job import Job
from qvarpl._planning.settings import warn_of_noise
from qvarpl._results.counts import Counts
from qvarpl._results.estimate import Estimate, attach_counts


def run(job: Job, key: Any) -> Estimate:
    """Run a job as part of any transformation that the caller is in. `key` is from `key_of`."""
    if autograd_interface.is_needed(job):
        return autograd_interface.run(job, partial(run_now, key=key))
    if jax_interface.is_needed(job, key):
        _check_job(job)
        return estimate_of(job, jax_interface.run(job, key))
    return run_now(job, key)


def run_now(job: Job, key: np.ndarray | None) -> Estimate:
    """Run a job on concrete data. If it stops early, raise an error that carries what finished."""
    _check_job(job)
    job = batching.padded_if_small(job)
    with running(job, limits.most_steps(job)) as context:
        result = workers.estimate(job, key, context)

    counts = Counts(tuple(result.rounds), from_journal=context.read_from_journal)
    estimate = attach_counts(estimate_of(job, result.fields), counts)
    if result.error:
        raise incomplete(job, estimate, result, context) from result.error
    check_result(job, result)
    return estimate


def _check_job(job: Job) -> None:
    job.settings.backend.check()
    limits.check_limits(job)
    warn_of_noise(job.settings)
