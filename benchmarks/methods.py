"""Coverage, misses and cost of the methods on a noiseless device: ``make methods``."""

from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.preprocessing import minmax_scale

import qvarpl as qv
from benchmarks.ideal import trials
from benchmarks.pages import run, table, write

PAGE = "reference/methods.md"
TRIALS = 2000  # at each probability
THRESHOLD = 0.05
DIGITS_METHODS = {
    "MLQPE()": qv.MLQPE(),
    "MLQPE(bits=9)": qv.MLQPE(bits=9),
    "Ladder(depth=1024)": qv.Ladder(depth=1024),
    "Iterative()": qv.Iterative(),
    "Adaptive()": qv.Adaptive(),
}


def coverage() -> None:
    probabilities = np.array([0, 1e-6, 1e-4, 1e-2, *np.linspace(0.05, 0.95, 19), 1 - 1e-4, 1])
    methods = [qv.Adaptive(0.01, 1e-5), qv.Iterative(0.01, 1e-5), qv.Ladder(), qv.Robust()]
    methods += [qv.Sampling(), qv.MLQPE(), qv.QPE(), qv.FAE()]
    truth, rows = np.repeat(probabilities, TRIALS), []
    for method in methods:
        shares = trials(method, truth).covered.to_numpy().reshape(-1, TRIALS).mean(axis=1)
        rows.append([f"`{type(method).__name__}`", f"{shares.min():.1%}", f"{shares.mean():.1%}"])
    write(PAGE, "coverage", table(["Method", "Lowest coverage", "Mean coverage"], rows))


def norm_alone() -> None:
    """Measure how near the variance is to the scale, which loading has computed classically."""
    rng, rows = np.random.default_rng(0), []
    for name in "uniform", "normal", "exponential", "lognormal":
        x = getattr(rng, name)(size=(1024, 2000))
        probability = np.median(qv.variance(x, method=qv.Exact()).probability)
        rows.append([name, f"{probability:.3f}", f"{1 / probability - 1:,.1%}"])
    write(PAGE, "norm-alone", table(["Values", "Median a", "The norm's median error"], rows))


def digits() -> None:
    """Measure the worst misses on real columns, some of which are nearly all zeros."""
    x, runs = load_digits().data, 100
    x = x[:, np.ptp(x, axis=0) > 0]
    truth = x.var(axis=0)
    copies = np.broadcast_to(x, (runs, *x.shape))
    rows = []
    for name, method in DIGITS_METHODS.items():
        found = qv.variance(copies, axis=1, method=method, seed=0)
        errors = np.abs(found.value / truth - 1)
        misses = np.sum(errors.max(axis=1) > 0.1), f"{errors.max():.1%}"
        within, queries = f"{np.mean(errors < 0.01):.1%}", f"{found.queries.mean():,.0f}"
        rows.append([f"`{name}`", *misses, within, queries])
    header = ["Method", "Runs with a miss over 10%", "Largest miss", "Within 1%"]
    write(PAGE, "digits", table([*header, "Queries a column"], rows))


def early_stopping() -> None:
    breast, seeds = minmax_scale(load_breast_cancer().data, (-1, 1)), range(20)
    truth, method = breast.var(axis=0), qv.Adaptive()
    top = set(np.argsort(truth)[-5:])

    def row(name: str, estimates: list[qv.Estimate]) -> list[str]:
        queries = np.mean([one.queries.sum() for one in estimates])
        right = np.mean([(one.value > THRESHOLD) == (truth > THRESHOLD) for one in estimates])
        found = np.mean([len(top.intersection(np.argsort(one.value)[-5:])) for one in estimates])
        return [name, f"{queries:,.0f}", f"{right:.1%}", f"{found:.1f}"]

    def selections(method: Any) -> list[qv.Estimate]:
        selectors = (qv.HQFS(THRESHOLD, method=method, random_state=seed) for seed in seeds)
        return [selector.fit(breast).estimate_ for selector in selectors]

    rows = [
        row("`HQFS` with `Adaptive()`", selections(method)),
        row("`HQFS` with `Iterative()`", selections(qv.Iterative())),
        row(
            "`variance` with `Adaptive()`",
            [qv.variance(breast, method=method, seed=s) for s in seeds],
        ),
    ]
    header = ["Call", "Queries", "Decisions right", "Of the top 5, found"]
    write(PAGE, "early-stopping", table(header, rows))


if __name__ == "__main__":
    run(coverage, norm_alone, digits, early_stopping)
