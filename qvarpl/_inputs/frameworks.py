"""Values from the frameworks that differentiate: JAX, autograd, PyTorch and TensorFlow."""

from typing import Any

import jax
import jax.experimental
import numpy as np
import pennylane as qml
from autograd.tracer import Box, getval

# JAX 0.7 has it only among its experiments.
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def is_traced(x: Any) -> bool:
    """Return whether `x` is under a JAX transformation, or under PennyLane's ``qml.grad``."""
    return isinstance(x, jax.core.Tracer | Box)


def concrete(x: Any) -> np.ndarray | None:
    """Return the value of `x` as a NumPy array, or None if ``jit`` or ``vmap`` hides it.

    A masked value is NaN.
    """
    if isinstance(x, jax.core.Tracer):
        x = jax.lax.stop_gradient(x)
    if isinstance(x, jax.core.Tracer):
        return None
    array = np.asanyarray(getval(x))
    return np.where(array.mask, np.nan, array.data) if np.ma.is_masked(array) else np.asarray(array)


def without_gradient(x: Any, message: str) -> Any:
    """Return `x`, and raise a ValueError with this message if it is ever differentiated."""

    def refuse(*_: Any) -> Any:
        raise ValueError(message)

    if isinstance(x, Box):
        refuse()
    guarded = jax.custom_jvp(lambda x: x)
    guarded.defjvp(refuse)
    return guarded(x) if is_traced(x) else x


def is_foreign(kind: type) -> bool:
    """Return whether `kind` is a tensor type of PyTorch or TensorFlow."""
    return any(base.__module__.split(".")[0] in ("torch", "tensorflow") for base in kind.__mro__)


def from_foreign(name: str, tensor: Any) -> np.ndarray:
    """Return a PyTorch or TensorFlow tensor as a NumPy array, unless that would lose a gradient."""
    is_torch = hasattr(tensor, "requires_grad")
    if tensor.requires_grad if is_torch else qml.math.requires_grad(tensor):
        framework, remedy = (
            ("PyTorch", "tensor.detach()") if is_torch else ("TensorFlow", "tensor.numpy()")
        )
        raise TypeError(
            f"{name} carries a {framework} gradient, which qvarpl cannot follow. Use JAX "
            f"(jax.grad) to differentiate, or pass {remedy} for the value alone."
        )
    return np.asarray(tensor.cpu() if is_torch else tensor)
