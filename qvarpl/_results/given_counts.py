"""Counts that the user brings, checked and matched to a job's circuits."""

from collections.abc import Iterable, Iterator, Mapping
from io import StringIO
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qvarpl._circuits.good import Good
from qvarpl._devices.experiment import pooled
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._methods.base import MOST_QUERIES, Request
from qvarpl._planning.job import Job
from qvarpl._problems.problem import Problem
from qvarpl._results.counts import FIELDS

_MOST_LISTED = 12  # labels or powers, in a message


class GivenCounts(NamedTuple):
    """Flat arrays: how many `times` a problem's circuit at a `slot` of the plan gave an outcome."""

    problem: np.ndarray
    slot: np.ndarray
    outcome: np.ndarray
    times: np.ndarray


def read_counts(job: Job, counts: Any) -> GivenCounts:
    """Return the counts of every circuit of a job, in the order of its problems."""
    read = _from_table if isinstance(counts, pd.DataFrame) else _from_dicts
    given = read(job, counts)
    _check_shots(job, given)
    order = np.argsort(given.problem, kind="stable")
    return GivenCounts(*(array[order].astype(np.int64) for array in given))


def _check_shots(job: Job, given: GivenCounts) -> None:
    plan = job.settings.method.plan()
    shots = np.zeros((len(job), len(plan)))
    np.add.at(shots, (given.problem, given.slot), given.times)

    def first_circuit(faults: np.ndarray) -> str:
        problem, slot = np.argwhere(faults)[0].tolist()
        name, steps = job.name(problem), plan[slot].steps
        return f"The circuit of {job.noun} {name!r} with {steps} Grover step(s)"

    if not shots.all():
        raise ValueError(f"{first_circuit(shots == 0)} has no shots. Run it, and add its counts.")
    adds_up_to_one = (shots == 1) & [request.shots > 1 for request in plan]
    if given.times.dtype.kind == "f" and adds_up_to_one.any():
        raise _frequencies_error(f"{first_circuit(adds_up_to_one)} has counts that add up to 1.0")
    if (queries := (shots @ [2.0 * request.steps + 1 for request in plan]).max()) > MOST_QUERIES:
        raise ValueError(
            f"These counts stand for {queries:.3g} queries of one {job.noun}, and the limit is "
            f"{MOST_QUERIES:.0e}. Check that they are numbers of shots."
        )


def _frequencies_error(fault: str) -> ValueError:
    return ValueError(
        f"{fault}, so these look like frequencies or probabilities. An interval needs the counts "
        "themselves: multiply by the shots that each circuit took, and round."
    )


