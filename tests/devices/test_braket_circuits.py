"""What is sent to a mock of Braket's service, and how its answers are read. No test calls AWS."""

import json
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from braket.circuits import Gate, Noise
from braket.circuits.noise_model import (
    GateCriteria,
    MeasureCriteria,
    NoiseModel,
    ObservableCriteria,
)
from braket.device_schema import GateModelParameters
from braket.device_schema.ionq import IonqDeviceParameters
from braket.error_mitigation import Debias
from braket.tracking import Tracker
from mock_braket import (
    DEBIAS,
    MOST_BYTES,
    PROGRAM,
    PROGRAM_SET,
    Service,
    by_brakets_simulator,
    probabilities,
)
from numpy.testing import assert_allclose
from problems import SHALLOW_METHODS
from reference import ORACLES, qoda_scores

import qvarpl as qv
from qvarpl._devices.braket.packing import Packing
from qvarpl._devices.braket.programs import write
from qvarpl._devices.circuit import Circuit, Size
from qvarpl._devices.kinds import backend_of

SIGNS = np.outer([-1, 1], np.arange(1, 102))  # probability 1, so every sample is exact
RESERVATION = "arn:aws:braket:us-east-1:000000000000:reservation/1"
SURELY = 1 - 1e-6

pytestmark = pytest.mark.filterwarnings("ignore::qvarpl.NoiseWarning", "ignore:.*noise-free")


@pytest.mark.parametrize("name", ["garnet", "forte"])
@pytest.mark.parametrize("method", SHALLOW_METHODS, ids=repr)
def test_every_method_is_accepted(method, name, monkeypatch):
    device = Service(monkeypatch, name).device()
    estimate = qv.variance([0, 1, 1, 1], method=method, device=device, confidence=SURELY)
    assert estimate.low <= 0.1875 <= estimate.high and estimate.device == "braket.aws.qubit"


@pytest.mark.parametrize("name", ["garnet", "cepheus", "forte", "sv1"])
@pytest.mark.parametrize("oracle", ORACLES)
def test_every_oracle_is_accepted_with_wires_to_spare(oracle, name, monkeypatch):
    device = Service(monkeypatch, name).device(wires=list("hgfedcba"))
    estimate = qv.variance([2, 5], method=qv.MLQPE(2, 5000), oracle=oracle, device=device)
    assert estimate.value == pytest.approx(2.25, rel=0.15)


def test_the_drivers_and_states_need_only_the_device_changed(monkeypatch):
    options = {"device": Service(monkeypatch).device(), "method": qv.Sampling(5000)}
    data = np.array([[0.0], [1], [3]])
    assert_allclose(
        qv.QODA(radius=1.0, **options).fit(data).variances_, qoda_scores(data), atol=0.04
    )
    assert qv.HQFS(2, **options).fit(SIGNS[:, :2]).get_support().tolist() == [False, True]
    prepare = qml.StatePrep(np.array([0.6, 0.8j]), 0)
    assert qv.state_variance(prepare, [0], **options).value == pytest.approx(0.25, rel=0.1)


def test_the_qnode_goes_through_the_plugin(monkeypatch):
    circuit = qv.qvar_qnode(2, 2, "direct", Service(monkeypatch).device(wires=3))
    circuit = qml.set_shots(circuit, 5000)
    exact = qv.qvar_qnode(2, 2, "direct")
    assert_allclose(circuit(np.array([1.0, 3])), exact(np.array([1.0, 3])), atol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_brakets_own_parser_reads_a_program_as_pennylane_runs_it(seed, monkeypatch):
    random, wires = np.random.default_rng(seed), ["c", 0, "idle", "a"]
    device, gates = Service(monkeypatch).device(wires=[*wires, "spare"]), []
    for angle in [1e-7, -1e-20, 1e4, *random.normal(size=9) * 10]:
        a, b = ([wires[k] for k in random.permutation([0, 1, 3])])[:2]
        gates += [random.choice([qml.RX, qml.RY, qml.RZ])(angle, a), qml.CNOT([a, b])]
        gates.append(random.choice([qml.H, qml.X, qml.Y, qml.Z])(b))
    source = write(device, Circuit(gates, wires, 1)).source
    tape = qml.tape.QuantumScript(gates, [qml.probs(wires)])
    (expected,) = qml.execute([tape], qml.device("default.qubit"))
    assert_allclose(by_brakets_simulator(source), expected, atol=1e-9)
    assert_allclose(probabilities(source), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "columns", "method", "batches"),
    [
        ("garnet", 101, qv.Sampling(10), [51, 50]),
        ("garnet", 11, qv.Sampling(20_000), [6, 5]),
        ("cepheus", 33, qv.Ladder(2, 1), [99]),
        ("forte", 3, qv.Sampling(100), [1, 1, 1]),
    ],
)
def test_circuits_share_as_few_tasks_as_the_device_allows(
    name, columns, method, batches, monkeypatch
):
    service = Service(monkeypatch, name)
    options = {"method": method, "device": service.device(1)}
    estimate = qv.variance(SIGNS[:, :columns], **options)
    assert_allclose(estimate.value, np.arange(1, columns + 1) ** 2)
    assert service.batches == batches
    assert qv.cost(SIGNS[:, :columns], **options).tasks == len(batches)


