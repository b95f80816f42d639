"""Derivatives. Whatever the method, an estimate has those of the exact circuit."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import autograd
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from scipy import sparse

from qvarpl._circuits.template import queue
from qvarpl._compile.lowering import is_native, lower
from qvarpl._engine.callback import on_host
from qvarpl._engine.loading import load_traced
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.family import Family
from qvarpl._simulate.embedding import embed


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
            "Differentiate on an ideal simulator, or apply jax.lax.stop_gradient to the input."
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
    only_angles = all(a.ndim == 1 and a.dtype.kind == "f" for a in jax.tree.leaves(primals))
    if job.settings.backend.capabilities.adjoint and only_angles:
        changes = _changes_by_adjoint_method(job, *primals, *tangents)
    else:
        _, changes = jax.jvp(partial(_exact, job), primals, tangents)
    return _zeros(job, *primals), changes


def _exact(job: Job, items: Any) -> Zeros:
    """Return the value and the probability, from a circuit that JAX can look into."""
    smooth = job.family.smooth()
    loaded = load_traced(replace(job, family=smooth), items, simulate=True)
    # A constant column's value needs no circuit, but its derivatives do.
    value, probability = loaded._replace(varies=True).value(loaded.probability), loaded.probability
    if smooth != job.family:  # whose circuit has the same value at another probability
        own = load_traced(job, items, simulate=False)._replace(varies=True)
        unit = jax.lax.stop_gradient(own.scale)  # so that no square underflows
        probability = ((value - own.offset) / unit) / (own.scale / unit)
    real = jnp.result_type(float)
    return Zeros(value.astype(real), probability.astype(real))


# A simulator's own adjoint method. It runs in far less time than JAX takes to compile the backward
# pass of a long circuit.


def _changes_by_adjoint_method(job: Job, items: Any, tangents: Any) -> Zeros:
    """Return how far the value and the probability move, if a state's angles do."""
    real = jnp.result_type(float)
    angles, moves = (jnp.stack(tree, axis=-1, dtype=real) for tree in (items, tangents))
    probability = jnp.sum(_adjoint_gradient(job, angles) * moves, axis=-1)
    scale = load_traced(job, jax.lax.stop_gradient(items), simulate=False).scale
    return Zeros((probability * scale).astype(real), probability)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _adjoint_gradient(job: Job, angles: Any) -> Any:
    """Return the good probability's gradient at each vector of angles, along the last axis."""

    def on_device(angles: np.ndarray) -> np.ndarray:
        rows = np.nan_to_num(angles.reshape(-1, angles.shape[-1]).astype(float), posinf=0, neginf=0)
        with private_queue():
            found = [autograd.grad(partial(_probability_on_device, job))(row) for row in rows]
        return np.reshape(found, angles.shape)

    return on_host(on_device, jax.ShapeDtypeStruct(angles.shape, angles.dtype), angles)


@_adjoint_gradient.defjvp
def _adjoint_gradient_jvp(job: Job, primals: Any, tangents: Any) -> Any:
    """The adjoint method gives first derivatives only, so higher ones come from JAX."""
    gradient = jax.grad(lambda angles: _exact(job, tuple(angles.T)).probability.sum())
    _, changes = jax.jvp(gradient, primals, tangents)
    return _adjoint_gradient(job, *primals), changes


def _probability_on_device(job: Job, angles: Any) -> Any:
    problem = job.family.problem(tuple(angles))
    wires = list(range(problem.qubits))
    embedding, rest = embed(problem.circuit)
    gates = embedding + lower(rest, is_native)  # Lightning cannot differentiate every gate it takes
    device = job.settings.backend.for_gradients(wires)
    projector = sparse.diags(problem.good.mask(wires).astype(float), format="csr")

    @qml.qnode(device, interface="autograd", diff_method="adjoint")
    def circuit() -> Any:
        queue(gates)
        return qml.expval(qml.SparseHamiltonian(projector, wires))

    return circuit()
