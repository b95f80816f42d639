"""A tour of qvarpl on scikit-learn's wine data: ``python -m qvarpl``."""

import numpy as np
import pandas as pd
import pennylane as qml
from sklearn.datasets import load_wine
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import minmax_scale, scale

import qvarpl as qv


def _circuit(wine: pd.DataFrame) -> None:
    values = wine["proline"].to_numpy()[::45]
    print(f"1. The paper's circuit for four wines' proline, {values}, with 2 phase qubits\n")
    print(qml.draw(qv.qvar_qnode(size=4, bits=2), show_matrices=False)(values))
    print("\nQ is the Grover operator. With 6 phase qubits, on lightning.qubit:\n")
    for name, method in ("QVAR", qv.QPE(bits=6)), ("ML-QVAR", qv.MLQPE(bits=6)):
        estimate = qv.variance(
            values, method=method, oracle="paper", device="lightning.qubit", seed=0
        )
        print(
            f"  {name:8}{estimate.value:9.0f}   95% interval {estimate.low:.0f} to "
            f"{estimate.high:.0f}, {estimate.qubits} qubits, {estimate.queries:,} queries"
        )
    print(f"  {'NumPy':8}{values.var():9.0f}")


def _variances(wine: pd.DataFrame) -> None:
    estimate = qv.variance(wine, method=qv.Adaptive(rtol=0.001), seed=0)
    truth = np.var(wine.to_numpy(), axis=0)
    print(f"\n2. The variances of all {wine.shape[1]} features over {len(wine)} wines, to 0.1%\n")
    table = estimate.to_frame()[["value", "low", "high"]].rename(columns={"value": "estimate"})
    table["NumPy"] = truth
    table["error"] = [f"{error:+.2%}" for error in estimate.value / truth - 1]
    table["ran as"] = estimate.execution
    print(table.to_string(float_format="{:.5g}".format))
    print(
        f"\nlow and high bound a 95% interval. qv.Adaptive used {estimate.qubits} qubits and "
        f"{estimate.queries.mean():,.0f} queries\na feature on average. 'subspace': the oracle was "
        "simulated once, and the Grover steps'\noutcomes were drawn from their exact distribution."
    )


def _selection(wine: pd.DataFrame) -> None:
    scaled = pd.DataFrame(minmax_scale(wine, (-1, 1)), columns=wine.columns)
    selector = qv.HQFS(threshold=0.12, random_state=0).fit(scaled)
    print("\n3. HQFS on the features scaled to [-1, 1], with threshold 0.12\n")
    print("  HQFS drops: ", ", ".join(wine.columns[~selector.get_support()]))
    print("  NumPy drops:", ", ".join(wine.columns[scaled.var(ddof=0) <= 0.12]))
    print("  Undecided:  ", ", ".join(wine.columns[selector.undecided_]) or "none")


def _outliers(wine: pd.DataFrame, cultivar: pd.Series) -> None:
    rows = np.concatenate([np.flatnonzero(cultivar == 0), np.flatnonzero(cultivar == 2)[::10]])
    strays = (cultivar.iloc[rows] == 2).to_numpy()
    detector = qv.QODA(contamination=float(strays.mean()), random_state=0)
    detector.fit(scale(wine.iloc[rows]))
    print(f"\n4. QODA on {np.sum(~strays)} wines of one cultivar and {strays.sum()} of another\n")
    print("  QODA flags the wines:", *rows[detector.labels_ == 1])
    print("  The other cultivar:  ", *rows[strays])
    print(
        f"  ROC AUC {roc_auc_score(strays, detector.decision_scores_):.3f}, "
        f"{detector.estimate_.qubits} qubits, ran as {detector.estimate_.execution}"
    )


def _tour() -> None:
    wine, cultivar = load_wine(return_X_y=True, as_frame=True)
    print(f"qvarpl {qv.__version__}: a tour of the wine data (Forina et al., from scikit-learn)\n")
    _circuit(wine)
    _variances(wine)
    _selection(wine)
    _outliers(wine, cultivar)
    print("\nAll of this was simulated. For data that is already in memory, numpy.var is faster.")


if __name__ == "__main__":
    _tour()
