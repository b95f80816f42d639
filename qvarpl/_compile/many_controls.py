"""An X under many controls, in one-qubit gates and few CNOTs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from qvarpl._circuits.multiplexer import relative_phase_toffoli, rotate

_MOST_MULTIPLEXED = 7  # above this many controls, 2**controls CNOTs are no longer the fewest


def controlled_x(controls: Mapping[Any, bool], target: Any, spare: Any = None) -> None:
    """Queue the gate for three or more controls with these values, up to a global phase."""
    negated = [wire for wire, value in controls.items() if not value]
    for wire in negated:
        qml.X(wire)
    if spare is None:
        _without_spare(list(controls), target)
    else:
        _with_spare(list(controls), target, spare)
    for wire in negated:
        qml.X(wire)


def _with_spare(controls: list[Any], target: Any, spare: Any) -> None:
    """Take 6 CNOTs for each control but one, after Khattar and Gidney, arXiv:2407.17966.

    The spare wire gets the AND of two controls. Where that is 1 they are both known to be 1, and
    so can serve as work space for the AND of the others. Undoing the ANDs undoes their signs too.
    """
    first, second, *others = controls
    ands, result = _conjunction(others, first, second)

    def compute() -> None:
        relative_phase_toffoli(first, second, spare)
        for left, right, known in ands:
            qml.X(known)
            relative_phase_toffoli(left, right, known)

    compute()
    qml.Toffoli([spare, result, target])
    qml.adjoint(compute, lazy=False)()


def _conjunction(wires: Sequence[Any], outer: Any, inner: Any) -> tuple[list[Any], Any]:
    """Plan the AND of `wires`, given that `outer` and `inner` are 1.

    Return the steps, each two inputs and an output that is 1 beforehand, and the result's wire.
    """
    if len(wires) == 1:
        return [], wires[0]
    first, second, *others = wires
    if not others:
        return [(first, second, inner)], inner
    steps, result = _conjunction(others, first, second)
    return [(first, second, inner), *steps, (inner, result, outer)], outer


def _without_spare(controls: list[Any], target: Any) -> None:
    """Flip the sign of the all-ones state, between two Hadamards.

    A phase on the all-ones state is a controlled RZ on its last wire, and half that phase on the
    all-ones state of the other wires.
    """
    wires = [*controls, target]
    qml.Hadamard(target)
    for last in range(len(wires)):
        _controlled_rz(np.pi / 2 ** (len(controls) - last), wires[:last], wires[last])
    qml.Hadamard(target)


def _controlled_rz(angle: float, controls: list[Any], target: Any) -> None:
    if len(controls) <= _MOST_MULTIPLEXED:
        rotate(angle, target, controls, axis="Z")
        return
    # Each half of the controls borrows the other half as work space.
    first, second = controls[::2], controls[1::2]
    for active, spare, sign in [(first, second, 1), (second, first, -1)] * 2:
        qml.RZ(sign * angle / 4, target)
        qml.MultiControlledX([*active, target], work_wires=spare, work_wire_type="borrowed")
