"""Simulating the circuit A on ``default.qubit``, where JAX can batch and differentiate it."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.devices import DefaultQubit
from pennylane.measurements import MeasurementProcess, StateMP
from pennylane.operation import Operator

from qvarpl._circuits.good import Good
from qvarpl._circuits.template import queue
from qvarpl._simulate.contraction import Contraction
from qvarpl._simulate.kernels import fuse


def good_probability(circuit: Sequence[Operator], good: Good) -> Any:
    """Return the probability of the good states after a circuit."""
    return _run(circuit, lambda: qml.probs(wires=good.wires), "jax")[good.outcomes].sum()


def contracted_probability(contraction: Contraction) -> Any:
    """Return the same for a contracted circuit. Gates with no traced parameter run in NumPy."""
    wires = qml.wires.Wires(range(contraction.qubits))
    return contraction.probability(_run(contraction.gates, lambda: StateMP(wires), "auto"))


def _run(
    circuit: Sequence[Operator], measure: Callable[[], MeasurementProcess], interface: str
) -> Any:
    gates = fuse(circuit)

    @qml.qnode(DefaultQubit(seed=None), interface=interface, diff_method="backprop")
    def node() -> MeasurementProcess:
        queue(gates)
        return measure()

    with warnings.catch_warnings():
        # PennyLane asks for 64 bits throughout. Following the caller's precision is what we want.
        warnings.filterwarnings("ignore", "Explicitly requested dtype")
        return node()
