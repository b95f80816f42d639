"""Braket's local simulator."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from problems import SHALLOW_METHODS
from reference import ORACLES
from sweeps import sweep

import qvarpl as qv

LOCAL = "braket.local.qubit"


@pytest.mark.parametrize("oracle", sweep(ORACLES, ["direct"]))
@pytest.mark.parametrize("method", SHALLOW_METHODS, ids=repr)
def test_the_local_simulator_agrees_with_lightning(method, oracle):
    x = [2, 5, 11] if oracle == "direct" or method == qv.MLQPE(2) else [2, 5]
    braket, lightning = (
        qv.variance(x, method=method, oracle=oracle, device=device, seed=1)
        for device in (LOCAL, "lightning.qubit")
    )
    assert_allclose([braket.value, braket.high], [lightning.value, lightning.high], rtol=1e-6)


def test_phase_estimation_with_the_simulators_own_shots():
    assert qv.variance([0, 4, 4, 0], method=qv.QPE(3, 20), device=LOCAL).value == pytest.approx(4)


@pytest.mark.parametrize("oracle", ORACLES)
def test_the_qnode_under_jit_and_vmap(oracle):
    rows = jnp.array([[1.0, 3], [0, -2]])
    braket, lightning = (
        jax.jit(jax.vmap(qv.qvar_qnode(2, 2, oracle, device)))(rows)
        for device in (LOCAL, "lightning.qubit")
    )
    assert_allclose(braket, lightning, atol=1e-5)


def test_variance_under_jit_vmap_and_grad():
    def value(x):
        return qv.variance(x, method=qv.MLQPE(2, 10**5), device=LOCAL, seed=0).value

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(jnp.array([[0.0, 0, 2, 6]] * 2))
    assert_allclose(values, 6, rtol=0.02)
    assert_allclose(slopes, [[-1, -1, 0, 2]] * 2, atol=1e-5)


def test_the_density_matrix_simulator_takes_channels_and_fewer_qubits():
    def prepare():
        qml.BitFlip(0.2, 0)

    def device(wires):
        return qml.device(LOCAL, wires=wires, backend="braket_dm")

    estimate = qv.state_variance(prepare, [0], method=qv.Exact(), device=device(3))
    expected = qv.state_variance(prepare, [0], method=qv.Exact(), device="default.mixed")
    assert estimate.value == pytest.approx(expected.value)
    with pytest.raises(ValueError, match="14 qubits"):
        qv.variance([1, 2], method=qv.QPE(13), device=device(14))


def test_an_option_for_the_service_is_refused():
    device = qml.device(LOCAL, wires=2, disable_qubit_rewiring=True)
    with pytest.raises(ValueError, match="does not offer disable_qubit_rewiring"):
        qv.variance([1, 2], method=qv.Sampling(), device=device)


def test_names_that_cannot_be_opened(monkeypatch):
    with pytest.raises(ValueError, match="device_arn"):
        qv.variance([1, 2], device="braket.aws.qubit")
    monkeypatch.setattr("qvarpl._devices.names.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install '\.\[braket\]'"):
        qv.variance([1, 2], device=LOCAL)


@pytest.mark.slow
def test_the_sdk_is_not_imported_until_it_is_needed():
    check = "import sys, qvarpl; assert not {'braket', 'botocore'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True, cwd=Path(__file__).parents[2])
