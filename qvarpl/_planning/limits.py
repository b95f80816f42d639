"""The refusal of jobs that a device cannot hold, or that would take too long to simulate."""

import math
from dataclasses import replace

from qvarpl._devices.base import Backend
from qvarpl._methods.base import MOST_QUERIES, Request, committed
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._planning.sizes import count_resources, totals
from qvarpl._problems.amplitudes import AmplitudeVariance
from qvarpl._problems.observable import PauliWords
from qvarpl._simulate.routes import Kernels, SharedSteps, Squaring

# Work is gates times amplitudes. On few qubits, a gate counts as its overhead in Python instead.
_COLUMN_WORK = 2**38  # the most for one estimate
_JOB_WORK = 2**44
_BATCH_WORK = 2**32  # a few seconds, after which progress is reported
_SUBSPACE_AMPLITUDES = 2**38  # over all the problems of a job
_WRITTEN_GATES = 2**27  # a gibibyte of references to them
_MERGED_GATES = 4  # on few qubits, a shortcut runs so many counted gates in the time of one
_COPIES = 10**6  # of a circuit that has more shots than its device takes


def check_limits(job: Job) -> None:
    """Raise if the job must not start."""
    settings = job.settings
    check_budget(settings, len(job))
    _check_width(job)
    most_states = _SUBSPACE_AMPLITUDES >> job.device_qubits
    if work := _work_of_a_gate(job):
        _check_length(job, work)
    elif settings.execution == "subspace" and len(job) > most_states:
        raise ValueError(
            f"This job needs {len(job):,} states of {job.device_qubits} qubits, and the limit is "
            f"{most_states:,}. Use fewer {job.noun}s at a time, or {_for_fewer_qubits(job)}."
        )
    check_readable(job)
    _check_copies(settings)
    if (queries := totals(committed(settings.method), settings.backend).queries) > MOST_QUERIES:
        raise ValueError(
            f"method={settings.method} needs {queries:,} queries for each estimate, and the limit "
            f"is {MOST_QUERIES:,}. Use fewer shots or less depth."
        )


def check_readable(job: Job) -> None:
    """Raise if the method would need too much memory to analyse its counts."""
    method = job.settings.method
    if remedy := method._smaller_settings():
        steps = max(request.steps for request in method.plan())
        raise ValueError(
            f"method={method} needs {job.qubits} qubits and {steps:,} Grover steps of several "
            f"gates each, and its likelihood has too many peaks to search. Use {remedy}, or "
            "qv.Adaptive()."
        )


def check_export_limits(job: Job) -> None:
    """Raise if the job's circuits do not fit the device's wires, or are too long to write out."""
    _check_wires(job.settings.backend, job.qubits)
    _check_copies(job.settings)
    plan, native = committed(job.settings.method), job.settings.backend.native(job.qubits)
    gates = len(job) * sum(size.gates for size in count_resources(job, plan, native))
    if gates > _WRITTEN_GATES:
        raise ValueError(
            f"This job has {gates:,} gates, and at most {_WRITTEN_GATES:,} are written out. Use "
            "fewer columns or less depth, or qv.cost for the sizes alone."
        )


def check_budget(settings: Settings, problems: int) -> None:
    """Raise if the circuits that are sure to run, for so many problems, exceed the budget."""
    budget, each = settings.budget, totals(committed(settings.method), settings.backend)
    for name in "circuits", "shots":
        need, cap = getattr(each, name) * problems, getattr(budget, name)
        if cap is not None and need > cap:
            raise ValueError(
                f"The job needs {need:,} {name}, and its budget allows {cap:,} {name} ({budget}). "
                "Raise the budget, or use less data or a cheaper method; see qv.cost."
            )


def most_steps(job: Job) -> float:
    """Return the Grover steps that a simulator allows an adaptive method for each problem."""
    work = _work_of_a_gate(job)
    if not (work and job.settings.method.adaptive):
        return math.inf
    return _most_gates(job, work) / _gates(job, (Request(shots=1, power=1),))


