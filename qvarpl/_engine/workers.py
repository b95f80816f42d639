"""Running a job's two stages, in this process or spread over joblib's workers."""

from dataclasses import replace
from typing import Any

import joblib
import numpy as np
from joblib.parallel import MultiprocessingBackend, get_active_backend

from qvarpl._engine.batching import BatchSizes, task_size
from qvarpl._engine.context import RunContext
from qvarpl._engine.estimation import Result, estimate_groups
from qvarpl._engine.loading import load_groups
from qvarpl._inputs.seeds import fresh_key
from qvarpl._planning.job import Job


def estimate(job: Job, key: np.ndarray | None, context: RunContext) -> Result:
    """Run a job here, unless workers are asked for and its device can travel to them."""
    sizes, workers = BatchSizes.of(job), joblib.effective_n_jobs(job.settings.n_jobs)
    spreads = workers > 1 and len(job) > 1 and context.journal is None
    backend = job.settings.backend.for_workers() if spreads else None
    if backend is None:
        return _estimate_here(job, key, sizes, context)

    job = replace(job, settings=replace(job.settings, backend=backend))
    # Copies of a device would all draw the same shots. With a key, qvarpl draws them instead.
    key = fresh_key() if key is None else key
    joblib_backend, _ = get_active_backend()
    size = task_size(job, sizes.chunk, workers, "Dask" in type(joblib_backend).__name__)
    slices = (job.sliced(start, start + size) for start in range(0, len(job), size))
    worker_context = RunContext(context.budget, context.problems, context.most_steps)
    tasks = (joblib.delayed(_estimate_here)(each, key, sizes, worker_context) for each in slices)
    result = Result.missing(job)
    with result.catching_errors(context):
        for finished in _pool(joblib_backend, workers)(tasks):
            result.add(finished, context)
    return result


def _estimate_here(
    job: Job, key: np.ndarray | None, sizes: BatchSizes, context: RunContext
) -> Result:
    return estimate_groups(job, load_groups(job, key, sizes), context)


def _pool(active: Any, workers: int) -> joblib.Parallel:
    if isinstance(active, MultiprocessingBackend):  # it forks, and JAX hangs in a forked process
        return joblib.Parallel(workers, "loky", batch_size=1, return_as="generator_unordered")
    form = "generator_unordered" if active.supports_return_generator else "list"
    return joblib.Parallel(workers, batch_size=1, return_as=form)