@pytest.mark.slow
def test_tasks_are_split_at_5_mb(monkeypatch):
    service, x = Service(monkeypatch), np.random.default_rng(0).normal(size=(16, 1))
    options = {"method": qv.QPE(6, 10), "device": service.device(wires=10)}
    monkeypatch.setattr("mock_braket.probabilities", lambda source: np.ones(2**10))
    columns = 2 * MOST_BYTES // (20 * qv.cost(x, **options).gates)
    qv.variance(np.tile(x, columns), **options)
    sent = [len(json.dumps(task["sources"])) for task in service.tasks]
    assert columns <= 100 and len(sent) == qv.cost(np.tile(x, columns), **options).tasks
    assert 1 < len(sent) <= sum(sent) // MOST_BYTES + 2


@pytest.mark.parametrize("seed", range(20))
def test_counting_tasks_agrees_with_dealing_them(seed):
    random = np.random.default_rng(seed)
    packing, sizes = Packing(12, 100, 200_000), []
    for gates in (10 ** random.uniform(0, 5, size=6)).astype(int).tolist():
        size = Size(int(random.choice([10, 5000])), gates, int(random.integers(gates)))
        sizes += [size] * random.integers(1, 150)
    tasks = packing.deal(sizes, [0] * len(sizes))
    assert len(tasks) == packing.count(Counter(sizes))
    assert sorted(k for task in tasks for k in task) == list(range(len(sizes)))
    assert max(sizes[k].gates for k in tasks[0]) == max(size.gates for size in sizes)
    longest = len("rz(-6.123456789012) q[11];\\n"), len("cnot q[10], q[11];\\n")
    for task in ([sizes[k] for k in task] for task in tasks):
        assert len(task) <= 100 and len(task) * task[0].shots <= 200_000
        assert len({size.shots for size in task}) == 1
        assert sum(np.dot(longest, [n - two, two]) for _, n, two, _ in task) <= MOST_BYTES


def test_the_tasks_of_a_huge_job_are_counted_without_listing_them():
    assert Packing(5, 100, 200_000).count({Size(10, 50, 20): 10**12}) == 10**10


@pytest.mark.parametrize(
    ("method", "shots", "queries"),
    [
        (qv.Ladder(2), [100] * 3, 900),
        (qv.Sampling(10_001), [3334] * 3, 10_002),
        (qv.QPE(1, 1), [100], 300),
    ],
)
def test_shots_are_fitted_to_the_device_and_all_counted(method, shots, queries, monkeypatch):
    service = Service(monkeypatch, "forte")
    options = {"method": method, "device": service.device()}
    with qml.Tracker(options["device"]) as tracker:
        estimate = qv.variance([-1, 1], **options)
    cost = qv.cost([-1, 1], **options)
    assert service.shots == shots and estimate.queries == cost.queries == queries
    assert (cost.circuits, cost.shots) == (tracker.totals["executions"], tracker.totals["shots"])
    assert estimate.value == pytest.approx(1) and estimate.low > 0.95
    with pytest.raises(ValueError, match="budget"):
        qv.variance([-1, 1], budget=qv.Budget(shots=sum(shots) - 1), **options)


def test_a_plain_call_sends_no_gradient_circuits(monkeypatch):
    service = Service(monkeypatch)
    device, x = service.device(), np.array([[1.0, 2], [3, 5]])

    def value(x):
        return qv.variance(x, method=qv.Sampling(10), device=device).value

    for call in value, lambda x: value(jnp.asarray(x)), jax.jit(value), jax.vmap(value):
        np.asarray(call(x))
    assert service.batches == [2] * 4
    with pytest.raises(ValueError, match="No gradient"):
        jax.grad(value)(x[0])


