"""The paper's tables and figures, from qvarpl's circuits: ``make paper``."""

import warnings
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from pyod.models.abod import ABOD
from pyod.models.iforest import IForest
from pyod.utils.data import generate_data
from sklearn import metrics
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import minmax_scale, scale

import qvarpl as qv
from benchmarks import published
from benchmarks.noisy import Noise
from benchmarks.pages import COLOURS, odds, run, save, table, write
from qvarpl.metrics import precision_at_n, rbo, selection_accuracy

PAGE = "reference/paper.md"
SKIPPED = "skipped: `QVARPL_ODDS` is not set"
AS_IN_THE_PAPER: dict[str, Any] = {"oracle": "paper", "encoding": "rotation"}


def spread(values: Any) -> str:
    return f"{np.mean(values):.2f} ({np.min(values):.2f} to {np.max(values):.2f})"


def selection_tables() -> None:
    """Tables 1 and 2."""
    sets = {
        name: np.stack([qv.datasets.synthetic(name, seed)[0] for seed in range(30)])
        for name in ("synth_1", "synth_2")
    }
    rankings, accuracies = ([[bits] for bits in published.RANKING] for _ in range(2))
    for row, bits in enumerate(published.RANKING):
        for column, (X, kind) in enumerate(product(sets.values(), [qv.QPE, qv.MLQPE])):
            found = qv.variance(X, axis=1, method=kind(bits), seed=bits, **AS_IN_THE_PAPER).value
            pairs = list(zip(found, X.var(axis=1), strict=True))
            overlap = [rbo(a.argsort(kind="stable"), b.argsort()) for a, b in pairs]
            agreement = [selection_accuracy(a > 0.08, b > 0.08) for a, b in pairs]
            rankings[row].append(f"{spread(overlap)} *{published.RANKING[bits][column]:.2f}*")
            accuracies[row].append(f"{spread(agreement)} *{published.ACCURACY[bits][column]:.2f}*")
    header = ["s", *(f"{name}, {kind}" for name, kind in product(sets, ["HQFS", "ML-HQFS"]))]
    write(PAGE, "table-1", table(header, rankings))
    write(PAGE, "table-2", table(header, accuracies))


def selection_figures() -> None:
    """Figures 3 and 4."""
    rows = []
    for name, data, threshold in ("wine", load_wine(), 0.1), ("breast", load_breast_cancer(), 0.02):
        X, rng, repeats = minmax_scale(data.data, (-1, 1)), np.random.default_rng(0), []
        for _ in range(20):
            samples = [rng.choice(X, 16, replace=False) for _ in range(25)]
            selector = qv.HQFS(threshold, method=qv.MLQPE(6), random_state=rng, **AS_IN_THE_PAPER)
            quantum = np.mean([~selector.fit(sample).get_support() for sample in samples], axis=0)
            repeats.append(100 * np.array([quantum, np.mean(np.var(samples, 1) <= threshold, 0)]))
        errors = [metrics.mean_absolute_error(*pair) for pair in repeats]
        rows.append([name, threshold, f"{spread(errors)} *{published.DROP_RATE_ERROR[name]}*"])

        places = np.arange(X.shape[1])
        figure, ax = plt.subplots(figsize=(7, 1.2 + 0.25 * len(places)), layout="constrained")
        ax.barh(places - 0.2, repeats[0][0], 0.4, color=COLOURS[0], label="ML-HQFS")
        ax.barh(places + 0.2, repeats[0][1], 0.4, color=COLOURS[4], label="Classical rule")
        ax.set_yticks(places, data.feature_names, fontsize="small")
        ax.set(xlabel="Samples in which the feature is dropped (%)", title=name)
        ax.set_ylim(len(places) - 0.4, -0.6)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        save(figure, f"dropped-{name}")
    write(PAGE, "figures", table(["Data", "Threshold", "Mean difference, in points"], rows))


def outlier_set(name: str) -> tuple[np.ndarray, np.ndarray] | None:
    return qv.datasets.synthetic(name) if name.startswith("synth") else odds(name)


def heuristic(X: np.ndarray) -> tuple[list[float], list[float], list[float]]:
    """Return a set's rows of Tables 3, 4 and 5."""
    differences = qv.QODA(radius=1.0, method=qv.Exact()).fit(X).variances_
    bound = qv.classical.angle_bound(X)
    errors = (
        metrics.mean_squared_error,
        metrics.mean_absolute_error,
        metrics.root_mean_squared_error,
    )
    rankings = differences.argsort(), qv.classical.variance_of_angles(X).argsort()
    return (
        [error(bound, differences) for error in errors],
        [precision_at_n(*rankings, n) for n in published.TOPS],
        [rbo(*rankings, p) for p in published.PERSISTENCES],
    )


def outlier_tables() -> None:
    """Tables 3, 4 and 5."""
    found = {
        name: data and heuristic(data[0])
        for name in published.BOUND
        for data in [outlier_set(name)]
    }
    layouts = [
        (published.BOUND, ["MSE", "MAE", "RMSE"], ".2e"),
        (published.PRECISION, [f"n = {n}" for n in published.TOPS], ".2f"),
        (published.OVERLAP, [f"p = {p:.2f}" for p in published.PERSISTENCES], ".2f"),
    ]
    for part, (theirs, header, form) in enumerate(layouts):
        rows = []
        for name, ours in found.items():
            pairs = zip(ours[part], theirs[name], strict=True) if ours else []
            rows.append([name, *([f"{a:{form}} *{b:{form}}*" for a, b in pairs] or [SKIPPED])])
        write(PAGE, f"table-{part + 3}", table(["Data", *header], rows))


