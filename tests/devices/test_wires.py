"""Which of a device's wires each gate of a state lands on."""

import numpy as np
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose

import qvarpl as qv


def noisy_on(bad, wires):
    """Return default.mixed, depolarised after each CNOT on the `bad` wires alone."""

    def depolarise(op, **_):
        for wire in op.wires:
            qml.DepolarizingChannel(0.3, wire)

    model = qml.NoiseModel({qml.noise.op_eq("CNOT") & qml.noise.wires_in(bad): depolarise})
    return qml.add_noise(qml.device("default.mixed", wires=wires), model)


def pair(first, second):
    return qv.State([qml.RY(0.4, first), qml.CNOT([first, second])])


def exact(state, device, **options):
    return qv.variance(state, method=qv.Exact(), device=device, **options).value


CLEAN = np.var([np.cos(0.2), 0, 0, np.sin(0.2)])


@pytest.mark.parametrize(
    ("wires", "bad", "good"),
    [
        (4, [0, 1], [2, 3]),
        (4, [3, 1], [2, 0]),
        (list("abcd"), list("ab"), list("dc")),
        ([3, "x", 0, 7], [3, "x"], [7, 0]),
        (None, [0, 1], [2, 3]),
        (None, ["p", 5], [0, "q"]),
    ],
)
def test_noise_on_some_wires_reaches_only_a_state_that_names_them(wires, bad, good):
    device = noisy_on(bad, wires)
    assert_allclose(exact(pair(*good), device), CLEAN)
    assert_allclose(exact(pair(*bad), device), 0.17874, atol=1e-5)


def test_ancillas_and_unknown_labels_take_the_free_wires():
    device = Recorder(wires=7)
    estimate = qv.variance(
        pair(3, "new"), method=qv.Ladder(2, 200), oracle="compact", device=device
    )
    assert abs(estimate.value / CLEAN - 1) < 0.1
    for tape in device.tapes:
        assert [gate.wires.tolist() for gate in tape.operations[:2]] == [[3], [3, 0]]
    assert set(device.tapes[-1].wires) | set(device.tapes[0].wires) == {0, 1, 2, 3, 4, 5}


def test_exported_circuits_are_on_the_same_wires():
    [[tape]] = qv.circuits(pair(3, 1), method=qv.Sampling(), device=Recorder(wires=4))
    assert tape.operations[1] == qml.CNOT([3, 1])
    assert tape.measurements[0].wires.tolist() == [3, 1]


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "braket.local.qubit"])
@pytest.mark.parametrize("method", [qv.Exact(), qv.MLQPE(3, 4000)], ids=str)
def test_a_state_on_wires_out_of_order_keeps_its_variance(name, method):
    if name.startswith("braket"):
        pytest.importorskip("braket.pennylane_plugin")
    amplitudes = np.array([1, 2, 3, 4, 5, 6, 7, -8]) / np.sqrt(204)
    state = qv.State(qml.StatePrep(amplitudes, [6, 0, 3]), postselect={0: 1})
    estimate = qv.variance(state, method=method, device=qml.device(name, wires=7), seed=0)
    assert_allclose(estimate.value, amplitudes.reshape(2, 2, 2)[:, 1].var(), rtol=0.05)


@pytest.mark.parametrize("wires", [[1, 0], [2, 0], ["b", 0]])
def test_a_density_matrix_keeps_its_order_of_wires(wires):
    amplitudes = np.array([0.1, 0.7, 0.5, -0.5])
    rho = qml.QubitDensityMatrix(np.outer(amplitudes, amplitudes), wires)
    state = qv.State(rho, postselect={wires[0]: 0})
    device = qml.device("default.mixed", wires=[0, 1, 2, "b"])
    assert_allclose(exact(state, device), np.var(amplitudes[:2]))
