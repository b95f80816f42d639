"""Molecules and spin chains, each with a trial state."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

import qvarpl as qv
from benchmarks.states_by_hand import heisenberg

# The atoms, and their places in bohr. The basis is PennyLane's default, STO-3G.
MOLECULES = {
    "H4": (["H"] * 4, [[0, 0, 1.8 * atom] for atom in range(4)]),
    "LiH": (["Li", "H"], [[0, 0, 0], [0, 0, 3.0]]),
    "water": (["O", "H", "H"], [[0, 0, 0], [0, 1.43, 1.11], [0, -1.43, 1.11]]),
}


class System(NamedTuple):
    """A Hamiltonian, a quantum function that prepares a state from angles, and some angles."""

    hamiltonian: Operator
    prepare: Callable[[Any], Any]
    angles: np.ndarray

    def observable(self, angles: Any) -> qv.Observable:
        """Return the energy in the state with these angles."""
        return qv.Observable(self.hamiltonian, partial(self.prepare, angles))

    def qnode(self, measure: Callable[[Operator], Any], diff_method: str | None) -> qml.QNode:
        """Return the QNode on Lightning that measures the Hamiltonian."""

        def circuit(angles: Any) -> Any:
            self.prepare(angles)
            return measure(self.hamiltonian)

        device = qml.device("lightning.qubit", wires=len(self.hamiltonian.wires))
        return qml.QNode(circuit, device, diff_method=diff_method)


def molecule(name: str) -> System:
    """Return a molecule in an ``AllSinglesDoubles`` state with small random angles."""
    symbols, places = MOLECULES[name]
    atoms = qml.qchem.Molecule(symbols, np.array(places, dtype=float))
    hamiltonian, qubits = qml.qchem.molecular_hamiltonian(atoms)
    singles, doubles = qml.qchem.excitations(atoms.n_electrons, qubits)
    prepare = partial(
        qml.AllSinglesDoubles,
        wires=range(qubits),
        hf_state=qml.qchem.hf_state(atoms.n_electrons, qubits),
        singles=singles,
        doubles=doubles,
    )
    angles = np.random.default_rng(0).normal(scale=0.05, size=len(singles) + len(doubles))
    return System(hamiltonian, prepare, angles)


def heisenberg_chain(spins: int) -> System:
    """Return the open chain, in the state from a layer of RY and a chain of CNOTs."""
    return System(heisenberg(spins), _layer, np.random.default_rng(0).uniform(0, np.pi, spins))


def _layer(angles: Any) -> None:
    for spin, angle in enumerate(angles):
        qml.RY(angle, spin)
    for spin in range(len(angles) - 1):
        qml.CNOT([spin, spin + 1])
