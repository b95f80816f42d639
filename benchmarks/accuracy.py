"""The queries and depth that an accuracy takes, with each method at its best: ``make methods``.

The probabilities are spread evenly from 0 to 1, and errors are in the probability.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import qvarpl as qv
from benchmarks.ideal import trials
from benchmarks.pages import COLOURS, save, table, write

PAGE = "reference/methods.md"
PROBABILITIES = (np.arange(1000) + 0.5) / 1000
GOALS = [1e-2, 3e-3, 1e-3, 3e-4]
TABULATED_GOAL, SHALLOW_BITS = 1e-3, 4
SHALLOW_STEPS = 2**SHALLOW_BITS - 1

# A series turns an effort into a method, whose error falls about as one over the effort.
Series = Callable[[int], Any]
LEAST_RISE, MOST_RISE = 1.1, 2  # of the effort, from one try to the next
AIM = 0.85  # of the effort that seems to be needed, so as to approach it from below


def _phase(kind: Any, shots: int, effort: int) -> Any:
    return kind(effort.bit_length(), shots)


def _fae(delta: float, effort: int) -> qv.FAE:
    return qv.FAE(delta, effort.bit_length())


def _to_tolerance(kind: Any, max_depth: int, effort: int) -> Any:
    return kind(0, float(f"{1 / effort:.2g}"), max_depth)


# Many shots come first: they reach a goal soon, and their queries then bound the other searches.
PHASE_SHOTS = [1024, 256, 64, 32, 24, 16, 12, 10, 8, 6, 5, 4, 3, 2, 1]
SERIES: dict[str, list[Series]] = {
    "Sampling": [lambda effort: qv.Sampling(effort**2)],
    "FAE": [partial(_fae, delta) for delta in (1e-4, 0.01, 0.1, 0.5, 0.99)],
    "MLQPE": [partial(_phase, qv.MLQPE, shots) for shots in PHASE_SHOTS],
    "QPE": [partial(_phase, qv.QPE, shots) for shots in PHASE_SHOTS],
    "Robust": [partial(qv.Robust, shots=shots) for shots in (200, 10, 6)],
    "Iterative": [partial(_to_tolerance, qv.Iterative, 10_000)],
    "Ladder": [partial(qv.Ladder, shots=shots) for shots in (16, 4, 2, 1)],
    "Adaptive": [partial(_to_tolerance, qv.Adaptive, 10_000)],
}
SHALLOW_SERIES: list[Series] = [
    lambda effort: qv.MLQPE(SHALLOW_BITS, effort**2),
    lambda effort: qv.Robust(SHALLOW_STEPS, effort**2),
    partial(_to_tolerance, qv.Iterative, SHALLOW_STEPS),
    partial(_to_tolerance, qv.Adaptive, SHALLOW_STEPS),
    lambda effort: qv.Ladder(SHALLOW_STEPS, effort**2),
]


class Measured(NamedTuple):
    """A method's mean queries, median depth, and the errors that 95% and 99% stay within."""

    method: Any
    queries: float
    steps: int
    error: float
    rare_error: float


@cache
def measure(method: Any) -> Measured:
    found = trials(method, PROBABILITIES)
    errors = found.error.quantile([0.95, 0.99])
    return Measured(method, found.queries.mean(), int(found.steps.median()), *errors)


def least_effort(series: Series, goal: float, most_queries: float) -> int:
    """Return about the least effort that meets the goal, or that takes too many queries."""

    def is_enough(effort: int) -> bool:
        found = measure(series(effort))
        return found.error <= goal or found.queries >= most_queries

    short, enough = 0, 1
    while not is_enough(enough):
        rise = np.clip(AIM * measure(series(enough)).error / goal, LEAST_RISE, MOST_RISE)
        short, enough = enough, math.ceil(enough * rise)
    while enough > math.ceil(short * LEAST_RISE) > 0:
        middle = (short + enough) // 2
        short, enough = (short, middle) if is_enough(middle) else (middle, enough)
    return enough


def cheapest(all_series: list[Series], goal: float) -> Measured:
    """Return the method that meets the goal in the fewest queries."""
    best = Measured(None, math.inf, 0, 0, 0)
    for series in all_series:
        found = measure(series(least_effort(series, goal, best.queries)))
        if found.queries < best.queries:
            best = found
    return best


def results_table(results: list[Measured]) -> str:
    rows = [
        [
            f"`{found.method}`",
            f"{float(f'{found.queries:.2g}'):,.0f}",
            f"{found.steps:,}",
            f"{found.rare_error:.2g}",
        ]
        for found in sorted(results, key=lambda found: found.queries)
    ]
    return table(["Best settings", "Queries", "Most Grover steps", "99% are within"], rows)


def plot(best: dict[str, list[Measured]]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4), sharey=True, layout="constrained")
    for (name, results), colour, marker in zip(
        best.items(), ["0.5", *COLOURS, "black"], "osD+v^x*", strict=True
    ):
        style = {"color": colour, "marker": marker, "markerfacecolor": "none"}
        style["linestyle"] = ":" if name == "QPE" else "-"  # it mostly lies on MLQPE's line
        left.loglog([found.queries for found in results], GOALS, label=name, **style)
        right.loglog([2 * found.steps + 1 for found in results], GOALS, **style)
    left.set(xlabel="Queries in all", ylabel="Error in the probability, in 95% of trials")
    right.set(xlabel="Depth: queries in one shot of the longest circuit")
    left.grid(alpha=0.25)
    right.grid(alpha=0.25)
    figure.suptitle("What an accuracy costs with no noise, each method tuned for fewest queries")
    figure.legend(loc="outside lower center", ncols=len(best), frameon=False, columnspacing=0.6)
    save(figure, "error-by-queries")


def main() -> None:
    best = {name: [cheapest(series, goal) for goal in GOALS] for name, series in SERIES.items()}
    results = [found[GOALS.index(TABULATED_GOAL)] for found in best.values()]
    write(PAGE, "accuracy", results_table(results))
    shallow = [cheapest([series], TABULATED_GOAL) for series in SHALLOW_SERIES]
    write(PAGE, "shallow", results_table(shallow))
    plot(best)


if __name__ == "__main__":
    main()
