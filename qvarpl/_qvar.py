"""The paper's circuit as a plain QNode."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from qvarpl._circuits.grover import Grover
from qvarpl._circuits.loading import AmplitudeEncoding
from qvarpl._circuits.oracles import ORACLES, Oracle
from qvarpl._circuits.template import qubits_for
from qvarpl._compile.compilers import Compiler
from qvarpl._devices.base import Backend
from qvarpl._devices.kinds import backend_of
from qvarpl._inputs import checks
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import concrete, from_foreign, is_foreign, is_traced
from qvarpl._methods.qpe import QPE
from qvarpl._planning import limits
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.column import ColumnVariance
from qvarpl._simulate.embedding import embedding


def qvar_qnode(
    size: int, bits: int = 4, oracle: str = "paper", device: str | Device | None = None
) -> qml.QNode:
    """Return the paper's QVAR circuit as a QNode, to draw, transform, jit and vmap.

    The QNode takes a vector x of `size` real values, and returns the probabilities of the
    ``2**bits`` phase outcomes for ``x / ||x||``. Outcome y stands for the probability
    ``sin(pi * y / 2**bits)**2`` of the good state. That is the variance of ``x / ||x||`` times 1/4
    for the paper's oracle, `size` / 4 for the compact one, and `size` for the direct one.

    On ``default.qubit``, JAX and ``qml.grad`` can differentiate it. Use ``qml.set_shots`` to sample
    it. A device that may be noisy is sent the one-qubit gates and CNOTs that `cost` counts.

    Parameters
    ----------
    size : int
        The number of values.
    bits : int
        Phase qubits.
    oracle : {"paper", "compact", "direct"}
        The gates that follow loading.
    device : str or PennyLane device, optional
        The default is ``default.qubit``. With a name, the wires are labelled as in the paper.

    Returns
    -------
    pennylane.QNode
        A circuit on 3n + 1 + `bits` wires, for the paper's oracle and up to ``2**n`` values.

    Examples
    --------
    >>> import qvarpl as qv
    >>> qnode = qv.qvar_qnode(size=4, bits=3, oracle="direct", device="lightning.qubit")
    >>> qnode([1.0, 0.0, 0.0, 1.0]).round(3)
    array([0. , 0. , 0.5, 0. , 0. , 0. , 0.5, 0. ])
    """
    size, bits = checks.integer("size", size, least=1), checks.integer("bits", bits, least=1)
    kind, n = ORACLES[checks.choice("oracle", oracle, ORACLES)], qubits_for(size)
    backend = _check_limits(size, bits, oracle, device)
    wires = [*kind.ancillas(n), *(f"i{k}" for k in range(n)), *(f"s{k}" for k in range(bits))]
    wires = (backend.wires or wires)[: len(wires)]
    work, phase = tuple(wires[:-bits]), tuple(wires[-bits:])
    body = _Body(size, kind, work, phase, backend.compiler(len(wires), wires))
    diff_method = "best" if backend.backpropagates else None
    return _assemble(body, backend.open(wires), {"diff_method": diff_method})


@dataclass(frozen=True)
class _Body:
    """The quantum function. Unlike a closure, it can be pickled."""

    size: int
    oracle: type[Oracle]
    work: tuple[Any, ...]  # the ancillas, and then the index
    phase: tuple[Any, ...]
    compiler: Compiler

    __name__ = "qvar"

    def __call__(self, x: Any) -> Any:
        index = self.work[-qubits_for(self.size) :]
        with private_queue():
            loader = AmplitudeEncoding(_vector(x, self.size), index)
            gates = self.oracle(wires=self.work, shape=(self.size,))
            grover = Grover.of([loader, gates], gates.good)
        embedding(loader.amplitudes(), index)
        gates.decomposition()  # Figure 1: the controlled SWAPs and Hadamards
        qml.QuantumPhaseEstimation(grover, estimation_wires=self.phase)
        return qml.probs(wires=self.phase)


class _StorableQNode(qml.QNode):
    """A QNode that is pickled as its settings, since a transform and a used tape cannot be."""

    def __copy__(self) -> "_StorableQNode":
        copied = super().__copy__()
        copied.__class__ = _StorableQNode
        return copied

    def __reduce__(self) -> tuple[Any, ...]:
        options = {
            "interface": self.interface,
            "diff_method": self.diff_method,
            "shots": self.shots,
            "gradient_kwargs": self.gradient_kwargs,
            **self.execute_kwargs,
        }
        device = backend_of(self.device).storable()
        return _assemble, (self.func, device, options, list(self.compile_pipeline)[1:])


def _assemble(body: _Body, device: Device, options: dict[str, Any], later: Any = ()) -> qml.QNode:
    """Return the QNode, with our transform and then any `later` ones of the user's."""
    qnode = _StorableQNode(body, device, **options)
    qnode = qml.transform(_fit_to_device)(qnode, compiler=body.compiler)
    return qml.CompilePipeline(*later)(qnode)


