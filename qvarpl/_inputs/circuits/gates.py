"""The elementary gates that a state is written in, and their inverses and controlled versions.

PennyLane relabels and rebuilds these safely. Global phases are kept throughout, since a control
turns them into relative ones.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.allocation import DynamicWire
from pennylane.operation import Channel, Operator

from qvarpl._inputs.circuits.queuing import ThreadQueue

MOST_GATES = 1_000_000  # of a state; they take about 2 GB

# Gates whose only parameters, if any, are angles. StatePrep, QubitUnitary, ControlledQubitUnitary,
# MultiControlledX and channels are elementary too, once they have been checked and rebuilt.
SIMPLE = frozenset(
    [
        *(qml.X, qml.Y, qml.Z, qml.Hadamard, qml.S, qml.T, qml.SX),
        *(qml.RX, qml.RY, qml.RZ, qml.Rot, qml.PhaseShift, qml.U1, qml.U2, qml.U3),
        *(qml.CNOT, qml.CY, qml.CZ, qml.CH, qml.CCZ, qml.Toffoli, qml.CSWAP),
        *(qml.CRX, qml.CRY, qml.CRZ, qml.CRot, qml.ControlledPhaseShift),
        *(qml.SWAP, qml.ISWAP, qml.SISWAP, qml.PSWAP, qml.ECR),
        *(qml.IsingXX, qml.IsingXY, qml.IsingYY, qml.IsingZZ, qml.MultiRZ, qml.PauliRot),
        *(qml.SingleExcitation, qml.SingleExcitationMinus, qml.SingleExcitationPlus),
        *(qml.DoubleExcitation, qml.GlobalPhase),
    ]
)
_WITH_ONE_CONTROL = {
    qml.Y: qml.CY,
    qml.Z: qml.CZ,
    qml.Hadamard: qml.CH,
    qml.SWAP: qml.CSWAP,
    qml.RX: qml.CRX,
    qml.RY: qml.CRY,
    qml.RZ: qml.CRZ,
    qml.PhaseShift: qml.ControlledPhaseShift,
}


class BoundedQueue(ThreadQueue):
    """A queue that stops a loop whose length cannot be known beforehand."""

    def append(self, obj: Any, **kwargs: Any) -> None:
        check_length(len(self))
        super().append(obj, **kwargs)


def check_length(gates: int, cause: str = "prepare") -> None:
    """Raise if a state may not have this many gates."""
    if gates > MOST_GATES:
        raise ValueError(
            f"{cause} comes to more than {MOST_GATES:,} gates, which is the limit for a state. "
            "Use fewer steps or repetitions, a lower power or order, or fewer nested controls."
        )


def rewrite(ops: Sequence[Operator], rule: Callable[[Operator], list[Operator]]) -> list[Operator]:
    """Return the gates that `rule` gives for each operator in turn, up to the limit.

    An operator that recurs is rewritten once, unless each use of it takes new wires.
    """
    found: list[Operator] = []
    known: dict[int, list[Operator]] = {}
    uses = Counter(map(id, ops))
    for op in ops:
        parts = known.get(id(op))
        if parts is None:
            parts = rule(op)
            if uses[id(op)] > 1 and not _takes_new_wires(parts):
                check_length(len(found) + uses[id(op)] * len(parts))
                known[id(op)] = parts
        found += parts
        check_length(len(found))
    return found


def _takes_new_wires(gates: list[Operator]) -> bool:
    return any(isinstance(wire, DynamicWire) for gate in gates for wire in gate.wires)


def is_channel(gate: Operator) -> bool:
    """Return whether `gate` can leave a mixed state."""
    return isinstance(gate, Channel | qml.QubitDensityMatrix)


def matrix(gates: Sequence[Operator], wires: Sequence[Any]) -> np.ndarray:
    """Return the matrix of concrete gates, several times faster than ``qml.matrix``."""
    size = 2 ** len(wires)
    product = np.eye(size).reshape(*[2] * len(wires), size)
    for gate in gates:
        axes = [wires.index(wire) for wire in gate.wires]
        front = np.moveaxis(product, axes, range(len(axes)))
        turned = gate.matrix() @ front.reshape(2 ** len(axes), -1)
        product = np.moveaxis(turned.reshape(front.shape), range(len(axes)), axes)
    return product.reshape(size, size)


def inverse(gates: Sequence[Operator]) -> list[Operator]:
    """Return the elementary gates that undo these."""
    return rewrite(
        gates[::-1], lambda gate: [gate.adjoint()] if gate.has_adjoint else inverse(_parts(gate))
    )


def controlled(gates: Sequence[Operator], bits: Mapping[Any, Any]) -> list[Operator]:
    """Return elementary gates that apply these where each control wire has its bit."""
    flips = [qml.X([wire]) for wire, bit in bits.items() if not bit]
    return [*flips, *_control_each(gates, list(bits)), *flips]


def _control_each(gates: Sequence[Operator], controls: list[Any]) -> list[Operator]:
    return rewrite(gates, lambda gate: _control(gate, controls))


def _control(gate: Operator, controls: list[Any]) -> list[Operator]:
    kind, wires = type(gate), [*controls, *gate.wires]
    if not controls:
        return [gate]
    if isinstance(gate, qml.ops.Controlled):  # an elementary gate's control values are all 1
        return _control(gate.base, [*controls, *gate.control_wires])
    if kind is qml.GlobalPhase:
        return _control(qml.PhaseShift(-gate.data[0], controls[-1:]), controls[:-1])
    if kind is qml.X:
        return [_controlled_x(wires)]
    if kind is qml.QubitUnitary:
        return [qml.ControlledQubitUnitary(gate.data[0], wires)]
    if kind in _WITH_ONE_CONTROL and len(controls) == 1:
        return [_WITH_ONE_CONTROL[kind](*gate.data, wires=wires)]
    if kind in (qml.RY, qml.RZ):
        return _control_rotation(gate, controls)
    if kind in (qml.RX, qml.Z):
        turned = qml.RZ(gate.data[0], gate.wires) if kind is qml.RX else qml.X(gate.wires)
        return [qml.Hadamard(gate.wires), *_control(turned, controls), qml.Hadamard(gate.wires)]
    if kind is qml.Hadamard:
        turn = qml.RY(np.pi / 4, gate.wires)
        return [turn, _controlled_x(wires), turn.adjoint()]
    return _control_each(_parts(gate), controls)


def _controlled_x(wires: list[Any]) -> Operator:
    return {2: qml.CNOT, 3: qml.Toffoli}.get(len(wires), qml.MultiControlledX)(wires=wires)


def _control_rotation(gate: Operator, controls: list[Any]) -> list[Operator]:
    """An X reverses the rotation, so four quarter turns cancel unless both halves fire."""
    quarter = type(gate)(gate.data[0] / 4, gate.wires)
    first, second = (
        _controlled_x([*half, *gate.wires]) for half in (controls[::2], controls[1::2])
    )
    return [quarter, first, quarter.adjoint(), second] * 2


def decomposed(op: Operator) -> list[Operator]:
    """Return the decomposition of an operator that is safe to relabel, whatever its labels."""
    labels = dict(enumerate(op.wires))  # decompositions mistake a tuple for several labels
    numbered = op.map_wires({label: n for n, label in labels.items()})
    with BoundedQueue():
        parts = numbered.decomposition()
    return [part.map_wires(labels) for part in parts]


def _parts(gate: Operator) -> list[Operator]:
    """Return an elementary gate as simpler ones."""
    parts = []
    for part in decomposed(gate):
        parts += [part] if type(part) in SIMPLE else _parts(part)
    return parts
