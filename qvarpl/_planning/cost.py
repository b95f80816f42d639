"""What a job would take, counted without running it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from qvarpl._compile.compilers import Native
from qvarpl._compile.resources import Resources
from qvarpl._devices.circuit import Size
from qvarpl._methods.base import Request
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import count_resources, totals, width

_UPPER_BOUND = (
    "This is a loose upper bound, since the method is adaptive. A run with no device gives the "
    "real count."
)


@dataclass(frozen=True)
class Cost:
    """The size of a job, if every gate were run. For an adaptive method, an upper bound.

    Attributes
    ----------
    qubits : int
        The width of the widest circuit.
    circuits, shots, queries : int
        Totals over all columns.
    two_qubit_gates, depth : int
        Of the largest circuit, written in one-qubit gates and CNOTs, before a vendor's compiler
        routes or shortens it.
    gates : int
        All the gates of that circuit. With twirls, it and `depth` are upper bounds, and so are
        `tasks` that are filled to their limit in bytes.
    tasks : int
        What a service bills beside the shots, over all columns: one for each circuit, unless the
        device takes several in a task. It and `gates` are None in a cost from before they existed.
    two_qubit_gates_with_spare_wire : int or None
        What `two_qubit_gates` falls to on a device that has one wire more than `qubits`. It is
        None, and not printed, if such a wire would save nothing or is already counted.
    is_upper_bound : bool
        True for an adaptive method, whose cost is the most that it may take. A run usually takes
        far less. For the real count, run with no device, and read ``queries`` and ``counts()``.

    Examples
    --------
    >>> import qvarpl as qv
    >>> cost = qv.cost([2, 5, 11], method=qv.QPE(bits=3, shots=100))
    >>> cost.qubits, cost.circuits, cost.shots, cost.queries
    (5, 1, 100, 1500)

    On wider circuits, a spare wire on the device saves most of the two-qubit gates:

    >>> import pennylane as qml
    >>> state = qv.State(qml.BasicEntanglerLayers([[0.1] * 10] * 2, range(10), rotation=qml.RY))
    >>> cost = qv.cost(state, method=qv.Robust(8))
    >>> cost.qubits, cost.two_qubit_gates, cost.two_qubit_gates_with_spare_wire
    (10, 11316, 1108)
    """

    qubits: int
    circuits: int
    shots: int
    queries: int
    two_qubit_gates: int
    depth: int
    gates: int | None = None
    tasks: int | None = None
    two_qubit_gates_with_spare_wire: int | None = field(default=None, compare=False)
    is_upper_bound: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        shown = self._sizes()
        if self.two_qubit_gates_with_spare_wire is None:
            del shown["two_qubit_gates_with_spare_wire"]
        note = f"\n{_UPPER_BOUND}" if self.is_upper_bound else ""
        return f"Cost({', '.join(f'{name}={n}' for name, n in shown.items())}){note}"

    def _repr_html_(self) -> str:
        known = ((name, n) for name, n in self._sizes().items() if n is not None)
        rows = (f"<tr><th>{name}</th><td>{n:,}</td></tr>" for name, n in known)
        note = f"<p>{_UPPER_BOUND}</p>" if self.is_upper_bound else ""
        return f"<table>{''.join(rows)}</table>{note}"

    def _sizes(self) -> dict[str, int | None]:
        return {name: n for name, n in asdict(self).items() if name != "is_upper_bound"}


def cost_of(job: Job) -> Cost:
    """Return the cost of a job."""
    plan, backend = job.settings.method.plan(), job.settings.backend
    backend.check()
    circuits, shots, queries = (len(job) * n for n in totals(plan, backend))
    sizes = dict(zip(plan, count_resources(job, plan, backend.native(job.qubits)), strict=True))
    longest = max(plan, key=lambda request: request.steps)
    largest = sizes[longest]
    [with_spare] = count_resources(job, (longest,), Native(spare=job.qubits))
    spare_helps = with_spare.two_qubit_gates < largest.two_qubit_gates
    # An adaptive method's columns choose their own shots, so at worst none share a task.
    tasks = circuits if job.settings.method.adaptive else _tasks(job, sizes)
    return Cost(
        qubits=width(job),
        circuits=circuits,
        shots=shots,
        queries=queries,
        two_qubit_gates=largest.two_qubit_gates,
        depth=largest.depth,
        gates=largest.gates,
        tasks=tasks,
        two_qubit_gates_with_spare_wire=with_spare.two_qubit_gates if spare_helps else None,
        is_upper_bound=job.settings.method.adaptive,
    )


def _tasks(job: Job, sizes: Mapping[Request, Resources]) -> int:
    backend, circuits = job.settings.backend, Counter[Size]()
    for request in job.settings.method.plan():
        copies, shots = map(int, backend.split(request.shots))
        gates, twirled = sizes[request], job.settings.method._twirled
        size = Size(shots, gates.gates, gates.two_qubit_gates, twirled)
        circuits[size] += max(copies, 1) * len(job)
    return backend.tasks(circuits)
