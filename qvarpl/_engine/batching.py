"""How a job's problems are split up. No split changes a result.

JAX loads a *chunk* of problems in one call, and the method takes a *group* at a time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from qvarpl._planning import limits
from qvarpl._planning.job import Job

_CHUNK_AMPLITUDES = 2**18  # one compiled call's states, sized for the processor's cache
_SMALL_AMPLITUDES = 2**16  # up to here, a job runs in a hundredth of its time to compile
_PIVOT_CHUNK = 256  # fixed, so that QODA's score of a record does not depend on its batch
_GROUP_AMPLITUDES = 2**24  # the work between two updates of the progress bar
_GROUP_OUTCOMES = 2**20  # the counts of phase outcomes that are held at once
_GROUP_SIZE = 1024  # the most problems in a group
_TASKS_PER_WORKER = 8  # enough to even out their loads, and to move the progress bar


class BatchSizes(NamedTuple):
    """The problems in a chunk and in a group. A slice of a job uses those of the whole."""

    chunk: int
    group: int

    @classmethod
    def of(cls, job: Job) -> "BatchSizes":
        """Return the sizes for a whole job."""
        group = group_size(job)
        return cls(min(chunk_size(job), group), group)


def chunk_size(job: Job) -> int:
    """Return how many problems JAX takes in one vmapped call."""
    most = min(max(1, _CHUNK_AMPLITUDES >> job.family.contracted_qubits), _GROUP_SIZE)
    if job.common is not None:
        return min(most, _PIVOT_CHUNK)
    return math.ceil(len(job) / math.ceil(len(job) / most))


def group_size(job: Job) -> int:
    """Return how many problems the method takes at a time."""
    if not job.simulated_by_jax:
        return limits.batch_size(job)
    phase_qubits = job.qubits - job.family.qubits
    most = min(_GROUP_SIZE, _GROUP_AMPLITUDES >> job.device_qubits, _GROUP_OUTCOMES >> phase_qubits)
    chunk = chunk_size(job)
    return max(most // chunk * chunk or most, 1)


def task_size(job: Job, chunk: int, workers: int, on_cluster: bool) -> int:
    """Return how many problems a worker is sent at a time."""
    even = math.ceil(len(job) / workers)
    # On a cluster, common data travels inside one task a worker. It is then sent once, and unlike
    # scattered data it is not lost with a worker.
    if on_cluster and job.common is not None:
        return even
    return max(math.ceil(even / _TASKS_PER_WORKER), min(chunk, even))


def padded_if_small(job: Job) -> Job:
    """Give a small job a shape that JAX may have compiled already, as in a ``groupby``."""
    if not job.simulated_by_jax or len(job) << job.device_qubits > _SMALL_AMPLITUDES:
        return job
    family, items = job.family.padded(job.dense_items())
    return replace(job, family=family, items=items)
