"""The selection of a Pauli word by unary iteration (Babbush et al., arXiv:1805.03662).

``qml.Select`` takes this route only under PennyLane's graph-based decomposition, which is a global
setting.
"""

from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.template import Template


class UnarySelect(Template):
    """Apply ``words[k]`` where an index register holds the number k, with one AND for each word.

    The wires are n index wires, n - 1 work wires, and the words' own. The work wires must be in
    the state 0, and end in it.
    """

    symbol = "Select"
    num_params = 0

    def __init__(self, wires: WiresLike, words: tuple[str, ...]) -> None:
        self._hyperparameters = {"words": words}
        super().__init__(wires=wires)

    @property
    def work(self) -> Wires:
        """The work wires."""
        _, work, _ = _registers(self.wires, self.hyperparameters["words"])
        return work

    @staticmethod
    def gates(wires: Wires, words: tuple[str, ...]) -> None:
        (first, *rest), work, targets = _registers(wires, words)
        half = 2 ** len(rest)
        qml.X(first)  # the first bit needs no AND: it is the control of each half
        _iterate(first, rest, work, targets, words[:half])
        qml.X(first)
        _iterate(first, rest, work, targets, words[half:])

    def adjoint(self) -> "UnarySelect":
        return type(self)(self.wires, **self.hyperparameters)


def _registers(wires: Wires, words: tuple[str, ...]) -> tuple[Wires, Wires, Wires]:
    """Return the index wires, the work wires and the target wires."""
    ancillas = len(wires) - len(words[0])
    index = (ancillas + 1) // 2
    return wires[:index], wires[index:ancillas], wires[ancillas:]


def _iterate(
    control: Any, index: Sequence[Any], work: Wires, targets: Wires, words: tuple[str, ...]
) -> None:
    """Queue ``words[k]`` where the `control` is 1 and the `index` holds the number k."""
    if all(set(word) <= {"I"} for word in words):
        return
    if not index:
        for letter, target in zip(words[0], targets, strict=True):
            _controlled_pauli(letter, control, target)
        return
    bit, *rest = index
    branch, half = work[0], 2 ** len(rest)
    qml.TemporaryAND([control, bit, branch], control_values=(1, 0))
    _iterate(branch, rest, work[1:], targets, words[:half])
    qml.CNOT([control, branch])  # from "control and not bit" to "control and bit"
    _iterate(branch, rest, work[1:], targets, words[half:])
    qml.adjoint(qml.TemporaryAND([control, bit, branch]))


def _controlled_pauli(letter: str, control: Any, target: Any) -> None:
    """Queue it with one CNOT. PennyLane decomposes a CY or a CZ into two."""
    if letter == "X":
        qml.CNOT([control, target])
    elif letter == "Y":
        qml.adjoint(qml.S(target))
        qml.CNOT([control, target])
        qml.S(target)
    elif letter == "Z":
        qml.Hadamard(target)
        qml.CNOT([control, target])
        qml.Hadamard(target)
