"""Telling from its size alone that a fit is too large, or will take minutes."""

from typing import Any

from qvarpl._inputs import checks
from qvarpl._methods.base import Request, committed
from qvarpl._planning import limits
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import count_resources
from qvarpl._qoda.geometry import LEAF_SIZE

_MOST_PANELS = 10_000
_MOST_PROBLEMS = 2**26  # one for each record and panel; their results take about 12 GB
_MOST_ENTRIES = 2**30  # of the problems' features and neighbours: 8 GiB, and as much for distances

# Each takes a minute or two on one core.
_AMPLITUDES = 2**33  # of the states that JAX simulates
_GATE_WORK = 2**39  # gates times amplitudes, on a device
_COMPARISONS = 2**36  # of one feature, in the search for neighbours


def check_panels(n_estimators: Any) -> None:
    """Raise unless this is a number of panels within the limit."""
    if checks.integer("n_estimators", n_estimators, least=1) > _MOST_PANELS:
        raise ValueError(
            f"n_estimators is {n_estimators:,}, and the limit is {_MOST_PANELS:,} panels. A few "
            "dozen are enough; for a steadier score, raise max_samples."
        )


def check_limits(job: Job) -> None:
    """Raise if an abstract job must not start, before any of its arrays is made."""
    (records, panels), (pivots, _, positions) = job.shape, job.items
    remedy = "or fit on a sample of the records and score the rest in batches"
    if len(job) > _MOST_PROBLEMS:
        raise ValueError(
            f"{records:,} records with {panels:,} panel(s) make {len(job):,} estimates, and the "
            f"limit for one call is {_MOST_PROBLEMS:,}. Lower n_estimators, {remedy}."
        )
    if (entries := pivots.size + positions.size) > _MOST_ENTRIES:
        raise ValueError(
            f"{records:,} records with {panels:,} panel(s) have {entries:,} features and "
            f"neighbours in all, and the limit for one call is {_MOST_ENTRIES:,}. Lower "
            f"n_estimators or n_neighbors, {remedy}."
        )
    limits.check_limits(job)


def warn_if_long(job: Job, shape: tuple[int, ...], searches: bool) -> None:
    """Warn if a fit without panels may take minutes. It `searches` if it looks for neighbours."""
    records, features = shape
    if (searches and _search_is_long(records, features)) or _simulation_is_long(job):
        checks.warn(
            f"Without panels, this fit of {records:,} records may take minutes or more. Set "
            "max_samples, such as 256 or on a device 8, for a time in proportion to the records.",
            UserWarning,
        )


def _simulation_is_long(job: Job) -> bool:
    """Return whether this machine would spend minutes on the job's circuits."""
    if job.simulated_by_jax:
        return len(job) << job.family.qubits > _AMPLITUDES
    backend, qubits = job.settings.backend, job.device_qubits
    simulation = backend.capabilities.simulation
    if simulation is None:
        return False
    in_full = job.settings.execution == "circuit"
    plan = committed(job.settings.method) if in_full else (Request(shots=0),)
    gates = sum(size.gates for size in count_resources(job, plan, backend.compiler(qubits)))
    return len(job) * gates * simulation.work(qubits) * simulation.slowness > _GATE_WORK


def _search_is_long(records: int, features: int) -> bool:
    """Return whether finding every record's neighbours may take minutes."""
    # A tree's search may have to open a leaf on each side of the pivot, in every feature.
    visited = min(records, LEAF_SIZE << features)
    return records * visited * features > _COMPARISONS
