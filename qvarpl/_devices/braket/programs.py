"""Writing circuits in OpenQASM.

A wire's qubit is its position among the device's wires, as in the plugin. These numbers are
virtual, and the service maps them to the chip's own, unless the user has ruled that out.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from braket import circuits as sdk
from braket.circuits.noise_model import ObservableCriteria
from braket.circuits.serialization import OpenQASMSerializationProperties, QubitReferenceType
from braket.pennylane_plugin.translation import translate_operation
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from qvarpl._compile.compiled import translate
from qvarpl._devices.braket.packing import ANGLE_DECIMALS
from qvarpl._devices.braket.plugin import Target
from qvarpl._devices.circuit import Circuit
from qvarpl._devices.transformed import is_transformed, preprocess
from qvarpl._inputs.circuits.queuing import private_queue

NAMES = {"Hadamard": "h", "PauliX": "x", "PauliY": "y", "PauliZ": "z", "CNOT": "cnot"}
NAMES |= {"RX": "rx", "RY": "ry", "RZ": "rz"}

# Run options that the SDK honours only in a task made from one of its own circuits.
_CIRCUIT_OPTIONS = ("device_parameters", "disable_qubit_rewiring", "gate_definitions")


@dataclass(frozen=True)
class Program:
    """A circuit as it is sent. `qubits` are those of `Circuit.wires`, and no gate needs `idle`."""

    source: str
    qubits: list[int]
    idle: set[int]
    sdk_circuit: sdk.Circuit | None = None

    @property
    def bytes(self) -> int:
        """The length of the source in JSON, where a line break takes two."""
        return len(self.source) + self.source.count("\n")


@private_queue()
def write(device: Device, circuit: Circuit) -> Program:
    """Return the program of a circuit, with the device's transforms and noise."""
    circuit, target = _transformed(device, circuit), Target.of(device)
    qubit_of = {wire: qubit for qubit, wire in enumerate(device.wires)}
    names = {gate.name for gate in circuit.gates}
    _check_gates(device, names)
    qubits = [qubit_of[wire] for wire in circuit.wires]
    used = {qubit_of[wire] for gate in circuit.gates for wire in gate.wires.labels}
    # Some devices allow no gap among the qubits, and some have no identity gate to fill one with.
    width = max([*used, *qubits]) + 1
    idle = set(range(width)) - used
    padding = [qml.RZ(0.0, device.wires[qubit]) for qubit in sorted(idle)]
    # With a barrier on both sides of a CNOT, no compiler moves a twirl's Paulis through it.
    barriers = circuit.twirled and target.uses_barriers
    if _needs_the_sdk(target) or names - NAMES.keys():
        built = _build(target, [*circuit.gates, *padding], qubit_of, barriers)
        return Program(_source(target, built), qubits, idle, built)
    text_of = partial(_text, qubit_of=qubit_of, barriers=barriers)
    source = [
        f"OPENQASM 3.0;\nbit[{width}] b;\nqubit[{width}] q;",
        *translate(circuit.gates, text_of),
        *map(text_of, padding),
        *(f"b[{qubit}] = measure q[{qubit}];" for qubit in range(width)),
    ]
    return Program("\n".join(source), qubits, idle)


@private_queue()
def check(device: Device, shots: int) -> None:
    """Raise if the device's settings rule out the gates that every job needs."""
    _check_gates(device, {"Hadamard", "RY", "CNOT"})
    write(device, Circuit([qml.H(device.wires[0])], [device.wires[0]], shots))


def _check_gates(device: Device, names: set[str]) -> None:
    target = Target.of(device)
    unknown = ", ".join(sorted(names - {*device.capabilities.operations}))
    if unknown and target.verbatim:
        raise ValueError(
            f"With verbatim=True, {target.machine.name} takes only its native gates, and not "
            f"{unknown}. Create the device without verbatim."
        )
    if unknown:
        raise ValueError(
            f"{target.machine.name} does not take {unknown}, which comes from the state's gates or "
            "from a transform of the device. Use a device that takes it: for noise, that is DM1."
        )


def _needs_the_sdk(target: Target) -> bool:
    """The SDK's circuits are slow to build, so they are used only if a setting needs them."""
    has_options = any(map(target.options.get, _CIRCUIT_OPTIONS))
    return has_options or target.verbatim or target.noise_model is not None


def _text(gate: Operator, qubit_of: dict[Any, int], barriers: bool) -> str:
    qubits = ", ".join(f"q[{qubit_of[wire]}]" for wire in gate.wires)
    if barriers and gate.name == "CNOT":
        return f"barrier {qubits};\ncnot {qubits};\nbarrier {qubits};"
    if not gate.data:
        return f"{NAMES[gate.name]} {qubits};"
    angle = round(math.remainder(float(gate.data[0]), 4 * math.pi), ANGLE_DECIMALS)
    return f"{NAMES[gate.name]}({angle}) {qubits};"


def _build(
    target: Target, gates: list[Operator], qubit_of: dict[Any, int], barriers: bool
) -> sdk.Circuit:
    built = sdk.Circuit()
    for gate in gates:
        qubits = [qubit_of[wire] for wire in gate.wires]
        instruction = sdk.Instruction(translate_operation(gate), qubits)
        if barriers and gate.name == "CNOT":
            built.barrier(qubits).add_instruction(instruction).barrier(qubits)
        else:
            built.add_instruction(instruction)
    if target.noise_model is not None:
        built = _with_noise(built, target.noise_model)
    return sdk.Circuit().add_verbatim_box(built) if target.verbatim else built


def _with_noise(built: sdk.Circuit, model: Any) -> sdk.Circuit:
    """Readout noise attaches to observables or to measurements. A model may state it for both."""
    qubits = sorted(built.qubits)
    if not any(isinstance(rule.criteria, ObservableCriteria) for rule in model.instructions):
        return model.apply(built.measure(qubits))
    for qubit in qubits:
        built.sample(sdk.observables.Z(), qubit)
    return sdk.Circuit(model.apply(built).instructions)


def _source(target: Target, built: sdk.Circuit) -> str:
    physical = OpenQASMSerializationProperties(QubitReferenceType.PHYSICAL)
    return built.to_ir(
        serialization_properties=physical if target.options.get("disable_qubit_rewiring") else None,
        gate_definitions=target.options.get("gate_definitions"),
    ).source


def _transformed(device: Device, circuit: Circuit) -> Circuit:
    """Return a circuit as the device's transforms leave it."""
    if not is_transformed(device):
        return circuit
    tapes, finish = preprocess(device, [circuit.tape()])
    if not _changes_only_gates(tapes, finish, circuit):
        raise ValueError(
            "On Braket's service, a transform of the device may change only a circuit's gates. "
            "This one changes the number of circuits, their shots or their results. Pass the "
            "device without it."
        )
    return replace(circuit, gates=tapes[0].operations, wires=list(tapes[0].measurements[0].wires))


def _changes_only_gates(tapes: list[QuantumScript], finish: Any, circuit: Circuit) -> bool:
    if len(tapes) != 1 or tapes[0].shots != qml.measurements.Shots(circuit.shots):
        return False
    if [(len(m.wires), m.obs) for m in tapes[0].measurements] != [(len(circuit.wires), None)]:
        return False
    readout = np.array([0.25, 0.75])
    try:
        return finish((readout,))[0] is readout
    except Exception:  # it tried to work on the outcome
        return False
