"""Multiplying neighbouring gates into one matrix."""

from collections.abc import Iterable

import pennylane as qml
from pennylane.operation import Operator

from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.template import Template
from qvarpl._inputs.circuits.gates import matrix


def is_small_multiplexer(op: Operator) -> bool:
    """Accept the rotations that make a uniform state, which a simulator takes as matrices."""
    return isinstance(op, Multiplexer) and len(op.wires) <= 3


def merge(circuit: Iterable[Operator], width: int) -> list[Operator]:
    """Multiply each run of gates that stays within `width` wires into one matrix."""
    runs: list[tuple[set[int], list[Operator]]] = []
    is_open = False
    for op in circuit:
        dense = op.has_matrix and not isinstance(op, Template) and len(op.wires) <= width
        if dense and is_open and len(runs[-1][0].union(op.wires)) <= width:
            runs[-1][0].update(op.wires)
            runs[-1][1].append(op)
        else:
            runs.append((set(op.wires), [op]))
        is_open = dense

    return [_product(ops, sorted(wires)) if len(ops) > 1 else ops[0] for wires, ops in runs]


def _product(gates: list[Operator], wires: list[int]) -> Operator:
    return qml.QubitUnitary(matrix(gates, wires), wires)
