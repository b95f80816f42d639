"""Gates that PennyLane's ``commute_controlled``, a part of ``qml.compile``, does not corrupt.

That transform moves a one-qubit gate through a target if the two have the same `basis`. In
PennyLane 0.45, gates that do not commute share the basis None: ``Hadamard``, ``Rot``, ``CSWAP``.
"""

from collections.abc import Iterable

import pennylane as qml
from pennylane.operation import Operator

_WITH_A_BASIS = (
    *(qml.X, qml.SX, qml.RX, qml.Y, qml.RY),
    *(qml.Z, qml.S, qml.T, qml.RZ, qml.PhaseShift, qml.PCPhase),
)


class CSWAP(qml.CSWAP):
    """A controlled SWAP with a basis of its own."""

    basis = "SWAP"

    def adjoint(self) -> "CSWAP":
        return CSWAP(self.wires)


class CH(qml.CH):
    """A controlled Hadamard with a basis of its own."""

    basis = "H"

    def adjoint(self) -> "CH":
        return CH(self.wires)


class ControlledQubitUnitary(qml.ControlledQubitUnitary):
    """A controlled matrix with a basis of its own."""

    basis = "matrix"

    def adjoint(self) -> "ControlledQubitUnitary":
        matrix = self.base.adjoint().data[0]
        return ControlledQubitUnitary(matrix, self.wires, self.control_values)


def guarded(circuit: Iterable[Operator]) -> list[Operator]:
    """Replace the gates that share a basis with ``Hadamard``, as they are or once controlled."""
    ops = []
    for op in circuit:
        if isinstance(op, qml.ControlledQubitUnitary):
            ops.append(ControlledQubitUnitary(op.data[0], op.wires, op.control_values))
        else:
            ops += guarded(op.decomposition()) if _is_at_risk(op) else [op]
    return ops


def _is_at_risk(op: Operator) -> bool:
    if isinstance(op, qml.Hadamard | qml.GlobalPhase) or not op.has_decomposition:
        return False
    has_target = isinstance(op, qml.ops.Controlled | qml.SWAP)
    return not _has_basis(op) and (len(op.wires) == 1 or has_target)


def _has_basis(op: Operator) -> bool:
    """Return whether ``op.basis`` is set, without reading it: PennyLane 0.46 deprecates it."""
    subclasses = (kind for kind in type(op).__mro__ if not kind.__module__.startswith("pennylane."))
    if any(vars(kind).get("basis") for kind in subclasses):
        return True
    if isinstance(op, qml.ops.SymbolicOp):
        return _has_basis(op.base)
    return isinstance(op, _WITH_A_BASIS)
