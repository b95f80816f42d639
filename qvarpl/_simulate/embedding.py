"""Starting a simulator from the loaded amplitudes."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires, WiresLike

from qvarpl._compile.fresh import fresh_wires, loaded_state


def embed(circuit: Sequence[Operator]) -> tuple[list[Operator], list[Operator]]:
    """Split a circuit into one embedding of all that it loads on fresh wires, and the rest.

    A simulator then starts from those amplitudes. That is faster than the loading gates, and its
    gradient has no singular points.
    """
    states, loaded, rest = [], Wires([]), []
    for op, fresh in fresh_wires(circuit):
        state = loaded_state(op, fresh)
        if state is None:
            rest.append(op)
        else:
            states.append(state)
            loaded += op.wires
    if not states:
        return [], rest
    state = reduce(lambda a, b: qml.math.reshape(a[:, None] * b[None, :], (-1,)), states)
    return [embedding(state, loaded)], rest


def embedding(state: Any, wires: WiresLike) -> Operator:
    """Return the operation that starts a simulator from these normalised amplitudes."""
    if qml.math.get_interface(state) == "autograd":
        state = state + 0j  # else autograd warns of PennyLane's cast, on its way back
    return qml.AmplitudeEmbedding(state, wires, validate_norm=False)
