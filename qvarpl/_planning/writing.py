"""A problem's circuits, on a device's own wires and within its limits on shots."""

from typing import Any

from pennylane.operation import Operator

from qvarpl._compile.compilers import Compiler
from qvarpl._compile.twirling import Twirler
from qvarpl._devices.circuit import Circuit
from qvarpl._devices.experiment import Place
from qvarpl._inputs.circuits.state import moved
from qvarpl._methods.base import Request
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import is_twirled
from qvarpl._problems.problem import Problem


class Writer:
    """Writes out one problem's circuits, which share their gates."""

    def __init__(self, job: Job, problem: Problem, compiler: Compiler) -> None:
        backend = job.settings.backend
        self.problem, self._backend = problem, backend
        self._write = compiler.writer(problem.circuit)
        self._twirl = Twirler() if is_twirled(job, compiler) else None
        labels = enumerate(backend.layout(job.family.labels, job.qubits))
        self._labels = {number: label for number, label in labels if number != label}
        # By the id of a gate, which is kept so that its id is not used again.
        self._relabelled: dict[int, tuple[Operator, Operator]] = {}

    def circuits(self, request: Request, place: Place) -> list[Circuit]:
        """Return the circuits of a request: one, unless it has more shots than the device takes."""
        rest, measured = self.problem.amplification(request.power, request.bits)
        gates = self._write(rest)
        if self._twirl:
            gates = self._twirl(gates, seed=f"{place.problem}.{place.round}.{place.slot}")
        wires: list[Any] = [self._labels.get(wire, wire) for wire in measured]
        if self._labels:
            gates = [self._relabel(gate) for gate in gates]
        if not request.shots:
            return [Circuit(gates, wires, shots=0)]
        copies, shots = map(int, self._backend.split(request.shots))
        return [Circuit(gates, wires, shots) for _ in range(copies)]

    def _relabel(self, gate: Operator) -> Operator:
        if id(gate) not in self._relabelled:
            self._relabelled[id(gate)] = gate, moved(gate, self._labels)
        return self._relabelled[id(gate)][1]
