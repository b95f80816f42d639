"""QVAR as a user would write it: PennyLane's phase estimation of the Grover operator's matrix."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pennylane as qml

_GATES = {"StatePrep", "Hadamard", "ControlledQubitUnitary", "SWAP", "ControlledPhaseShift"}


def qvar_by_hand(size: int, bits: int) -> qml.QNode:
    """Return a QNode on Lightning that gives what ``qvar_qnode(size, bits, "direct")`` gives."""
    qubits = (size - 1).bit_length()
    phase, index = range(bits), range(bits, bits + qubits)
    uniform = np.pad(np.full(size, size**-0.5), (0, 2**qubits - size))

    # Under jit and vmap, PennyLane must decompose the template before it calls the device.
    @qml.transforms.decompose(gate_set=_GATES)
    @qml.qnode(qml.device("lightning.qubit", wires=bits + qubits), diff_method=None)
    def circuit(x: Any) -> qml.measurements.ProbabilityMP:
        state = jnp.pad(x / jnp.linalg.norm(x), (0, 2**qubits - size))
        # Reflect about the uniform state, and then about the data. The matrix stays real.
        step = 2 * jnp.outer(uniform, uniform) - jnp.eye(2**qubits)
        step = 2 * jnp.outer(state, state @ step) - step
        qml.StatePrep(state, index)
        qml.QuantumPhaseEstimation(step, target_wires=index, estimation_wires=phase)
        return qml.probs(phase)

    return circuit