def _checked_counts(values: Any, where: str) -> np.ndarray:
    """Return whole numbers of at least 0. Floats stay floats."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(
            f"{where} must hold one finite number for each outcome; got {_listed(values)}."
        )
    if (array < 0).any():
        raise ValueError(
            f"{where} holds the negative count {array.min()}. Give the raw counts, from before "
            "any error mitigation."
        )
    if (fractional := array != np.floor(array)).any():
        raise _frequencies_error(f"{where} holds {array[fractional][0]}")
    return array


def _listed(values: Iterable[Any]) -> str:
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    return f"[{', '.join(shown[:_MOST_LISTED])}{', ...' if shown[_MOST_LISTED:] else ''}]"


# Dicts of bit strings, nested like the job's tapes.


def _from_dicts(job: Job, counts: Any) -> GivenCounts:
    method, backend = job.settings.method, job.settings.backend
    plan = method.plan()
    copies, _ = backend.split([request.shots for request in plan])
    slots = np.repeat(np.arange(len(plan)), copies).tolist()
    columns = _as_list(counts, "counts", f"a list for each {job.noun}")
    for problem, column in enumerate(columns):
        columns[problem] = _as_list(column, f"counts[{problem}]", "a dict for each tape")
    if len(columns) != len(job):
        raise ValueError(
            f"counts holds {len(columns)} list(s), and x has {len(job)} {job.noun}(s). Give a list "
            "for each, as qv.circuits does, with the same x and axis."
        )
    with private_queue():
        good = Problem((), job.family.good, job.family.qubits).damped(method.damping).good
    found_counts = []
    for problem, column in enumerate(columns):
        if len(column) != len(slots):
            raise ValueError(
                f"counts[{problem}] holds {len(column)} circuit(s), and method={method} has "
                f"{len(slots)}. Give a dict for each tape, and the same method and device that "
                "qv.circuits was given."
            )
        for place, (slot, readout) in enumerate(zip(slots, column, strict=True)):
            found = _pooled(readout, plan[slot], good, f"counts[{problem}][{place}]")
            [outcomes] = found.nonzero()
            found_counts.append(np.broadcast_arrays(problem, slot, outcomes, found[outcomes]))
    return GivenCounts(*map(np.concatenate, zip(*found_counts, strict=True)))


def _as_list(value: Any, name: str, contents: str) -> list[Any]:
    is_table = hasattr(value, "columns")
    if is_table or isinstance(value, Mapping | str | bytes) or not np.iterable(value):
        raise TypeError(
            f"{name} must be a list with {contents}; got {type(value).__name__}. Nest the counts "
            "like the tapes of qv.circuits, as in [[{'00': 7, '01': 3}]] for one circuit of one "
            "column. Or pass the pandas table of Estimate.counts(), which pandas.read_csv reads."
        )
    return list(value)


def _pooled(readout: Any, request: Request, good: Good, where: str) -> np.ndarray:
    """Return the counts of bad and good states, or else of each phase."""
    if not isinstance(readout, Mapping):
        raise TypeError(
            f"{where} must be a dict from bit strings to counts, as qml.counts gives; got "
            f"{type(readout).__name__}. Samples and probabilities are not taken."
        )
    width = request.bits or len(good.wires)
    for text in readout:
        if not isinstance(text, str) or not text or text.strip("01"):
            raise ValueError(
                f"{where} has the outcome {text!r}. Write each as a string of {width} bit(s), such "
                f"as {'0' * width!r}, in the order of the tape's measured wires."
            )
        if len(text) != width:
            raise ValueError(
                f"{where} has the outcome {str(text)!r} of width {len(text)}, and its tape "
                f"measures {width} wire(s). Measure just those, with measure_all=False in "
                "qml.to_openqasm, and give from_counts the same arguments as qv.circuits."
            )
    values = _checked_counts(list(readout.values()), where)
    if values.sum(dtype=float) > MOST_QUERIES:
        raise ValueError(f"{where} holds too many shots: the limit is {MOST_QUERIES:.0e}.")
    found = pooled(dict(zip(readout, values.tolist(), strict=True)), request, good)
    return found.astype(float) if values.dtype.kind == "f" and len(values) else found


# The table of `Estimate.counts`.


def _from_table(job: Job, table: pd.DataFrame) -> GivenCounts:
    plan = job.settings.method.plan()
    _check_statistic(job, table)
    rows = _numbers_of(table)
    rows["label"], labels = _match_labels(job, table["column"])
    _check_kinds_of_circuit(job, rows)

    problem, slot = np.indices((len(job), len(plan))).reshape(2, -1)
    powers = np.array([request.power for request in plan])
    wanted = pd.DataFrame(
        {"label": labels[problem], "power": powers[slot], "problem": problem, "slot": slot}
    )
    if wanted.duplicated(["label", "power"]).any():
        rows = _in_written_order(job, rows, labels)
    else:
        rows = _in_any_order(job, rows)

    # The nth circuit with a label and a power is the job's nth with them.
    found = rows[rows["first"]].copy()
    for circuits in wanted, found:
        circuits["nth"] = circuits.groupby(["label", "power"]).cumcount()
    _check_number_of_circuits(job, wanted, found)
    places = found.merge(wanted, on=["label", "power", "nth"], how="left")
    problem, slot = places[["problem", "slot"]].to_numpy()[rows["first"].cumsum() - 1].T
    return GivenCounts(problem, slot, rows["outcome"].to_numpy(), rows["count"].to_numpy())


def _check_statistic(job: Job, table: pd.DataFrame) -> None:
    """Raise if the table is of another statistic. One from a CSV file does not say."""
    wanted = job.family.statistic
    if (found := table.attrs.get("statistic", wanted)) != wanted:
        raise ValueError(
            f"These are the counts of a {found}, and a {wanted} has other circuits. Pass "
            f"statistic={found!r}."
        )


def _numbers_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table's numeric columns, checked."""
    if any(list(table.columns).count(name) != 1 for name in FIELDS):
        raise ValueError(
            f"counts must have the columns {FIELDS}, once each, as Estimate.counts() does; got "
            f"{_listed(table.columns)}. If it came from a file, check the separator and the header."
        )
    if "panel" in table:
        raise ValueError("These are the counts of QODA's panels, which from_counts cannot read.")
    if table.empty:
        raise ValueError("counts has no rows. Take them from a method with shots, not qv.Exact().")
    rows = pd.DataFrame(index=table.index)
    for name in "power", "bits", "outcome", "count":
        numbers = pd.to_numeric(table[name], errors="coerce")
        faults = numbers.isna() if name == "count" else numbers.isna() | (numbers % 1 != 0)
        if faults.any():
            row = int(np.argmax(faults))
            raise ValueError(
                f"The {name} in row {row} of counts must be a whole number; got "
                f"{table[name].tolist()[row]!r}. Correct that row, or drop it if it is empty."
            )
        rows[name] = numbers.to_numpy()
    _checked_counts(rows["count"], "The table of counts")
    return rows


