"""A prepared state, as an input."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import count
from typing import Any, TypeAlias

import pennylane as qml
from pennylane.allocation import DynamicWire
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from qvarpl._inputs import checks
from qvarpl._inputs.circuits.decomposition import Decomposer
from qvarpl._inputs.circuits.gates import is_channel
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.circuits.recording import operators_of

Preparation: TypeAlias = Operator | Callable[[], Any] | QuantumScript | Sequence[Operator]


class State:
    """The state that a circuit prepares: an input to `variance`, `cost`, `circuits`, `problem`.

    Its variance is that of the amplitudes in ``qml.state()``; for complex ones, the mean of
    ``|x - mean|**2``. That is not what ``qml.var`` gives: for that, use `Observable`.

    The circuit is read once, here, and later changes to it or to its parameters have no effect.
    For a gradient, make the state inside the differentiated function.

    Parameters
    ----------
    prepare : operator, function, tape or list of operators
        What to apply to the all-zero state. A function takes no arguments. If the circuit measures
        or adds noise it has no inverse, and only `Exact` and `Sampling` can take it.
    wires : sequence, optional
        The wires of the state. The default is those that `prepare` acts on, in order of first use.
    index_wires : sequence, optional
        The wires that index the amplitudes. The default is all that are not postselected. Wires
        that are in neither set are summed over.
    postselect : dict, optional
        ``{wire: bit}``, the branch of the state to look at. It is not renormalised.

    Attributes
    ----------
    prepare : tuple of operators
        The circuit as it was read, in elementary gates.
    wires, index_wires, postselect
        The arguments, with their defaults filled in. All four are read-only.

    Raises
    ------
    ValueError, TypeError
        If a state is not normalised, a gate is not unitary or a parameter is not finite. Where
        ``jax.jit`` or ``jax.vmap`` hides the values, the variance is NaN instead.

    Examples
    --------
    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> qv.State([qml.Hadamard("a"), qml.CNOT(["a", "b"])])
    State(<2 gates>, wires=['a', 'b'])
    >>> half = qv.State(qml.StatePrep([0.6, 0, 0, 0.8], [0, 1]), postselect={0: 1})
    >>> round(float(qv.variance(half, seed=0)), 3)  # of [0, 0.8]
    0.16
    """

    def __init__(
        self,
        prepare: Preparation,
        wires: WiresLike | None = None,
        index_wires: WiresLike | None = None,
        postselect: Mapping[Any, int] | None = None,
    ) -> None:
        # Observable is built on this module, so it can be known here only by its name.
        if isinstance(prepare, State) or type(prepare).__name__ == "Observable":
            kind = "State" if isinstance(prepare, State) else "Observable"
            raise TypeError(f"prepare is a qv.{kind} already. Pass it to qv.variance as it is.")
        circuit = operators_of(prepare)
        self._wires = _read_wires(wires, circuit)
        self._postselect = _read_postselect(postselect, self._wires)
        self._index_wires = _read_index(index_wires, self._wires, self._postselect)
        with private_queue():
            decompose = Decomposer()
            gates = decompose(circuit)
            # On the wires 0, 1, ..., which `_labels` names. Work wires come after `wires`.
            self._gates, self._labels = _numbered(self._wires, gates, decompose.restored)
        self._measures = bool(decompose.outcomes)

    @property
    def prepare(self) -> tuple[Operator, ...]:
        """The circuit as it was read, in elementary gates."""
        labels = dict(enumerate(self._labels))
        with private_queue():
            return tuple(gate.map_wires(labels) for gate in self._gates)

    @property
    def wires(self) -> Wires:
        """The wires of the state."""
        return self._wires

    @property
    def index_wires(self) -> Wires:
        """The wires that index the amplitudes."""
        return self._index_wires

    @property
    def postselect(self) -> dict[Any, int]:
        """The branch of the state to look at."""
        return dict(self._postselect)

    def __repr__(self) -> str:
        gates = "<1 gate>" if len(self._gates) == 1 else f"<{len(self._gates)} gates>"
        parts = [gates, f"wires={self._wires.tolist()}"]
        if self._index_wires != _read_index(None, self._wires, self._postselect):
            parts.append(f"index_wires={self._index_wires.tolist()}")
        if self._postselect:
            parts.append(f"postselect={self._postselect}")
        return f"State({', '.join(parts)})"

    def _check_runnable(self, needs_inverse: bool, method: Any, takes_channels: bool) -> None:
        """Raise if the circuit measures or adds noise, and the method or device forbids that."""
        channel = next((gate.name for gate in self._gates if is_channel(gate)), None)
        if needs_inverse and (self._measures or channel):
            raise ValueError(
                f"prepare cannot be inverted, since {channel or 'a measurement'} is not unitary, "
                f"and method={method} needs its inverse. Use qv.Sampling() or qv.Exact(), or a "
                "unitary preparation."
            )
        if channel and not takes_channels:
            raise ValueError(
                f"prepare holds the channel {channel}, which needs a device with mixed states. "
                "Use device='default.mixed', and leave execution out."
            )


def _read_wires(labels: Any, circuit: Sequence[Operator]) -> Wires:
    """Return the wires of the state, which hold all that the circuit names."""
    every = Wires.all_wires([op.wires for op in circuit])
    used = [wire for wire in every if not isinstance(wire, DynamicWire)]
    if labels is None and not used:
        raise ValueError(
            "prepare acts on no wires. Apply a gate in it or, for the all-zero state, pass wires."
        )
    wires = checks.wires("wires", used if labels is None else labels)
    if stray := set(used) - wires.toset():
        raise ValueError(f"prepare acts on wires {sorted(stray, key=str)}. Add them to wires.")
    return wires


def _read_postselect(postselect: Any, wires: Wires) -> dict[Any, int]:
    """Return the bit of each postselected wire."""
    if not isinstance(postselect, Mapping | None):
        raise TypeError(f"postselect must be a dict of wire to bit; got {postselect!r}.")
    for wire, bit in (postselect or {}).items():
        if wire not in wires or bit not in (0, 1):
            raise ValueError(
                f"postselect must map wires among {wires.tolist()} to 0 or 1; got {postselect}."
            )
    return {wire: int(bit) for wire, bit in (postselect or {}).items()}


def _read_index(index_wires: Any, wires: Wires, branch: Mapping[Any, int]) -> Wires:
    """Return the wires that index the amplitudes."""
    free = [wire for wire in wires if wire not in branch]
    if not free:
        raise ValueError(
            "postselect fixes every wire, which leaves one amplitude and no variance. Leave at "
            "least one wire out of it."
        )
    index = checks.wires("index_wires", free if index_wires is None else index_wires)
    allowed = set(free)
    if stray := [wire for wire in index if wire not in allowed]:
        raise ValueError(
            f"index_wires must be in wires and not in postselect, so among {free}; got {stray}."
        )
    return index


def _numbered(
    wires: Wires, gates: Sequence[Operator], restored: Collection[DynamicWire]
) -> tuple[tuple[Operator, ...], tuple[Any, ...]]:
    """Move the gates onto the wires 0, 1, ... Return them, and the label of each number.

    Work wires come after `wires`, and those with no label get one. A wire that is `restored` to 0
    by its last gate passes its number on.
    """
    last_use = {wire: place for place, gate in enumerate(gates) for wire in gate.wires}
    names = (name for k in count() if (name := f"work{k}") not in last_use and name not in wires)
    labels, numbers = list(wires), {wire: place for place, wire in enumerate(wires)}
    free: list[int] = []
    for place, gate in enumerate(gates):
        for wire in [wire for wire in gate.wires if wire not in numbers]:
            is_unnamed = isinstance(wire, DynamicWire)
            if is_unnamed and free:
                numbers[wire] = free.pop()
            else:
                numbers[wire] = len(labels)
                labels.append(next(names) if is_unnamed else wire)
        free += [numbers[w] for w in gate.wires if w in restored and last_use[w] == place]
    return tuple(moved(gate, numbers) for gate in gates), tuple(labels)


def moved(gate: Operator, wires: dict[Any, Any]) -> Operator:
    """Return an elementary gate on other wires."""
    gate = gate.map_wires(wires)
    if isinstance(gate, qml.QubitDensityMatrix):  # default.mixed takes its wires to be in order
        order = sorted(gate.wires, key=lambda wire: wire if isinstance(wire, int) else -1)
        return qml.QubitDensityMatrix(
            qml.math.expand_matrix(gate.data[0], gate.wires, order), order
        )
    return gate
