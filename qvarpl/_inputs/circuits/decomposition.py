"""From whatever operators a user's preparation holds to plain gates."""

import copy
import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import Box, getval
from pennylane.allocation import Allocate, Deallocate, DynamicWire
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Operator, StatePrepBase

from qvarpl._inputs.circuits import gates, parameters
from qvarpl._inputs.frameworks import is_traced

_IDLE = (qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot, Deallocate)
_MOST_COMPARED = 5  # wires; on more, comparing two matrices would slow the reading down
_MOST_DENSE = 12  # wires; the matrix then takes 256 MiB
_AGREEMENT = 1e-7  # PennyLane's decompositions take square roots of rounding errors
_MOST_CONDITIONS = 16  # measurements in one condition, each of whose outcomes is written out
_FINEST_POWER = 2**40  # past it, the rounding errors of a matrix's power add up to its size
# Templates that repeat one step, and the setting that says how often.
_STEPS = {
    qml.AmplitudeAmplification: "iters",
    qml.ApproxTimeEvolution: "n",
    qml.IQPEmbedding: "n_repeats",
    qml.QDrift: "n",
    qml.TrotterProduct: "n",
    qml.templates.TrotterizedQfunc: "n",
}
_SAMPLE = 12  # so many steps, or this power, show how long an operator will be
_PAULIS = [gate.compute_matrix() for gate in (qml.Identity, qml.X, qml.Y, qml.Z)]
_SERIES_TERMS = 18  # at a norm of at most 1, the next term is below float64's rounding


class Decomposer:
    """Rewrites operators as checked plain gates, which do what ``default.qubit`` would do.

    The outcome of a measurement is copied to a new wire, which then controls what depends on it.
    """

    def __init__(self) -> None:
        self.outcomes: dict[Operator, DynamicWire] = {}
        self.restored: set[DynamicWire] = set()  # allocated wires that end as they began

    def __call__(self, circuit: Sequence[Operator]) -> list[Operator]:
        """Return the plain gates of a circuit. Recording must be off."""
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
        if isinstance(op, qml.ops.Controlled):  # its work wires are only an offer, left unused
            bits = dict(zip(op.control_wires, op.control_values, strict=True))
            return gates.controlled(self._unitary(op.base), bits)
        if isinstance(op, qml.ops.Adjoint):
            return gates.inverse(self._unitary(op.base))
        if isinstance(op, qml.ops.Prod):
            return self(op.operands[::-1])
        if isinstance(op, qml.ops.Pow):
            return self._power(op)
        return self._with_data(_with_plain_data(op))

    def _with_data(self, op: Operator) -> list[Operator]:
        if isinstance(op, qml.StatePrep | qml.MottonenStatePreparation):
            return [_state(op)]
        if gates.is_channel(op):
            parameters.check_channel(op)
            return [op]
        if op.batch_size is not None:
            raise parameters.batch_error(op.name)
        if isinstance(op, qml.DiagonalQubitUnitary):
            parameters.check_phases(op.name, op.data[0])
        if isinstance(op, qml.BasisRotation):
            parameters.check_unitary(op.name, op.data[0])
        if isinstance(op, qml.SumOfSlatersPrep):
            parameters.amplitudes(op.name, op.data[0])
        if isinstance(op, qml.BasisState):
            return self(gates.decomposed(op))
        if _is_its_matrix(op):
            return [_matrix(op)]
        return self._opened(op)

    def _opened(self, op: Operator) -> list[Operator]:
        """Return an operator by its decomposition, or else by its matrix or its state vector."""
        gates.check_length(_expected_length(op), f"{op.name}, in prepare,")
        parts = _decomposition(op)
        if parts is not None:
            return _held_to_matrix(op, self(parts))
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
        is_repeated = _is_whole(op.z) and abs(op.z) > _SAMPLE and _power_repeats(op.base)
        if is_repeated:
            gates.check_length(abs(op.z), _power_of(op.base))
        if _is_whole(op.z) and not op.has_decomposition:
            base = self._unitary(op.base)
            gates.check_length(abs(int(op.z)) * max(len(base), 1), _power_of(op.base))
            return (base if op.z > 0 else gates.inverse(base)) * abs(int(op.z))
        if is_repeated and op.z > 0:
            return _held_to_matrix(op, self([op.base] * int(op.z)))
        return self._opened(op)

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
        if any(measurement not in self.outcomes for measurement in op.meas_val.measurements):
            raise ValueError(
                f"prepare conditions {op.base.name} on a measurement that it does not make. "
                "Call qml.measure inside prepare."
            )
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


def _with_plain_data(op: Operator) -> Operator:
    """Return a copy that decomposes in NumPy and float64, wherever its data is not traced."""
    data = tuple(
        parameters.read(op.name, value) if parameters.is_numeric(value) else value
        for value in op.data
    )
    if isinstance(getattr(type(op), "data", None), property):  # it belongs to nested operators
        return op
    op = copy.copy(op)
    op.data = data
    return op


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


