"""The paper's circuit as a plain QNode."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from qvarpl._circuits.grover import Grover, phase_estimation
from qvarpl._circuits.loading import AmplitudeEncoding
from qvarpl._circuits.oracles import ORACLES, Oracle, oracle_named
from qvarpl._circuits.template import qubits_for
from qvarpl._compile.compiled import CompiledProblem, Gates
from qvarpl._compile.compilers import Native
from qvarpl._devices.base import MOST_CIRCUITS, Backend, laid_out
from qvarpl._devices.kinds import backend_of
from qvarpl._devices.names import by_name
from qvarpl._engine.qnode import PhaseEstimation, differentiated_by
from qvarpl._inputs import checks
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._inputs.frameworks import concrete, from_foreign, is_foreign, is_traced
from qvarpl._methods.qpe import QPE
from qvarpl._planning import limits
from qvarpl._planning.executor import JAX_DEVICE
from qvarpl._planning.job import Job
from qvarpl._planning.settings import Settings
from qvarpl._problems.column import ColumnVariance
from qvarpl._problems.problem import Problem
from qvarpl._simulate.embedding import embedding
from qvarpl._simulate.kernels import FusedGrover
from qvarpl._simulate.routes import Kernels


def qvar_qnode(
    size: int, bits: int = 4, oracle: str = "paper", device: str | Device | None = None
) -> qml.QNode:
    """Return the paper's QVAR circuit as a QNode, to draw, transform, jit and vmap.

    The QNode takes a vector x of `size` real values, and returns the probabilities of the
    ``2**bits`` phase outcomes for ``x / ||x||``. Outcome y stands for the probability
    ``sin(pi * y / 2**bits)**2`` of the good state. That is the variance of ``x / ||x||`` times 1/4
    for the paper's oracle, `size` / 4 for the compact one, and `size` for the direct one.

    JAX and ``qml.grad`` can differentiate it on any device. An ideal simulator takes its gradient
    from ``default.qubit``; with shots or noise, the device measures it by parameter shift. Use
    ``qml.set_shots`` to sample. A device that may be noisy is sent the one-qubit gates and CNOTs
    that `cost` counts.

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
    kind, n = oracle_named(oracle), qubits_for(size)
    job = _job(size, bits, oracle, device)
    backend = job.settings.backend
    backend.check()
    limits.check_limits(job)
    wires = [*kind.ancillas(n), *(f"i{k}" for k in range(n)), *(f"s{k}" for k in range(bits))]
    wires = (backend.wires or wires)[: len(wires)]
    body = _Body(size, kind, tuple(wires[:-bits]), tuple(wires[-bits:]))
    return _assemble(body, backend.open(wires), {})


@dataclass(frozen=True)
class _Body:
    """The quantum function. Unlike a closure, it can be pickled."""

    size: int
    oracle: type[Oracle]
    work: tuple[Any, ...]  # the ancillas, and then the index
    phase: tuple[Any, ...]

    __name__ = "qvar"

    def __call__(self, x: Any) -> Any:
        with private_queue():
            loader, oracle = self._prepare(_vector(x, self.size), self.work)
            grover = Grover.of([loader, oracle], oracle.good)
        embedding(loader.amplitudes(), loader.wires)
        oracle.decomposition()  # Figure 1: the controlled SWAPs and Hadamards
        qml.QuantumPhaseEstimation(grover, estimation_wires=self.phase)
        return qml.probs(wires=self.phase)

    @property
    def qubits(self) -> int:
        """The width of the circuit."""
        return len(self.work) + len(self.phase)

    def job(self, device: Device) -> Job:
        """Return the job of `variance` that has this circuit."""
        [oracle] = (name for name, kind in ORACLES.items() if kind is self.oracle)
        return _job(self.size, len(self.phase), oracle, device)

    def layout(self, backend: Backend) -> list[Any]:
        """Return the device's wire for each of the circuit's."""
        own = [*self.work, *self.phase]
        return own if backend.wires is None else laid_out(own, backend.wires)

    def compile(self, x: Any, backend: Backend) -> Gates:
        """Return the circuit of a vector, in a device's gates."""
        loader, oracle = self._prepare(x, range(len(self.work)))
        problem = Problem((loader, oracle), oracle.good, len(self.work))
        compiler = backend.compiler(self.qubits)
        compiled = CompiledProblem(compiler, problem.circuit, self.layout(backend))
        rest, _ = problem.amplification(power=0, bits=len(self.phase))
        return Gates(compiled, rest)

    def _prepare(self, x: Any, wires: Sequence[Any]) -> tuple[AmplitudeEncoding, Oracle]:
        """Return the two operations of A."""
        loader = AmplitudeEncoding(x, wires[-qubits_for(self.size) :])
        return loader, self.oracle(wires=wires, shape=(self.size,))


