"""From whatever operators a user's preparation holds to elementary gates."""

import copy
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import Box
from pennylane.allocation import Allocate, Deallocate, DynamicWire
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Operator, StatePrepBase

from qvarpl._inputs.circuits import gates, matrices, parameters
from qvarpl._inputs.circuits.pauli import PAULIS
from qvarpl._inputs.frameworks import is_traced

_IDLE = (qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot, Deallocate)
_MOST_COMPARED_WIRES = 5  # on more, comparing two matrices would slow the reading down
_MOST_DENSE_WIRES = 12  # the matrix then takes 256 MiB
_MATRIX_TOLERANCE = 1e-7  # PennyLane's decompositions take square roots of rounding errors
_MOST_CONDITIONS = 16  # measurements in one condition, each of whose outcomes is written out
_MOST_COMPARED_POWER = 2**40  # past it, rounding errors swamp a matrix's power
_TRIAL_POWER = 12  # its decomposition shows whether a power is written as copies of its base
# Templates that repeat a step: the setting that says how often, and the fewest gates of a step.
_REPEATING = {
    qml.AmplitudeAmplification: ("iters", 4),
    qml.ApproxTimeEvolution: ("n", 1),
    qml.IQPEmbedding: ("n_repeats", 2),
    qml.QDrift: ("n", 1),
    qml.TrotterProduct: ("n", 1),
    qml.templates.TrotterizedQfunc: ("n", 1),
}


class Decomposer:
    """Rewrites operators as checked elementary gates, which do what ``default.qubit`` would do.

    The outcome of a measurement is copied to a new wire, which then controls what depends on it.
    """

    def __init__(self) -> None:
        self.outcomes: dict[Operator, DynamicWire] = {}
        self.restored: set[DynamicWire] = set()  # allocated wires that end as they began

    def __call__(self, circuit: Sequence[Operator]) -> list[Operator]:
        """Return the elementary gates of a circuit. Recording must be off."""
        return gates.rewrite(circuit, self._operator)

    def _operator(self, op: Operator) -> list[Operator]:
        if isinstance(op, _IDLE):
            return []
        if isinstance(op, Allocate):
            self.restored.update(op.wires if op.restored else [])
            return []
        if type(op) in gates.SIMPLE:
            return [_simple(op)]
        if type(op) is qml.ops.MidMeasure:
            return self._measurement(op)
        if isinstance(op, qml.ops.Conditional):
            return self._conditional(op)
        if isinstance(op, qml.ops.Controlled):  # its optional work wires are not used
            bits = dict(zip(op.control_wires, op.control_values, strict=True))
            return gates.controlled(self._unitary(op.base), bits)
        if isinstance(op, qml.ops.Adjoint):
            return gates.inverse(self._unitary(op.base))
        if isinstance(op, qml.ops.Prod):
            return self(op.operands[::-1])
        if isinstance(op, qml.ops.Pow):
            return self._power(op)
        return self._template(_in_float64(op))

    def _template(self, op: Operator) -> list[Operator]:
        if isinstance(op, qml.StatePrep | qml.MottonenStatePreparation):
            return [_state(op)]
        if gates.is_channel(op):
            parameters.check_channel(op)
            return [op]
        if op.batch_size is not None:
            raise parameters.batch_error(op.name)
        if isinstance(op, qml.DiagonalQubitUnitary | qml.BasisRotation):
            parameters.check_unitary(op.name, op.data[0])
        if isinstance(op, qml.SumOfSlatersPrep):
            parameters.amplitudes(op.name, op.data[0])
        if isinstance(op, qml.BasisState):
            return self(gates.decomposed(op))
        if _stays_a_matrix(op):
            return [_matrix(op)]
        return self._decomposed(op)

    def _decomposed(self, op: Operator) -> list[Operator]:
        """Return an operator by its decomposition, or else by its matrix or its state vector."""
        gates.check_length(_least_gates(op), f"{op.name}, in prepare,")
        parts = _decomposition(op)
        if parts is not None:
            return _checked_against_matrix(op, self(parts))
        if op.has_matrix or op.has_sparse_matrix:
            return [_matrix(op)]
        if isinstance(op, StatePrepBase):
            return self([qml.StatePrep(qml.math.reshape(op.state_vector(), (-1,)), op.wires)])
        if (parts := _by_registered_rule(op)) is not None:
            return self(parts)
        raise ValueError(
            f"prepare holds {op.name}, which has no matrix and no decomposition into gates on "
            "qubits. Replace it by unitary gates."
        )

    def _power(self, op: Operator) -> list[Operator]:
        if not isinstance(op.z, int):
            parameters.read(op.name, op.z)
        if op.batch_size is not None:
            raise parameters.batch_error(op.name)
        cause = f"A power of {op.base.name}, in prepare,"
        is_repeated = _is_whole(op.z) and abs(op.z) > _TRIAL_POWER and _power_repeats(op.base)
        if is_repeated:
            gates.check_length(abs(op.z), cause)
        if _is_whole(op.z) and not op.has_decomposition:
            base = self._unitary(op.base)
            gates.check_length(abs(int(op.z)) * max(len(base), 1), cause)
            return (base if op.z > 0 else gates.inverse(base)) * abs(int(op.z))
        if is_repeated and op.z > 0:
            return _checked_against_matrix(op, self([op.base] * int(op.z)))
        return self._decomposed(op)

    def _unitary(self, op: Operator) -> list[Operator]:
        """Return the gates of an operator that is about to be inverted or controlled."""
        measured = len(self.outcomes)
        found = self._operator(op)
        if len(self.outcomes) > measured or any(map(gates.is_channel, found)):
            raise ValueError(
                f"prepare inverts, controls or takes a power of {op.name}, which is not a unitary "
                "gate. Keep measurements and channels out of qml.adjoint, qml.ctrl, qml.cond and "
                "qml.pow."
            )
        return found

    def _measurement(self, op: Operator) -> list[Operator]:
        if op.postselect is not None:
            raise ValueError(
                "prepare holds a postselected measurement. In its place, copy the wire to a new "
                "one with qml.CNOT, and name that in State's postselect argument. That branch is "
                "not renormalised: divide its variance by its probability to match PennyLane."
            )
        outcome = self.outcomes[op] = DynamicWire()
        copying = qml.CNOT([*op.wires, outcome])
        return [copying, qml.CNOT([outcome, *op.wires])] if op.reset else [copying]

    def _conditional(self, op: Operator) -> list[Operator]:
        wires = [self.outcomes[measurement] for measurement in op.meas_val.measurements]
        if len(wires) > _MOST_CONDITIONS:
            raise ValueError(
                f"prepare conditions {op.base.name} on {len(wires)} measurements, and the limit is "
                f"{_MOST_CONDITIONS}. Control the gate on the measured wires with qml.ctrl."
            )
        base, found = self._unitary(op.base), []
        for bits, applies in op.meas_val.items():
            if applies:
                found += gates.controlled(base, dict(zip(wires, bits, strict=True)))
                gates.check_length(len(found))
        return found


