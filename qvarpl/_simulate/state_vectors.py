"""A contracted circuit's state and gradient, from a state-vector simulator outside JAX."""

from collections.abc import Callable
from typing import Any

import autograd
import numpy as np
import pennylane as qml
from pennylane.devices import DefaultQubit, Device
from pennylane.measurements import StateMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires
from scipy import sparse

from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.template import queue
from qvarpl._compile.lowering import expand, is_native, lower
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._simulate.blocks import multiplexer_blocks
from qvarpl._simulate.contraction import Contraction
from qvarpl._simulate.embedding import embed

# Lightning applies these whole, and its adjoint method differentiates them correctly.
_WHOLE = {"PhaseShift", "ControlledPhaseShift", "CRX", "CRY", "CRZ", "MultiRZ"}
_WHOLE |= {"IsingXX", "IsingXY", "IsingYY", "IsingZZ", "SingleExcitation", "DoubleExcitation"}
_WHOLE |= {"S", "T", "CY", "CZ", "SWAP", "CSWAP", "Toffoli", "MultiControlledX", "QubitUnitary"}


def final_state(contraction: Contraction, device: Device) -> np.ndarray:
    """Return the state vector after the gates, which run on the first of the device's wires."""
    wires = device.wires or Wires(range(contraction.qubits))
    own = wires[: contraction.qubits]
    embedding, rest = embed(contraction.gates)
    gates = embedding + lower(rest, _is_applied_whole, _expand)
    if own != Wires(range(len(own))):
        gates = [gate.map_wires(dict(enumerate(own))) for gate in gates]
    # Asked for its own wires only, default.qubit leaves its others out. The rest give them all.
    measurement = StateMP(own if isinstance(device, DefaultQubit) else wires)
    tape = QuantumScript(gates, [measurement], trainable_params=[])
    [state] = qml.execute([tape], device, diff_method=None, interface=None)
    return np.ascontiguousarray(np.reshape(state, (2 ** len(own), -1))[:, 0], dtype=complex)


def adjoint_gradient(
    contract: Callable[[Any], Contraction], angles: np.ndarray, device: Device
) -> np.ndarray:
    """Return the gradient of the good probability of ``contract(angles)``, by the adjoint method.

    That method differentiates the mean of an observable, and uses only its product with the state.
    So any observable serves that takes the state to the probability's cotangent.
    """
    contraction = contract(angles)
    state = final_state(contraction, device)
    matrix = _hermitian_taking(state, contraction.cotangent(state))

    @qml.qnode(device, interface="autograd", diff_method="adjoint")
    def mean(angles: Any) -> Any:
        with private_queue():
            embedding, rest = embed(contract(angles).gates)
            gates = embedding + lower(rest, _is_differentiated_whole)
        queue(gates)
        return qml.expval(qml.SparseHamiltonian(matrix, range(contraction.qubits)))

    return autograd.grad(mean)(angles)


def _hermitian_taking(state: np.ndarray, image: np.ndarray) -> sparse.csr_matrix:
    """Return a Hermitian matrix of one row and one column that takes `state` to `image`.

    There is one, since the overlap of the two is real.
    """
    size, pivot = len(state), np.abs(state).argmax()
    column = image / state[pivot]
    column[pivot] = 0
    corner = (image[pivot] - np.vdot(column, state)) / state[pivot]
    column[pivot] = corner.real / 2
    half = sparse.csr_matrix((column, np.full(size, pivot), np.arange(size + 1)), (size, size))
    return half + half.conj().T


def _is_differentiated_whole(op: Operator) -> bool:
    return is_native(op) or op.name in _WHOLE


def _is_applied_whole(op: Operator) -> bool:
    """Lightning's adjoint method fails on a controlled matrix, though it can apply one."""
    return _is_differentiated_whole(op) or isinstance(op, qml.ControlledQubitUnitary)


def _expand(op: Operator) -> list[Operator]:
    return multiplexer_blocks(op) if isinstance(op, Multiplexer) else expand(op)
