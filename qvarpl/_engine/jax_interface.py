"""Running a job inside the caller's ``jax.jit``, ``jax.vmap`` or ``jax.grad``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from qvarpl._circuits.template import widen
from qvarpl._engine import gradients
from qvarpl._engine.batching import group_size
from qvarpl._engine.callback import on_host
from qvarpl._engine.context import running
from qvarpl._engine.estimation import Fields, estimate_groups
from qvarpl._engine.loading import Group, load_traced
from qvarpl._engine.randomness import Streams
from qvarpl._engine.reporting import incomplete_under_jax
from qvarpl._engine.shifts import Shifts
from qvarpl._planning import limits
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._planning.sizes import totals
from qvarpl._problems.family import Family, Loaded


def is_needed(job: Job, key: Any) -> bool:
    """Return whether the job must run as a part of the caller's traced code."""
    if _is_traced((job.items, key)):
        return True
    # Unseeded draws that were made while JAX compiles a function would be constants of it.
    return key is None and job.settings.takes_shots and _is_traced(jax.device_put(0))


def run(job: Job, key: Any) -> Fields:
    """Run a job in the caller's precision."""
    items = job.items if _is_traced(job.items) else job.family.narrowed(job.items)
    fields = _run(items, key, job.family, job.settings, len(job))
    # Unless it is being compiled, let the host side finish before the caller builds more circuits.
    jax.block_until_ready(fields.converged)
    return fields


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@partial(jax.jit, static_argnames=("family", "settings", "count"))
def _run(items: Any, key: Any, family: Family, settings: Settings, count: int) -> Fields:
    job = Job(family, settings, items, (count,)).without_values()
    if not jax.tree.leaves(items):
        return _estimate(job, items, key)
    if settings.diff_method:
        return _estimate_with_shifts(job, items, key)
    fields = _estimate(job, items, key)
    return fields._replace(**gradients.straight_through(family, settings, items).added_to(fields))


def _estimate(job: Job, items: Any, key: Any) -> Fields:
    """Load the items in the caller's program, and run the method behind a callback."""
    loaded = load_traced(job, jax.lax.stop_gradient(items), job.simulated_by_jax)

    # The group's size is found here, since the host side must not call back into JAX.
    estimate = partial(_estimate_on_host, job, group_size(job), limits.most_steps(job))
    return on_host(estimate, _shapes_of_fields(job), loaded, key, random=key is None)


_estimate_with_shifts = jax.custom_jvp(_estimate, nondiff_argnums=(0,))


@partial(_estimate_with_shifts.defjvp, symbolic_zeros=True)
def _measure_gradient(job: Job, primals: Any, tangents: Any) -> tuple[Fields, Fields]:
    """Run the job and its shifted problems as one. JAX calls this only for a derivative."""
    (items, key), item_tangents = primals, jax.tree.leaves(tangents[0])
    shifts = Shifts.of(job, [not isinstance(each, SymbolicZero) for each in item_tangents])
    whole = shifts.added_to(replace(job, items=items))
    limits.check_limits(whole.without_values())
    # A higher derivative comes back here, and shifts the shifted problems.
    measured = _estimate_with_shifts(whole.without_values(), whole.items, key)
    change = shifts.changes(items, measured, [item_tangents[rule.leaf] for rule in shifts.rules])
    fields = shifts.unshifted(measured)
    zeros = Fields(*map(zero_from_primal, fields))
    value, probability = change
    return fields, zeros._replace(value=value, low=value, high=value, probability=probability)


def _shapes_of_fields(job: Job) -> Fields:
    real, integer = jnp.result_type(float), jnp.result_type(int)
    fits = totals(job.settings.method.plan(), job.settings.backend).queries <= np.iinfo(integer).max
    dtypes = Fields(real, real, real, real, queries=integer if fits else real, converged=bool)
    return Fields(*(jax.ShapeDtypeStruct(job.shape, dtype) for dtype in dtypes))


def _estimate_on_host(job: Job, group: int, most_steps: float, loaded: Loaded, key: Any) -> Fields:
    """Run the method on every problem of every vmapped call, as one job."""
    shape, count = loaded.factor.shape, loaded.factor.size
    limits.check_budget(job.settings, count)
    epsilon = float(np.finfo(loaded.factor.dtype).eps)
    flat = jax.tree.map(lambda a: widen(a.reshape(count, *a.shape[len(shape) :])), loaded)
    keys = None if key is None else np.repeat(key.reshape(-1, 2), len(job), axis=0)
    positions = np.arange(count) % len(job)  # each call draws as it would alone

    def groups() -> Iterator[Group]:
        for start in range(0, count, group):
            rows = itemgetter(slice(start, start + group))
            streams = Streams(jax.tree.map(rows, keys), rows(positions))
            yield Group(start, jax.tree.map(rows, flat), streams, epsilon)

    # A bar that nobody asked for would be drawn anew in each step of a training loop.
    settings = replace(job.settings, progress=bool(job.settings.progress))
    batch = replace(job, settings=settings, shape=(count,))
    with running(batch, most_steps) as context:
        result = estimate_groups(batch, groups(), context)
    if result.error:
        raise incomplete_under_jax(batch, result, context) from result.error
    return Fields(*(array.reshape(shape) for array in result.fields))