@pytest.mark.parametrize(
    ("name", "settings", "options", "message"),
    [
        ("sv1", {}, {"method": qv.Exact()}, "Sampling"),
        ("garnet", {}, {"method": qv.Exact()}, "Sampling"),
        ("sv1", {}, {"execution": "subspace"}, "subspace"),
        ("garnet", {"wires": 30}, {"method": qv.QPE(19)}, "21 qubits"),
        ("garnet", {"verbatim": True}, {"method": qv.Sampling()}, "without verbatim"),
    ],
)
def test_what_the_device_cannot_do_is_never_sent(name, settings, options, message, monkeypatch):
    service = Service(monkeypatch, name)
    with pytest.raises(ValueError, match=message):
        qv.variance([1, 2, 4], device=service.device(**settings), **options)
    assert not service.calls


def _reverse(measured):
    measured["measurements"] = [row[::-1] for row in measured["measurements"]]
    measured["measuredQubits"].reverse()


def _drop(qubit):
    def edit(measured):
        for row in [*measured["measurements"], measured["measuredQubits"]]:
            del row[qubit]

    return edit


@pytest.mark.parametrize("name", ["garnet", "forte"])
@pytest.mark.parametrize("form", [{"edit": _reverse}, {"frequencies": True}])
def test_results_in_another_form_give_the_same_estimate(form, name, monkeypatch):
    x, plain, other = (
        [[0, 1], [1, 5], [7, 2]],
        Service(monkeypatch, name),
        Service(monkeypatch, name),
    )
    vars(other).update(form)
    first, second = (
        qv.variance(x, method=qv.MLQPE(3, 100), device=s.device()) for s in (plain, other)
    )
    assert_allclose([second.value, second.low], [first.value, first.low])


@pytest.mark.parametrize("name", ["garnet", "forte"])
@pytest.mark.parametrize("frequencies", [False, True])
def test_fewer_shots_than_asked_widen_the_interval(frequencies, name, monkeypatch):
    service = Service(monkeypatch, name)
    service.succeed, service.frequencies = lambda *_: 10, frequencies
    estimate = qv.variance(SIGNS[:, :2], method=qv.Sampling(100), device=service.device())
    expected = qv.variance(SIGNS[:, :2], method=qv.Sampling(10))
    assert_allclose([estimate.value, estimate.low], [expected.value, expected.low])


@pytest.mark.parametrize(
    ("name", "successful"), [("forte", [100]), ("garnet", [100]), ("garnet", [100, 2500, 700])]
)
def test_frequencies_never_count_for_more_shots_than_succeeded(name, successful, monkeypatch):
    service, x = Service(monkeypatch, name), np.tile([[0], [1], [1], [3]], 30)
    successful = np.resize(successful, 30).tolist()
    service.succeed, service.frequencies = lambda task, place: successful[task + place], True
    estimate = qv.variance(x, method=qv.Sampling(2500), device=service.device())
    counted = estimate.counts().groupby("column")["count"].sum()
    assert all(counted <= successful) and np.median(counted / successful) == 1
    assert np.sum((estimate.low <= x.var(0)) & (x.var(0) <= estimate.high)) >= 26


@pytest.mark.parametrize("successful", [100, 10])
def test_a_failed_circuit_does_not_change_the_shots_of_the_rest_of_its_set(successful, monkeypatch):
    service = Service(monkeypatch)
    service.fails = lambda number, place: "Drift" if (number, place) == (0, 1) else None
    service.frequencies, service.succeed = True, lambda *_: successful
    estimate = qv.variance(SIGNS[:, :3], method=qv.Sampling(100), device=service.device())
    assert estimate.counts()["count"].sum() == 3 * successful


class _Heard:
    """A listener with no journal and no budget."""

    resumable = False
    ticket = submitting = submitted = waiting = may_retry = staticmethod(lambda *_: None)

    def finished(self, circuit, outcome):
        self.end = outcome

    failed = finished


@pytest.mark.parametrize("name", ["forte", "sv1"])
def test_only_an_idle_wire_may_be_absent_from_a_result(name, monkeypatch):
    service, heard = Service(monkeypatch, name), _Heard()
    backend, circuit = backend_of(service.device()), Circuit([qml.X(2)], [2, 1], 100)
    service.edit = _drop(1)
    backend.run([circuit], 3, heard)
    assert heard.end == {"10": 100}
    service.edit = _drop(2)
    backend.run([circuit], 3, heard)
    assert "did not measure the qubits [2]" in str(heard.end)


