"""Running a job's method on counts that were taken elsewhere."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from qvarpl._engine.batching import BatchSizes, chunk_size
from qvarpl._engine.context import RunContext
from qvarpl._engine.estimation import Result, estimate_group
from qvarpl._engine.loading import load_groups
from qvarpl._engine.reporting import check_result, estimate_of
from qvarpl._engine.runners import CountingRunner
from qvarpl._inputs.frameworks import is_traced
from qvarpl._planning import limits
from qvarpl._planning.budget import Budget
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings, warn_of_noise
from qvarpl._results.counts import Counts
from qvarpl._results.estimate import Estimate, attach_counts

_GROUP_OUTCOMES = 2**16  # held at a time, over all circuits of a group


class ReplayRunner(CountingRunner):
    """Hands out counts that are shaped (problems, circuits, outcomes), whatever shots are asked."""

    def __init__(self, job: Job, counts: np.ndarray, context: RunContext) -> None:
        super().__init__(len(counts), job.settings.backend, context)
        self._counts = counts

    def _exact(self) -> np.ndarray:
        raise TypeError("Counts hold no exact probability.")

    def _amplify(self, powers: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bad, good = np.moveaxis(self._counts, 2, 0) * (shots > 0)
        return good, bad + good

    def _phases(self, bits: int, shots: int) -> np.ndarray:
        return self._counts[:, 0]


def check_replayable(settings: Settings) -> None:
    """Raise if the method's circuits are not known beforehand, or give no counts."""
    if settings.method.adaptive:
        raise ValueError(
            f"method={settings.method} is adaptive: it chooses each circuit from the counts before "
            "it, so they cannot all be run beforehand. Take the tapes and the counts with a fixed "
            "method, such as qv.Ladder() or qv.Robust()."
        )
    if not settings.takes_shots:
        raise ValueError(
            f"method={settings.method} reads a simulator's state, and takes no counts. Pass the "
            "method that the circuits were written for."
        )


def replay(job: Job, counts: Any) -> Estimate:
    """Return the estimate that a run with these counts would give. Nothing is simulated."""
    from qvarpl._results.given_counts import read_counts  # pandas is slow to import

    if any(map(is_traced, jax.tree.leaves(job.items))):
        raise TypeError(
            "from_counts needs the values of x, and has no gradient. Call it outside jax.jit, "
            "jax.vmap, jax.grad and qml.grad."
        )
    job = replace(job, settings=replace(job.settings, execution="circuit"))
    limits.check_readable(job)
    given = read_counts(job, counts)
    warn_of_noise(job.settings)

    plan = job.settings.method.plan()
    shape = len(plan), max(2 ** plan[0].bits // 2 + 1, 2)
    size = max(1, _GROUP_OUTCOMES // int(np.prod(shape)))
    result, context = Result.missing(job), RunContext(Budget(), len(job))
    for group in load_groups(job, None, BatchSizes(chunk=min(chunk_size(job), size), group=size)):
        dense = np.zeros((len(group.loaded.factor), *shape), np.int64)
        rows = slice(*np.searchsorted(given.problem, [group.start, group.start + len(dense)]))
        places = given.problem[rows] - group.start, given.slot[rows], given.outcome[rows]
        np.add.at(dense, places, given.times[rows])
        result.add(estimate_group(job, group, ReplayRunner(job, dense, context)), context)

    check_result(job, result)
    estimate = replace(estimate_of(job, result.fields), execution="counts", device="unknown")
    return attach_counts(estimate, Counts(tuple(result.rounds)))
