"""`Adaptive` beside `Iterative`, at other settings, and on many columns: ``make methods``."""

import time
import tracemalloc
from typing import Any

import numpy as np

import qvarpl as qv
from benchmarks.ideal import trials
from benchmarks.pages import ask_peer, run, table, write

PAGE = "reference/methods.md"
TOLERANCE = 1e-3
ADAPTIVE, ITERATIVE = qv.Adaptive(atol=TOLERANCE), qv.Iterative(0, TOLERANCE)


def spread(count: int) -> np.ndarray:
    return np.linspace(0.03, 0.97, count)


def beside_iterative() -> None:
    rows = []
    for method in ADAPTIVE, ITERATIVE:
        found = trials(method, spread(100_000))
        mean = found.mean()
        costs = f"{mean.queries:,.0f}", f"{mean.rounds:.1f}", f"{mean.circuits:.1f}"
        accuracy = f"{mean.covered:.1%}", f"{found.error.max() / TOLERANCE:.1f}"
        rows.append([f"`{type(method).__name__}`", *costs, f"{mean.steps:.0f}", *accuracy])
    header = ["Method", "Queries", "Rounds", "Circuits", "Most Grover steps", "Coverage"]
    write(PAGE, "adaptive", table([*header, "Worst miss, in tolerances"], rows))


def coverage() -> None:
    shown, count = [0, 0.001, 0.002, 0.249, 0.25, 0.251, 0.499, 0.5, 0.501, 0.998, 0.999, 1], 3000
    probabilities = np.hstack([shown, spread(12)])
    covered = trials(ADAPTIVE, probabilities.repeat(count)).covered.to_numpy()
    shares = covered.reshape(-1, count).mean(axis=1)
    cells = [f"{share:.1%}" for share in [*shares[: len(shown)], shares[len(shown) :].min()]]
    write(PAGE, "adaptive-coverage", table([*shown, "Others"], [cells]))


def other_settings() -> None:
    count = 4000
    cases = [
        ("`rtol=0.01`, at a = 1e-6", qv.Adaptive(rtol=0.01), np.full(count, 1e-6), 0.95),
        ("`max_depth=15`", qv.Adaptive(atol=TOLERANCE, max_depth=15), spread(count), 0.95),
        *((f"`confidence={c}`", ADAPTIVE, spread(count), c) for c in (0.8, 0.999)),
    ]
    rows = []
    for name, method, probabilities, confidence in cases:
        found = trials(method, probabilities, confidence)
        tolerance = (method.atol or 0) + (method.rtol or 0) * found.probability
        mean = found.assign(met=found.converged & (found.half_width <= tolerance)).mean()
        costs = f"{mean.queries:,.0f}", f"{mean.rounds:.1f}"
        rows.append([name, *costs, f"{mean.met:.2%}", f"{mean.covered:.2%}"])
    header = ["Setting", "Queries", "Rounds", "Tolerance met", "Coverage"]
    write(PAGE, "adaptive-settings", table(header, rows))


def many_columns() -> None:
    x = np.random.default_rng(0).lognormal(size=(16, 10_000))

    def seconds(method: Any) -> float:
        start = time.process_time()
        qv.variance(x, method=method, seed=0, progress=False)
        return time.process_time() - start

    rows = []
    for rtol in 0.01, 0.001:
        tracemalloc.start()
        found = qv.variance(x, method=qv.Adaptive(rtol), seed=0, progress=False)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        depth = int(found.counts().groupby("column")["power"].max().median())
        ratio = seconds(found.method) / seconds(qv.Ladder(depth))
        rows.append([rtol, f"{depth:,}", f"{ratio:.1f}", f"{peak / 1e6:.0f} MB"])
    write(PAGE, "adaptive-time", table(["`rtol`", "Depth", "Time over `Ladder`'s", "Memory"], rows))


def beside_qiskit() -> None:
    probabilities, rows = spread(24).repeat(20), []
    for half_width, theirs in ask_peer("iterative").items():
        methods = qv.Adaptive(atol=float(half_width)), qv.Iterative(0, float(half_width))
        ours = [trials(method, probabilities).queries.mean() for method in methods]
        rows.append([half_width, *(f"{queries:,.0f}" for queries in [*ours, min(theirs)])])
    write(PAGE, "qiskit", table(["Half-width", "`Adaptive`", "`Iterative`", "Qiskit"], rows))


if __name__ == "__main__":
    run(many_columns, beside_iterative, coverage, other_settings, beside_qiskit)
