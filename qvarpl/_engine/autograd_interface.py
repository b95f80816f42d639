"""Running a job inside PennyLane's ``qml.grad``, which is autograd, with JAX's derivatives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import jax
import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.tracer import Box

from qvarpl._engine.estimation import Fields
from qvarpl._engine.gradients import Zeros, check, straight_through
from qvarpl._engine.shifts import Shifts
from qvarpl._inputs.frameworks import concrete, enable_x64
from qvarpl._planning.job import Job
from qvarpl._results.estimate import Estimate, attach_counts

Function = Callable[..., tuple[Any, ...]]  # of arrays


def is_needed(job: Job) -> bool:
    """Return whether ``qml.grad`` is following the job's data."""
    return any(isinstance(leaf, Box) for leaf in jax.tree.leaves(job.items))


def run(job: Job, run_now: Callable[[Job], Estimate]) -> Estimate:
    """Run the job on its concrete values, and give the estimate derivatives for autograd."""
    differentiate = _by_shifts if job.settings.diff_method else _by_exact_circuit
    estimate, zeros = differentiate(job, run_now)
    zeros = Zeros(*(anp.reshape(zero, job.shape) for zero in zeros))
    return attach_counts(replace(estimate, **zeros.added_to(estimate)), estimate._counts)


def _by_exact_circuit(job: Job, run_now: Callable[[Job], Estimate]) -> tuple[Estimate, Any]:
    check(job)
    boxes, structure = jax.tree.flatten(job.items)

    def zeros_of(*leaves: Any) -> Zeros:
        return straight_through(job.family, job.settings, jax.tree.unflatten(structure, leaves))

    return run_now(_unboxed(job)), lift(zeros_of)(*boxes)


def _by_shifts(job: Job, run_now: Callable[[Job], Estimate]) -> tuple[Estimate, Any]:
    leaves, unboxed = jax.tree.leaves(job.items), _unboxed(job)
    shifts = Shifts.of(unboxed, [isinstance(leaf, Box) for leaf in leaves])
    tangents = [_differential(leaves[rule.leaf]) for rule in shifts.rules]
    with enable_x64(True):
        whole = _unboxed(shifts.added_to(unboxed))
    measured = run_now(whole)
    fields = Fields(*(getattr(measured, name) for name in Fields._fields))

    def zeros_of(*tangents: Any) -> Zeros:
        return shifts.changes(unboxed.items, fields, tangents)

    own = measured[np.arange(len(job)).reshape(job.shape)]
    converged = shifts.unshifted(fields).converged.reshape(job.shape)[()]
    return attach_counts(replace(own, converged=converged), own._counts), lift(zeros_of)(*tangents)


def _unboxed(job: Job) -> Job:
    return replace(job, items=jax.tree.map(concrete, job.items))


@primitive
def _differential(array: Any) -> Any:
    """Return zeros that have the first derivative of `array`."""
    return np.zeros_like(array)


def _pull_back_differential(_: Any, array: Any) -> Callable[[Any], Any]:
    if isinstance(array, Box):  # an outer gradient follows it too
        raise ValueError(
            "Under qml.grad, diff_method='parameter-shift' gives first derivatives only. For "
            "higher ones, use JAX."
        )
    return lambda cotangent: cotangent


defvjp(_differential, _pull_back_differential)


def lift(function: Function) -> Function:
    """Return a JAX function as one that autograd can differentiate, any number of times."""

    @primitive
    def lifted(*arrays: Any) -> tuple[Any, ...]:
        with enable_x64(True):
            return tuple(map(np.asarray, function(*map(np.asarray, arrays))))

    def reverse(wanted: tuple[int, ...], _: Any, arrays: tuple[Any, ...], __: Any) -> Any:
        def pull_back(*both: Any) -> tuple[Any, ...]:
            inputs, cotangents = both[: len(arrays)], both[len(arrays) :]
            _, backward = jax.vjp(lambda *given: tuple(function(*given)), *inputs)
            return tuple(backward(cotangents))

        def gradients(cotangents: tuple[Any, ...]) -> tuple[Any, ...]:
            found = lift(pull_back)(*arrays, *cotangents)
            return tuple(found[place] for place in wanted)

        return gradients

    defvjp_argnums(lifted, reverse)
    return lifted
