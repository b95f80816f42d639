"""Rewrites of gates on fresh wires, which are still in the state 0.

Each changes the unitary A and keeps the state ``A|0>``. A Grover step reflects about that state,
so it stays the same, provided that it inverts the rewritten A.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from qvarpl._circuits.loading import Encoding, rotations
from qvarpl._circuits.multiplexer import relative_phase_toffoli
from qvarpl._circuits.oracles import Oracle
from qvarpl._circuits.template import record
from qvarpl._compile.lowering import lower


def fresh_wires(circuit: Iterable[Operator]) -> Iterator[tuple[Operator, set[Any]]]:
    """Yield each operation with those of its wires that nothing has acted on before."""
    touched: set[Any] = set()
    for op in circuit:
        yield op, set(op.wires) - touched
        touched.update(op.wires)


def loaded_state(op: Operator, fresh: set[Any]) -> Any:
    """Return the amplitudes that `op` loads into `fresh` wires, or None if it does not."""
    if len(fresh) < len(op.wires):
        return None
    if isinstance(op, Encoding):
        return op.amplitudes()
    if isinstance(op, qml.StatePrep | qml.MottonenStatePreparation):
        return op.data[0]
    return None


def shorten(circuit: Sequence[Operator]) -> list[Operator]:
    """Return a circuit that prepares the same state, up to a phase, in fewer CNOTs."""
    opened = lower(replace_state_preps(circuit), lambda op: not isinstance(op, Oracle))
    ops = []
    for op, fresh in fresh_wires(opened):
        swaps_with_zero = isinstance(op, qml.CSWAP) and op.wires[1] in fresh
        ops += record(_move, *op.wires) if swaps_with_zero else [op]
    return ops


def replace_state_preps(circuit: Sequence[Operator]) -> list[Operator]:
    """Return the circuit with `rotations` for each of PennyLane's loaders on fresh wires."""
    ops: list[Operator] = []
    for op, fresh in fresh_wires(circuit):
        state = None if isinstance(op, Encoding) else loaded_state(op, fresh)
        ops += [op] if state is None else rotations(state, op.wires)
    return ops


def _move(control: Any, empty: Any, full: Any) -> None:
    """Queue a controlled SWAP with a wire in the state 0, in 4 CNOTs for 8."""
    relative_phase_toffoli(control, full, empty)
    qml.CNOT([empty, full])