def circuit_experiment() -> None:
    rows = []
    for features in 1, 3:
        right = {"circuit": 0, "exact": 0}
        for seed in range(5):
            X, y = generate_data(
                5, n_features=features, contamination=0.2, train_only=True, random_state=seed
            )
            detector = qv.QODA(0.2, radius=1.0, circuit="differences", random_state=seed)
            detector.set_params(device="lightning.qubit").fit(X)
            right["circuit"] += (detector.labels_ == y).all()
            right["exact"] += qv.classical.variance_of_differences(X).argmin() == y.argmax()
        rows.append(
            [
                features,
                detector.estimate_.qubits,
                *(f"{n} of 5" for n in right.values()),
                "*5 of 5*",
            ]
        )
    write(PAGE, "circuit", table(["Features", "Qubits", "Circuit", "Exact score", "Paper"], rows))


def full_size() -> None:
    rows = []
    for name in published.BOUND:
        if (data := outlier_set(name)) is None:
            rows.append([name, SKIPPED])
            continue
        exact, *fits = (
            qv.QODA(radius=1.0, method=method, random_state=0).fit(data[0])
            for method in (qv.Exact(), qv.MLQPE(), qv.Adaptive())
        )
        row = [name, f"{area(data[1], exact):.3f}"]
        for fit in fits:
            rankings = exact.variances_.argsort(), fit.variances_.argsort()
            agreement = f"{precision_at_n(*rankings, 10):.1f}, {rbo(*rankings):.2f}"
            row.append(f"{area(data[1], fit):.3f}, {agreement}")
            row.append(f"{fit.estimate_.queries.mean():,.0f}")
        rows.append(row)
    header = ["Data", "Exact AUC", "`MLQPE()`", "Queries", "`Adaptive()`", "Queries"]
    write(PAGE, "full-size", table(header, rows))


def area(y: np.ndarray, detector: Any) -> float:
    return metrics.roc_auc_score(y, np.nan_to_num(detector.decision_scores_))


def beside_pyod() -> None:
    seeds = range(5)
    detectors = {
        "QODA()": [qv.QODA(random_state=0)],
        "max_samples=256": [qv.QODA(max_samples=256, random_state=seed) for seed in seeds],
        "max_samples=8, n_estimators=8": [
            qv.QODA(max_samples=8, n_estimators=8, random_state=seed) for seed in seeds
        ],
        "n_neighbors=16": [qv.QODA(n_neighbors=16, random_state=0)],
        "ABOD()": [ABOD()],
        "IForest()": [IForest(random_state=seed) for seed in seeds],
    }
    means, worst = {}, []
    for name in "lympho", "glass", "wbc", "cardio", "letter", "pendigits":
        if (data := odds(name)) is None:
            return
        X, y = scale(data[0]), data[1]
        areas = [[area(y, detector.fit(X)) for detector in kind] for kind in detectors.values()]
        means[name] = [np.mean(kind) for kind in areas]
        worst.append([areas[0][0] - min(kind) for kind in areas])
    means["**Mean**"] = mean = np.mean(list(means.values()), axis=0)
    rows = [
        [name, *(f"**{a:.3f}**" if a == max(row) else f"{a:.3f}" for a in row)]
        for name, row in means.items()
    ]
    for name, losses in ("Mean loss", mean[0] - mean), ("Largest loss", np.max(worst, axis=0)):
        rows.append([name, "", *(f"{loss:.3f}" for loss in losses[1:])])
    write(
        "reference/qoda.md", "accuracy", table(["Data", *(f"`{name}`" for name in detectors)], rows)
    )


def under_noise() -> None:
    """QODA from end to end on a noisy simulator."""
    data, benign = load_breast_cancer(return_X_y=True)
    chosen = np.r_[np.flatnonzero(benign == 1)[:36], np.flatnonzero(benign == 0)[:4]]
    X, y = PCA(3).fit_transform(scale(data[chosen])), 1 - benign[chosen]
    noisy = Noise(rate=1e-3).device(4)
    panels: dict[str, Any] = {"max_samples": 4, "n_estimators": 2, "random_state": 0}

    whole = qv.QODA(method=qv.Exact()).fit(X)
    exact = qv.QODA(method=qv.Exact(), **panels).fit(X)
    rows = [
        ["`Exact()`, all records", f"{area(y, whole):.3f}", *[""] * 7],
        ["`Exact()`, the same panels", f"{area(y, exact):.3f}", *[""] * 7],
    ]
    for method in qv.Robust(depth=4), qv.Ladder(depth=4, shots=200):
        detector = qv.QODA(method=method, device=noisy, **panels)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qv.NoiseWarning)  # Ladder is here to show why it warns
            found, cost, truth = detector.fit(X).estimate_, detector.cost(X), exact.variances_
        rows.append(
            [
                f"`{method}`, noisy",
                f"{area(y, detector):.3f}",
                f"{np.median(np.abs(found.value / truth - 1)):.1%}",
                f"{np.sum((found.low <= truth) & (truth <= found.high))} of {len(X)}",
                f"{found.converged.sum()} of {len(X)}",
                *(f"{n:,}" for n in (cost.qubits, cost.circuits, cost.shots, cost.two_qubit_gates)),
            ]
        )
    header = ["Run", "ROC AUC", "Median error", "Intervals that hold", "Converged"]
    write(
        "reference/qoda.md",
        "noisy",
        table([*header, "Qubits", "Circuits", "Shots", "Most CNOTs"], rows),
    )


if __name__ == "__main__":
    steps = [selection_tables, selection_figures, outlier_tables, circuit_experiment, full_size]
    run(*steps, beside_pyod, under_noise)
