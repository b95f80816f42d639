"""The three QVAR oracles, which turn a loaded state's variance into a probability."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import pennylane as qml
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.good import Good
from qvarpl._circuits.guarded import CSWAP
from qvarpl._circuits.loading import queue_loader, uniform
from qvarpl._circuits.template import Template, qubits_for
from qvarpl._inputs import checks

# Queues the uniform state over the values, given a register and optionally a `control`.
Spread = Callable[..., None]


class Oracle(Template):
    """The gates that follow loading. The wires are the ancillas and then the index register.

    The index runs over an array of the given `shape`, with each axis padded to a power of two.
    `present`, if given, is the root of each value's weight: 0 where there is no value, and 1 at
    the start and at most. The weights' sum then stands for the number of values.
    """

    symbol = "Oracle"
    registers: ClassVar[str]  # one letter each: a is a qubit, the others are as wide as the index

    def __init__(
        self, present: TensorLike | None = None, *, wires: WiresLike, shape: tuple[int, ...]
    ) -> None:
        self._hyperparameters = {"shape": tuple(shape)}
        super().__init__(*([] if present is None else [present]), wires=wires)

    @classmethod
    def ancillas(cls, index: int) -> list[str]:
        """Return names for the ancillas that go with an index of this many qubits."""
        return [
            name
            for register in cls.registers[:-1]
            for name in (["a"] if register == "a" else [f"{register}{k}" for k in range(index)])
        ]

    @classmethod
    def gates(cls, *present: Any, wires: Wires, shape: tuple[int, ...]) -> None:
        def spread(register: Wires, control: Any = None) -> None:
            controls = [] if control is None else [control]
            if present:
                queue_loader(present[0], register, controls)
                return
            for size in shape:
                uniform(register[: qubits_for(size)], size, controls)
                register = register[qubits_for(size) :]

        padded = bool(present) or any(size != 2 ** qubits_for(size) for size in shape)
        cls.circuit(wires, spread, padded)

    @staticmethod
    @abstractmethod
    def circuit(wires: Wires, spread: Spread, padded: bool) -> None:
        """Queue the gates. Without padding, `spread` is a layer of Hadamards."""

    @staticmethod
    @abstractmethod
    def gain(size: Any) -> Any:
        """Return the good state's probability over the variance of `size` amplitudes."""

    @staticmethod
    def good_on(ancillas: Sequence[Any], index: Sequence[Any]) -> Good:
        """Return the states whose probability gives the variance: by default, all ancillas 1."""
        return Good(bits=tuple((wire, 1) for wire in ancillas))

    @property
    def good(self) -> Good:
        """The good states on this operation's wires."""
        index = sum(map(qubits_for, self.hyperparameters["shape"]))
        return self.good_on(self.wires[:-index], self.wires[-index:])


class PaperOracle(Oracle):
    """Figure 1 of the paper, on 3n + 1 qubits."""

    registers = "aeqi"

    @staticmethod
    def circuit(wires: Wires, spread: Spread, padded: bool) -> None:
        a, (e, q, i) = wires[0], _split(wires[1:], 3)
        qml.Hadamard(a)
        for wire in e:
            qml.CNOT([a, wire])
            qml.X(wire)
        for pair in zip(q, i, strict=True):
            CSWAP([a, *pair])
        spread(i, control=a)
        spread(e, control=a)
        if padded:  # mirror e, so that all ones is among the states it is spread over
            for wire in e:
                qml.CNOT([a, wire])
        qml.Hadamard(a)
        qml.adjoint(spread, lazy=False)(q)
        for wire in q:
            qml.X(wire)

    @staticmethod
    def gain(size: Any) -> Any:
        return 1 / 4


class CompactOracle(Oracle):
    """The circuit of the authors' package, on 2n + 1 qubits."""

    registers = "aqi"

    @staticmethod
    def circuit(wires: Wires, spread: Spread, padded: bool) -> None:
        a, (q, i) = wires[0], _split(wires[1:], 2)
        qml.Hadamard(a)
        for pair in zip(q, i, strict=True):
            CSWAP([a, *pair])
        spread(i, control=a)
        qml.adjoint(spread, lazy=False)(q, control=a)
        qml.Hadamard(a)
        for wire in q:
            qml.X(wire)

    @staticmethod
    def gain(size: Any) -> Any:
        return size / 4


class DirectOracle(Oracle):
    """The weight of the state outside the uniform one, with no ancillas."""

    registers = "i"

    @staticmethod
    def circuit(wires: Wires, spread: Spread, padded: bool) -> None:
        qml.adjoint(spread, lazy=False)(wires)

    @staticmethod
    def gain(size: Any) -> Any:
        return size

    @staticmethod
    def good_on(ancillas: Sequence[Any], index: Sequence[Any]) -> Good:
        return Good(nonzero=tuple(index))


ORACLES: dict[str, type[Oracle]] = {
    "paper": PaperOracle,
    "compact": CompactOracle,
    "direct": DirectOracle,
}


def oracle_named(name: Any) -> type[Oracle]:
    """Return the oracle that a caller asks for, for a table or a state."""
    if isinstance(name, str) and name == "unary":
        raise ValueError(
            "oracle='unary' selects among the Pauli words of a qv.Observable, and this input has "
            "none. For a table or a State, use 'direct', 'compact' or 'paper'."
        )
    return ORACLES[checks.choice("oracle", name, ORACLES)]


def _split(wires: Sequence[Any], parts: int) -> list[Wires]:
    width = len(wires) // parts
    return [Wires(wires[start : start + width]) for start in range(0, len(wires), width)]
