"""A problem's circuits, on a device's own wires and within its limits on shots."""

from collections.abc import Sequence

from pennylane.operation import Operator

from qvarpl._compile.compiled import CompiledProblem, Gates
from qvarpl._compile.compilers import Compiler
from qvarpl._compile.twirling import Twirler
from qvarpl._devices.circuit import Circuit
from qvarpl._devices.experiment import Place
from qvarpl._methods.base import Request
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import is_twirled
from qvarpl._problems.problem import Problem


class Writer:
    """Writes one problem's circuits, for which A and the Grover step are compiled once."""

    def __init__(self, job: Job, problem: Problem, compiler: Compiler) -> None:
        backend = job.settings.backend
        self.problem, self._backend = problem, backend
        labels = backend.layout(job.family.labels, job.qubits)
        self._compiled = CompiledProblem(compiler, problem.circuit, labels)
        self._twirl = Twirler() if is_twirled(job, compiler) else None

    def circuits(self, request: Request, place: Place) -> list[Circuit]:
        """Return the circuits of a request: one, unless it has more shots than the device takes."""
        rest, measured = self.problem.amplification(request.power, request.bits)
        gates: Sequence[Operator] = Gates(self._compiled, rest)
        if self._twirl:
            gates = self._twirl(gates, seed=f"{place.problem}.{place.round}.{place.slot}")
        wires = self._compiled.labels(measured)
        if not request.shots:
            return [Circuit(gates, wires, shots=0)]
        copies, shots = map(int, self._backend.split(request.shots))
        return [Circuit(gates, wires, shots, twirled=bool(self._twirl)) for _ in range(copies)]
