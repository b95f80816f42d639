"""From the public arguments to a job, for a table, a state or an observable."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from qvarpl._circuits.oracles import ORACLES
from qvarpl._devices.kinds import backend_of
from qvarpl._inputs import checks
from qvarpl._inputs.circuits.gates import is_channel
from qvarpl._inputs.circuits.observable import Observable
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.circuits.state import State
from qvarpl._inputs.frameworks import concrete
from qvarpl._inputs.tables.table import Table
from qvarpl._inputs.tables.weights import check_overlap, read_weights
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.column import ENCODINGS, ColumnMean, ColumnVariance
from qvarpl._problems.family import Family
from qvarpl._problems.observable import family_of
from qvarpl._problems.state import StateVariance


@dataclass(frozen=True)
class Source:
    """An input whose arguments are checked. A table's values have not been looked at.

    `abstract_job` is the job, with the shape of a table in place of its values.
    """

    abstract_job: Job

    def job(self) -> Job:
        """Return the job with its data."""
        return self.abstract_job


@dataclass(frozen=True)
class _TableSource(Source):
    table: Table
    weights: Any
    family: ColumnVariance | ColumnMean
    ddof: float
    nan_policy: str

    def job(self) -> Job:
        columns = self.table.columns()
        values = concrete(columns)
        if values is None:
            gaps = self.nan_policy == "omit"
        else:
            gaps = self.table.check(values, self.nan_policy, self.ddof)
            if gaps and self.weights is not None:
                check_overlap(self.weights, values, self.table)
        items = columns if self.weights is None else (columns, self.weights)
        return replace(self.abstract_job, family=replace(self.family, gaps=gaps), items=items)


def read(
    x: Any,
    settings: Settings,
    axis: Any = 0,
    ddof: float = 0,
    oracle: str = "direct",
    encoding: str = "amplitude",
    nan_policy: str = "raise",
    statistic: str = "variance",
    weights: Any = None,
) -> Source:
    """Check an input, and the arguments that say what to do with it."""
    checks.choice("oracle", oracle, ORACLES)
    checks.choice("encoding", encoding, ENCODINGS)
    checks.choice("nan_policy", nan_policy, ["raise", "omit"])
    checks.choice("statistic", statistic, ["variance", "mean"])
    ddof = checks.non_negative("ddof", ddof)
    if isinstance(x, State | Observable):
        if axis not in (0, -1, None) or ddof or encoding != "amplitude" or weights is not None:
            raise ValueError(
                "axis, ddof, weights and encoding are for classical data, so leave them out for "
                + (
                    "a State. Its index_wires choose the amplitudes to take the variance over."
                    if isinstance(x, State)
                    else "an Observable. Its state gives the values their weights."
                )
            )
        job_of = _job_of_state if isinstance(x, State) else _job_of_observable
        return Source(job_of(x, settings, oracle, statistic))

    table = Table.of(x, axis, keep_offset=statistic == "mean")
    _check_ddof(ddof, table, statistic, weights)
    weighted = weights is not None
    family: ColumnVariance | ColumnMean
    if statistic == "mean":
        family = ColumnMean(table.size, weighted=weighted)
    else:
        family = ColumnVariance(table.size, oracle, encoding, ddof, weighted=weighted)
    columns = jax.ShapeDtypeStruct((math.prod(table.shape), table.size), np.float32)
    items = (columns, columns) if weighted else columns
    abstract_job = Job(family, settings, items, table.shape, table.labels)
    weights = read_weights(weights, table) if weighted else None
    return _TableSource(abstract_job, table, weights, family, ddof, nan_policy)


def _check_ddof(ddof: float, table: Table, statistic: str, weights: Any) -> None:
    if ddof and statistic == "mean":
        raise ValueError(f"A mean has no ddof, so leave it out; got {ddof:g}.")
    if ddof and weights is not None:
        raise ValueError(
            "ddof cannot go with weights, since its meaning depends on what they stand for. Leave "
            "it out. If the weights are counts that add up to n, multiply the result by "
            "n / (n - ddof)."
        )
    if ddof >= table.size:
        raise ValueError(f"ddof must be below the {table.size} value(s) in a column; got {ddof:g}.")


def _job_of_state(state: Any, settings: Settings, oracle: str, statistic: str) -> Job:
    if statistic == "mean":
        raise TypeError(
            "A State alone has no mean that a measurement could give. For the mean of an operator "
            "or a payoff in it, use qv.mean(qv.Observable(operator, state))."
        )
    return _job(state, *StateVariance.of(state, oracle), settings)


def _job_of_observable(observable: Any, settings: Settings, oracle: str, statistic: str) -> Job:
    if oracle != "direct":
        raise ValueError(
            f"oracle={oracle!r} is for the variance of amplitudes. An Observable has a circuit of "
            "its own, so leave oracle out."
        )
    state = observable.state
    channel = next((gate.name for gate in state._gates if is_channel(gate)), None)
    if statistic == "variance" and (channel or state._measures):
        raise ValueError(
            f"The state cannot be inverted, since {channel or 'a measurement'} is not unitary, and "
            "the variance of an Observable needs its inverse with every method. Use a unitary "
            "preparation, and put any noise on the device."
        )
    with private_queue():
        return _job(state, *family_of(observable, statistic), settings)


def _job(state: State, family: Family, traced: tuple[Any, ...], settings: Settings) -> Job:
    """Return the job of one problem in a state, with these traced parameters."""
    needs_inverse = any(request.steps for request in settings.method.plan())
    state._check_runnable(needs_inverse, settings.method, settings.backend.capabilities.channels)
    if not (traced or settings.named):  # with nothing for JAX to follow, Lightning is far quicker
        settings = replace(settings, backend=backend_of("lightning.qubit"))
    return Job(family, settings, tuple(param[None] for param in traced), shape=())
