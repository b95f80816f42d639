"""An operator in a state, as an input."""

from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import Box, getval
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from qvarpl._inputs import checks
from qvarpl._inputs.circuits.operators import read_operator, read_values
from qvarpl._inputs.circuits.queuing import dequeue, private_queue
from qvarpl._inputs.circuits.recording import operators_of
from qvarpl._inputs.circuits.state import Preparation, State


class Observable:
    """An operator in a state: an input to `variance`, `mean`, `cost`, `circuits` and `problem`.

    Its variance is what ``qml.var`` gives, and its mean is what ``qml.expval`` gives. Both
    arguments are read once, here. For a gradient, make it inside the differentiated function.

    Parameters
    ----------
    operator : PennyLane operator or array_like
        A Hermitian operator, such as a sum of Pauli words, a ``qml.Hermitian`` or a
        ``qml.Projector``. Or a real value for each basis state of `wires`, in the order of
        ``qml.probs``. A wire that the state does not have is taken to be in the state 0.
    state : State, or anything that State takes
        It may have no postselection and no index wires.
    wires : sequence, optional
        The wires that an array's values belong to. An operator has its own.

    Attributes
    ----------
    state : State
        The state, as it was read.
    wires : pennylane.wires.Wires
        The wires that the operator acts on. Both attributes are read-only.

    Raises
    ------
    ValueError, TypeError
        If the operator is not Hermitian, not finite or too large, or an array has the wrong
        length. Where ``jax.jit`` or ``jax.vmap`` hides the values, the estimate is NaN instead.

    Examples
    --------
    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> energy = qv.Observable(qml.Z(0) + 2 * qml.X(0), qml.Hadamard(0))
    >>> print(f"{qv.mean(energy, seed=0):.1f} {qv.variance(energy, seed=0):.1f}")
    2.0 1.0

    A payoff for each outcome of two fair coins:

    >>> payoff = qv.Observable([0, 0, 0, 100], [qml.Hadamard(0), qml.Hadamard(1)], wires=[0, 1])
    >>> print(f"{qv.mean(payoff, seed=0):.0f}")
    25
    """

    def __init__(
        self,
        operator: Operator | TensorLike,
        state: State | Preparation,
        wires: WiresLike | None = None,
    ) -> None:
        if isinstance(operator, Operator):
            dequeue([operator])
            self._wires = _operator_wires(operator, wires)
            with private_queue():
                self._operator = read_operator(operator)
        else:
            self._wires = _array_wires(operator, wires)
            self._operator = read_values(operator, self._wires)
        self._state = _read_state(state, self._wires)

    @property
    def state(self) -> State:
        """The state, as it was read."""
        return self._state

    @property
    def wires(self) -> Wires:
        """The wires that the operator acts on."""
        return self._wires

    def __repr__(self) -> str:
        return f"Observable(<{self._operator}>, {self._state}, wires={self._wires.tolist()})"


def _operator_wires(operator: Operator, wires: Any) -> Wires:
    if wires is not None and not set(operator.wires) <= set(checks.wires("wires", wires)):
        raise ValueError(
            f"wires is for an array of values, and this operator has its own: "
            f"{operator.wires.tolist()}. Leave wires out, or move the operator with qml.map_wires."
        )
    return operator.wires


def _array_wires(values: Any, wires: Any) -> Wires:
    if isinstance(values, qml.measurements.MeasurementProcess):
        raise TypeError(
            f"operator is the measurement {values}. Pass the operator inside it, and choose "
            "between qv.mean and qv.variance."
        )
    if isinstance(values, State) or callable(values):
        raise TypeError(f"Observable takes the operator first and then the state; got {values!r}.")
    if isinstance(values, Box) and np.asarray(getval(values)).dtype == object:
        raise TypeError(
            "Under qml.grad, weight * operator is no PennyLane operator. Write operator * weight, "
            "or use qml.Hamiltonian(weights, operators)."
        )
    if wires is None:
        raise ValueError(
            "operator must be a PennyLane operator, or an array with a value for each basis state "
            f"of wires; got a {type(values).__name__} and no wires. For an array, pass wires."
        )
    return checks.wires("wires", wires)


def _read_state(state: Any, wires: Wires) -> State:
    if not isinstance(state, State):
        circuit = operators_of(state)
        return State(circuit, None if any(op.wires for op in circuit) else wires)
    if state.postselect or len(state.index_wires) < len(state.wires):
        raise ValueError(
            "An Observable is taken in the whole state, so its State may have no postselect or "
            "index_wires. For a mean within a branch, multiply the operator by a qml.Projector on "
            "that branch, and divide by the mean of the projector."
        )
    return state
