"""The parts of an estimate, for a circuit of the user's own."""

from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operation
from pennylane.wires import Wires, WiresLike

from qvarpl._arguments import read
from qvarpl._circuits.grover import Grover
from qvarpl._engine.autograd_interface import lift
from qvarpl._inputs import checks
from qvarpl._inputs.circuits.gates import is_channel
from qvarpl._inputs.circuits.observable import Observable
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.circuits.state import State
from qvarpl._inputs.frameworks import without_gradient
from qvarpl._methods.exact import Exact
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.family import Family


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Parts:
    """The operators of one estimate, from `problem`. It is a JAX pytree.

    Attributes
    ----------
    prepare : pennylane.operation.Operation
        A: the loading and then the oracle, for wires in the state 0.
    grover : pennylane.operation.Operation
        Q: one Grover step, with the sign that phase estimation needs.
    scale, offset : float
        The variance or mean is ``offset + scale * probability``, for the probability of the good
        states after `prepare`. The offset of a variance is 0.
    """

    prepare: Operation
    grover: Grover
    scale: Any
    offset: Any = 0.0

    def __post_init__(self) -> None:
        # Catalyst rebuilds a QNode's arguments while it records, which would apply both operators.
        qml.QueuingManager.remove(self.prepare)
        qml.QueuingManager.remove(self.grover)

    @property
    def wires(self) -> Wires:
        """All the wires that the two operators act on."""
        return self.grover.wires

    def probability(self, probs: Any) -> Any:
        """Return the good states' share of ``qml.probs(wires=self.wires)``, along the last axis."""
        probs = qml.math.stack(probs) if isinstance(probs, list | tuple) else probs
        if qml.math.shape(probs)[-1:] != (2 ** len(self.wires),):
            raise ValueError(
                f"probs must hold {2 ** len(self.wires)} probabilities, from "
                f"qml.probs(wires={self.wires.tolist()}); got shape {qml.math.shape(probs)}."
            )
        return qml.math.sum(probs[..., np.flatnonzero(self.grover.good.mask(self.wires))], axis=-1)

    def __repr__(self) -> str:
        return (
            f"Parts(prepare=A, grover=Q, wires={self.wires.tolist()}, scale={self.scale}, "
            f"offset={self.offset})"
        )


def problem(
    x: Any,
    oracle: str = "direct",
    encoding: str = "amplitude",
    wires: WiresLike | None = None,
    *,
    statistic: str = "variance",
    weights: ArrayLike | None = None,
) -> Parts:
    """Return the oracle and the Grover operator of an estimate, to use in a QNode of your own.

    Nothing runs, and nothing is queued: apply an operator with ``qml.apply``, or hand it to
    ``qml.ctrl``, ``qml.adjoint``, ``qml.pow`` or ``qml.QuantumPhaseEstimation``.

    To add noise to the gates inside them, use ``qml.add_noise(qnode, model, level="device")``. A
    gate that the device takes whole, such as a Toffoli, stays whole unless ``qml.decompose`` comes
    first.

    Parameters
    ----------
    x : array_like, Observable or State
        One column of finite values, or an observable or a state without noise channels.
    oracle : {"direct", "compact", "paper", "unary"}
        The gates that follow loading, as for `variance`.
    encoding : {"amplitude", "rotation"}
        How a column is loaded.
    wires : sequence, optional
        A label for each wire: those of the data, and then the oracle's ancillas. By default a
        `State` keeps its labels, and all other wires take the lowest numbers that are free.
    statistic : {"variance", "mean"}
        What the probability is to stand for.
    weights : array_like, optional
        A weight for each value of a column.

    Returns
    -------
    Parts
        With the operators ``prepare`` (A) and ``grover`` (Q), their ``wires``, a ``scale`` and an
        ``offset``. ``probability(probs)`` is the good states' share of ``qml.probs(wires=wires)``.
        After A it is ``sin(t)**2``, and the statistic is ``offset + scale * sin(t)**2``. Each Q
        adds 2t to the angle.

    Examples
    --------
    >>> import pennylane as qml
    >>> p = problem([2, 5, 11])
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     qml.apply(p.prepare)
    ...     return qml.probs(wires=p.wires)
    >>> print(f"{p.scale * p.probability(circuit()):.6f}")
    14.000000
    """
    job = _job(x, oracle=oracle, encoding=encoding, statistic=statistic, weights=weights)
    labels = _labels(job.family, wires)
    if any(isinstance(label, tuple) for label in labels):
        raise ValueError(
            f"PennyLane cannot decompose operators on labels that are tuples, as in "
            f"{labels.tolist()}. Pass others, such as wires=range({len(labels)})."
        )
    params, scale, offset = _load(job)
    with private_queue():
        posed = job.family.problem(params)
        grover = Grover.of(posed.circuit, posed.good, range(posed.qubits))
        grover = grover.map_wires(dict(enumerate(labels)))
        return Parts(grover.prepare(), grover, scale, offset)


def _job(x: Any, **arguments: Any) -> Job:
    state = x.state if isinstance(x, Observable) else x
    if isinstance(state, State) and (channel := next(filter(is_channel, state.prepare), None)):
        raise ValueError(
            f"x holds the channel {channel.name}, which a Grover step cannot invert. Leave it out, "
            "and put the noise on your QNode with qml.add_noise(qnode, model, level='device'). "
            "Without that level, PennyLane adds no noise to the gates inside our operators."
        )
    source = read(x, Settings.of(Exact(), None, None), **arguments)
    if len(source.abstract_job) != 1:
        raise ValueError(
            f"x must be one column, a State or an Observable; got {len(source.abstract_job)} "
            "columns. Call problem once for each."
        )
    return source.job()


def _labels(family: Family, wires: WiresLike | None) -> Wires:
    if wires is None:
        own = family.labels
        free = (number for number in count() if number not in own)
        return Wires([*own, *islice(free, family.qubits - len(own))])
    return checks.wires("wires", wires, count=family.qubits)


def _load(job: Job) -> tuple[Any, Any, Any]:
    """Return the circuit's parameters, the scale and the offset, in the data's own framework."""
    items, structure = jax.tree.flatten(job.dense_items())
    if job.family.smooth() != job.family:
        items[0] = without_gradient(
            items[0],
            "problem's gates have no gradient in an operator's weights or values, or in the values "
            "of a mean. Differentiate qv.mean or qv.variance, which have one.",
        )
    layout = None

    def load(*items: Any) -> tuple[Any, ...]:
        nonlocal layout
        item = jax.tree.unflatten(structure, [jnp.asarray(rows)[0] for rows in items])
        loaded = job.family.load(item, None)
        leaves, layout = jax.tree.flatten((loaded.params, loaded.scale, loaded.offset))
        return tuple(leaves)

    if any(isinstance(rows, jax.core.Tracer) for rows in items):
        leaves = load(*items)
    else:  # in double precision, even inside the caller's jit
        with jax.ensure_compile_time_eval():
            leaves = tuple(leaf[()] for leaf in lift(load)(*items))
    return jax.tree.unflatten(layout, leaves)
