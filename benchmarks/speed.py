"""qvarpl beside its peers, in one run: ``make bench``. It names any target that is missed."""

import timeit
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pennylane as qml
from pyod.models.abod import ABOD
from pyod.models.iforest import IForest
from sklearn.datasets import load_breast_cancer, load_wine

import qvarpl as qv
from benchmarks import states_by_hand as by_hand
from benchmarks.gates_by_hand import qvar_by_hand
from benchmarks.noisy import Noise, qasm
from benchmarks.pages import ask_peer, odds, table, write
from benchmarks.timing import Timing, in_new_process, machine, measure, start_up

PAGE = "reference/benchmarks.md"
LIGHTNING = "lightning.qubit"
MIB = 2**20
LAYERS = (3, 8, 3)  # three StronglyEntanglingLayers on eight qubits
NOISE = Noise(rate=1e-3)


class Pair(NamedTuple):
    """Our time beside another. The target is a ratio of at `most` this."""

    work: str
    ours: Timing
    peer: str
    theirs: Timing
    most: float

    @property
    def ratio(self) -> float:
        return self.ours.warm / self.theirs.warm

    def cells(self) -> list[Any]:
        ratio = f"{self.ratio:.2f}" if self.ratio > 0.1 else f"1 / {1 / self.ratio:,.0f}"
        return [self.work, self.ours, self.peer, self.theirs, ratio]


class Memory(NamedTuple):
    """Bytes used, in all or beyond the imports, and the target."""

    work: str
    used: int
    kind: str
    most: float = np.inf

    def cells(self) -> list[str]:
        return [self.work, f"{self.used / MIB:,.0f} MiB {self.kind}"]


Rows = Iterator[Pair | Memory]


def on_lightning() -> Rows:
    run, authors = partial(qv.variance, device=LIGHTNING), Timing(*ask_peer("speed"))
    for oracle, factor in ("compact", 100), ("direct", 300):
        ours = measure(partial(run, oracle=oracle), (16,), 5)
        work = f"16 values, 6 bits, on Lightning, {oracle} oracle"
        yield Pair(work, ours, 'QVAR 1.1.0, `version="AE"`', authors, 1 / factor)


class Mapped:
    """A function of a column under ``jit(vmap(...))``, made in the process that times it."""

    def __init__(self, make: Callable[..., Any], *args: Any) -> None:
        self._make, self._args = make, args

    @cached_property
    def _compiled(self) -> Any:
        return jax.jit(jax.vmap(self._make(*self._args)))

    def __call__(self, columns: np.ndarray) -> Any:
        return self._compiled(columns).block_until_ready()


def variance_on_lightning(options: dict[str, Any]) -> Callable[[Any], Any]:
    return lambda column: qv.variance(column, device=LIGHTNING, **options).value


def mapped_on_lightning() -> Rows:
    small = np.random.default_rng(0).normal(size=(32, 16))
    tables = (small, 1.2), (load_wine().data.T, 1.2), (load_breast_cancer().data.T[:8], 0.6)
    for columns, most in tables:
        count, size = columns.shape
        work, rival = f"{count} columns of {size} values", "the same by hand"
        theirs = measure(Mapped(qvar_by_hand, size, 6), columns, 10)
        ours = measure(Mapped(qv.qvar_qnode, size, 6, "direct", LIGHTNING), columns, 10)
        yield Pair(f"`qvar_qnode`, {work}", ours, rival, theirs, 1.5)
        ours = measure(Mapped(variance_on_lightning, {}), columns, 10)
        yield Pair(f"`variance`, {work}", ours, rival, theirs, most)

    ours = measure(Mapped(qv.qvar_qnode, 8, 4, "paper", LIGHTNING), (8, 8), 10)
    paper = {"oracle": "paper", "method": qv.QPE(4)}
    theirs = measure(Mapped(variance_on_lightning, paper), (8, 8), 10)
    work = '`qvar_qnode(8, 4, "paper")`, 8 columns'
    yield Pair(work, ours, "`variance` of the same circuit", theirs, 1.5)

    qnode = Mapped(qv.qvar_qnode, 178, 6, "direct", LIGHTNING)
    few, many = (measure(qnode, (count, 178), 0).growth for count in (10, 1000))
    yield Memory("`qvar_qnode`, 10 columns of 178 values", few, "more")
    yield Memory("The same, 1,000 columns", many, "more", 1.5 * few)