class _QNode(qml.QNode):
    """A QNode that takes `variance`'s route to its device, unless the user has transformed it.

    It is pickled as its settings, since a transform and a used tape cannot be.
    """

    func: _Body

    def __call__(self, x: Any, **options: Any) -> Any:
        job = self.func.job(self.device)
        is_transformed = len(self.compile_pipeline) > 1
        is_captured = qml.capture.enabled() or qml.compiler.active()
        # PennyLane runs the kernels itself, and JAX can then compile them.
        if job.route is Kernels or is_transformed or is_captured or options:
            return super().__call__(x, **options)

        body, backend = self.func, job.settings.backend
        if not self.shots:
            backend = backend.numbered(body.qubits)
        run = PhaseEstimation(
            write=partial(body.compile, backend=backend),
            phase=tuple(body.layout(backend)[len(body.work) : body.qubits]),
            qubits=body.qubits,
            device=backend.device,
            route=job.route,
            shots=self.shots,
            batch=1 if backend.capabilities.simulation else MOST_CIRCUITS,
        )
        is_exact = backend.capabilities.ideal and backend.capabilities.exact and not self.shots
        twin = self._on_default_qubit if is_exact else self._through_pennylane
        found = differentiated_by(run, twin, _vector(x, body.size), keep_value=is_exact)
        if isinstance(x, qml.numpy.tensor):
            found = qml.numpy.tensor(found)
        return tuple(found) if self.shots.has_partitioned_shots else found

    def _on_default_qubit(self, x: Any) -> Any:
        return _assemble(self.func, by_name(JAX_DEVICE, [*self.func.work, *self.func.phase]), {})(x)

    def _through_pennylane(self, x: Any) -> Any:
        found = super().__call__(x)
        return qml.math.stack(found) if self.shots.has_partitioned_shots else found

    def __copy__(self) -> "_QNode":
        copied = super().__copy__()
        copied.__class__ = _QNode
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
    job = body.job(device)
    # Releases up to 0.2 stored None here for every device but default.qubit.
    diff_method = options.get("diff_method") or (
        "best" if job.route is Kernels else "parameter-shift"
    )
    qnode = _QNode(body, device, **options | {"diff_method": diff_method})
    qnode = qml.transform(_fit_to_device)(qnode, body=body, job=job)
    return qml.CompilePipeline(*later)(qnode)


def _job(size: int, bits: int, oracle: str, device: str | Device | None) -> Job:
    settings = Settings.of(QPE(bits), device, "circuit")
    items = jax.ShapeDtypeStruct((1, size), np.float32)
    return Job(ColumnVariance(size, oracle, "amplitude"), settings, items, shape=())


def _fit_to_device(tape: QuantumScript, body: _Body, job: Job) -> Any:
    """Write out phase estimation, and give each operation the form that suits the device."""
    loading, *oracle, estimation = tape.operations
    grover, backend = estimation.hyperparameters["unitary"], job.settings.backend
    [x] = grover.data
    with private_queue():
        # PennyLane's own loading angles are singular at every zero amplitude, so ours are shifted.
        if is_traced(x) and (tape.shots or job.route is not Kernels):
            _check_angles(x)
            loading = grover.circuit()[0]
        if isinstance(backend.compiler(body.qubits), Native):
            operations = list(body.compile(x, backend))
        else:
            rest = phase_estimation(grover, body.phase)
            if job.route is Kernels:
                rest = [FusedGrover.like(op) if isinstance(op, Grover) else op for op in rest]
            operations = [loading, *oracle, *rest]
    return [tape.copy(operations=operations)], itemgetter(0)


def _check_angles(x: Any) -> None:
    """Refuse a gradient at a pair of zeros, whose loading angle is not defined."""
    values = concrete(x)
    if values is None:
        return
    empty = np.flatnonzero(np.add.reduceat(np.abs(values), range(0, len(values), 2)) == 0)
    if len(empty):
        raise ValueError(
            f"Parameter shift has no gradient where x[{2 * empty[0]}:{2 * empty[0] + 2}] is all "
            "zero, since the angle that loads it is not defined. Differentiate on default.qubit, "
            "without shots."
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
