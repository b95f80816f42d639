"""Decomposing operations into a gate set."""

from collections.abc import Callable, Iterable
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint
from pennylane.wires import Wires

from qvarpl._circuits.multiplexer import relative_phase_toffoli
from qvarpl._circuits.template import record
from qvarpl._compile.many_controls import controlled_x
from qvarpl._compile.unitaries import two_qubit_gates

GateSet = Callable[[Operator], bool]
Expansion = Callable[[Operator], list[Operator]]

_NATIVE = {"Hadamard", "PauliX", "PauliY", "PauliZ", "RX", "RY", "RZ", "CNOT"}


def is_native(op: Operator) -> bool:
    """Accept the gates that hardware takes: Paulis, Hadamard, axis rotations and CNOT."""
    return op.name in _NATIVE


def is_idle(op: Operator) -> bool:
    """Return whether no measurement could tell that `op` ran."""
    return isinstance(op, qml.GlobalPhase | qml.Identity | qml.Barrier | qml.Snapshot)


def expand(op: Operator, spare: Any = None) -> list[Operator]:
    """Return the operations one level below `op`. They may use a `spare` wire in the state 0."""
    if isinstance(op, qml.MultiControlledX) and len(op.wires) > 3 and not _borrows_wires(op):
        controls = dict(zip(op.control_wires, op.control_values, strict=True))
        return record(controlled_x, controls, op.wires[-1], next(iter(op.work_wires), spare))
    if isinstance(gate := op.base if isinstance(op, Adjoint) else op, qml.TemporaryAND):
        return record(_temporary_and, gate.wires, gate.hyperparameters["control_values"])
    if isinstance(op, qml.QubitUnitary) and len(op.wires) == 2:
        return two_qubit_gates(op)
    if isinstance(op, qml.ControlledQubitUnitary) and len(op.base.wires) > 1:
        return [qml.ctrl(part, op.control_wires, op.control_values) for part in expand(op.base)]
    return op.decomposition()


def _borrows_wires(op: qml.MultiControlledX) -> bool:
    return bool(op.work_wires) and op.work_wire_type == "borrowed"


def _temporary_and(wires: Wires, values: tuple[int, int]) -> None:
    """Queue gates that compute an AND, and that also undo it."""
    negated = [wire for wire, value in zip(wires[:2], values, strict=True) if not value]
    for wire in negated:
        qml.X(wire)
    relative_phase_toffoli(*wires)
    for wire in negated:
        qml.X(wire)


def lower(
    circuit: Iterable[Operator], accepts: GateSet, expansion: Expansion = expand
) -> list[Operator]:
    """Decompose a circuit into a gate set. The result drops global phases: do not control it."""
    ops = []
    for op in circuit:
        if is_idle(op):
            continue
        if accepts(op) or not op.has_decomposition:
            ops.append(op)
        else:
            ops += lower(expansion(op), accepts, expansion)
    return ops
