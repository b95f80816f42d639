"""The guide's recipe from tapes to Aer and back: ``python -m benchmarks.round_trip``.

The three blocks of code are read from the page, so what is checked is what a user copies.
"""

import contextlib
import json
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import qvarpl as qv
from benchmarks import pages
from benchmarks.noisy import Noise

GUIDE = pages.DOCS / "guide/other-machines.md"
VALUES = np.array([1.0, 2, 4, 9, -3])
WEIGHTS = np.array([1.0, 3, 2, 0.5, 2])


class Recipe(NamedTuple):
    """The blocks of code under the guide's heading on OpenQASM."""

    export: str
    qiskit: str
    read: str

    @classmethod
    def from_guide(cls) -> "Recipe":
        section = GUIDE.read_text("utf-8").split("## Through OpenQASM")[1].split("\n## ")[0]
        return cls(*re.findall(r"```py(?:thon)?\n(.*?)```", section, re.S))


class Case(NamedTuple):
    """An input, the options of its job, and its true value from NumPy or PennyLane."""

    name: str
    x: Any
    options: dict[str, Any]
    truth: float


def cases(method: Any) -> Iterator[Case]:
    """Yield every kind of circuit. The wires have names, and are first used out of order."""

    def case(name: str, x: Any, truth: Any, **options: Any) -> Case:
        return Case(name, x, {"method": method} | options, float(truth))

    for oracle in "direct", "compact", "paper":
        for encoding in "amplitude", "rotation":
            name = f"Values, {oracle} oracle, {encoding} encoding"
            yield case(name, VALUES[:3], VALUES[:3].var(), oracle=oracle, encoding=encoding)
    mean = np.average(VALUES, weights=WEIGHTS)
    yield case("Weighted mean", VALUES, mean, statistic="mean", weights=WEIGHTS)
    spread = np.average((VALUES - mean) ** 2, weights=WEIGHTS)
    yield case("Weighted variance", VALUES, spread, weights=WEIGHTS)

    gates = [qml.RY(0.9, "b"), qml.CRX(1.7, ["b", "a"]), qml.T("a"), qml.IsingXY(0.6, ["a", "b"])]
    wires = ["a", "b", "idle"]
    amplitudes = qml.matrix(qml.tape.QuantumScript(gates), wires)[:, 0]
    state = qv.State(gates, wires)
    yield case("State", state, amplitudes.var())
    for oracle in "direct", "compact", "paper":
        branch = qv.State(gates, wires[:2], index_wires=["a"], postselect={"b": 1})
        yield case(f"Postselected, {oracle} oracle", branch, amplitudes[2::4].var(), oracle=oracle)

    diagonals = {"Payoff": np.arange(8.0) ** 2, "Event": np.array([0.0, 1, 1, 0, 1, 0, 0, 0])}
    paulis = qml.X("a") @ qml.Y("b") + 2 * qml.Z("b") - 0.5 * qml.Z("idle")
    observables = [
        *((name, qv.Observable(d, state, wires), np.diag(d)) for name, d in diagonals.items()),
        ("Pauli words", qv.Observable(paulis, state), qml.matrix(paulis, wires)),
    ]
    for name, observable, matrix in observables:
        applied = matrix @ amplitudes
        mean = np.vdot(amplitudes, applied).real
        yield case(f"{name}, mean", observable, mean, statistic="mean")
        yield case(f"{name}, variance", observable, np.vdot(applied, applied).real - mean**2)


def on_aer() -> None:
    """Run the recipe on every case, and check each interval."""
    recipe, errors = Recipe.from_guide(), []
    chosen = list(cases(qv.Ladder(depth=3, shots=20_000)))
    for method in qv.MLQPE(bits=3, shots=20_000), qv.Robust(depth=4, shots=20_000, twirls=4):
        name = f"Values, by `{type(method).__name__}`"
        chosen.append(Case(name, VALUES, {"method": method}, VALUES.var()))
    for case in chosen:
        options = case.options | {"confidence": 0.9999}
        names = {"qml": qml, "qv": qv, "x": case.x, "options": options}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(recipe.export, names)
            subprocess.run([pages.ROOT / ".venv/peer/bin/python", "-c", recipe.qiskit], check=True)
            exec(recipe.read, names)
            [counts] = json.loads(Path("counts.json").read_text())
        estimate = names["estimate"]
        if not estimate.low <= case.truth <= estimate.high:
            raise SystemExit(f"{case.name}: {estimate} misses {case.truth}.")
        unreversed = [{bits[::-1]: n for bits, n in circuit.items()} for circuit in counts]
        careless = qv.from_counts(case.x, [unreversed], **case.options)
        errors.append([abs(float(found) / case.truth - 1) for found in (estimate, careless)])
    right_order, wrong_order = np.transpose(errors)
    summary = (
        f"The largest error in {len(errors)} jobs was {right_order.max():.1%}. With the bits left "
        f"in Qiskit's order, {np.sum(wrong_order > 0.1)} of them were off by over 10%."
    )
    pages.write("reference/counts.md", "round-trip", summary)


def picture() -> None:
    """Draw one noisy run's oscillation, as `Robust` and as `Ladder` read it."""
    x, device = [1, 2, 4, 9], Noise("depolarising", 0.005, readout=0.02).device(2)
    robust = qv.variance(x, method=qv.Robust(), device=device, seed=0)
    ladder = qv.from_counts(x, robust.counts(), method=qv.Ladder(depth=32))
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    for estimate, ax in zip((robust, ladder), axes, strict=True):
        qv.plots.oscillation(estimate, ax=ax)
    pages.save(figure, "oscillation")


if __name__ == "__main__":
    pages.run(on_aer, picture)
