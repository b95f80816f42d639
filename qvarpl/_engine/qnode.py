"""Running the paper's QNode by the route that `variance` takes to the same device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.measurements import Shots
from pennylane.tape import QuantumScript

from qvarpl._compile.compiled import Gates
from qvarpl._engine.callback import on_host
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import concrete, is_traced
from qvarpl._simulate.routes import Route

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class PhaseEstimation:
    """Gives the probabilities of the `phase` wires for a vector, whose circuit `write` returns.

    With several shot counts, they come in a row for each. `batch` circuits are sent at a time.
    """

    write: Callable[[np.ndarray], Gates]
    phase: tuple[Any, ...]
    qubits: int
    device: Device
    route: type[Route]
    shots: Shots
    batch: int

    def __call__(self, x: Any) -> Any:
        """Run the circuit of `x`, which JAX may trace. This has no derivative."""
        if not isinstance(x, jax.Array):
            return self._run(np.asarray(concrete(x)))
        dtype = jnp.result_type(float)
        if not is_traced(x):
            return jnp.asarray(self._run(np.asarray(x)), dtype)
        result = jax.ShapeDtypeStruct(self._shape, dtype)
        return jax.block_until_ready(on_host(self._run, result, x, random=bool(self.shots)))

    @property
    def _shape(self) -> tuple[int, ...]:
        copies = (self.shots.num_copies,) if self.shots.has_partitioned_shots else ()
        return (*copies, 2 ** len(self.phase))

    def _run(self, x: np.ndarray) -> np.ndarray:
        """Run the circuit of each vector along the last axis."""
        vectors = x.reshape(-1, x.shape[-1]).astype(float)
        probabilities = np.full((len(vectors), *self._shape), np.nan)
        # A traced vector that cannot be normalised has not been refused, and is NaN by now.
        rows = np.flatnonzero(np.isfinite(vectors).all(axis=1))
        for start in range(0, len(rows), self.batch):
            batch = rows[start : start + self.batch]
            probabilities[batch] = self._execute(vectors[batch])
        return probabilities.reshape(*x.shape[:-1], *self._shape)

    @private_queue()
    def _execute(self, vectors: np.ndarray) -> Any:
        circuits = [self.write(vector) for vector in vectors]
        route = self.route(self.device, circuits, self.qubits)
        measurements = [qml.probs(wires=self.phase)]
        tapes = [
            QuantumScript(route.operations(gates), measurements, self.shots, trainable_params=[])
            for gates in circuits
        ]
        return qml.execute(tapes, route.device, diff_method=None, interface=None)


def differentiated_by(function: Function, twin: Function, x: Any, keep_value: bool) -> Any:
    """Return ``function(x)``, with the derivative of an equal function that has one.

    The twin runs only under differentiation. It then gives the value too, unless `keep_value`.
    """
    if isinstance(x, autograd.tracer.Box):
        value = twin(x)
        return function(x) + (value - concrete(value)) if keep_value else value
    if not is_traced(x):
        return function(x)

    differentiable = jax.custom_jvp(function)

    @differentiable.defjvp
    def derivative(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        value, tangent = jax.jvp(twin, primals, tangents)
        return differentiable(*primals) if keep_value else value, tangent

    return differentiable(x)
