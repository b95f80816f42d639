"""Each kind of device, and the cautious treatment of those that qvarpl does not know."""

import copy
import pickle
import warnings

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Declared, Recorder, Sampler, noisy
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import qvarpl as qv

X = [2.0, 5, 11]
ASSUMING = [qv.Sampling(), qv.QPE(2), qv.MLQPE(2), qv.Ladder(2), qv.Iterative(0.2), qv.FAE(0.1, 2)]


class Legacy(qml.devices.QubitDevice):
    """A plugin on PennyLane's older interface, which says in a dict whether it has a state."""

    name = short_name = "legacy"
    pennylane_requires, version, author = "0.45", "1", "tests"
    operations = frozenset({"RY", "RZ", "RX", "Hadamard", "CNOT", "PauliX", "PauliZ"})
    has_state = True

    def capabilities(self):
        return {"model": "qubit", "returns_state": self.has_state}

    def apply(self, operations, **_):
        tape = qml.tape.QuantumScript(operations, [qml.probs(self.wires)])
        self._probabilities = qml.devices.DefaultQubit().execute(tape)

    def analytic_probability(self, wires=None):
        return self.marginal_prob(self._probabilities, wires)


def legacy(has_state):
    device = Legacy(wires=2, shots=None)
    device.has_state = has_state
    return qml.devices.LegacyDeviceFacade(device)


class Renamed(qml.devices.DefaultQubit):
    name = "mine"


class OwnLightning(type(qml.device("lightning.qubit"))):
    pass


@pytest.mark.parametrize(
    "device",
    [Recorder(), Renamed(), OwnLightning(wires=2), Declared(), legacy(True), "reference.qubit"],
    ids=lambda device: type(device).__name__,
)
def test_exact_works_wherever_a_state_is_known_to_be_held(device):
    estimate = qv.variance(X, method=qv.Exact(), device=device)
    assert estimate.low == estimate.high == pytest.approx(14, rel=1e-12)


@pytest.mark.parametrize(
    "make",
    [Sampler, lambda: qml.transforms.cancel_inverses(Sampler()), lambda: legacy(False)],
    ids=["sampler", "transformed", "legacy"],
)
def test_samples_are_never_called_exact(make):
    device = make()
    with qml.Tracker(device) as tracker:
        with pytest.raises(ValueError, match=r"only samples.*qv.Sampling"):
            qv.variance(X, method=qv.Exact(), device=device)
        with pytest.raises(ValueError, match="may be noisy"):
            qv.variance(X, device=device, execution="subspace")
        with pytest.raises(ValueError, match=r"No gradient.*may be noisy"):
            jax.grad(lambda x: qv.variance(x, method=qv.Robust(2), device=device).value)(
                np.array(X)
            )
    assert not tracker.totals


@pytest.mark.parametrize("method", [*ASSUMING, qv.Robust(4)], ids=repr)
@pytest.mark.parametrize("seed", [None, 0])
def test_an_unknown_device_gets_small_gates_and_takes_its_own_shots(method, seed):
    device = Sampler(wires=["d", 0, "a", 7])
    estimate = qv.variance(X, method=method, device=device, seed=seed, confidence=1 - 1e-6)
    assert estimate.low <= 14 <= estimate.high and estimate.device == "sampler"
    assert {len(op.wires) for tape in device.tapes for op in tape.operations} == {1, 2}
    assert sum(tape.shots.total_shots for tape in device.tapes) == estimate.counts()["count"].sum()


def test_a_subclass_keeps_the_subspace_and_gradients():
    device = Recorder()
    assert qv.variance(X, device=device, execution="subspace").value == pytest.approx(14, rel=0.01)
    slope = jax.grad(lambda x: qv.variance(x, method=qv.Exact(), device=device).value)(np.array(X))
    assert_allclose(slope, [-8 / 3, -2 / 3, 10 / 3], rtol=1e-5)


@pytest.mark.parametrize("method", ASSUMING, ids=repr)
def test_one_noise_warning_a_call_before_anything_is_sent(method):
    device, x = Sampler(), np.column_stack([X, X])
    with warnings.catch_warnings(action="error"), pytest.raises(qv.NoiseWarning):
        qv.variance(x, method=method, device=device)
    assert not device.tapes
    with pytest.warns(qv.NoiseWarning, match=r"may be noisy.*qv.Robust") as caught:
        qv.variance(x, method=method, device=device)
    assert [warning.filename for warning in caught] == [__file__]


def test_every_entry_warns_of_noise_once():
    options = {"method": qv.Sampling(), "device": noisy(0.01)}
    for call in (
        lambda: qv.state_variance(qml.X(0), **options),
        lambda: qv.HQFS(**options).fit(np.eye(2)),
        lambda: qv.QODA(max_samples=2, n_estimators=2, **options).fit([[0], [1], [3], [7]]),
        lambda: jax.jit(lambda x: qv.variance(x, **options).value)(np.array(X)).item(),
    ):
        with pytest.warns(qv.NoiseWarning) as caught:
            call()
        assert len(caught) == 1


