"""From a problem's operations to the gates that a state-vector simulator is sent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from qvarpl._circuits.grover import inverse
from qvarpl._circuits.loading import Loader, Unload, rotations
from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.oracles import Oracle
from qvarpl._circuits.select import SelectPauli
from qvarpl._circuits.template import widen
from qvarpl._compile.compilers import Compiler, Operations
from qvarpl._compile.fresh import fresh_wires, loaded_state, replace_state_preps
from qvarpl._compile.lowering import expand, is_native, lower
from qvarpl._compile.resources import ResourceCounter, Resources
from qvarpl._simulate.blocks import WIDEST, blocks, multiplexer_blocks, select_blocks
from qvarpl._simulate.embedding import embed
from qvarpl._simulate.kernels import FusedMultiplexer, FusedSelect
from qvarpl._simulate.merging import is_small_multiplexer, merge

_SIMULATED = {"CRY", "CSWAP", "CZ", "MultiControlledX", "SWAP", "Toffoli"}
_SIMULATED |= {"ControlledPhaseShift", "ControlledQubitUnitary", "PhaseShift", "QubitUnitary"}
_SIMULATED |= {"C(Hadamard)", "FusedMultiplexer", "FusedSelect"}


def is_simulated(op: Operator) -> bool:
    """Accept the gates that a state-vector simulator applies in one pass."""
    return is_native(op) or op.name in _SIMULATED


@dataclass(frozen=True)
class Dense(Compiler):
    """Matrices and many controls, for a state-vector simulator of this many qubits."""

    qubits: int

    def count(self, prepare: Operations, rests: Sequence[Operations]) -> list[Resources]:
        """Count a loader as its rotations: its blocks are fewer, and each is more work."""
        counter = ResourceCounter(lambda op: is_simulated(op) or is_small_multiplexer(op))
        # The limits were set without the rotations of a StatePrep's first wire.
        loads = replace_state_preps(prepare)
        forward = [op for op in loads if len(op.wires) > 1 or not is_small_multiplexer(op)]
        return counter.amplified(counter(embed(prepare)[1]), counter(forward), rests)

    def start(self, prepare: Operations) -> list[Operator]:
        loading, rest = embed(prepare)
        return loading + self.lower(rest)

    def unitary(self, prepare: Operations, start: list[Operator]) -> list[Operator]:
        ops = []
        for op, fresh in fresh_wires(prepare):
            state = loaded_state(op, fresh)
            ops += [op] if state is None else self._loader_gates(widen(state), op.wires)
        return self.merge(self.lower(ops))

    def lower(self, circuit: Operations) -> list[Operator]:
        return lower(circuit, is_simulated, self._expand)

    def merge(self, gates: list[Operator]) -> list[Operator]:
        # A dense matrix beats its gates only while their overhead outweighs the state's size.
        return merge(gates, min(WIDEST, 16 - self.qubits))

    def _expand(self, op: Operator) -> list[Operator]:
        if isinstance(op, qml.ops.Adjoint) and isinstance(op.base, Loader):
            return inverse(self.lower([op.base]))
        if isinstance(op, Loader):
            return self._loader_gates(widen(op.data[0]), op.wires, **op.hyperparameters)
        if isinstance(op, Unload):
            return inverse(self.lower(self._loader_gates(widen(op.data[0]), op.wires)))
        if isinstance(op, Oracle) and not op.data:
            return list(_oracle_gates(self, op))
        if is_small_multiplexer(op):
            return [qml.QubitUnitary(qml.matrix(op), op.wires)]
        if isinstance(op, Multiplexer | SelectPauli):
            return self._selection_gates(op)
        if isinstance(op, qml.CH):  # Lightning has a kernel for this form alone
            return [qml.ops.ControlledOp(op.base, op.control_wires)]
        return expand(op)

    def _loader_gates(self, amplitudes: Any, wires: Wires, controls: int = 0) -> list[Operator]:
        return blocks(amplitudes, wires, controls, self.qubits)

    def _selection_gates(self, op: Multiplexer | SelectPauli) -> list[Operator]:
        return multiplexer_blocks(op) if isinstance(op, Multiplexer) else select_blocks(op)


@dataclass(frozen=True)
class Fused(Dense):
    """As `Dense`, with the kernels for ``default.qubit``, which can be differentiated."""

    def _loader_gates(self, amplitudes: Any, wires: Wires, controls: int = 0) -> list[Operator]:
        if len(wires) <= WIDEST:
            return super()._loader_gates(amplitudes, wires, controls)
        # This device would write each controlled block out as a matrix on all its wires.
        if controls:
            ops = Loader(amplitudes, wires, controls).decomposition()
        else:
            ops = rotations(amplitudes, wires)
        return [
            FusedMultiplexer.like(op) if op.hyperparameters["axis"] == "Y" else op for op in ops
        ]

    def _selection_gates(self, op: Multiplexer | SelectPauli) -> list[Operator]:
        if isinstance(op, SelectPauli):
            return [FusedSelect(op.wires, **op.hyperparameters)]
        # Released journals know rotations about Z by their CNOTs and one-qubit gates.
        return [FusedMultiplexer.like(op)] if op.hyperparameters["axis"] == "Y" else expand(op)


@lru_cache(maxsize=64)
def _oracle_gates(compiler: Dense, oracle: Oracle) -> list[Operator]:
    """Return the gates of an oracle with no parameters, which all of a table's columns share."""
    return compiler.lower(oracle.decomposition())
