"""Derivatives. Whatever the method, an estimate has those of the exact circuit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from pennylane.devices import Device

from qvarpl._circuits.template import widen
from qvarpl._engine.callback import on_host
from qvarpl._engine.loading import load_traced
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.family import Family, Loaded
from qvarpl._simulate.state_vectors import adjoint_gradient, final_state


class Zeros(NamedTuple):
    """Zeros that have the derivatives of the exact circuit's value and probability."""

    value: Any
    probability: Any

    def added_to(self, estimate: Any) -> dict[str, Any]:
        """Return the fields of an estimate that can be differentiated, with these derivatives."""
        return {
            "value": estimate.value + self.value,
            "low": estimate.low + self.value,
            "high": estimate.high + self.value,
            "probability": estimate.probability + self.probability,
        }


def check(job: Job) -> None:
    """Raise if the job's device has no exact circuit to differentiate."""
    backend = job.settings.backend
    if not backend.capabilities.ideal:
        raise ValueError(
            f"No gradient can be had from this device: {backend.name} may be noisy. "
            "Pass diff_method='parameter-shift' to measure it there, differentiate on an ideal "
            "simulator, or apply jax.lax.stop_gradient to the input."
        )


@partial(jax.jit, static_argnums=(0, 1))
def straight_through(family: Family, settings: Settings, items: Any) -> Zeros:
    """Return the zeros for these items. The exact circuit runs only if they are differentiated."""
    first, *_ = jax.tree.leaves(items)
    return _zeros(Job(family, settings, items, (len(first),)).without_values(), items)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _zeros(job: Job, items: Any) -> Zeros:
    return Zeros(jnp.zeros(len(job)), jnp.zeros(len(job)))


@_zeros.defjvp
def _zeros_jvp(job: Job, primals: Any, tangents: Any) -> tuple[Zeros, Zeros]:
    check(job)
    [items], [moves] = primals, tangents
    if _takes_adjoint_method(job, items):
        flat_moves, _ = ravel_pytree(moves)
        changes = Zeros(*(row @ flat_moves for row in _adjoint_jacobian(job, items)))
    else:
        _, changes = jax.jvp(partial(_exact, job), primals, tangents)
    return _zeros(job, items), Zeros(*(change.astype(jnp.result_type(float)) for change in changes))


def _exact(job: Job, items: Any, state: Any = None) -> Zeros:
    """Return the value and the probability, from a circuit that JAX can look into.

    If the `state` after an observable's gates is given, they are not simulated again.
    """
    smooth = job.family.smooth()
    if state is None:
        loaded = load_traced(replace(job, family=smooth), items, simulate=True)
    else:
        loaded = jax.vmap(partial(_load_in_state, smooth, state))(items)
    # A constant column's value needs no circuit, but its derivatives do.
    value, probability = loaded._replace(varies=True).value(loaded.probability), loaded.probability
    if smooth != job.family:  # whose circuit has the same value at another probability
        own = load_traced(job, items, simulate=False)._replace(varies=True)
        unit = jax.lax.stop_gradient(own.scale)  # so that no square underflows
        probability = ((value - own.offset) / unit) / (own.scale / unit)
    return Zeros(value, probability)


def _load_in_state(family: Family, state: Any, item: Any) -> Loaded:
    loaded = family.load(item, None)
    with private_queue():
        probability = family.contraction(loaded.params).probability(state)
    return loaded._replace(params=None, probability=probability)


# A simulator's own adjoint method, for the one problem of a state or an observable. It runs in far
# less time than JAX takes to compile the backward pass of a long circuit.


def _takes_adjoint_method(job: Job, items: Any) -> bool:
    _, parameters = _split(job, items)
    are_angles = [parameter.ndim == 1 and parameter.dtype.kind == "f" for parameter in parameters]
    return job.settings.backend.capabilities.adjoint and bool(are_angles) and all(are_angles)


def _split(job: Job, arrays: Any) -> tuple[list[Any], list[Any]]:
    """Return the array of an operator's numbers, if they are traced, and the gates' parameters."""
    leaves = jax.tree.leaves(arrays)
    count = 0 if job.family.smooth() == job.family else 1
    return leaves[:count], leaves[count:]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _adjoint_jacobian(job: Job, items: Any) -> Zeros:
    """Return the derivatives in each number of the items. The device gives those in the angles."""
    loaded, (numbers, angles) = load_traced(job, items, simulate=False), _split(job, items)
    slopes = _on_device(job, adjoint_gradient, (len(angles),), loaded.params)[None]
    in_angles = Zeros(loaded.scale * slopes, slopes)
    if not numbers:
        return in_angles
    size = 2**job.family.contracted_qubits
    state = jax.lax.complex(*_on_device(job, _real_and_imaginary, (2, size), loaded.params))
    in_numbers = jax.jacrev(lambda row: _exact(job, (row[None], *angles), state))(numbers[0][0])
    return Zeros(*map(jnp.hstack, zip(in_numbers, in_angles, strict=True)))


@_adjoint_jacobian.defjvp
def _adjoint_jacobian_jvp(job: Job, primals: Any, tangents: Any) -> Any:
    """The adjoint method gives first derivatives only, so higher ones come from JAX."""
    (flat, unravel), (flat_moves, _) = ravel_pytree(*primals), ravel_pytree(*tangents)
    jacobian = jax.jacrev(lambda flat: _exact(job, unravel(flat)))
    _, changes = jax.jvp(jacobian, (flat,), (flat_moves,))
    found = _adjoint_jacobian(job, *primals)
    return found, jax.tree.map(lambda change, row: change.astype(row.dtype), changes, found)


def _on_device(job: Job, simulate: Callable[..., Any], shape: tuple[int, ...], params: Any) -> Any:
    """Return ``simulate(contract, angles, device)``, a real array of this shape, from the host.

    `contract` takes the angles to the contraction of the job's problem, which has these `params`.
    """

    def one(block: list[np.ndarray], angles: np.ndarray) -> np.ndarray:
        device = job.settings.backend.for_gradients(range(job.family.contracted_qubits))
        with private_queue():
            return simulate(lambda at: job.family.contraction((*block, *at)), angles, device)

    def each(block: list[np.ndarray], angles: np.ndarray) -> np.ndarray:
        batch = angles.shape[:-1]  # the axes of the caller's vmap
        found = [one([widen(a[at]) for a in block], widen(angles[at])) for at in np.ndindex(batch)]
        return np.reshape(found, batch + shape)

    block, angles = _split(job, params)
    result = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    return on_host(each, result, [array[0] for array in block], jnp.concatenate(angles))


def _real_and_imaginary(contract: Callable[..., Any], angles: Any, device: Device) -> np.ndarray:
    state = final_state(contract(angles), device)
    return np.stack([state.real, state.imag])
