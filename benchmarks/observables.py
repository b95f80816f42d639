"""What LiH costs on a quantum computer, in runs and in gates: part of ``make methods``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import estimator
from pennylane.pauli import PauliSentence, PauliWord
from scipy import optimize, special

import qvarpl as qv
from benchmarks.hamiltonians import System, heisenberg_chain, molecule
from benchmarks.pages import run, table, write

CHEMICAL_ACCURACY = 1.6e-3  # hartree
SEEDS = 51
Compatible = Callable[[PauliWord, PauliWord], bool]


def runs() -> None:
    """Compare the ways to get LiH's energy to chemical accuracy, in the guide's trained state."""
    lih = molecule("LiH")
    angles = trained_angles(lih)
    energy = lih.observable(angles)
    state_cnots = cnots(qv.Observable(qml.Projector([1], 0), energy.state), statistic="mean")

    rows = {}
    groupings = {"qubit-wise commuting": commute_qubit_wise, "commuting": PauliWord.commutes_with}
    for name, compatible in groupings.items():
        groups = grouped(lih.hamiltonian.pauli_rep, compatible)
        shots = fewest_shots(lih, angles, groups)
        way = f"Pauli words, in {len(groups)} {name} groups"
        rows[way] = [shots, shots, state_cnots, shots * state_cnots]
    rows["`Adaptive`"] = adaptive_costs(energy)

    header = ["Way", "Shots", "Runs of the state's circuit", "CNOTs in the longest circuit"]
    cells = ([name, *map(rounded, row)] for name, row in rows.items())
    write("guide/observables.md", "runs", table([*header, "CNOTs in all"], cells))


def gates() -> None:
    """Count the gates of the variance's circuit A under both oracles, without the state's own."""
    hamiltonians = {
        "Chain of 20": heisenberg_chain(20).hamiltonian,
        "Chain of 100": heisenberg_chain(100).hamiltonian,
        "LiH": molecule("LiH").hamiltonian,
    }
    rows = []
    for name, hamiltonian in hamiltonians.items():
        observable = qv.Observable(hamiltonian, qml.X(0))
        for oracle in "direct", "unary":
            parts = qv.problem(observable, oracle)
            found = estimator.estimate(parts.prepare).gate_counts
            counts = cnots(observable, oracle=oracle), found["T"], found["Toffoli"]
            rows.append([name, f'`"{oracle}"`', len(parts.wires), *(f"{n:,}" for n in counts)])
    header = ["Hamiltonian", "Oracle", "Qubits", "CNOTs", "T gates", "Toffoli gates"]
    write("reference/observables.md", "oracles", table(header, rows))


def trained_angles(system: System) -> np.ndarray:
    def loss(angles: Any) -> Any:
        return qv.variance(system.observable(angles), method=qv.Exact()).value

    start, gradient = np.zeros_like(system.angles), qml.grad(loss, argnums=0)
    return optimize.minimize(loss, start, jac=gradient, method="L-BFGS-B", tol=1e-7).x


def commute_qubit_wise(left: PauliWord, right: PauliWord) -> bool:
    return all(right[wire] in ("I", letter) for wire, letter in left.items())


def grouped(hamiltonian: PauliSentence, compatible: Compatible) -> list[PauliSentence]:
    """Put each word in the first group that takes it, the heaviest words first.

    This needs fewer shots than PennyLane's grouping, which looks for the fewest groups.
    """
    groups: list[PauliSentence] = []
    for word in sorted(hamiltonian, key=lambda word: -abs(hamiltonian[word])):
        fits = (group for group in groups if all(compatible(word, other) for other in group))
        if (group := next(fits, None)) is None:
            groups.append(group := PauliSentence())
        group[word] = hamiltonian[word]
    return groups


def fewest_shots(system: System, angles: np.ndarray, groups: list[PauliSentence]) -> float:
    """Return the shots for chemical accuracy, if each group's share follows its deviation."""
    state = system.qnode(lambda _: qml.state(), diff_method=None)(angles)
    deviations = []
    for group in groups:
        image = group.dot(state, wire_order=range(len(system.hamiltonian.wires))).ravel()
        deviations.append(np.linalg.norm(image - np.vdot(state, image) * state))
    return (special.ndtri(0.975) * sum(deviations) / CHEMICAL_ACCURACY) ** 2


def adaptive_costs(energy: qv.Observable) -> np.ndarray:
    """Return the medians of the shots, the queries, and the CNOTs at most and in all."""
    start = cnots(energy, oracle="unary", statistic="mean")
    step = cnots(energy, oracle="unary", statistic="mean", steps=1) - start
    costs = []
    for seed in range(SEEDS):
        estimate = qv.mean(energy, method=qv.Adaptive(atol=CHEMICAL_ACCURACY), seed=seed)
        shots = estimate.counts().groupby("power")["count"].sum()
        lengths = start + step * shots.index.to_numpy()
        costs.append([shots.sum(), estimate.queries, lengths.max(), lengths @ shots])
    return np.median(costs, axis=0)


def cnots(observable: qv.Observable, steps: int = 0, **options: str) -> int:
    return qv.cost(observable, method=qv.Ladder(steps), **options).two_qubit_gates


def rounded(count: float) -> str:
    """Return a count to two digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


if __name__ == "__main__":
    run(runs, gates)
