"""The operators of a preparation, in whichever form it is given."""

import inspect
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import jax
import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, StateMP, VarianceMP
from pennylane.operation import Operator, StatePrepBase
from pennylane.queuing import AnnotatedQueue
from pennylane.tape import QuantumScript

from qvarpl._inputs import checks
from qvarpl._inputs.circuits.gates import BoundedQueue, check_length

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
        # As when an operator is passed to qml.adjoint, the caller's circuit does not apply it.
        for item in [prepare, *items]:
            if isinstance(item, Operator | QuantumScript):
                qml.QueuingManager.remove(item)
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
    return [item for item in items if isinstance(item, Operator)]


class _Recording(BoundedQueue):
    """A function's queue, which also learns of the QNodes and inner queues that the function runs.

    PennyLane hides both from an outer queue, so Python's profiling hook watches for them. While a
    profiler holds that hook, `is_watched` is False.
    """

    def __init__(self) -> None:
        super().__init__()
        self.removed: list[Any] = []  # such as the base of an adjoint
        self.inner_queues: list[AnnotatedQueue] = []  # such as a transform's
        self.qnode_results: list[Any] = []
        self.is_watched = sys.getprofile() is None
        self._lengths_before_qnodes: list[int] = []

    def __enter__(self) -> "_Recording":
        super().__enter__()
        if self.is_watched:
            sys.setprofile(self._watch)
        return self

    def __exit__(self, *error: Any) -> None:
        if self.is_watched:
            sys.setprofile(None)
        super().__exit__(*error)

    def remove(self, obj: Any) -> None:
        self.removed.append(obj)
        super().remove(obj)

    def _watch(self, frame: FrameType, event: str, value: Any) -> None:
        if frame.f_code is _CALLING_A_QNODE:
            if event == "call":
                self._lengths_before_qnodes.append(len(self))
            elif event == "return":
                self.qnode_results.append(value)
                for _ in range(len(self) - self._lengths_before_qnodes.pop()):
                    self.popitem()  # PennyLane's devices leak observables into an outer queue
        elif frame.f_code is _ENTERING_A_QUEUE:
            if event == "call":
                _check_stack_has_room(_CALLS_TO_SPARE)
            elif event == "return":
                self.inner_queues.append(value)


_CALLING_A_QNODE = inspect.unwrap(qml.QNode.__call__).__code__
_ENTERING_A_QUEUE = AnnotatedQueue.__enter__.__code__
_CALLS_TO_SPARE = 20  # far more than entering or leaving a queue takes


def _check_stack_has_room(calls: int) -> None:
    """Raise a RecursionError now, if one is near.

    One that came while a queue was entered or left would leave PennyLane's lock held, and every
    other thread would wait for it for ever.
    """
    if calls:
        _check_stack_has_room(calls - 1)


def _run(function: Callable[[], Any]) -> list[Any]:
    """Return what a function queues, or what it returns if that adds operators built earlier."""
    with _Recording() as recording:
        result = _call(function)
        returned = _flatten(result)
    queued = _flatten(recording.queue)
    circuit = [item for item in returned if isinstance(item, Operator | MeasurementProcess)]
    if _ids(_operators(queued)) < _ids(_operators(circuit)):
        circuit += [item for item in queued if not isinstance(item, Operator)]
    else:
        _check_all_applied(result, _operators(circuit), queued, recording)
        circuit = queued or circuit
    if recording.qnode_results:
        _check_qnodes(recording.qnode_results, _operators(circuit))
    if not _operators(circuit):
        _check_nothing_returned(returned)
    return circuit


def _call(function: Callable[[], Any]) -> Any:
    try:
        return function()
    except TypeError as error:
        if "required positional argument" in str(error):
            error.add_note("qvarpl calls prepare with no arguments. Pass lambda: function(*args).")
        raise


def _check_all_applied(
    result: Any, returned: list[Operator], queued: list[Any], recording: _Recording
) -> None:
    """Raise if a function queues some gates and returns others, which leaves their order open."""
    if not recording.is_watched:
        return
    known = _ids(queued) | _ids(recording.removed)
    parts = result if isinstance(result, list | tuple) else [result]
    if not any(isinstance(part, QuantumScript) for part in parts):
        known |= {id(item) for queue in recording.inner_queues for item in queue.queue}
    others = [op for op in returned if id(op) not in known]
    copies = {hash(op) for op in _operators(queued)} if others else set()  # qml.apply makes them
    if lost := [op for op in others if hash(op) not in copies]:
        raise ValueError(
            f"prepare queues some gates, and returns others that it did not queue, such as "
            f"{lost[0].name}. Call qml.apply(op) on each of those where it belongs in the circuit, "
            "or return all the gates in one list."
        )


def _check_qnodes(results: list[Any], circuit: list[Operator]) -> None:
    """Raise if the state of a QNode that the function called is lost, and warn if it may be."""
    if any(isinstance(op, StatePrepBase | qml.MottonenStatePreparation) for op in circuit):
        return
    lost = "prepare calls a QNode, whose gates run on its own device and are no part of the state."
    if not circuit or any(map(np.iscomplexobj, jax.tree.leaves(results))):
        raise TypeError(
            f"{lost} {_FOR_QNODES} To apply more gates to that state, begin prepare with "
            f"qml.StatePrep(qnode(*args), wires). {_FOR_OBSERVABLES}"
        )
    checks.warn(
        f"{lost} If you need only its result, call it outside prepare. If you need its gates, "
        "apply them in prepare itself.",
        UserWarning,
    )


def _check_nothing_returned(returned: list[Any]) -> None:
    """Raise if a function with no gates returns something, and so is not the empty circuit."""
    for item in returned:
        if callable(item):
            raise TypeError(
                f"prepare queues no gate, and returns {item!r} without calling it. Call it inside "
                "prepare, with its arguments."
            )
        if not (item is None or isinstance(item, MeasurementProcess)):
            raise TypeError(
                f"prepare queues no gate, and returns {type(item).__name__}. It must apply "
                f"PennyLane gates, or return a list of them. {_FOR_AMPLITUDES} {_FOR_QNODES}"
            )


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
