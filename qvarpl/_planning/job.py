"""A batch of problems with the settings to run them."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy import sparse

from qvarpl._planning.settings import Settings
from qvarpl._problems.family import Family


@dataclass(frozen=True)
class Job:
    """Problems of one family.

    `items` is a pytree whose leaves have one row a problem, and `common` is data for all of them.
    `shape` and `labels` are those of the result. A problem's random draws depend only on the seed
    and its entry in `streams`, which is its position unless given.

    Messages count in a `noun`, such as "column" or "record", and each of those has `problems_each`
    consecutive problems. `start` is the first problem's position, in a slice of a larger job.
    """

    family: Family
    settings: Settings
    items: Any
    shape: tuple[int, ...]
    labels: tuple[Any, ...] | None = None
    common: Any = None
    streams: np.ndarray | None = None
    noun: str = "column"
    problems_each: int = 1
    start: int = 0

    def __len__(self) -> int:
        return int(np.prod(self.shape, dtype=object))

    @property
    def qubits(self) -> int:
        """The width of the widest circuit."""
        method = self.settings.method
        damping_qubits = 1 if method.damping < 1 else 0
        return self.family.qubits + damping_qubits + max(r.bits for r in method.plan())

    @property
    def device_qubits(self) -> int:
        """The width of what the device runs, which in the subspace execution is the oracle."""
        return self.qubits if self.settings.execution == "circuit" else self.family.qubits

    @property
    def simulated_by_jax(self) -> bool:
        """Whether the oracles run as one vmapped QNode, rather than as tapes on a device."""
        has_data = bool(jax.tree.leaves(self.items))
        return has_data and self.settings.execution == "subspace" and not self.settings.named

    def sliced(self, start: int, stop: int) -> "Job":
        """Return the problems from `start` up to `stop`."""
        stop = min(stop, len(self))
        streams = np.arange(start, stop) if self.streams is None else self.streams[start:stop]
        items = jax.tree.map(lambda leaf: leaf[start:stop], self.items)
        shape, start = (stop - start,), self.start + start
        return replace(self, items=items, shape=shape, labels=None, streams=streams, start=start)

    def without_values(self) -> "Job":
        """Return the job with only the shapes of its items."""
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), self.items)
        return replace(self, items=shapes)

    def name(self, position: int) -> Any:
        """Return the label or position of the column or record that a problem belongs to."""
        index = position // self.problems_each
        return self.labels[index] if self.labels else index

    def dense_items(self) -> Any:
        """Return the items as plain arrays."""
        return jax.tree.map(lambda a: a.toarray() if sparse.issparse(a) else a, self.items)
