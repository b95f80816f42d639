"""The select operator of a linear combination of Pauli words, from multiplexed rotations."""

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.multiplexer import Multiplexer, queue_diagonal
from qvarpl._circuits.template import Template

# A Pauli matrix is this phase times a half turn about Z, one about X, or one after the other.
_PHASES = {"I": 0.0, "X": np.pi / 2, "Y": -np.pi / 2, "Z": np.pi / 2}


class SelectPauli(Template):
    """Apply ``words[k]``, such as ``"XIZ"``, to the last wires, where the others hold the number k.

    Each of the last wires takes two multiplexed rotations at most, however many words act on it.
    """

    symbol = "Select"
    num_params = 0

    def __init__(self, wires: WiresLike, words: tuple[str, ...]) -> None:
        self._hyperparameters = {"words": words}
        super().__init__(wires=wires)

    @staticmethod
    def gates(wires: Wires, words: tuple[str, ...]) -> None:
        index, targets, letters = tabulate(wires, words)
        for target, column in zip(targets, letters.T, strict=True):
            if (has_z := np.isin(column, ["Y", "Z"])).any():
                Multiplexer(np.pi * has_z, [*index, target], axis="Z")
            if (has_x := np.isin(column, ["X", "Y"])).any():
                qml.Hadamard(target)
                Multiplexer(np.pi * has_x, [*index, target], axis="Z")
                qml.Hadamard(target)
        phases = sum(phase * (letters == name).sum(axis=1) for name, phase in _PHASES.items())
        queue_diagonal(np.asarray(phases), index)

    def adjoint(self) -> "SelectPauli":
        return type(self)(self.wires, **self.hyperparameters)


def tabulate(wires: Wires, words: tuple[str, ...]) -> tuple[list[Any], list[Any], np.ndarray]:
    """Return the index wires, the target wires, and the letter for each number and target."""
    split = len(wires) - len(words[0])
    letters = np.full((2**split, len(words[0])), "I")
    letters[: len(words)] = [list(word) for word in words]
    return list(wires[:split]), list(wires[split:]), letters