def of_a_state(weights: np.ndarray, **options: Any) -> Any:
    return qv.variance(qv.State(by_hand.layers(weights)), **options)


def of_a_chain(weights: np.ndarray) -> Any:
    hamiltonian = by_hand.heisenberg(weights.shape[1])
    return qv.variance(qv.Observable(hamiltonian, by_hand.layers(weights)))


def states() -> Rows:
    ours, theirs = (measure(work, (2, 20, 3), 5) for work in (of_a_state, by_hand.good_probability))
    work = "A state of two `StronglyEntanglingLayers` on 20 qubits, no device"
    yield Pair(work, ours, "the same gates and Hadamards, once on Lightning", theirs, 3)
    ladder = partial(of_a_state, method=qv.Ladder(32), device=LIGHTNING)
    deepest = partial(by_hand.good_probability, steps=32)
    ours, theirs = (measure(work, (2, 18, 3), 3) for work in (ladder, deepest))
    work = "`Ladder(32)` on such a state of 18 qubits, on Lightning"
    yield Pair(work, ours, "its deepest circuit alone, by hand", theirs, 2)
    ours, theirs = (measure(work, (2, 12, 3), 5) for work in (of_a_chain, by_hand.energy_variance))
    work = "The variance of a 12-spin Heisenberg chain in such a state, no device"
    yield Pair(work, ours, "the same circuit with `qml.PrepSelPrep`, on Lightning", theirs, 1)


def robust_under_noise(x: np.ndarray) -> Any:
    return qv.variance(x, method=qv.Robust(), device=NOISE.device(5))


def executed_under_noise(tapes: Any) -> Any:
    return qml.execute(tapes, NOISE.device(5))


def under_noise() -> Rows:
    x = np.random.default_rng(0).normal(size=16)
    options = {"method": qv.Robust(), "device": NOISE.device(5)}
    ours = measure(robust_under_noise, x, 3)
    theirs = measure(executed_under_noise, qv.circuits(x, **options)[0], 1)
    work = "`Robust()` on 16 values, on `default.mixed` with noise after each CNOT"
    yield Pair(work, ours, "`qml.execute` of the same tapes on that device", theirs, 1 / 3)
    job = {"programs": qasm(x, **options), "shots": qv.Robust().shots, "rate": NOISE.rate}
    aer = Timing(*ask_peer(["seconds", job], "aer.py"))
    yield Pair("The same", ours, "Qiskit Aer on the same circuits and noise", aer, np.inf)


def in_the_subspace() -> Rows:
    numpy = measure(partial(np.var, axis=0), (1024, 1000))
    exact = measure(partial(qv.variance, method=qv.Exact()), (1024, 1000))
    default = measure(qv.variance, (1024, 1000))
    yield Pair("1,000 columns of 1,024 values, `Exact`", exact, "`numpy.var`", numpy, 12)
    yield Pair("The same, default method", default, "`numpy.var`", numpy, 40)
    yield Memory("1,000 columns of 1,024 values", default.growth, "more")
    for name, shape in ("rows", (10240, 1000)), ("columns", (1024, 10000)):
        larger = measure(qv.variance, shape, 5)
        yield Pair(f"Ten times the {name}", larger, "the default method above", default, 16)
        yield Memory(f"Ten times the {name}", larger.growth, "more", 10 * default.growth)


