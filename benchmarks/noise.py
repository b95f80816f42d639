"""Coverage and error on noisy devices, with and without twirls: ``make methods``."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from matplotlib.ticker import PercentFormatter

import qvarpl as qv
from benchmarks import states_by_hand
from benchmarks.noisy import CHANNELS, Noise, estimates, good_shares, qasm, state_with, trials
from benchmarks.pages import COLOURS, ask_peer, run, save, table, write
from qvarpl._methods.base import AmplitudeEstimate

PAGE = "reference/noise.md"
ROBUST, TWIRLED, LADDER = qv.Robust(), qv.Robust(twirls=10), qv.Ladder(32, 200)
SAMPLING = qv.Sampling(sum(request.queries for request in ROBUST.plan()))
CASES, TRIALS = 90, 5
AER_CASES, AER_TRIALS = 18, 20  # Qiskit takes seconds over each case
AER_DEVICES = "FakeManilaV2", "FakeTorino"
ROUNDING = 1e-12

INCOHERENT = [Noise(), Noise(readout=0.02)]
INCOHERENT += [
    Noise(channel, rate, readout)
    for channel in CHANNELS
    for rate, readout in [(1e-4, 0), (1e-3, 0), (5e-3, 0.02)]
]
COMPARED = [Noise(), Noise(rate=1e-3), Noise("damping", 2e-3, 0.01), Noise(rate=2e-2)]
COHERENT = [
    Noise(rate=5e-4, turn=0.02),
    Noise(turn=0.05, axes="any axis"),
    Noise(rate=5e-4, turn=0.1, axes="any axis"),
]


class Case(NamedTuple):
    """A state or an observable, what is asked of it, and the probability of its good states."""

    x: Any
    statistic: str
    probability: float

    @classmethod
    def of(cls, x: Any, statistic: str = "variance") -> "Case":
        exact = getattr(qv, statistic)(x, method=qv.Exact())
        return cls(x, statistic, float(exact.probability))


def layers(qubits: int, count: int, rng: np.random.Generator) -> Any:
    return states_by_hand.layers(rng.uniform(0, 2 * np.pi, (count, qubits, 3)))


@cache
def spread_cases(count: int, seed: int) -> list[Case]:
    """Return states and observables in turn, whose probabilities spread evenly over 0 to 1."""
    rng = np.random.default_rng(seed)

    def state(qubits: int) -> Callable[[float], Case]:
        return lambda probability: Case.of(state_with(probability, qubits, rng))

    def observable(operator: Callable[[], Any], statistic: str, **wires: Any) -> Any:
        pool = [
            Case.of(qv.Observable(operator(), layers(2, 1, rng), **wires), statistic)
            for _ in range(2 * count)
        ]
        return lambda wanted: pool.pop(np.argmin([abs(case.probability - wanted) for case in pool]))

    def values() -> np.ndarray:
        return rng.normal(size=4)

    def pauli_sum() -> Any:
        words = rng.choice([a + b for a in "XYZ" for b in "IXYZ"], 2, replace=False)
        return qml.dot(rng.normal(size=2), [*map(qml.pauli.string_to_pauli_word, words)])

    kinds = [
        state(2),
        observable(values, "variance", wires=[0, 1]),
        state(3),
        observable(pauli_sum, "variance"),
        state(3),
        observable(values, "mean", wires=[0, 1]),
    ]
    probabilities = (np.arange(count) + rng.uniform(size=count)) / count
    return [kinds[i % len(kinds)](wanted) for i, wanted in enumerate(probabilities)]


def shares_of(cases: Sequence[Case], noises: Sequence[Noise], method: Any) -> np.ndarray:
    """Return chances shaped (noises, cases, circuits). Each case has turns about its own axis."""
    shares = []
    for seed, case in enumerate(cases):
        own = [noise._replace(seed=seed) for noise in noises]
        shares.append(good_shares(case.x, own, method, statistic=case.statistic))
    return np.stack(shares, axis=1)


class Score(NamedTuple):
    """How estimates did, over their last two axes: the cases and the trials of each."""

    coverage: Any
    error: Any
    large_error: Any
    half_width: Any
    converged: Any

    @classmethod
    def of(cls, found: AmplitudeEstimate, cases: Sequence[Case]) -> "Score":
        truth, axes = np.array([[case.probability] for case in cases]), (-2, -1)
        covered = (found.low - ROUNDING <= truth) & (truth <= found.high + ROUNDING)
        error, large_error = np.quantile(np.abs(found.probability - truth), [0.5, 0.9], axes)
        half_width = np.median(found.high - found.low, axes) / 2
        return cls(covered.mean(axes), error, large_error, half_width, found.converged.mean(axes))

    def row(self, index: int) -> "Score":
        return Score(*(field[index] for field in self))

    def cells(self) -> list[str]:
        sizes = self.error, self.half_width
        return [f"{self.coverage:.1%}", *map(digits, sizes), f"{self.converged:.0%}"]


HEADER = ["Coverage", "Median error", "Median half-width", "Converged"]


def digits(number: float) -> str:
    """Return a number to two significant figures."""
    return np.format_float_positional(number, 2, fractional=False, trim="-")


def paired_cells(without: Score, twirled: Score) -> list[str]:
    return [f"{a} → {b}" for a, b in zip(without.cells(), twirled.cells(), strict=True)]


def score(cases: Sequence[Case], noises: Sequence[Noise], method: Any) -> Score:
    return Score.of(trials(method, shares_of(cases, noises, method), TRIALS), cases)


def compare() -> None:
    cases, rates = spread_cases(CASES, seed=1), np.geomspace(1e-5, 0.1, 9)
    shares = shares_of(cases, [*COMPARED, *(Noise(rate=rate) for rate in rates)], ROBUST)
    scores = {
        "Robust": Score.of(trials(ROBUST, shares, TRIALS), cases),
        "Ladder": Score.of(trials(LADDER, shares, TRIALS), cases),
        "Sampling": Score.of(trials(SAMPLING, shares[..., -1:], TRIALS), cases),
    }
    rows = [
        [noise if name == "Robust" else "", f"`{name}`", *found.row(i).cells()]
        for i, noise in enumerate(COMPARED)
        for name, found in scores.items()
    ]
    write(PAGE, "compare", table(["Noise", "Method", *HEADER], rows))
    plot(rates, {name: found.row(slice(len(COMPARED), None)) for name, found in scores.items()})


def plot(rates: np.ndarray, scores: dict[str, Score]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for (name, found), colour, marker in zip(scores.items(), COLOURS, "osD", strict=False):
        style = {"color": colour, "marker": marker, "markersize": 4}
        left.semilogx(rates, found.coverage, label=name, **style)
        right.loglog(rates, found.error, **style)
        right.fill_between(rates, found.error, found.large_error, color=colour, alpha=0.15, lw=0)
    left.axhline(0.95, color="black", linestyle=":", label="95%")
    left.set_title("How often the interval holds the true value")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.legend(frameon=False, loc=(0.65, 0.5))
    right.set_title("Error: median, shaded to the 90th percentile")
    right.set_ylabel("Error in the probability")
    figure.supxlabel("Depolarising error on each qubit after a CNOT", fontsize="medium")
    save(figure, "noise")


def twirls() -> None:
    cases, noises = spread_cases(CASES, seed=1), [*COHERENT, *COMPARED[:-1]]
    without, twirled = (score(cases, noises, method) for method in (ROBUST, TWIRLED))
    rows = [
        [noise, *paired_cells(without.row(i), twirled.row(i))] for i, noise in enumerate(noises)
    ]
    write(PAGE, "twirls", table(["Noise", *HEADER], rows))


def hard_inputs() -> None:
    rng = np.random.default_rng(2)

    def states(*probabilities: float) -> list[Any]:
        return [state_with(a, qubits, rng) for a in probabilities for qubits in (2, 3)]

    sets = {
        "States with a from 0 to 0.01": states(0, 1e-4, 1e-3, 1e-2),
        "States with a from 0.49 to 0.51": states(0.49, 0.5, 0.503, 0.51),
        "States with a from 0.99 to 1": states(0.99, 1 - 1e-3, 1 - 1e-4, 1),
        "Two entangling layers on 3 or 4 qubits": [qv.State(layers(n, 2, rng)) for n in [3, 4] * 4],
    }
    rows = []
    for name, inputs in sets.items():
        cases = [Case.of(x) for x in inputs]
        without, twirled = (
            Score.of(trials(method, shares_of(cases, INCOHERENT, method), 25), cases)
            for method in (ROBUST, TWIRLED)
        )
        coverage = f"{without.coverage.min():.1%} → {twirled.coverage.min():.1%}"
        converged = f"{without.converged.mean():.0%} → {twirled.converged.mean():.0%}"
        rows.append([name, coverage, converged])
    write(PAGE, "inputs", table(["Input", "Lowest coverage", "Converged"], rows))


def hits_on_aer(cases: Sequence[Case], method: Any) -> Iterator[np.ndarray]:
    """Yield each device's good outcomes, shaped (cases, trials, circuits)."""
    programs = [p for case in cases for p in qasm(case.x, method=method, statistic=case.statistic)]
    shots = AER_TRIALS * method.plan()[0].shots
    goods = [qv.problem(case.x, statistic=case.statistic).grover.good for case in cases]
    for backend in AER_DEVICES:
        job = {"backend": backend, "programs": programs, "shots": shots}
        answer = ask_peer(["outcomes", job], "aer.py")
        outcomes = np.reshape(answer, (len(cases), len(method.plan()), AER_TRIALS, -1))
        is_good = [good.includes(each) for good, each in zip(goods, outcomes, strict=True)]
        yield np.sum(is_good, axis=3).swapaxes(1, 2)


def aer() -> None:
    rng, rows = np.random.default_rng(3), []
    probabilities = (np.arange(AER_CASES) + rng.uniform(size=AER_CASES)) / AER_CASES
    small = [Case.of(state_with(probability, 2, rng)) for probability in probabilities]
    sets = ("2-qubit states", small, 32), ("States and observables", spread_cases(AER_CASES, 3), 12)
    for name, cases, depth in sets:
        without, twirled = (
            [Score.of(estimates(method, hits), cases) for hits in hits_on_aer(cases, method)]
            for method in (qv.Robust(depth), qv.Robust(depth, twirls=10))
        )
        rows += [
            [f"`{device}`", name, depth, *paired_cells(*scores)]
            for device, *scores in zip(AER_DEVICES, without, twirled, strict=True)
        ]
    write(PAGE, "aer", table(["Device", "Cases", "Depth", *HEADER], rows))


if __name__ == "__main__":
    run(compare, twirls, hard_inputs, aer)
