"""A job's circuits, written out for the user and not run."""

from dataclasses import replace

import jax
from pennylane.tape import QuantumScript

from qvarpl._devices.experiment import Place
from qvarpl._engine.loading import load_all, problems_of
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import concrete
from qvarpl._methods.base import committed
from qvarpl._planning.job import Job
from qvarpl._planning.writing import Writer


def tapes_of(job: Job) -> list[list[QuantumScript]]:
    """Return each problem's circuits that are sure to run, in one-qubit gates and CNOTs."""
    leaves, structure = jax.tree.flatten(job.items)
    values = [concrete(leaf) for leaf in leaves]
    if any(value is None for value in values):
        raise TypeError("circuits needs the values of x. Call it outside jax.jit and jax.vmap.")
    job = replace(job, items=jax.tree.unflatten(structure, values))
    method, compiler = job.settings.method, job.settings.backend.native(job.qubits)
    tapes = []
    with private_queue():
        for position, problem in enumerate(problems_of(job.family, load_all(job))):
            writer = Writer(job, problem.damped(method.damping), compiler)
            circuits = []
            for slot, request in enumerate(committed(method)):
                circuits += writer.circuits(request, Place(position, round=1, slot=slot))
            tapes.append([circuit.tape() for circuit in circuits])
    return tapes
