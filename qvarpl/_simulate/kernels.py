"""Fused ways for ``default.qubit`` to apply qvarpl's operations, equal to their decompositions."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation, create_initial_state
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from qvarpl._circuits.grover import Grover
from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.select import SelectPauli, tabulate
from qvarpl._circuits.template import Template
from qvarpl._compile.lowering import lower
from qvarpl._inputs.circuits.matrices import real_if_possible
from qvarpl._simulate.embedding import embed
from qvarpl._simulate.merging import is_small_multiplexer, merge

_BLOCK_WIDTH = 5  # wider blocks cost more in multiplications than they save in passes


class _Fused(Template):
    """An operation that has a kernel below. The device accepts it because it has a matrix."""

    @classmethod
    def like(cls, op: Operator) -> Self:
        """Return an operation in this form."""
        return cls(*op.data, wires=op.wires, **op.hyperparameters)

    def matrix(self, wire_order: Any = None) -> Any:
        return qml.matrix(QuantumScript(self.decomposition()), wire_order or self.wires)


class RealBlock(qml.QubitUnitary):
    """A real matrix, which takes a quarter of the multiplications of a complex one."""


class RealPart(qml.QubitUnitary):
    """An identity that halves the work on a real state, by dropping its imaginary zeros."""


class FusedMultiplexer(_Fused, Multiplexer):
    """A `Multiplexer`, applied in one pass over the state."""


class FusedSelect(_Fused, SelectPauli):
    """A `SelectPauli`, applied in one pass over the state for each of its targets."""


class FusedGrover(_Fused, Grover):
    """A `Grover` operator whose steps reflect about the simulated state ``A|0>``."""


def fuse(circuit: Sequence[Operator]) -> list[Operator]:
    """Return a whole circuit as an embedding and a few kernels. Others' gates stay as they are."""
    ops, rest = embed(circuit)
    if ops and all(isinstance(op, Template) for op in circuit):
        ops.append(RealPart(np.eye(2), circuit[0].wires[0]))
    for op in rest:
        if isinstance(op, Template) and not isinstance(op, _Fused):
            ops += map(_kernel, merge(lower([op], _has_kernel), _BLOCK_WIDTH))
        else:
            ops.append(op)
    return ops


def _kernel(gate: Operator) -> Operator:
    if isinstance(gate, Multiplexer):
        return FusedMultiplexer.like(gate)
    matrix = gate.matrix()
    return gate if np.imag(matrix).any() else RealBlock(np.real(matrix), gate.wires)


def _has_kernel(op: Operator) -> bool:
    if isinstance(op, Multiplexer):  # a small one with known angles joins a block
        return not (is_small_multiplexer(op) and isinstance(op.data[0], np.ndarray))
    return op.has_matrix and len(op.wires) < _BLOCK_WIDTH


@apply_operation.register
def _apply_real_part(op: RealPart, state: Any, *_: Any, **__: Any) -> Any:
    return qml.math.real(state)


@apply_operation.register
def _apply_block(op: RealBlock, state: Any, *_: Any, **__: Any) -> Any:
    matrix = op.data[0]
    grouped, restore = _group(state, op.wires)

    def multiply(part: Any) -> Any:
        return qml.math.einsum("ij,ajb->aib", qml.math.cast_like(matrix, part), part)

    if grouped.dtype.kind == "f":
        return restore(multiply(grouped))
    return restore(multiply(qml.math.real(grouped)) + 1j * multiply(qml.math.imag(grouped)))


@apply_operation.register
def _apply_multiplexer(op: FusedMultiplexer, state: Any, *_: Any, **__: Any) -> Any:
    grouped, restore = _group(state, op.wires)
    half = op.data[0][:, None] / 2
    cos, sin = qml.math.cos(half), qml.math.sin(half)
    zero, one = grouped[:, 0::2], grouped[:, 1::2]
    if op.hyperparameters["axis"] == "Z":
        return restore(qml.math.stack([(cos - 1j * sin) * zero, (cos + 1j * sin) * one], axis=2))
    if op.hyperparameters["fresh"]:
        one = one * np.repeat(np.array([1, -1], np.int8), len(half) // 2)[:, None]
    return restore(qml.math.stack([cos * zero - sin * one, sin * zero + cos * one], axis=2))


@apply_operation.register
def _apply_select(op: FusedSelect, state: Any, *_: Any, **__: Any) -> Any:
    _index, _targets, letters = tabulate(op.wires, op.hyperparameters["words"])
    grouped, restore = _group(state, op.wires)
    for place, column in enumerate(letters.T):
        # The axes are: before, the index, the earlier targets, this target, and the rest.
        grouped = qml.math.reshape(grouped, (len(grouped), len(letters), 2**place, 2, -1))
        column = column[:, None, None, None]
        if (has_z := np.isin(column, ["Y", "Z"])).any():
            grouped = grouped * np.where(has_z, [[1], [-1]], 1).astype(np.int8)
        if (has_x := np.isin(column, ["X", "Y"])).any():
            grouped = qml.math.where(has_x, grouped[:, :, :, ::-1], grouped)
    phases = np.array([1, 1j, -1, -1j], np.complex64)[(letters == "Y").sum(axis=1) % 4]  # Y = iXZ
    grouped = qml.math.reshape(grouped, (len(grouped), len(letters), -1))
    return restore(grouped * real_if_possible(phases)[:, None])


@apply_operation.register
def _apply_grover(op: FusedGrover, state: Any, *_: Any, **__: Any) -> Any:
    local = list(range(len(op.targets)))
    layout = op.hyperparameters["layout"]
    good = layout.good_on(local)
    gates = fuse(layout.circuit(op.data, local))
    start = gates.pop(0) if gates and isinstance(gates[0], qml.StatePrep) else None
    axis = create_initial_state(local, start, like=qml.math.get_interface(state, *op.data))
    for gate in gates:
        axis = apply_operation(gate, axis)
    axis = qml.math.reshape(axis, (-1, 1))

    signs = np.where(good.mask(local), np.int8(-1), np.int8(1))[:, None]

    def step(_: int, vector: Any) -> Any:
        marked = vector * signs
        return 2 * axis * qml.math.sum(qml.math.conj(axis) * marked, 1, keepdims=True) - marked

    grouped, restore = _group(state, op.wires)
    idle, active = grouped[:, : -len(signs)], grouped[:, -len(signs) :]
    if qml.math.get_interface(active, axis) == "jax":
        active = jax.lax.fori_loop(0, op.power, step, active + 0 * axis)
    else:
        for index in range(op.power):
            active = step(index, active)
    return restore(qml.math.concatenate([idle, active], axis=1))


def _group(state: Any, wires: Sequence[int]) -> tuple[Any, Any]:
    """View the state as (before, the wires, after), and return the function that undoes that."""
    first, axes = min(wires), range(state.ndim)
    order = [*axes[:first], *wires, *(axis for axis in axes[first:] if axis not in wires)]
    grouped = qml.math.reshape(qml.math.transpose(state, order), (2**first, 2 ** len(wires), -1))
    back = np.argsort(order).tolist()
    return grouped, lambda new: qml.math.transpose(qml.math.reshape(new, state.shape), back)
