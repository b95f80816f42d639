"""Calling NumPy code from traced code, without losing precision on the way."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def on_host(function: Callable[..., Any], result: Any, *args: Any, random: bool = False) -> Any:
    """Call `function` on the pytrees `args`. Under vmap, it gets every leaf with the batch axes.

    If it is `random`, then calls with equal arguments are not merged into one.

    Arrays cross as 32-bit words. JAX runs the callback on a thread of its own, where a scoped
    ``enable_x64`` does not hold, and would cut 64-bit arrays down there.
    """
    leaves, structure = jax.tree.flatten(args)
    dtypes = [np.dtype(leaf.dtype) for leaf in leaves]

    def call(_nonce: Any, *words: Any) -> Any:
        arrays = [
            np.ascontiguousarray(array).view(dtype)[..., 0]
            if dtype.itemsize > 4
            else np.array(array)
            for array, dtype in zip(words, dtypes, strict=True)
        ]
        found = function(*jax.tree.unflatten(structure, arrays))
        return 2 * [jax.tree.map(_host_words, found, result)]

    shapes = jax.eval_shape(lambda tree: jax.tree.map(_words, tree), result)
    # XLA merges equal callbacks, and hoists them out of loops. It does neither to its own random
    # numbers, so one of those as an argument keeps calls apart. An `io_callback` would too, but is
    # refused under `checkpoint`, and in a vmapped `cond` or `while_loop`.
    nonce = jax.lax.rng_uniform(np.float32(0), np.float32(1), ()) if random else None
    # JAX 0.7.1 aborts on a program that has a matrix product, and returns exactly what a callback
    # does. So the result comes back twice, and one copy is dropped.
    words, _ = jax.pure_callback(
        call, 2 * [shapes], nonce, *map(_words, leaves), vmap_method="broadcast_all"
    )
    return jax.tree.map(_restore, words, result)


def _words(array: Any) -> Any:
    if array.dtype.itemsize <= 4:
        return array
    parts = jnp.stack([array.real, array.imag], -1) if array.dtype.kind == "c" else array
    return jax.lax.bitcast_convert_type(parts, jnp.uint32).reshape(*array.shape, -1)


def _host_words(array: np.ndarray, like: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        array = np.array(array, dtype=like.dtype)
    return array[..., None].view(np.uint32) if like.dtype.itemsize > 4 else array


def _restore(words: Any, like: Any) -> Any:
    return jax.lax.bitcast_convert_type(words, like.dtype) if like.dtype.itemsize > 4 else words
