"""Noise that a device cannot run is refused before any circuit runs, with a remedy that works."""

import re

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder

import qvarpl as qv

X = [1.0, 2, 4, 9]
PURE = ["default.qubit", "lightning.qubit", "reference.qubit", "braket.local.qubit"]


def after(condition, noise):
    model = qml.NoiseModel({condition: lambda op, **_: noise(op.wires[-1])})
    return lambda device: qml.add_noise(device, model)


def flip(wire):
    qml.BitFlip(0.1, wire)


CNOT = qml.noise.op_eq("CNOT")
MEASURED = qml.noise.meas_eq(qml.probs) | qml.noise.meas_eq(qml.sample)
READOUT = qml.NoiseModel({}, {MEASURED: lambda m, **_: flip(m.wires[0])})
CHANNELS = {
    "after CNOT": after(CNOT, flip),
    "after a gate of the Grover step alone": after(qml.noise.op_eq("PauliX"), flip),
    "on readout": lambda device: qml.add_noise(device, READOUT),
    "inserted": lambda device: qml.noise.insert(device, qml.BitFlip, 0.1, "end"),
    "under another transform": lambda d: qml.transforms.cancel_inverses(after(CNOT, flip)(d)),
}


def assert_refused(device, message, seed=None):
    with qml.Tracker(device) as tracker, pytest.raises(ValueError, match=message):
        qv.variance(X, method=qv.Robust(2), device=device, seed=seed)
    assert not tracker.totals


@pytest.mark.parametrize("name", PURE)
@pytest.mark.parametrize("noise", CHANNELS)
def test_channels_on_a_simulator_of_pure_states(name, noise):
    assert_refused(CHANNELS[noise](qml.device(name, wires=2)), "BitFlip.*default.mixed")


@pytest.mark.parametrize("noise", CHANNELS)
def test_default_mixed_is_the_remedy(noise):
    device = CHANNELS[noise](qml.device("default.mixed", wires=2))
    assert qv.variance(X, method=qv.Ladder(1), device=device).counts()["count"].sum() > 0


def test_channels_on_a_subclass_that_cannot_run_them():
    assert_refused(after(CNOT, flip)(Recorder()), "BitFlip.*default.mixed")


def test_unitary_noise_needs_no_mixed_state():
    noise = after(CNOT, lambda wire: qml.RY(0.3, wire))
    pure, mixed = (
        qv.variance(X, method=qv.Exact(), device=noise(qml.device(name, wires=2))).value
        for name in ("lightning.qubit", "default.mixed")
    )
    assert pure == pytest.approx(mixed) != pytest.approx(9.5, rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: after(CNOT, flip)(qml.device("default.qubit")),
        lambda: qml.device("default.mixed", readout_prob=0.03),
    ],
)
def test_every_entry_refuses(make):
    options, table = {"method": qv.Sampling(), "device": make()}, np.eye(4)
    for call in (
        lambda: qv.cost(X, **options),
        lambda: qv.state_variance(qml.X(0), **options),
        lambda: qv.HQFS(**options).fit(table),
        lambda: qv.QODA(**options).fit(table),
        lambda: qv.qvar_qnode(2, bits=1, device=options["device"]),
        lambda: jax.jit(lambda x: qv.variance(x, **options).value)(table),
    ):
        with pytest.raises(ValueError, match=r"default\.mixed"):
            call()


@pytest.mark.parametrize("rate", [0, 0.03])
def test_readout_prob_is_refused_and_the_advice_gives_that_error(rate):
    device = qml.device("default.mixed", wires=8, readout_prob=rate)
    assert_refused(after(CNOT, flip)(device), "readout_prob")
    with pytest.raises(ValueError, match="readout_prob") as caught:
        qv.variance(X, device=device)
    advice = re.search(r"qml\.add_noise.*\)", str(caught.value))[0]
    mended = eval(advice, {"qml": qml, "device": qml.device("default.mixed", wires=1)})
    estimate = qv.variance([-1, 1], method=qv.Exact(), device=mended)
    assert estimate.probability == pytest.approx(1 - rate)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
@pytest.mark.parametrize("seed", [None, 0])
def test_a_measurement_as_noise(name, seed):
    reset = after(CNOT, lambda wire: qml.measure(wire, reset=True))
    assert_refused(reset(qml.device(name, wires=2)), "measurement.*ResetError", seed)


@pytest.mark.parametrize("name", ["default.qubit", "default.mixed"])
def test_a_template_as_noise(name):
    layer = after(CNOT, lambda wire: qml.BasicEntanglerLayers([[0.1]], [wire]))
    assert_refused(layer(qml.device(name, wires=2)), "BasicEntanglerLayers.*in gates")


def test_noise_on_a_wire_that_lightning_lacks():
    leak = after(qml.noise.op_eq("PauliX"), lambda wire: qml.CRX(0.1, [wire, 7]))
    assert_refused(leak(qml.device("lightning.qubit", wires=2)), r"wires=\[0, 1, 7\]")
    device = leak(qml.device("lightning.qubit", wires=[0, 1, 7]))
    assert qv.variance(X, method=qv.Ladder(1, 1000), device=device, seed=0).value > 9
