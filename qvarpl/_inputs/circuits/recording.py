"""The operators of a preparation, in whichever form it is given."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, StateMP, VarianceMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from qvarpl._inputs import checks
from qvarpl._inputs.circuits.gates import BoundedQueue, check_length
from qvarpl._inputs.circuits.queuing import dequeue

# The device's idle wires are part of qml.state(), and the QNode's transforms shape its tape.
_FOR_QNODES = (
    "For the amplitudes of a QNode that returns qml.state(), use "
    "qv.State(qml.workflow.construct_tape(qnode)(*args), wires=qnode.device.wires)."
)
_FOR_OBSERVABLES = (
    "For what qml.var or qml.expval gives, use qv.variance(qv.Observable(operator, state)) or "
    "qv.mean(qv.Observable(operator, state)), where state is the function without its measurement."
)
_FOR_AMPLITUDES = "For amplitudes that you have, use qml.StatePrep(amplitudes, wires)."


def operators_of(prepare: Any) -> list[Operator]:
    """Return what an operator, a quantum function, a tape or a list of operators applies."""
    if isinstance(prepare, qml.QNode):
        raise TypeError(
            "prepare must be a function that queues gates, not a QNode. "
            f"{_FOR_QNODES} {_FOR_OBSERVABLES}"
        )
    if callable(prepare) and not isinstance(prepare, Operator | type):
        items = _run(prepare)
    else:
        items = _flatten(prepare)
        dequeue(item for item in [prepare, *items] if isinstance(item, Operator | QuantumScript))
    for item in items:
        if not isinstance(item, Operator | MeasurementProcess):
            raise TypeError(
                "prepare must be a PennyLane operator, a list of operators, a tape, or a function "
                f"with no arguments that queues gates; got {type(item).__name__}"
                f"{'' if item is prepare else ' inside it'}. {_FOR_AMPLITUDES}"
            )
        if isinstance(item, ExpectationMP | VarianceMP):
            raise ValueError(f"prepare ends in the measurement {item}. {_FOR_OBSERVABLES}")
        if not isinstance(item, Operator) and type(item) is not StateMP:
            raise ValueError(
                f"prepare ends in the measurement {item}, so it leaves no state. For the variance "
                "of the amplitudes, remove the measurement. For that of its outcomes, remove it "
                "and use qv.variance(qv.Observable(operator, state))."
            )
    return _operators(items)


class _Recording(BoundedQueue):
    """The queue of a user's function, which keeps out what a QNode in that function leaks.

    While PennyLane runs a QNode, it queues stray gates and observables in any queue around it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.removed: list[Any] = []  # such as the base of an adjoint
        self.is_transformed = False

    def append(self, obj: Any, **kwargs: Any) -> None:
        callers = set(_calling_packages())
        self.is_transformed |= "transforms" in callers
        if "workflow" not in callers:
            super().append(obj, **kwargs)

    def remove(self, obj: Any) -> None:
        self.removed.append(obj)
        super().remove(obj)


def _calling_packages() -> Iterator[str]:
    """Yield the packages of PennyLane through which the recorded function came to this call."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not _run.__code__:
        if (module := frame.f_globals.get("__name__", "")).startswith("pennylane."):
            yield module.split(".")[1]
        frame = frame.f_back


def _run(function: Callable[[], Any]) -> list[Any]:
    """Return what a function queues, or what it returns if that adds operators built earlier."""
    with _Recording() as recording:
        try:
            returned = _flatten(function())
        except TypeError as error:
            if "required positional argument" in str(error):
                error.add_note("prepare is called with no arguments. Pass lambda: function(*args).")
            raise
    queued = _flatten(recording.queue)
    queued_gates, returned_gates = _operators(queued), _operators(returned)
    if _ids(queued_gates) < _ids(returned_gates):
        measurements = [item for item in queued + returned if isinstance(item, MeasurementProcess)]
        return returned_gates + measurements
    if not queued_gates:
        _check_empty_circuit(function, returned)
    elif not recording.is_transformed:  # a transform returns the gates that it has replaced
        _warn_of_ignored(returned_gates, queued_gates + recording.removed)
    return queued


def _warn_of_ignored(returned: list[Operator], queued: list[Any]) -> None:
    """Warn if a function queues some gates and returns others, which leaves their order open."""
    known = _ids(queued)
    others = [op for op in returned if id(op) not in known]
    copies = set(map(hash, _operators(queued))) if others else set()  # qml.apply makes them
    if ignored := [op for op in others if hash(op) not in copies]:
        checks.warn(
            f"prepare returns gates that it did not queue, such as {ignored[0].name}. They are "
            "ignored, as in a QNode. Call qml.apply(op) on each where it belongs in the circuit, "
            "or return all the gates in one list.",
            UserWarning,
        )


def _check_empty_circuit(function: Callable[[], Any], returned: list[Any]) -> None:
    """Raise if a function that queues no gate was meant to prepare more than the all-zero state."""
    results = [item for item in returned if not isinstance(item, MeasurementProcess | None)]
    if results and callable(results[0]):
        raise TypeError(
            f"prepare queues no gate, and returns {results[0]!r} without calling it. Call it "
            "inside prepare, with its arguments."
        )
    if results or _names_a_qnode(function):
        raise TypeError(
            "prepare queues no gate. It must apply PennyLane gates, or return a list of them. "
            f"{_FOR_AMPLITUDES} If it calls a QNode, those gates run on the QNode's own device. "
            f"{_FOR_QNODES} {_FOR_OBSERVABLES}"
        )
    code = getattr(function, "__code__", None)
    may_call_something = code is None or code.co_names or code.co_freevars
    if may_call_something and returned == [None]:
        checks.warn(
            "prepare queues no gate, so its state is all zeros. The gates of any QNode that it "
            "calls are no part of the state. If you mean all zeros, pass an empty list.",
            UserWarning,
        )


def _names_a_qnode(function: Callable[[], Any]) -> bool:
    if not inspect.isfunction(function):
        return False
    names = inspect.getclosurevars(function)
    values = [*names.nonlocals.values(), *names.globals.values()]
    return any(isinstance(value, qml.QNode) for value in values)


def _operators(items: list[Any]) -> list[Operator]:
    return [item for item in items if isinstance(item, Operator)]


def _ids(items: list[Any]) -> set[int]:
    return set(map(id, items))


def _flatten(items: Any) -> list[Any]:
    if not isinstance(items, list | tuple | Iterator | QuantumScript):
        return [items]
    leaves = []
    for item in items:
        leaves += _flatten(item)
        check_length(len(leaves))
    return leaves
