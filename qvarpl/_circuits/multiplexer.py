"""The multiplexed (uniformly controlled) rotation, and gates that are made of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from qvarpl._circuits.template import Template, queue
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import is_traced

_ROTATIONS = {"Y": qml.RY, "Z": qml.RZ}
_ROUNDING = 1e-12  # an angle below this is a zero that was computed


class Multiplexer(Template):
    """Turn the last wire about an `axis` by ``angles[c]``, where the other wires hold the number c.

    With `fresh`, a rotation about Y follows a CZ from the first wire to the last. A last wire in
    the state 0 does not notice, and the two together take one CNOT fewer than the rotation alone.
    """

    symbol = "Mux"
    num_params = 1
    ndim_params = (1,)

    def __init__(
        self, angles: TensorLike, wires: WiresLike, axis: str = "Y", fresh: bool = False
    ) -> None:
        self._hyperparameters = {"axis": axis, "fresh": fresh and len(Wires(wires)) > 1}
        super().__init__(angles, wires=wires)

    @staticmethod
    def gates(angles: Any, wires: Wires, axis: str, fresh: bool) -> None:
        *controls, target = wires
        count = 2 ** len(controls)
        if fresh:  # RY(t) Z = X RY(pi - t), and that X cancels the last CNOT
            angles = qml.math.concatenate([angles[: count // 2], np.pi - angles[count // 2 :]])
        # Each CNOT flips the sign of the later rotations. In Gray order the signs are the rows
        # of a Walsh matrix, so its inverse gives the angles to apply.
        spectrum = _walsh(angles, len(controls)) / count
        _ROTATIONS[axis](spectrum[0], target)
        for step in range(1, count):
            qml.CNOT([controls[-(step & -step).bit_length()], target])
            _ROTATIONS[axis](spectrum[step ^ (step >> 1)], target)
        if controls and not fresh:
            qml.CNOT([controls[0], target])

    def adjoint(self) -> "Multiplexer":
        signs = np.full(2 ** (len(self.wires) - 1), -1, dtype=np.int8)
        if self.hyperparameters["fresh"]:  # RY(t) Z is its own inverse
            signs[len(signs) // 2 :] = 1
        return type(self)(self.data[0] * signs, self.wires, **self.hyperparameters)


def rotate(angle: float, target: Any, controls: Sequence[Any], **kind: Any) -> None:
    """Queue a rotation where all the `controls` are 1. `kind` is as for `Multiplexer`."""
    angles = np.zeros(2 ** len(controls))
    angles[-1] = angle
    Multiplexer(angles, [*controls, target], **kind)


def relative_phase_toffoli(first: Any, second: Any, target: Any) -> None:
    """Queue a Toffoli gate up to signs, in 3 CNOTs instead of 6. It is exact on a target of 0."""
    rotate(np.pi, target, [first, second], fresh=True)


def diagonal(phases: Any, wires: Sequence[Any]) -> list[Multiplexer]:
    """Return rotations that give each basis state its phase, less the mean of all the phases."""
    ops = []
    for width in range(len(wires), 0, -1):
        ops.append(Multiplexer(phases[1::2] - phases[0::2], wires[:width], axis="Z"))
        phases = (phases[0::2] + phases[1::2]) / 2
    return ops


def queue_diagonal(phases: np.ndarray, wires: Sequence[Any]) -> None:
    """Queue gates that give each basis state exactly its phase."""
    with private_queue():
        ops = without_idle(diagonal(phases, wires))
    queue(ops)
    qml.GlobalPhase(-phases.mean())


def without_idle(ops: list[Multiplexer]) -> list[Multiplexer]:
    """Leave out the rotations whose angles are known to be zero."""
    return [op for op in ops if is_traced(op.data[0]) or np.abs(op.data[0]).max() > _ROUNDING]


def _walsh(values: Any, bits: int) -> Any:
    for _ in range(bits):
        even, odd = values[0::2], values[1::2]
        values = qml.math.concatenate([even + odd, even - odd])
    return values
