"""Running a job's two stages, in this process or spread over joblib's workers."""

from copy import copy
from dataclasses import replace

import joblib
import numpy as np
from joblib.parallel import MultiprocessingBackend, get_active_backend

from qvarpl._engine.batching import BatchSizes, task_size
from qvarpl._engine.estimation import Result, estimate_groups
from qvarpl._engine.loading import load_groups
from qvarpl._engine.round import RunContext
from qvarpl._inputs.seeds import fresh_key
from qvarpl._planning.budget import BudgetTracker
from qvarpl._planning.job import Job


def estimate(job: Job, key: np.ndarray | None, context: RunContext) -> Result:
    """Run a job here, unless workers are asked for and its device can travel to them."""
    sizes, workers = BatchSizes.of(job), joblib.effective_n_jobs(job.settings.n_jobs)
    spreads = workers > 1 and len(job) > 1 and context.journal is None
    backend = job.settings.backend.for_workers() if spreads else None
    if backend is None:
        return _estimate_here(job, key, sizes, context)

    job = replace(job, settings=replace(job.settings, backend=backend))
    # The copies of a device have one random state. With a key, none of them takes the shots.
    key = fresh_key() if key is None else key
    size = task_size(job, sizes.chunk, workers, _on_cluster())
    parts = (job.sliced(start, start + size) for start in range(0, len(job), size))
    send = joblib.delayed(_estimate_on_worker)
    tasks = (send(part, key, sizes, context.budget, context.most_steps) for part in parts)
    result = Result.missing(job)
    with result.catching_errors(context):
        for part in _pool(workers)(tasks):
            result.add(part, context)
    return result


def _estimate_here(
    job: Job, key: np.ndarray | None, sizes: BatchSizes, context: RunContext
) -> Result:
    return estimate_groups(job, load_groups(job, key, sizes), context)


def _estimate_on_worker(
    part: Job, key: np.ndarray, sizes: BatchSizes, budget: BudgetTracker, most_steps: float
) -> Result:
    return _estimate_here(part, key, sizes, RunContext(copy(budget), most_steps))


def _on_cluster() -> bool:
    active, _ = get_active_backend()
    return "Dask" in type(active).__name__


def _pool(workers: int) -> joblib.Parallel:
    active, _ = get_active_backend()
    if isinstance(active, MultiprocessingBackend):  # it forks, and JAX hangs in a forked process
        return joblib.Parallel(workers, "loky", batch_size=1, return_as="generator_unordered")
    form = "generator_unordered" if active.supports_return_generator else "list"
    return joblib.Parallel(workers, batch_size=1, return_as=form)