def stopped_at_gate_limit(job: Job) -> str:
    """Return the cause and the remedy, for the warning that `most_steps` stopped a method."""
    return (
        f"It met the limit on gates of {job.settings.backend.name}, which allows this circuit "
        f"{most_steps(job):,.0f} Grover steps in all. The intervals still hold. Use a looser "
        f"tolerance, or {_for_fewer_gates(job)}."
    )


def batch_size(job: Job) -> int:
    """Return how many problems to send to the device together: seconds' worth, on a simulator."""
    most = job.settings.backend.capabilities.most_columns
    work = _work_of_a_gate(job)
    if work is None:
        return most
    gates = _gates(job, committed(job.settings.method))
    return min(most, max(1, _BATCH_WORK // max(gates * work, 1)))


def _check_copies(settings: Settings) -> None:
    most = settings.backend.capabilities.most_shots
    if (shots := max(request.shots for request in committed(settings.method))) > most * _COPIES:
        raise ValueError(
            f"A circuit has {shots:,} shots, and {settings.backend.name} takes {most:,} at a time. "
            f"The limit is {_COPIES:,} times that. Use fewer shots, and more depth instead."
        )


def _work_of_a_gate(job: Job) -> int | None:
    """Return the amplitudes that a gate counts for, if every gate is simulated on this machine."""
    simulation = job.settings.backend.capabilities.simulation
    if simulation is None or job.settings.execution == "subspace":
        return None
    if job.route in (Kernels, Squaring, SharedSteps):
        simulation = replace(simulation, overhead=simulation.overhead // _MERGED_GATES)
    return simulation.work(job.qubits)


def _check_width(job: Job) -> None:
    backend, needed = job.settings.backend, job.device_qubits
    most = backend.capabilities.most_qubits
    if needed > most:
        raise ValueError(
            f"This job needs {needed} qubits, and the limit on {backend.name} is {most}. "
            f"Use {_for_fewer_qubits(job)}."
        )
    _check_wires(backend, needed)


def _for_fewer_qubits(job: Job) -> str:
    """Return the remedies that would give this job fewer qubits."""
    family, remedies = job.family, []
    has_larger_oracle = isinstance(family, AmplitudeVariance) and family.oracle != "direct"
    is_unary = isinstance(family, PauliWords) and family.unary
    if has_larger_oracle or (is_unary and job.device_qubits >= family.qubits):
        remedies.append("oracle='direct'")
    if job.device_qubits > family.qubits:
        remedies.append("a method that adds no qubits, such as qv.Ladder()")
    own, capabilities = family.contracted_qubits, job.settings.backend.capabilities
    if family.contracts and capabilities.ideal and own <= capabilities.most_qubits:
        remedies.append(f"no device, so that only the state's {own} wires are simulated")
    return ", or ".join([*remedies, family.smaller_input])


def _check_wires(backend: Backend, needed: int) -> None:
    if backend.wires is not None and needed > len(backend.wires):
        raise ValueError(
            f"This job needs {needed} qubits, and the device has {len(backend.wires)} wires. "
            f"Create it with wires={needed}."
        )


def _most_gates(job: Job, work: int) -> int:
    return min(_COLUMN_WORK, _JOB_WORK // len(job)) // work


def _check_length(job: Job, work: int) -> None:
    gates, most = _gates(job, committed(job.settings.method)), _most_gates(job, work)
    if gates > most:
        raise ValueError(
            f"This job needs {gates:,} gates on {job.qubits} qubits for each of {len(job):,} "
            f"estimate(s), and the limit on {job.settings.backend.name} is {most:,} gates. Use "
            f"fewer bits, less depth or fewer twirls, or {_for_fewer_gates(job)}."
        )


def _for_fewer_gates(job: Job) -> str:
    if not job.settings.backend.capabilities.ideal:  # the subspace execution has no noise
        return "a smaller circuit"
    return "execution='subspace', which gives the same statistics without the Grover steps' gates"


def _gates(job: Job, plan: tuple[Request, ...]) -> int:
    compiler = job.settings.backend.compiler(job.qubits)
    return sum(size.gates for size in count_resources(job, plan, compiler))