def _simple(op: Operator) -> Operator:
    angles = [parameters.angle(op.name, parameters.read(op.name, value)) for value in op.data]
    if type(op) is qml.GlobalPhase:
        return qml.GlobalPhase(*angles)
    if type(op) is qml.PauliRot:
        return qml.PauliRot(*angles, op.hyperparameters["pauli_word"], op.wires)
    return type(op)(*angles, wires=op.wires) if angles else op


def _in_float64(op: Operator) -> Operator:
    """Return a copy that decomposes in NumPy and float64, wherever its data is not traced."""
    data = tuple(
        parameters.read(op.name, value) if parameters.is_numeric(value) else value
        for value in op.data
    )
    if getattr(type(op), "data", None) is not getattr(Operator, "data", None):
        return op  # its data is that of the operators inside it, which are converted in their turn
    converted = copy.copy(op)
    try:
        converted.data = data
    except AttributeError:  # it is read-only from PennyLane 0.46 on
        return qml.ops.functions.bind_new_parameters(op, data)
    return converted


def _state(op: Operator) -> Operator:
    vector = op.data[0]
    if getattr(op, "is_sparse", False):
        vector = parameters.read(op.name, vector).ravel()
    if qml.math.ndim(vector) > 1:
        raise parameters.batch_error(op.name)
    settings = op.hyperparameters
    if is_traced(vector) and (settings.get("normalize") or settings.get("pad_with") is not None):
        # PennyLane skips this division at norm 1, where the gradient still needs it.
        vector = vector / qml.math.sqrt(qml.math.sum(qml.math.real(vector * qml.math.conj(vector))))
    return qml.StatePrep(parameters.amplitudes(op.name, vector), op.wires)


def _stays_a_matrix(op: Operator) -> bool:
    """Return whether the decomposition is best left for later, or would spoil a gradient."""
    if isinstance(op, qml.DiagonalQubitUnitary):
        return is_traced(op.data[0]) and len(op.wires) <= _MOST_COMPARED_WIRES
    return isinstance(op, qml.QubitUnitary | qml.SpecialUnitary)


def _matrix(op: Operator) -> Operator:
    if len(op.wires) > _MOST_DENSE_WIRES and not isinstance(op, qml.QubitUnitary):
        raise ValueError(
            f"prepare holds {op.name} on {len(op.wires)} wires, which has no decomposition, and "
            f"the limit for a matrix is {_MOST_DENSE_WIRES} wires. Write it in unitary gates, as "
            f"qml.TrotterProduct does. {parameters.FOR_AN_OBSERVABLE}"
        )
    matrix = parameters.read(op.name, _unchecked_matrix(op))
    matrix = parameters.unitary(op.name, matrix, len(op.wires))
    if not op.wires:
        return qml.GlobalPhase(-qml.math.angle(matrix[0, 0]))
    return qml.QubitUnitary(matrix, op.wires)