def _check_limits(size: int, bits: int, oracle: str, device: str | Device | None) -> Backend:
    """Describe the device, and refuse a circuit that `variance` would refuse on it."""
    settings = Settings.of(QPE(bits), device, "circuit")
    items = jax.ShapeDtypeStruct((1, size), np.float32)
    settings.backend.check()
    limits.check_limits(Job(ColumnVariance(size, oracle, "amplitude"), settings, items, shape=()))
    return settings.backend


def _fit_to_device(tape: QuantumScript, compiler: Compiler) -> Any:
    """Write out phase estimation, and give each operation the form that suits the device."""
    loading, *oracle, estimation = tape.operations
    with private_queue():
        if tape.shots and is_traced(loading.data[0]):
            # With shots, a gradient shifts the loading angles. PennyLane's own are singular at
            # every zero amplitude.
            loading = estimation.hyperparameters["unitary"].circuit()[0]
            _check_angles(loading.data[0])
        operations = compiler.for_qnode([loading, *oracle, estimation])
    return [tape.copy(operations=operations)], itemgetter(0)


def _check_angles(x: Any) -> None:
    """Refuse a gradient at a pair of zeros, whose loading angle is not defined."""
    values = concrete(x)
    if values is None:
        return
    empty = np.flatnonzero(np.add.reduceat(np.abs(values), range(0, len(values), 2)) == 0)
    if len(empty):
        raise ValueError(
            f"With shots there is no gradient where x[{2 * empty[0]}:{2 * empty[0] + 2}] is all "
            "zero, since the angle that loads it is not defined. Differentiate without shots."
        )


def _vector(x: Any, size: int) -> Any:
    """Return the QNode's argument as floats, scaled so that their squares cannot overflow."""
    if isinstance(x, list | tuple):
        x = [from_foreign("x", value) if is_foreign(type(value)) else value for value in x]
        x = qml.math.stack(x) if any(map(is_traced, x)) else np.asarray(x)
    elif is_foreign(type(x)):
        x = from_foreign("x", x)
    elif qml.math.get_interface(x) not in ("jax", "autograd"):
        x = np.asarray(x)
    if qml.math.shape(x) != (size,):
        raise ValueError(
            f"x must be a vector of size={size} values; got shape {qml.math.shape(x)}. "
            "Use jax.vmap for a batch."
        )
    if x.dtype.kind not in "biuf":
        raise TypeError(f"x must hold real numbers; got {x.dtype}. See qv.state_variance.")
    x = x.astype(float) if isinstance(x, np.ndarray) or x.dtype.kind != "f" else x
    largest = qml.math.max(qml.math.abs(x))
    if not qml.math.is_abstract(largest) and not 0 < largest < np.inf:
        raise ValueError("x must be finite and not all zero, since it is loaded as x / ||x||.")
    return x / largest
