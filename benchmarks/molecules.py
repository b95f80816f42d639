"""Molecules and spin chains beside PennyLane on Lightning, in one run: part of ``make bench``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pennylane as qml

import qvarpl as qv
from benchmarks.hamiltonians import System, heisenberg_chain, molecule
from benchmarks.pages import table, write
from benchmarks.timing import Timing, in_new_process, machine, measure_here

PAGE = "reference/observables.md"
MIB = 2**20
REPEATS, COLD_STARTS = 5, 3
LARGEST_CHAIN = 24
Work = Callable[[System], Callable[[Any], Any]]  # gives the function of the angles to time


class Row(NamedTuple):
    """Our seconds or MiB beside a rival's. The target is a ratio of at `most` this."""

    work: str
    ours: float
    rival: str
    theirs: float
    most: float
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    def cells(self) -> list[str]:
        ours, theirs = (
            f"{float(f'{amount:.3g}'):,g} {self.unit}" for amount in (self.ours, self.theirs)
        )
        return [self.work, ours, self.rival, theirs, f"{self.ratio:.2g}"]


def variance(system: System) -> Callable[[Any], Any]:
    return lambda angles: qv.variance(system.observable(angles), method=qv.Exact()).value


def lightning_variance(system: System) -> Callable[[Any], Any]:
    return system.qnode(qml.var, diff_method=None)


def gradient(system: System) -> Callable[[Any], Any]:
    return qml.grad(variance(system), argnums=0)


def lightning_gradient(system: System) -> Callable[[Any], Any]:
    return qml.grad(system.qnode(qml.expval, "adjoint"), argnums=0)


def compiled_gradient(system: System) -> Callable[[Any], Any]:
    return jax.jit(jax.grad(variance(system)))


def compiled_lightning_gradient(system: System) -> Callable[[Any], Any]:
    return jax.jit(jax.grad(system.qnode(qml.expval, "adjoint")))


def timed(work: Work, system: System, repeats: int = REPEATS) -> Timing:
    """Time some work in a process of its own."""
    return in_new_process(_timed, work, system, repeats)


def _timed(work: Work, system: System, repeats: int) -> Timing:
    jax.config.update("jax_enable_x64", True)  # Lightning's QNode needs it under jit
    function = work(system)
    return measure_here(lambda angles: np.asarray(function(angles)), system.angles, repeats)


def variance_row(name: str, system: System) -> Row:
    values = (work(system)(system.angles) for work in (variance, lightning_variance))
    np.testing.assert_allclose(*values)
    ours, theirs = (timed(work, system).warm for work in (variance, lightning_variance))
    size = f"{len(system.hamiltonian.wires)} wires, {len(system.hamiltonian):,} words"
    return Row(f"Variance of {name} ({size})", ours, "`qml.var`", theirs, most=3)


def sparse_row(lih_row: Row, lih: System) -> Row:
    """A rival that has no target: a matrix is quicker, once it is built and if it fits."""
    wires = lih.hamiltonian.wires
    matrix = qml.SparseHamiltonian(lih.hamiltonian.sparse_matrix(wires), wires)
    theirs = timed(lightning_variance, lih._replace(hamiltonian=matrix)).warm
    rival = "`qml.var` of a sparse matrix, built beforehand"
    return Row("The same", lih_row.ours, rival, theirs, most=np.inf)


def gradient_row(lih: System) -> Row:
    ours, theirs = (timed(work, lih).warm for work in (gradient, lightning_gradient))
    work = f"`qml.grad` of LiH's variance in {len(lih.angles)} angles"
    return Row(work, ours, "The adjoint gradient of `qml.expval`", theirs, most=5)


def compilation_row(h4: System) -> Row:
    works = compiled_gradient, compiled_lightning_gradient
    ours, theirs = (min(timed(work, h4, 0).first for _ in range(COLD_STARTS)) for work in works)
    work = "First call of `jit(grad(...))` of H4's variance"
    return Row(work, ours, "The same of `qml.expval`", theirs, most=2)


def memory_row() -> Row:
    peak = timed(variance, heisenberg_chain(LARGEST_CHAIN), repeats=0).peak
    state = np.dtype(complex).itemsize * 2**LARGEST_CHAIN
    work = f"Peak memory of the process, for a chain of {LARGEST_CHAIN}"
    return Row(work, peak / MIB, "One state vector", state / MIB, most=8, unit="MiB")


def main() -> None:
    lih = molecule("LiH")
    rows = [
        lih_row := variance_row("LiH", lih),
        sparse_row(lih_row, lih),
        variance_row("water", molecule("water")),
        variance_row("a Heisenberg chain", heisenberg_chain(22)),
        gradient_row(lih),
        compilation_row(molecule("H4")),
        memory_row(),
    ]
    header = ["Work", "qvarpl", "Beside", "Its figure", "Ratio"]
    write(PAGE, "molecules", f"{table(header, (row.cells() for row in rows))}\n\n{machine()}")
    for row in rows:
        if row.ratio > row.most:
            print(f"Missed: {row.work} has a ratio of {row.ratio:.2g}, not at most {row.most}.")


if __name__ == "__main__":
    main()
