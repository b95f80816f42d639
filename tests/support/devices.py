"""Devices of the tests' own making."""

import pennylane as qml
from pennylane.devices import DeviceCapabilities
from pennylane.devices.capabilities import ExecutionCondition
from pennylane.devices.modifiers import simulator_tracking, single_tape_support


class Recorder(qml.devices.DefaultQubit):
    """A subclass of a stock simulator: it gets native gates and real shots."""

    def __init__(self, fail_on=None, error=None, wires=None, seed=0):
        super().__init__(wires=wires, seed=seed)
        self.batches, self.fail_on, self.error = [], fail_on, error

    def execute(self, circuits, execution_config=None):
        if len(self.batches) == self.fail_on:
            raise self.error
        self.batches.append(circuits)
        return super().execute(circuits, execution_config)

    @property
    def tapes(self):
        return [tape for batch in self.batches for tape in batch]


@simulator_tracking
@single_tape_support
class Sampler(qml.devices.Device):
    """A device that only samples. Like several plugins, it takes 1,024 shots if given none."""

    name = "sampler"

    def __init__(self, wires=None):
        super().__init__(wires=wires)
        self.tapes = []

    def execute(self, circuits, execution_config=None):
        self.tapes += circuits
        sampled = [tape.copy(shots=tape.shots or 1024) for tape in circuits]
        return qml.devices.DefaultQubit(seed=None).execute(sampled)


class Declared(qml.devices.Device):
    """A device that is no stock simulator, and declares that it returns a state."""

    capabilities = DeviceCapabilities(
        measurement_processes={"StateMP": [ExecutionCondition.ANALYTIC_MODE_ONLY]}
    )

    def preprocess_transforms(self, execution_config=None):
        return qml.CompilePipeline()

    def execute(self, circuits, execution_config=None):
        return qml.devices.DefaultQubit().execute(circuits)


def noisy(rate, wires=3, gate="RY", readout=None):
    """Return default.mixed, depolarised after `gate`, with bit flips on `readout`."""

    def depolarise(op, **_):
        for wire in op.wires:
            qml.DepolarizingChannel(rate, wire)

    def flip(measurement, **_):
        for wire in measurement.wires:
            qml.BitFlip(0.2, wire)

    flips = {qml.noise.meas_eq(readout): flip} if readout else None
    model = qml.NoiseModel({qml.noise.op_eq(gate): depolarise}, meas_map=flips)
    return qml.add_noise(qml.device("default.mixed", wires=wires, seed=None), model)
