"""What runs a job's circuits, decided in one place."""

from enum import Enum, auto
from typing import NamedTuple

from qvarpl._devices.base import Backend
from qvarpl._methods.base import Method, committed
from qvarpl._problems.family import Family
from qvarpl._simulate.routes import (
    DensityMatrix,
    EveryGate,
    Kernels,
    Route,
    SharedSteps,
    Squaring,
)

JAX_DEVICE = "default.qubit"  # JAX can batch, compile and differentiate its gates
HOST_DEVICE = "lightning.qubit"  # far quicker for one circuit, and it compiles nothing

# On more wires, an observable's gates take JAX longer to compile than Lightning takes for
# hundreds of runs.
_MOST_COMPILED_WIRES = 6
_MOST_SQUARED_WIRES = 10  # a complex matrix of 16 MiB
# The time of a Grover step's gates, in the multiplications that a matrix product does meanwhile.
_STEP_OVERHEAD, _STEP_PER_AMPLITUDE = 2**24, 2**12


class Executor(Enum):
    """What runs a job's circuits. All but the first then draw the outcomes of Grover steps."""

    CIRCUIT = auto()  # the device runs the whole circuits
    JAX = auto()  # JAX simulates A for a chunk of problems, as it loads them
    CONTRACTION = auto()  # the device gives an observable's state, and the ancillas are contracted
    ORACLE = auto()  # the device runs A, and gives its probabilities


class Choice(NamedTuple):
    """An executor, and the `route` by which it hands any circuit to the device.

    `simulator` names that device, unless the caller has named one.
    """

    executor: Executor
    route: type[Route]
    simulator: str | None


def choose_executor(
    family: Family, method: Method, execution: str, named: Backend | None, has_data: bool
) -> Choice:
    """Return what runs a job, given the device that the caller `named`, if any.

    A job `has_data` if it is a table, or a state or an observable with traced parameters.
    """
    if execution == "circuit":
        executor = Executor.CIRCUIT
    elif named:
        gives_state = named.capabilities.simulation and not named.capabilities.channels
        executor = Executor.CONTRACTION if family.contracts and gives_state else Executor.ORACLE
    elif has_data and not (family.contracts and family.contracted_qubits > _MOST_COMPILED_WIRES):
        executor = Executor.JAX
    else:
        executor = Executor.CONTRACTION if family.contracts else Executor.ORACLE

    if named:
        simulator, stock, ideal = None, named.capabilities.stock, named.capabilities.ideal
    else:
        in_jax = has_data and executor in (Executor.CIRCUIT, Executor.JAX)
        simulator = stock = JAX_DEVICE if in_jax else HOST_DEVICE
        ideal = True

    route: type[Route]
    if stock == "default.mixed":
        route = DensityMatrix
    elif stock == "default.qubit" and ideal:
        route = Kernels
    elif stock == "lightning.qubit" and ideal:
        route = Squaring if _squaring_is_quicker(family, method) else SharedSteps
    else:  # hardware, Braket's simulator, and any device that may do more with a gate than apply it
        route = EveryGate
    return Choice(executor, route, simulator)


def _squaring_is_quicker(family: Family, method: Method) -> bool:
    """Return whether squaring the Grover operator's matrix takes less time than its steps."""
    wires = family.qubits + (1 if method.damping < 1 else 0)
    if wires > _MOST_SQUARED_WIRES:
        return False
    deepest = max(committed(method), key=lambda request: request.steps)
    steps = max(deepest.steps, 1)
    step = max(_STEP_OVERHEAD, _STEP_PER_AMPLITUDE << (wires + deepest.bits))
    return steps.bit_length() * 8**wires <= steps * step