def test_no_noise_warning_where_it_would_be_wrong():
    with warnings.catch_warnings(action="error", category=qv.NoiseWarning):
        qv.variance(X, method=qv.Robust(2), device=Sampler())
        qv.variance(X, method=qv.Exact(), device=noisy(0.01))
        qv.cost(X, device=Sampler())
        qv.circuits(X, device=Sampler())
        assert qv.variance(X, device="lightning.qubit").value == pytest.approx(14, rel=0.02)


@pytest.mark.parametrize("readout", [qml.counts, qml.probs])
@pytest.mark.parametrize("seed", [None, 0])
def test_readout_error_does_not_depend_on_the_seed(readout, seed):
    device = noisy(0, wires=1, readout=readout)
    estimate = qv.variance([-1, 1], method=qv.Sampling(10**5), device=device, seed=seed)
    assert estimate.probability == pytest.approx(0.8, abs=0.01)
    assert estimate.counts()["count"].sum() == 10**5


def test_a_transform_may_move_the_measured_wires():
    line = [(0, 1), (1, 2)]
    device = qml.transforms.transpile(qml.device("default.qubit"), coupling_map=line)
    x = np.arange(8.0) ** 2
    for seed in None, 0:
        options = {"method": qv.QPE(1, 10**5), "seed": seed}
        routed = qv.variance(x[:4], device=device, **options).counts()["count"]
        assert_allclose(routed, qv.variance(x[:4], **options).counts()["count"], atol=1500)


def test_an_estimator_with_a_device_that_cannot_be_pickled():
    device = noisy(0.01)
    selector = qv.HQFS(method=qv.Sampling(), device=device, random_state=0).fit(np.eye(2))
    for twin in copy.copy(selector), copy.deepcopy(selector), clone(selector):
        assert twin.device is device
    with pytest.raises(pickle.PicklingError, match=r"set_params\(device=None\)"):
        pickle.dumps(selector)
    twin = pickle.loads(pickle.dumps(selector.set_params(device=None)))
    assert_array_equal(twin.variances_, selector.variances_)


def test_a_spare_wire_is_used_counted_and_left_clean():
    x, options = np.arange(32.0) ** 2, {"method": qv.Ladder(2, 2000)}
    costs = [qv.cost(x, device=Recorder(wires=wires), **options) for wires in (5, 7)]
    assert [cost.qubits for cost in costs] == [5, 6]
    assert costs[1].two_qubit_gates < costs[0].two_qubit_gates
    device = Recorder(wires=list("abcdefg"))
    estimate = qv.variance(x, device=device, confidence=0.999, **options)
    assert estimate.qubits == 6 and estimate.low <= x.var() <= estimate.high
    deepest = max(device.tapes, key=len)
    assert (deepest.wires.toset(), len(deepest.operations)) == (set("abcdef"), costs[1].gates)
    spare = deepest.copy(measurements=[qml.probs("f")], shots=None)
    assert_allclose(qml.device("default.qubit").execute(spare), [1, 0], atol=1e-12)


def layers():
    return qv.State(qml.BasicEntanglerLayers(np.ones((2, 10)), range(10), rotation=qml.RY))


@pytest.mark.parametrize(
    "count",
    [
        lambda device: qv.cost(layers(), method=qv.Robust(8), device=device),
        lambda device: qv.cost(layers(), method=qv.Robust(8, twirls=2), device=device),
        lambda device: qv.cost(np.arange(64.0), method=qv.QPE(2), device=device),
        lambda device: qv.cost(np.arange(64.0), method=qv.Iterative(0.1), device=device),
        lambda device: qv.HQFS(method=qv.Ladder(2), device=device).cost(np.eye(64)),
        lambda device: qv.QODA(method=qv.Ladder(2), device=device).cost(np.eye(9)[:, :2]),
    ],
    ids=["state", "twirled", "phase estimation", "adaptive", "HQFS", "QODA"],
)
def test_cost_says_what_a_spare_wire_would_save(count):
    qubits = count(None).qubits
    roomy = count(Sampler(wires=qubits + 1))
    assert roomy.two_qubit_gates_with_spare_wire is None and "spare" not in repr(roomy)
    for device in None, "lightning.qubit", Sampler(), Sampler(wires=qubits):
        cost = count(device)
        assert cost.two_qubit_gates > cost.two_qubit_gates_with_spare_wire == roomy.two_qubit_gates
        assert f"with_spare_wire={roomy.two_qubit_gates})" in repr(cost)
        assert "with_spare_wire" in cost._repr_html_()


def test_cost_names_no_spare_wire_that_would_save_nothing():
    for cost in qv.cost(X, method=qv.Ladder(2)), qv.cost(layers(), method=qv.Sampling()):
        assert cost.two_qubit_gates_with_spare_wire is None
        assert "spare" not in repr(cost) + cost._repr_html_()
