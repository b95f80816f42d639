"""A batch of problems with the settings to run them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy import sparse

from qvarpl._devices.kinds import backend_of
from qvarpl._planning.executor import Choice, Executor, choose_executor
from qvarpl._planning.settings import Settings
from qvarpl._problems.family import Family
from qvarpl._simulate.routes import Route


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
        """The width of what the executor runs."""
        if self.executor is Executor.CIRCUIT:
            return self.qubits
        if self.executor is Executor.ORACLE:
            return self.family.qubits
        return self.family.contracted_qubits

    @property
    def executor(self) -> Executor:
        """What runs the circuits."""
        return self._choice.executor

    @property
    def route(self) -> type[Route]:
        """How the device is handed a circuit."""
        return self._choice.route

    @property
    def simulated_by_jax(self) -> bool:
        """Whether the circuits A run as one vmapped QNode, rather than as tapes on a device."""
        return self.executor is Executor.JAX

    def with_simulator(self) -> "Job":
        """Return the job on its executor's simulator, unless the caller has named a device."""
        if (simulator := self._choice.simulator) is None:
            return self
        return replace(self, settings=replace(self.settings, backend=backend_of(simulator)))

    @cached_property
    def _choice(self) -> Choice:
        settings, has_data = self.settings, bool(jax.tree.leaves(self.items))
        named = settings.backend if settings.named else None
        return choose_executor(self.family, settings.method, settings.execution, named, has_data)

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