def test_the_bucket_and_run_options_reach_the_service(monkeypatch):
    service, x = Service(monkeypatch), SIGNS[:, :2]
    settings = {"tags": {"study": "a"}, "reservation_arn": RESERVATION}
    qv.variance(
        x,
        method=qv.Sampling(5),
        device=service.device(s3_destination_folder=("mine", "runs"), **settings),
    )
    qv.variance(x, method=qv.Sampling(5), device=service.device())
    first, second = service.tasks
    assert (first["outputS3Bucket"], first["outputS3KeyPrefix"]) == ("mine", "runs")
    assert first["tags"] == {"study": "a"} and first["associations"][0]["arn"] == RESERVATION
    assert first["type"] == PROGRAM_SET and second["outputS3Bucket"] == "amazon-braket-default"


def test_device_parameters_and_physical_qubits_reach_the_service(monkeypatch):
    service, parameters = Service(monkeypatch, "forte"), {"errorMitigation": Debias()}
    service.document["action"][PROGRAM]["disabledQubitRewiringSupported"] = True
    device = service.device(device_parameters=parameters, disable_qubit_rewiring=True)
    assert qv.variance([-1, 1], method=qv.Sampling(2500), device=device).value == pytest.approx(1)
    sent = json.loads(service.tasks[0]["deviceParameters"])
    assert sent["paradigmParameters"]["disableQubitRewiring"] and "Debias" in str(sent)
    assert "$0" in service.tasks[0]["sources"][0]
    assert isinstance(parameters["errorMitigation"], Debias)


def _ionq_parameters(fixed_qubits=False, **more):
    paradigm = GateModelParameters(qubitCount=1, disableQubitRewiring=fixed_qubits)
    return IonqDeviceParameters(paradigmParameters=paradigm, **more)


@pytest.mark.parametrize(
    "parameters",
    [
        {"errorMitigation": Debias()},
        {"errorMitigation": Debias().serialize()},
        {"errorMitigation": [{"type": DEBIAS}]},
        _ionq_parameters(errorMitigation=Debias().serialize()),
    ],
)
def test_debiasing_raises_the_least_shots(parameters, monkeypatch):
    service = Service(monkeypatch, "forte")
    options = {"method": qv.Sampling(200), "device": service.device(device_parameters=parameters)}
    assert qv.cost([-1, 1], **options).shots == qv.variance([-1, 1], **options).queries == 2500
    assert service.shots == [2500]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        *(
            (name, {"disable_qubit_rewiring": True}, "not offer disable_qubit_rewiring")
            for name in ("garnet", "cepheus", "forte", "sv1")
        ),
        ("forte", {"device_parameters": _ionq_parameters(True)}, "not offer disable_qubit"),
        ("garnet", {"device_parameters": {"errorMitigation": Debias()}}, "errorMitigation"),
        ("forte", {"device_parameters": {"error_mitigation": Debias()}}, "error_mitigation"),
        ("forte", {"gate_definitions": {(Gate.H(), 0): None}}, "not offer gate_definitions"),
        ("forte", {"verbatim": True}, "without verbatim"),
    ],
)
@pytest.mark.parametrize("call", [qv.variance, qv.cost])
def test_an_option_that_the_device_lacks_is_refused(call, name, settings, message, monkeypatch):
    service = Service(monkeypatch, name)
    with pytest.raises(ValueError, match=message):
        call([1, 2, 4], method=qv.Sampling(), device=service.device(**settings))
    assert not service.calls


def test_verbatim_is_honoured_where_the_gates_are_native(monkeypatch):
    service = Service(monkeypatch, "forte")
    service.document["paradigm"]["nativeGateSet"] = ["h", "x", "z", "rx", "ry", "rz", "cnot"]
    device = service.device(verbatim=True)
    assert qv.variance([-1, 1], method=qv.Sampling(100), device=device).value == pytest.approx(1)
    assert "#pragma braket verbatim" in service.tasks[0]["sources"][0]


def _flips(*criteria):
    model = NoiseModel()
    for criterion in criteria:
        model.add_noise(Noise.BitFlip(0.25), criterion)
    return model


@pytest.mark.parametrize(
    "criteria",
    [
        [GateCriteria(Gate.H)],
        [MeasureCriteria()],
        [ObservableCriteria()],
        [ObservableCriteria(), MeasureCriteria()],
    ],
)
def test_a_noise_model_is_applied_once(criteria, monkeypatch):
    device = Service(monkeypatch, "dm1").device(noise_model=_flips(*criteria))
    estimate = qv.variance([-1, 1], method=qv.Sampling(5000), device=device)
    assert estimate.value == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("kind", [qml.counts, qml.probs])