def outliers() -> Rows:
    for name, kind, most in ("lympho", "default", 0.01), ("cardio", "fast", 15):
        if data := odds(name):
            ours, theirs = (measure(d.fit, data[0], 3) for d in (qv.QODA(), ABOD(method=kind)))
            yield Pair(f"`QODA()` on {name}", ours, f'`ABOD(method="{kind}")`', theirs, most)
    if data := odds("pendigits"):
        peak = measure(qv.QODA().fit, data[0], 1).peak
        yield Memory("`QODA()` on pendigits", peak, "in all", 2048 * MIB)
    ours, theirs = (measure(kind(n_neighbors=16).fit, (100_000, 10), 0) for kind in (qv.QODA, ABOD))
    work = "`QODA(n_neighbors=16)`, 100,000 records of 10 features"
    yield Pair(work, ours, "`ABOD(n_neighbors=16)`", theirs, 1)


def panels() -> Rows:
    fit = qv.QODA(max_samples=256).fit
    ours, theirs = (measure(work, (100_000, 10), 2) for work in (fit, IForest().fit))
    work = "`QODA(max_samples=256)`, 100,000 records of 10 features"
    yield Pair(work, ours, "`IForest()`", theirs, 5)
    yield Memory(work, ours.growth, "more")
    million = measure(fit, (1_000_000, 10), 0)
    yield Pair("The same, a million records", million, "100,000 records", ours, 16)
    yield Memory("The same, a million records", million.growth, "more", 10 * ours.growth)
    yield Memory("The same", million.peak, "in all")


def gradient_of_a_state(weights: np.ndarray) -> Any:
    def value(weights: Any) -> Any:
        return qv.state_variance(by_hand.layers(weights), device=LIGHTNING).value

    return jax.jit(jax.grad(value))(weights).block_until_ready()


def gradient_of_a_qnode(weights: np.ndarray) -> Any:
    @qml.qnode(qml.device(LIGHTNING, wires=LAYERS[1]), diff_method="adjoint")
    def value(weights: Any) -> Any:
        by_hand.layers(weights)
        return qml.expval(qml.Z(0))

    return jax.jit(jax.grad(value))(weights).block_until_ready()


def groups() -> tuple[float, float]:
    """Return the seconds of a first column, and of twenty more of new lengths."""
    rng = np.random.default_rng(0)
    first, *later = (
        timeit.timeit(partial(qv.variance, rng.normal(size=size)), number=1)
        for size in [65, *range(66, 124, 3)]
    )
    return first, sum(later)


def first_calls() -> Rows:
    ours, theirs = (measure(work, LAYERS, 0) for work in (gradient_of_a_state, gradient_of_a_qnode))
    work = (
        "`jit(grad(...))` of `state_variance` on Lightning: 3 `StronglyEntanglingLayers`, 8 qubits"
    )
    yield Pair(work, ours, 'a QNode with `diff_method="adjoint"`', theirs, 3)
    first, later = (Timing(seconds, seconds) for seconds in in_new_process(groups))
    work = "20 columns of 20 new lengths from 66 to 123, one call each"
    yield Pair(work, later, "the first call, on 65 values", first, 3)
    ours = start_up("import qvarpl; qvarpl.variance([2, 5, 11])")
    bare = start_up("import pennylane, jax")
    yield Pair("`import qvarpl` and a first estimate", ours, "`import pennylane, jax`", bare, 2)


def main() -> None:
    parts = [mapped_on_lightning, on_lightning, states, under_noise, in_the_subspace]
    parts += [outliers, panels, first_calls]
    rows = [row for part in parts for row in part()]
    pairs = [row for row in rows if isinstance(row, Pair)]
    memory = [row for row in rows if isinstance(row, Memory)]
    header = ["Work", "First / warm (s)", "Beside", "First / warm (s)", "Ratio"]
    write(PAGE, "time", table(header, map(Pair.cells, pairs)))
    write(PAGE, "memory", table(["Work", "Peak memory"], map(Memory.cells, memory)))
    write(PAGE, "machine", machine())
    missed = [f"{row.work}: ratio over {row.most:g}" for row in pairs if row.ratio > row.most]
    missed += [
        f"{row.work}: over {row.most / MIB:.0f} MiB" for row in memory if row.used > row.most
    ]
    print("\nMissed targets:", *missed or ["none"], sep="\n  ")


if __name__ == "__main__":
    main()