def _unchecked_matrix(op: Operator) -> Any:
    if isinstance(op, qml.QubitUnitary):
        return op.data[0]
    if isinstance(op, qml.ops.Exp):
        base = matrices.dense_matrix(op.base, op.wires)
        return matrices.expm(parameters.read(op.name, op.coeff) * parameters.read(op.name, base))
    if isinstance(op, qml.ops.Sum | qml.ops.SProd | qml.ops.Pow):
        return matrices.dense_matrix(op, op.wires)
    if isinstance(op, qml.SpecialUnitary) and isinstance(op.data[0], Box):  # PennyLane's fails
        _, *words = (reduce(np.kron, word) for word in product(PAULIS, repeat=len(op.wires)))
        return matrices.expm(1j * qml.math.tensordot(op.data[0], np.array(words), axes=1))
    return op.matrix() if op.has_matrix else op.sparse_matrix()


def _least_gates(op: Operator) -> int:
    """Return a lower bound on the gates of an operator whose settings can make it huge, or 0.

    PennyLane would build such a decomposition whole, before any of it could be counted.
    """
    settings = op.hyperparameters
    for kind, (steps, step_gates) in _REPEATING.items():
        if isinstance(op, kind):  # two more orders of a product formula take five times the gates
            levels = max(int(settings.get("order", 0)) // 2 - 1, 0)
            return int(settings[steps]) * step_gates * 5**levels
    if isinstance(op, qml.QFT | qml.AQFT):
        return len(op.wires) * int(settings.get("order", len(op.wires))) // 2
    if isinstance(op, qml.ControlledSequence) and _power_repeats(op.base):
        return 2 ** len(op.control)
    # PennyLane takes the power of a Pauli operator by that many multiplications.
    if isinstance(op, qml.QuantumPhaseEstimation) and settings["unitary"].pauli_rep:
        return 2 ** len(op.estimation_wires)
    if isinstance(op, qml.ops.Pow) and isinstance(op.base, qml.ops.Pow) and op.pauli_rep:
        return op.z * (_least_gates(op.base) or op.base.z)
    return 0


def _power_repeats(base: Operator) -> bool:
    """Return whether a whole power of `base` is so many copies of it, for want of a shortcut."""
    if isinstance(base, qml.ops.Pow):
        return False
    return len(_decomposition(qml.pow(base, _TRIAL_POWER)) or []) == _TRIAL_POWER


def _decomposition(op: Operator) -> Sequence[Operator] | None:
    try:
        with gates.BoundedQueue():
            return op.decomposition() if op.has_decomposition else None
    except DecompositionUndefinedError:
        return None
    except ValueError:  # some decompositions take a label that is a tuple for several wires
        if op.has_matrix:
            return None
        raise


def _by_registered_rule(op: Operator) -> Sequence[Operator] | None:
    """Return the gates of the first rule that PennyLane's graph of decompositions could use."""
    for rule in qml.list_decomps(type(op)):
        if rule.is_applicable(**op.resource_params):
            record = qml.tape.make_qscript(rule)
            return record(*op.parameters, wires=op.wires, **op.hyperparameters).operations
    return None


def _is_whole(power: Any) -> bool:
    return not is_traced(power) and np.isrealobj(power) and power == int(power)


def _is_worth_comparing(op: Operator) -> bool:
    if not op.has_matrix or isinstance(op, qml.ops.Exp):  # that decomposes only as a Pauli rotation
        return False
    if isinstance(op, qml.ops.Pow) and _is_whole(op.z) and abs(op.z) > _MOST_COMPARED_POWER:
        return False
    is_root = isinstance(op, qml.ops.Pow) and not _is_whole(op.z)
    return len(op.wires) <= (_MOST_DENSE_WIRES if is_root else _MOST_COMPARED_WIRES)


def _checked_against_matrix(op: Operator, found: list[Operator]) -> list[Operator]:
    """Return the gates found for `op`, unless they disagree with its matrix, which simulators use.

    A decomposition may drop a global phase, take another root, or hold on some inputs only.
    """
    data: list[Any] = [*op.data, *(value for gate in found for value in gate.data)]
    if not _is_worth_comparing(op) or any(map(is_traced, data)):
        return found
    whole = _matrix(op)
    inside = op.wires.toset()
    if not op.wires or not all(gate.has_matrix and inside >= gate.wires.toset() for gate in found):
        return [whole]
    decomposed = gates.matrix(found, op.wires)
    phase = np.angle(np.vdot(decomposed, whole.data[0]))
    if np.abs(decomposed * np.exp(1j * phase) - whole.data[0]).max() > _MATRIX_TOLERANCE:
        return [whole]
    return [*found, qml.GlobalPhase(-phase)] if abs(phase) > _MATRIX_TOLERANCE else found
