"""The sizes of a job's circuits, found from the shapes of its data alone."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax

from qvarpl._compile.compilers import Compiler, Native
from qvarpl._compile.resources import Resources
from qvarpl._compile.twirling import most_resources
from qvarpl._devices.base import Backend
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import enable_x64
from qvarpl._methods.base import Request
from qvarpl._planning.job import Job
from qvarpl._problems.family import Family


class Totals(NamedTuple):
    """What one problem uses."""

    circuits: int
    shots: int
    queries: int


def totals(plan: tuple[Request, ...], backend: Backend) -> Totals:
    """Return what a plan uses, within the device's limits on shots."""
    circuits = shots = queries = 0
    for request in plan:
        copies, each = map(int, backend.split(request.shots))
        circuits += max(copies, 1)
        shots += copies * each
        queries += request._replace(shots=copies * each).queries
    return Totals(circuits, shots, queries)


def width(job: Job) -> int:
    """Return the qubits of the job's widest circuit, with a spare wire if that is used."""
    native = job.settings.backend.native(job.qubits)
    if native.spare is None or job.settings.execution == "subspace":
        return job.qubits
    deepest = max(job.settings.method.plan(), key=lambda request: request.steps)
    [longest] = count_resources(job, (deepest,), native)
    return job.qubits + 1 if native.spare in longest.wires else job.qubits


def is_twirled(job: Job, compiler: Compiler) -> bool:
    """Return whether CNOTs are twirled. Other compilers are for ideal simulators, and need none."""
    return job.settings.method._twirled and isinstance(compiler, Native)


def count_resources(job: Job, plan: tuple[Request, ...], compiler: Compiler) -> list[Resources]:
    """Return the size of each requested circuit, as a compiler writes it: if twirled, a bound."""
    item = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], _wide_dtype(a)), job.items)
    common = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, _wide_dtype(a)), job.common)
    shapes, structure = jax.tree.flatten((item, common))
    distinct, damping = tuple(dict.fromkeys(plan)), job.settings.method.damping
    sizes = _count_resources(job.family, tuple(shapes), structure, damping, distinct, compiler)
    if is_twirled(job, compiler):
        sizes = [most_resources(size) for size in sizes]
    by_request = dict(zip(distinct, sizes, strict=True))
    return [by_request[request] for request in plan]


def _wide_dtype(array: Any) -> type:
    return {"i": int, "u": int, "c": complex}.get(array.dtype.kind, float)


@lru_cache(maxsize=64)
def _count_resources(
    family: Family,
    shapes: tuple[Any, ...],
    structure: Any,
    damping: float,
    plan: tuple[Request, ...],
    compiler: Compiler,
) -> list[Resources]:
    found = []

    def count(item: Any, common: Any) -> None:
        problem = family.problem(family.load(item, common).params).damped(damping)
        rests = [problem.amplification(request.power, request.bits)[0] for request in plan]
        found.extend(compiler.count(problem.circuit, rests))

    # Tracing on shapes alone builds the operations without any data.
    with enable_x64(True), private_queue():
        jax.eval_shape(count, *jax.tree.unflatten(structure, shapes))
    return found