def _match_labels(job: Job, column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Number the labels, and return the number of each row of the table and of each problem."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    texts = _texts(labels)
    if job.labels is None and len(job) == len(labels) == 1:  # one column, whatever its name
        return codes, np.zeros(1, int)
    for expected in _label_texts(job):
        if set(expected) == set(texts):
            numbers = {text: number for number, text in enumerate(texts)}
            of_labels = np.array([numbers[text] for text in texts])
            return of_labels[codes], np.array([numbers[text] for text in expected])
    names = [job.name(position) for position in range(len(job))]
    raise ValueError(
        f"counts is of {len(labels)} {job.noun}(s), {_listed(labels)}, and x has {len(job)}, "
        f"{_listed(names)}. Pass the data that the counts were taken of, or select the same "
        f"{job.noun}s from both."
    )


def _label_texts(job: Job) -> Iterator[list[str]]:
    """Yield the ways in which a table may name the job's problems."""
    positions = _texts(range(len(job)))
    if job.labels is None:
        yield positions
        return
    yield (texts := _texts(job.labels))
    # A CSV file turns "007" into 7, and a date into a string.
    table = pd.DataFrame({"column": pd.Index(job.labels, tupleize_cols=False)})
    for kind in None, str:
        yield _texts(pd.read_csv(StringIO(table.to_csv()), dtype=kind)["column"])
    if set(positions).isdisjoint(texts):
        yield positions


def _texts(labels: Iterable[Any]) -> list[str]:
    return ["" if pd.isna(label) is True else str(label) for label in labels]


def _check_kinds_of_circuit(job: Job, rows: pd.DataFrame) -> None:
    method = job.settings.method
    plan = method.plan()
    seen = set(rows[["power", "bits"]].drop_duplicates().itertuples(index=False, name=None))
    planned = {(request.power, request.bits) for request in plan}
    if seen != planned:
        raise ValueError(
            f"counts is of circuits with {_described(seen)}, and method={method} has "
            f"{_described(planned)}. Pass the method that took them, or one with the same circuits."
        )
    most = max(2 ** plan[0].bits // 2, 1)
    if (stray := ~rows["outcome"].between(0, most)).any():
        raise ValueError(
            f"counts has the outcome {rows['outcome'][stray].iloc[0]}, and in a table outcomes run "
            f"from 0 to {most}, as in Estimate.counts(). Pass raw bit strings in dicts instead."
        )


def _described(circuits: set[tuple[int, int]]) -> str:
    powers = sorted((int(power) for power, bits in circuits if not bits), reverse=True)
    parts = [f"the Grover powers {_listed(powers)}"] if powers else []
    parts += [f"phase estimation on {bits:g} bits" for _, bits in sorted(circuits) if bits]
    return " and ".join(parts)


def _in_any_order(job: Job, rows: pd.DataFrame) -> pd.DataFrame:
    """Sort rows whose label and power name their circuit, and mark each circuit's `first`."""
    if rows.duplicated(["label", "power", "outcome"]).any():
        raise ValueError(
            f"counts has several circuits of one {job.noun} and power, and method="
            f"{job.settings.method} has one. If they are twirls, pass the method that took them. "
            "If they are separate runs of one circuit, add them up with "
            "counts.groupby(['column', 'power', 'bits', 'outcome'], as_index=False).sum()."
        )
    rows = rows.sort_values(["label", "power", "outcome"], ignore_index=True)
    rows["first"] = ~rows.duplicated(["label", "power"])
    if not _has_all_rows(job, rows):
        raise ValueError(
            "counts has lost a row. Every circuit needs one for outcome 0 and one for outcome 1, "
            "even where the count is 0."
        )
    return rows


def _in_written_order(job: Job, rows: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """Mark each circuit's `first` row, where only their order tells some circuits apart."""
    if rows.index.is_unique and pd.api.types.is_integer_dtype(rows.index):
        rows = rows.sort_index()
    rows = rows.reset_index(drop=True)
    before = rows.shift()
    same_kind = (rows["label"] == before["label"]) & (rows["power"] == before["power"])
    rows["first"] = ~(same_kind & (rows["outcome"] > before["outcome"]))
    [request, *_] = job.settings.method.plan()
    if request.bits and rows["count"].sum() == len(job) * request.shots:
        # Unseen phase outcomes have no rows, so one circuit's may run on into the next one's.
        rows["first"] |= (rows["count"].cumsum() - rows["count"]) % request.shots == 0

    owners = rows["label"][rows["first"]].to_numpy()
    labels_repeat = len(np.unique(labels)) < len(labels)
    if not _has_all_rows(job, rows) or (
        labels_repeat and _without_repeats(owners) != _without_repeats(labels)
    ):
        raise ValueError(
            f"Several circuits of this job have the same {job.noun} label and power, so only their "
            "order tells them apart. Keep all rows of counts, in the order of Estimate.counts()."
        )
    return rows


def _without_repeats(labels: np.ndarray) -> list[int]:
    """Return the labels without immediate repeats."""
    return labels[np.diff(labels, prepend=-1) != 0].tolist()


def _has_all_rows(job: Job, rows: pd.DataFrame) -> bool:
    """Return whether no circuit lacks a row. Phase estimation has rows only for what it saw."""
    return bool(job.settings.method.plan()[0].bits or len(rows) == 2 * rows["first"].sum())


def _check_number_of_circuits(job: Job, wanted: pd.DataFrame, found: pd.DataFrame) -> None:
    needs, has = (circuits.groupby(["label", "power"]).size() for circuits in (wanted, found))
    has = has.reindex(needs.index, fill_value=0)
    if (wrong := needs != has).any():
        label, power = kind = wrong.idxmax()
        name = job.name(int(wanted["problem"][wanted["label"] == label].iloc[0]))
        raise ValueError(
            f"counts has {has[kind]} circuit(s) of {job.noun} {name!r} with the power {power}, and "
            f"method={job.settings.method} needs {needs[kind]}. Pass the method that took them, "
            f"and leave out of both x and counts any {job.noun} that did not finish."
        )