def _is_its_matrix(op: Operator) -> bool:
    """Return whether the decomposition is best left for later, or would spoil a gradient."""
    if isinstance(op, qml.DiagonalQubitUnitary):
        return is_traced(op.data[0]) and len(op.wires) <= _MOST_COMPARED
    return isinstance(op, qml.QubitUnitary | qml.SpecialUnitary)


def _matrix(op: Operator) -> Operator:
    if len(op.wires) > _MOST_DENSE and not isinstance(op, qml.QubitUnitary):
        raise ValueError(
            f"prepare holds {op.name} on {len(op.wires)} wires, which has no decomposition, and "
            f"the limit for a matrix is {_MOST_DENSE} wires. Write it in unitary gates, as "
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
    if not op.has_matrix:
        return op.sparse_matrix()
    # Under autograd, PennyLane's exponential of a sum is wrong, and SpecialUnitary's fails.
    if isinstance(op, qml.ops.Exp):
        coeff, base = (parameters.read(op.name, part) for part in (op.coeff, op.base.matrix()))
        return _exponential(coeff * base)
    if isinstance(op, qml.SpecialUnitary) and isinstance(op.data[0], Box):
        factors = itertools.product(_PAULIS, repeat=len(op.wires))
        _, *words = (reduce(np.kron, word) for word in factors)
        return _exponential(1j * qml.math.tensordot(op.data[0], np.array(words), axes=1))
    return op.matrix()


def _exponential(matrix: Any) -> Any:
    if not isinstance(matrix, Box):
        return qml.math.expm(matrix)
    # Autograd has no rule for it, so sum the series of a small fraction and square that up.
    norm = float(np.linalg.norm(getval(matrix), 1))
    halvings = math.ceil(math.log2(max(norm, 1)))
    total = term = np.eye(len(matrix))
    for order in range(1, _SERIES_TERMS + 1):
        term = term @ matrix / (order * 2.0**halvings)
        total = total + term
    for _ in range(halvings):
        total = total @ total
    return total


def _expected_length(op: Operator) -> int:
    """Return about how many gates a template has, if its settings can make that huge, or else 0."""
    if isinstance(op, qml.QFT | qml.AQFT):
        return len(op.wires) * int(op.hyperparameters.get("order", len(op.wires))) // 2
    if isinstance(op, qml.ControlledSequence) and len(op.control) > _SAMPLE:
        is_repeated = _power_repeats(op.base)
        return 2 ** len(op.control) * max(len(Decomposer()([op.base])), 1) if is_repeated else 0
    # PennyLane takes the power of a Pauli operator by that many multiplications.
    if isinstance(op, qml.QuantumPhaseEstimation) and op.hyperparameters["unitary"].pauli_rep:
        return 2 ** len(op.estimation_wires)
    if isinstance(op, qml.ops.Pow) and isinstance(op.base, qml.ops.Pow) and op.pauli_rep:
        return _whole_exponent(op)
    setting = next((name for kind, name in _STEPS.items() if isinstance(op, kind)), None)
    return 0 if setting is None else _length_of_steps(op, setting)


def _whole_exponent(op: Operator) -> int:
    return op.z * _whole_exponent(op.base) if isinstance(op, qml.ops.Pow) else 1


def _length_of_steps(op: Operator, setting: str) -> int:
    """Return the gates of all the steps, judging by a few. For a short template, return 0."""
    steps, order = int(op.hyperparameters[setting]), int(op.hyperparameters.get("order", 0))
    # Each two orders of a product formula take five times the gates.
    factor = 5 ** min(max(order // 2 - 1, 0), _SAMPLE)
    if steps * factor <= _SAMPLE**2:
        return 0
    sample, sampled = copy.copy(op), min(steps, _SAMPLE)
    sample.hyperparameters.update({setting: sampled} | ({"order": 2} if factor > 1 else {}))
    return max(len(Decomposer()([sample])), sampled) * steps * factor // sampled


def _power_repeats(base: Operator) -> bool:
    """Return whether a whole power of `base` is so many copies of it, for want of a shortcut."""
    if isinstance(base, qml.ops.Pow):
        return False
    return len(_decomposition(qml.pow(base, _SAMPLE)) or []) == _SAMPLE


def _power_of(base: Operator) -> str:
    return f"A power of {base.name}, in prepare,"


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
    if isinstance(op, qml.ops.Pow) and _is_whole(op.z) and abs(op.z) > _FINEST_POWER:
        return False
    is_root = isinstance(op, qml.ops.Pow) and not _is_whole(op.z)
    return len(op.wires) <= (_MOST_DENSE if is_root else _MOST_COMPARED)


def _held_to_matrix(op: Operator, found: list[Operator]) -> list[Operator]:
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
    product = gates.matrix(found, op.wires)
    phase = np.angle(np.vdot(product, whole.data[0]))
    if np.abs(product * np.exp(1j * phase) - whole.data[0]).max() > _AGREEMENT:
        return [whole]
    return [*found, qml.GlobalPhase(-phase)] if abs(phase) > _AGREEMENT else found
