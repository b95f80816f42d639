"""From the public arguments to a job, for a table, a state or an observable."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pennylane as qml

from qvarpl._circuits.oracles import oracle_named
from qvarpl._inputs import checks
from qvarpl._inputs.circuits.gates import is_channel
from qvarpl._inputs.circuits.observable import Observable
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.circuits.state import State
from qvarpl._inputs.frameworks import concrete
from qvarpl._inputs.tables.table import Table
from qvarpl._inputs.tables.weights import read_weights, weighted_columns
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.column import ENCODINGS, ColumnMean, ColumnVariance
from qvarpl._problems.family import Family
from qvarpl._problems.observable import PauliWords, family_of
from qvarpl._problems.state import StateVariance


class Source(NamedTuple):
    """An input whose arguments are checked. A table's values have not been looked at.

    `abstract_job` has the shape of a table in place of its values, and `job()` has the values.
    """

    abstract_job: Job
    job: Callable[[], Job]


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
    if not isinstance(x, Observable):
        oracle_named(oracle)
    checks.choice("encoding", encoding, ENCODINGS)
    checks.choice("nan_policy", nan_policy, ["raise", "omit"])
    checks.choice("statistic", statistic, ["variance", "mean"])
    ddof = checks.non_negative("ddof", ddof)
    if isinstance(x, State | Observable):
        if axis not in (0, -1, None) or ddof or encoding != "amplitude" or weights is not None:
            raise ValueError(
                "axis, ddof, weights and encoding are for classical data, so leave them out. A "
                "State's index_wires choose its axes, and an Observable's state gives the weights."
            )
        job_of = _job_of_state if isinstance(x, State) else _job_of_observable
        job = job_of(x, settings, oracle, statistic)
        return Source(job, lambda: job)

    table = Table.of(x, axis, keep_offset=statistic == "mean")
    _check_ddof(ddof, table, statistic, weights)
    weighted = weights is not None
    family: ColumnVariance | ColumnMean
    if statistic == "mean":
        family = ColumnMean(table.size, weighted=weighted)
    else:
        family = ColumnVariance(table.size, oracle, encoding, ddof, weighted=weighted)
    columns = jax.ShapeDtypeStruct((math.prod(table.shape), table.size), np.float32)
    shapes = (columns, columns) if weighted else columns
    abstract_job = Job(family, settings, shapes, table.shape, table.labels)
    weights = read_weights(weights, table) if weighted else None

    def with_values() -> Job:
        gaps = nan_policy == "omit"
        if weighted:
            items = weighted_columns(table, weights, nan_policy)
        else:
            items = table.columns()
            if (values := concrete(items)) is not None:
                gaps = table.check(values, nan_policy, ddof)
        return replace(abstract_job, family=replace(family, gaps=gaps), items=items)

    return Source(abstract_job, with_values)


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
    checks.choice("the oracle of an Observable", oracle, ["direct", "unary"])
    state = observable.state
    channel = next((gate.name for gate in state._gates if is_channel(gate)), None)
    if statistic == "variance" and (channel or state._measures):
        raise ValueError(
            f"The state cannot be inverted, since {channel or 'a measurement'} is not unitary, and "
            "the variance of an Observable needs its inverse with every method. Use a unitary "
            "preparation, and put any noise on the device."
        )
    with private_queue():
        family, traced = family_of(observable, statistic)
    if oracle == "unary":
        if not isinstance(family, PauliWords):
            raise ValueError(
                "oracle='unary' selects among Pauli words, and this operator is a matrix, a "
                "projector or an array of values, whose circuit has no such selection. Leave "
                "oracle out, or write the operator as a sum of Pauli words."
            )
        family = replace(family, unary=True)
    return _job(state, family, traced, settings)


def _job(state: State, family: Family, traced: tuple[Any, ...], settings: Settings) -> Job:
    """Return the job of one problem in a state, with these traced parameters."""
    needs_inverse = any(request.steps for request in settings.method.plan())
    state._check_runnable(needs_inverse, settings.method, settings.backend.capabilities.channels)
    items = tuple(qml.math.expand_dims(param, 0) for param in traced)
    return Job(family, settings, items, shape=()).with_simulator()
