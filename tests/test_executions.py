"""The circuit and subspace executions, and how they agree."""

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, noisy
from numpy.testing import assert_allclose, assert_array_equal
from reference import ORACLES, good_probability, phase_law
from sweeps import sweep

import qvarpl as qv

X = np.array([1.0, -2, 3, -4, 9])
ADAPTIVE = [qv.Iterative(0.02), qv.FAE(0.1, 4)]


@pytest.mark.parametrize("oracle", ORACLES)
def test_the_gates_sent_have_the_outcome_probabilities_of_the_subspace_laws(oracle):
    x, device = np.array([-1, 0.4, 1]), Recorder()
    qv.variance(x, method=qv.QPE(2, 1), oracle=oracle, device=device)
    qv.variance(x, method=qv.Ladder(2), oracle=oracle, device=device)
    analytic = [
        tape.copy(measurements=[qml.probs(tape.measurements[0].wires)], shots=None)
        for tape in device.tapes
    ]
    phases, *rungs = qml.execute(analytic, qml.device("lightning.qubit"))
    probability = good_probability(x, oracle)
    assert_allclose(phases, phase_law(probability, 2), atol=1e-10)
    good = [1 - p[0] if oracle == "direct" else p[-1] for p in rungs]
    assert_allclose(
        good, np.sin(np.array([5, 3, 1]) * np.arcsin(probability**0.5)) ** 2, atol=1e-10
    )


@pytest.mark.parametrize("oracle", sweep(ORACLES, ["direct"]))
@pytest.mark.parametrize("encoding", ["amplitude", "rotation"])
def test_one_seed_gives_one_result_in_both_executions(oracle, encoding):
    """Equal draws from a million shots need equal probabilities."""
    for method in qv.Sampling(10**6), qv.MLQPE(3, 10**6), qv.Ladder(5, 10**4), *ADAPTIVE:
        options = {"method": method, "oracle": oracle, "encoding": encoding, "seed": 3}
        subspace = qv.variance(X[:3], **options)
        for more in {}, {"execution": "subspace"}:
            other = qv.variance(X[:3], device="lightning.qubit", **options, **more)
            assert_allclose([other.value, other.low], [subspace.value, subspace.low], rtol=1e-9)
            assert other.execution == more.get("execution", "circuit")


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_no_sign_is_lost_under_control(device):
    estimate = qv.variance([1, -2, 3, -4], method=qv.MLQPE(3, 10**5), device=device, seed=0)
    assert estimate.value == pytest.approx(7.25, rel=0.01)


def test_a_named_device_runs_the_whole_circuit():
    device = qml.device("lightning.qubit", wires=list("abcdefghijk"))
    with qml.Tracker(device) as tracker:
        estimate = qv.variance(X, method=qv.MLQPE(8), device=device)
    assert estimate.value == pytest.approx(X.var(), rel=0.01)
    [resources] = tracker.history["resources"]
    assert (resources.num_allocs, resources.gate_types["ControlledQubitUnitary"]) == (11, 8)


def test_noise_is_applied_to_the_gates():
    errors = [
        abs(qv.variance(X, method=qv.Exact(), device=noisy(rate)).value - X.var())
        for rate in (0, 0.001, 0.01)
    ]
    assert errors[0] < 1e-9 < errors[1] < errors[2] / 5


@pytest.mark.parametrize("device", ["default.mixed", noisy(0.01)], ids=["mixed", "add_noise"])
def test_noisy_devices_refuse_the_subspace_and_gradients(device):
    with pytest.raises(ValueError, match="execution='circuit'"):
        qv.variance(X, device=device, execution="subspace")
    with pytest.raises(ValueError, match=r"No gradient.*parameter-shift"):
        jax.grad(lambda x: qv.variance(x, method=qv.Sampling(), device=device).value)(X)


def test_very_many_shots_take_no_memory():
    estimate = qv.variance(X, method=qv.Sampling(10**12), device="lightning.qubit")
    assert estimate.value == pytest.approx(X.var(), rel=1e-5)


def test_a_device_with_too_few_wires():
    with pytest.raises(ValueError, match="wires=9"):
        qv.variance(X, device=qml.device("default.qubit", wires=3))


@pytest.mark.parametrize(
    "method", sweep([qv.MLQPE(), qv.Ladder(), *ADAPTIVE], ADAPTIVE[:1]), ids=repr
)
def test_a_seeded_result_does_not_depend_on_chunks(method, monkeypatch):
    x = np.random.default_rng(0).exponential(size=(20, 50))
    whole = qv.variance(x, method=method, seed=0)
    monkeypatch.setattr("qvarpl._engine.batching._CHUNK_AMPLITUDES", 3 * 32)
    monkeypatch.setattr("qvarpl._engine.batching._GROUP_AMPLITUDES", 7 * 32)
    chunked = qv.variance(x, method=method, seed=0)
    assert_array_equal(chunked.probability, whole.probability)
    assert_allclose([chunked.value, chunked.high], [whole.value, whole.high], rtol=1e-14)


def test_with_no_device_the_estimate_names_the_simulator_that_ran():
    def estimate(angle):
        return qv.state_variance(qml.RY(angle, 0), method=qv.Exact())

    plain, traced = estimate(0.4), jax.jit(estimate)(0.4)
    assert (plain.device, traced.device) == ("lightning.qubit", "default.qubit")
    assert_allclose([plain.value, traced.value], np.var([np.cos(0.2), np.sin(0.2)]), rtol=1e-5)


@pytest.mark.parametrize(
    ("device", "remedy"),
    [("lightning.qubit", "execution='subspace'"), ("default.mixed", "a smaller circuit")],
)
def test_the_limit_on_gates_stops_an_adaptive_method_with_a_remedy(device, remedy, monkeypatch):
    monkeypatch.setattr("qvarpl._planning.limits._COLUMN_WORK", 5000 * 2**14)  # 5,000 gates at most
    options = {"method": qv.Adaptive(1e-4), "device": device, "seed": 0}
    with pytest.warns(RuntimeWarning, match=f"limit on gates of {device}.*{remedy}"):
        stopped = qv.variance(X, **options)
    assert stopped.low < X.var() < stopped.high and not stopped.converged
    if device == "lightning.qubit":
        assert qv.variance(X, execution="subspace", **options).converged


def test_another_limit_is_not_blamed_on_the_simulator():
    with pytest.warns(RuntimeWarning, match="did not converge") as caught:
        qv.variance(X, method=qv.Iterative(1e-6, max_depth=2), device="lightning.qubit", seed=0)
    assert "subspace" not in str(caught[0].message)


@pytest.mark.slow
def test_hydrogen_reaches_chemical_accuracy_on_lightning():
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    energy = qv.Observable(qml.qchem.molecular_hamiltonian(molecule)[0], [qml.X(0), qml.X(1)])
    estimate = qv.mean(energy, method=qv.Adaptive(atol=1.6e-3), device="lightning.qubit", seed=0)
    assert estimate.converged and estimate.value == pytest.approx(-1.11671, abs=3e-3)