def test_a_transform_of_the_device_is_applied(kind, monkeypatch):
    readout = {qml.noise.meas_eq(kind): qml.noise.partial_wires(qml.BitFlip, 0.25)}
    device = qml.add_noise(Service(monkeypatch, "dm1").device(), qml.NoiseModel({}, readout))
    with qml.Tracker(device) as tracker:
        estimate = qv.variance([-1, 1], method=qv.Sampling(5000), device=device)
    assert estimate.value == pytest.approx(0.75, abs=0.03) and tracker.totals["shots"] == 5000


@pytest.mark.parametrize(
    "change",
    [
        lambda tape: ([tape, tape], lambda results: results[0]),
        lambda tape: ([tape.copy(shots=999)], lambda results: results[0]),
        lambda tape: ([tape], lambda results: {k: 2 * n for k, n in results[0].items()}),
    ],
)
def test_a_transform_that_changes_more_than_gates_is_refused(change, monkeypatch):
    service = Service(monkeypatch)
    with pytest.raises(ValueError, match="only a circuit's gates"):
        qv.variance([1, 2], method=qv.Sampling(), device=qml.transform(change)(service.device()))
    assert not service.calls


def test_a_channel_goes_only_to_a_device_that_takes_it(monkeypatch):
    def prepare():
        qml.BitFlip(0.2, 0)

    options = {"method": qv.Sampling(20_000), "confidence": SURELY}
    estimate = qv.state_variance(
        prepare, [0], device=Service(monkeypatch, "dm1").device(), **options
    )
    exact = qv.state_variance(prepare, [0], method=qv.Exact(), device="default.mixed")
    assert estimate.low <= exact.value <= estimate.high
    with pytest.raises(ValueError, match="BitFlip"):
        qv.state_variance(prepare, [0], device=Service(monkeypatch, "sv1").device(), **options)


def test_both_trackers_hear_of_each_task(monkeypatch):
    service = Service(monkeypatch, "sv1")
    service.fails = lambda number, _: "Out of memory" if number == 0 else None
    device = service.device()
    with qml.Tracker(device) as tracker, Tracker() as bill:
        qv.variance(SIGNS[:, :2], method=qv.Sampling(10), device=device)
    assert tracker.history["braket_failed_task_id"] == service.ids[:1]
    assert tracker.history["braket_task_id"] == service.ids[1:]
    assert tracker.totals == {
        "batches": 1,
        "batch_len": 2,
        "executions": 2,
        "shots": 20,
        "braket_simulator_ms": 14,
        "braket_simulator_billed_ms": 6000,
    }
    (statistics,) = bill.quantum_tasks_statistics().values()
    assert statistics["tasks"] == {"FAILED": 1, "COMPLETED": 2}
    assert statistics["billed_execution_duration"].total_seconds() == 6


@pytest.mark.parametrize("name", ["garnet", "forte"])
def test_the_sdks_tracker_bills_nothing_in_a_reservation(name, monkeypatch):
    prices = [{"Currency": "USD", "PricePerUnit": "1"}]
    monkeypatch.setattr("braket.tracking.tracker.price_search", lambda **_: prices)
    service, bills = Service(monkeypatch, name), []
    for settings in {"reservation_arn": RESERVATION}, {}:
        with Tracker() as bill:
            qv.variance(SIGNS[:, :2], method=qv.Sampling(100), device=service.device(**settings))
        bills.append(bill.qpu_tasks_cost())
    assert bills == [0, 200 + len(service.tasks) // 2]


def test_the_identity_follows_what_changes_results(monkeypatch):
    def identity(name, transform=lambda device: device, **settings):
        return backend_of(transform(Service(monkeypatch, name).device(**settings))).identity()

    def noisy(rate):
        return lambda device: qml.noise.insert(device, qml.BitFlip, rate)

    debias = {"errorMitigation": Debias()}
    different = [
        identity("forte"),
        identity("forte", device_parameters=debias),
        identity("forte", disable_qubit_rewiring=True),
        identity("dm1"),
        identity("dm1", noise_model=_flips(GateCriteria(Gate.H))),
        identity("dm1", noise_model=_flips(GateCriteria(Gate.X))),
        identity("dm1", noisy(0.1)),
        identity("dm1", noisy(0.2)),
    ]
    assert len(set(different)) == len(different)
    assert identity("forte", tags={"a": "b"}, max_retries=0, poll_timeout_seconds=1) == different[0]
    serialised = {"errorMitigation": Debias().serialize()}
    assert identity("forte", device_parameters=serialised) == different[1]
    assert identity("dm1", noisy(0.1)) == different[6]
