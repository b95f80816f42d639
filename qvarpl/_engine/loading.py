"""The first stage of a run, in JAX: from the data to each circuit's parameters.

If JAX is the executor, this stage also simulates the circuit A, as one vmapped QNode.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qvarpl._engine.batching import BatchSizes, chunk_size
from qvarpl._engine.randomness import Streams
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import enable_x64
from qvarpl._planning.job import Job
from qvarpl._problems.family import Family, Loaded
from qvarpl._problems.problem import Problem


class Group(NamedTuple):
    """Loaded problems from the position `start` on, with their random streams.

    `epsilon` is the machine precision in which they were loaded.
    """

    start: int
    loaded: Loaded
    streams: Streams
    epsilon: float = float(np.finfo(float).eps)


def load_groups(job: Job, key: np.ndarray | None, sizes: BatchSizes) -> Iterator[Group]:
    """Load concrete items a group at a time, in float64."""
    if job.common is not None:
        with jax.core.eval_context(), enable_x64(True):
            common = jax.device_put(job.common)
    else:
        common = None
    groups = (job.sliced(start, start + sizes.group) for start in range(0, len(job), sizes.group))
    pending = (
        (each, _dispatch(each, common, sizes.chunk, job.simulated_by_jax)) for each in groups
    )
    # JAX works in the background. Looking one group ahead starts it before this one is waited for.
    for (group, chunks), _ in pairwise(chain(pending, [(job, [])])):
        streams = Streams(key, np.asarray(group.streams))
        yield Group(group.start, _join(chunks, len(group)), streams)


def load_all(job: Job) -> Loaded:
    """Load all of a job's concrete items in float64, and simulate nothing."""
    return _join(_dispatch(job, None, chunk_size(job), simulate=False), len(job))


def load_traced(job: Job, items: Any, simulate: bool) -> Loaded:
    """Load any number of traced items, a chunk at a time."""
    if not jax.tree.leaves(items):
        return jax.tree.map(jnp.asarray, _load_without_items(job.family))

    def one(item: Any) -> Loaded:
        chunk = jax.tree.map(lambda leaf: leaf[None], item)
        return jax.tree.map(itemgetter(0), _load_chunk(chunk, None, job.family, simulate))

    return jax.lax.map(one, items, batch_size=chunk_size(job))


def problems_of(family: Family, loaded: Loaded) -> list[Problem]:
    """Return each loaded problem, with its parameters in NumPy."""
    with private_queue():
        return [family.problem(params) for params in params_of(loaded)]


def params_of(loaded: Loaded) -> list[Any]:
    """Return the parameters of each loaded problem."""
    return [jax.tree.map(itemgetter(row), loaded.params) for row in range(len(loaded.factor))]


@partial(jax.jit, static_argnames=("family", "simulate"))
def _load_chunk(items: Any, common: Any, family: Family, simulate: bool) -> Loaded:
    def one(item: Any) -> Loaded:
        loaded = family.load(item, common)
        if simulate:
            with private_queue():
                probability = family.probability(loaded.params)
            loaded = loaded._replace(params=None, probability=probability)
        else:  # they are bound for a device, and their derivatives may be infinite
            loaded = loaded._replace(params=jax.lax.stop_gradient(loaded.params))
        return jax.tree.map(jnp.asarray, loaded)

    return jax.vmap(one)(items)


def _load_without_items(family: Family) -> Loaded:
    """Load the single problem of a family that holds all its own parameters."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], family.load((), None))


def _dispatch(job: Job, common: Any, chunk: int, simulate: bool) -> list[Loaded]:
    """Hand each chunk to JAX, without waiting for its result."""
    if not jax.tree.leaves(job.items):
        return [_load_without_items(job.family)]

    def fill(rows: np.ndarray) -> np.ndarray:
        """Repeat the last row of a short chunk, so that it needs no compilation of its own."""
        return rows if len(rows) == chunk else rows.take(range(chunk), 0, mode="clip")

    chunks = []
    # The scoped switches leave the caller's precision, and any trace of theirs, as they are.
    with jax.core.eval_context(), enable_x64(True):
        for start in range(0, len(job), chunk):
            items = jax.tree.map(fill, job.sliced(start, start + chunk).dense_items())
            chunks.append(_load_chunk(items, common, job.family, simulate))
    return chunks


def _join(chunks: list[Loaded], count: int) -> Loaded:
    """Wait for the chunks, and return their first `count` problems in NumPy."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *chunks)
