"""The Grover operator, and phase estimation of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.good import Good, flip
from qvarpl._circuits.guarded import guarded
from qvarpl._circuits.template import Template, queue, record
from qvarpl._circuits.unary import UnarySelect
from qvarpl._inputs.circuits.queuing import private_queue


@dataclass(frozen=True)
class Layout:
    """The static half of a circuit A, and its good states.

    With the parameters kept apart, as `Grover`'s data, PennyLane can copy, rebind and relabel
    the operator without rules for nested operators.
    """

    structure: Any
    labels: tuple[Any, ...]
    good: Good
    work: tuple[Any, ...] = ()  # the labels of wires that A and its inverse leave in the state 0

    def circuit(self, params: Sequence[Any], wires: Sequence[Any]) -> list[Operator]:
        """Return A, with these parameters and on these wires."""
        moved = dict(zip(self.labels, wires, strict=True))
        with private_queue():
            return [op.map_wires(moved) for op in jax.tree.unflatten(self.structure, params)]

    def good_on(self, wires: Sequence[Any]) -> Good:
        """Return the good states on these wires."""
        return self.good.moved(dict(zip(self.labels, wires, strict=True)))


class Prepare(Template):
    """The circuit A as one operation. Get it from `Grover.prepare`."""

    symbol = "A"

    def __init__(self, *params: Any, wires: WiresLike, layout: Layout) -> None:
        self._hyperparameters = {"layout": layout}
        super().__init__(*params, wires=wires)

    @staticmethod
    def gates(*params: Any, wires: Wires, layout: Layout) -> None:
        with private_queue():
            ops = guarded(layout.circuit(params, wires))
        queue(ops)


class Grover(Template):
    """``Q = -A S0 A^-1 S_good``, applied `power` times. If `controlled`, the first wire controls.

    Q turns the state ``A|0>`` towards the good states by twice its angle. Build it with `of`.
    """

    def __init__(
        self,
        *params: Any,
        wires: WiresLike,
        layout: Layout,
        power: int = 1,
        controlled: bool = False,
    ) -> None:
        self._hyperparameters = {"layout": layout, "power": power, "controlled": controlled}
        super().__init__(*params, wires=wires)

    @classmethod
    def of(cls, circuit: Sequence[Operator], good: Good, first: Sequence[Any] = ()) -> "Grover":
        """Return the Grover operator of the circuit A, on wires that begin with `first`."""
        params, structure = jax.tree.flatten(list(circuit))
        wires = Wires.all_wires([Wires(first), *(op.wires for op in circuit), Wires(good.wires)])
        work = tuple(wire for op in circuit if isinstance(op, UnarySelect) for wire in op.work)
        return cls(*params, wires=wires, layout=Layout(structure, tuple(wires), good, work))

    def repeated(self, power: int, control: Any = None) -> "Grover":
        """Return this step applied `power` times, under `control` if that is given."""
        controls = [] if control is None else [control]
        return Grover(
            *self.data,
            wires=[*controls, *self.wires],
            layout=self.hyperparameters["layout"],
            power=power,
            controlled=bool(controls),
        )

    @property
    def power(self) -> int:
        """The number of steps."""
        return self.hyperparameters["power"]

    @property
    def controls(self) -> Wires:
        """The control wire, or no wires."""
        return self.wires[:1] if self.hyperparameters["controlled"] else Wires([])

    @property
    def targets(self) -> Wires:
        """The wires of A."""
        return self.wires[len(self.controls) :]

    @property
    def good(self) -> Good:
        """The good states."""
        return self.hyperparameters["layout"].good_on(self.targets)

    def circuit(self) -> list[Operator]:
        """Return the operations of A."""
        return self.hyperparameters["layout"].circuit(self.data, self.targets)

    def prepare(self) -> Prepare:
        """Return A as one operation."""
        return Prepare(*self.data, wires=self.targets, layout=self.hyperparameters["layout"])

    def step(self, forward: list[Any], backward: list[Any]) -> list[Any]:
        """Return one step, given A and its inverse in any form. Only reflections are controlled."""
        layout = self.hyperparameters["layout"]
        work = [self.targets[layout.labels.index(label)] for label in layout.work]
        zeros = {wire: 0 for wire in self.targets if wire not in work}
        mark = record(self.good.reflect, self.controls, work)  # S_good, and the sign of Q
        start = record(flip, dict.fromkeys(self.controls, 1) | zeros, work)
        return [*mark, *backward, *start, *forward]

    @staticmethod
    def gates(*params: Any, power: int, **settings: Any) -> None:
        with private_queue():
            grover = Grover(*params, **settings)
            forward = guarded(grover.circuit())
            step = grover.step(forward, inverse(forward))
        queue(step * power)

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        name = "cQ" if self.controls else "Q"
        return base_label or (name if self.power == 1 else f"{name}^{self.power}")


def inverse(circuit: Sequence[Operator]) -> list[Operator]:
    """Return the circuit that undoes this one."""
    return [qml.adjoint(op, lazy=False) for op in reversed(circuit)]


def phase_estimation(grover: Grover, phase: Sequence[Any]) -> list[Operator]:
    """Return phase estimation of a Grover operator, with its cheap controlled powers.

    PennyLane's own decomposition would put a control on every gate of every step.
    """
    hadamards = [qml.Hadamard([wire]) for wire in phase]
    powers = [grover.repeated(2**place, wire) for place, wire in enumerate(reversed(phase))]
    return [*hadamards, *powers, qml.adjoint(qml.QFT(phase))]
