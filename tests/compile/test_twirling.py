"""Twirled circuits: the same unitary, other Paulis, and counted and carried like any others."""

import pickle
from collections import Counter

import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, Sampler
from mock_braket import Service
from numpy.testing import assert_allclose
from scipy import stats

import qvarpl as qv
from qvarpl._compile.twirling import Twirler
from qvarpl._devices.digest import digest

X = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
TABLE = np.column_stack([X[:4], X[:4]])
METHOD = qv.Robust(2, 100, twirls=3)
PAULIS = [gate.compute_matrix() for gate in (qml.I, qml.X, qml.Y, qml.Z)]

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def matrix(gates, wires):
    return qml.matrix(qml.tape.QuantumScript(gates), wire_order=wires)


def assert_same_up_to_a_phase(a, b):
    assert abs(np.vdot(a, b)) == pytest.approx(len(a), abs=1e-9)


def cnots(gates):
    return [gate.wires for gate in gates if len(gate.wires) > 1]


def random_gates(rng, count):
    kinds = [
        *(lambda a, b, kind=kind: kind(a) for kind in (qml.X, qml.Y, qml.Z, qml.H, qml.T)),
        *(lambda a, b, kind=kind: kind(rng.normal(), a) for kind in (qml.RX, qml.RY, qml.RZ)),
        *[lambda a, b: qml.CNOT([a, b])] * 3,
    ]
    return [rng.choice(kinds)(*rng.permutation(3)[:2].tolist()) for _ in range(count)]


@pytest.mark.parametrize("seed", range(20))
def test_any_circuit_keeps_its_unitary_and_its_cnots(seed):
    gates, twirl = random_gates(np.random.default_rng(seed), 3 * seed + 1), Twirler()
    for name in "abc":
        twirled = twirl(gates, name)
        assert_same_up_to_a_phase(matrix(twirled, range(3)), matrix(gates, range(3)))
        assert cnots(twirled) == cnots(gates)


def test_each_cnot_meets_all_sixteen_pairs_of_paulis_whatever_the_last_one_met():
    gates = [qml.RY(0.3, 0), qml.CNOT([0, 1]), qml.H(0), qml.RZ(0.7, 1), qml.CNOT([1, 0])]
    pairs = np.array([np.kron(a, b) for a in PAULIS for b in PAULIS])
    ideal, twirl = [matrix(gates[:stop], [0, 1]) for stop in (1, 4)], Twirler()
    circuits = Counter(tuple(twirl(gates, str(seed))) for seed in range(3000))
    met = np.zeros((16, 16))
    for twirled, count in circuits.items():
        stops = [place for place, gate in enumerate(twirled) if gate.name == "CNOT"]
        before = [matrix([qml.I(0), *twirled[:stop]], [0, 1]) for stop in stops]
        frames = [actual @ meant.conj().T for actual, meant in zip(before, ideal, strict=True)]
        overlaps = np.abs(np.einsum("pij,fji->fp", pairs, frames))
        assert_allclose(overlaps.max(axis=1), 4)
        met[tuple(overlaps.argmax(axis=1))] += count
    assert stats.chisquare(met.ravel()).pvalue > 1e-3


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X, {}),
        (X[:2], {"oracle": "paper", "encoding": "rotation"}),
        (X[:3], {"oracle": "compact"}),
        (qv.State([qml.Rot(1, 2, 3, "a"), qml.IsingXY(0.4, ["a", "b"]), qml.T("b")]), {}),
    ],
    ids=["column", "paper", "compact", "state"],
)
def test_twirls_differ_and_cost_counts_them(x, options):
    options = options | {"device": Sampler(wires=list("abcdef"))}
    method = qv.Robust(1, 11, twirls=3)
    [plain], [twirled] = (qv.circuits(x, method=m, **options) for m in (qv.Robust(1), method))
    assert [tape.shots.total_shots for tape in twirled] == [4, 4, 3] * 2
    assert len({digest("", tape.operations) for tape in twirled[:3]}) == 3
    for place, tape in enumerate(twirled):
        gates, wires = plain[place // 3].operations, plain[0].wires
        assert_same_up_to_a_phase(matrix(tape.operations, wires), matrix(gates, wires))
        assert cnots(tape.operations) == cnots(gates)
        assert {gate.name for gate in tape.operations} <= {
            *("CNOT", "Hadamard", "PauliX", "PauliY", "PauliZ", "RX", "RY", "RZ")
        }
    cost = qv.cost(x, method=method, **options)
    assert (cost.circuits, cost.shots, cost.queries) == (6, 22, 44)
    assert cost.two_qubit_gates == len(cnots(twirled[0].operations))
    assert all(len(tape.operations) <= cost.gates for tape in twirled)
    assert all(tape.graph.get_depth() <= cost.depth for tape in twirled)


def test_about_one_gate_is_added_for_each_cnot():
    [[plain, *_]], [[twirled, *_]] = (qv.circuits(X, method=qv.Robust(twirls=n)) for n in (0, 1))
    assert len(twirled) - len(plain) < 1.1 * len(cnots(plain.operations))


def test_a_run_sends_what_circuits_gives_whatever_the_seed_and_each_column_has_its_own():
    written = [digest("", t.operations) for ts in qv.circuits(TABLE, method=METHOD) for t in ts]
    assert not {*written[:3]} & {*written[9:]}
    for seed in None, 1:
        device = Recorder()
        estimate = qv.variance(TABLE, method=METHOD, device=device, seed=seed)
        assert sorted(digest("", tape.operations) for tape in device.tapes) == sorted(written)
    shots = estimate.counts()["count"].to_numpy().reshape(-1, 2).sum(axis=1)
    assert shots.tolist() == [34, 33, 33] * 6


def test_the_paulis_never_change_since_journals_are_keyed_by_them():
    [tapes] = qv.circuits(X, method=METHOD)
    assert (
        digest("", [gate for tape in tapes for gate in tape.operations])[:16] == "eb4563e5c550545d"
    )


def test_a_journal_and_a_budget_count_each_twirl(tmp_path):
    device = Sampler()
    options = {"method": METHOD, "device": device, "journal": tmp_path / "run.sqlite"}
    with pytest.raises(ValueError, match="needs 18 circuits"):
        qv.variance(TABLE, budget=qv.Budget(circuits=17), **options)
    first, again = (qv.variance(TABLE, budget=qv.Budget(18, 600), **options) for _ in range(2))
    assert len(device.tapes) == 18 and first.counts().equals(again.counts())


@pytest.mark.parametrize(("name", "shots"), [("garnet", 300), ("forte", 30)])
def test_braket_is_sent_the_twirls_that_cost_counts(name, shots, monkeypatch, tmp_path):
    service = Service(monkeypatch, name)
    options = {"method": qv.Robust(2, shots, twirls=3), "device": service.device()}
    cost = qv.cost(TABLE, **options)
    for _ in range(2):
        estimate = qv.variance(TABLE, journal=tmp_path / "run.sqlite", **options)
    assert service.shots == [100] * 18  # Forte takes no fewer
    assert (cost.circuits, cost.shots, cost.tasks) == (18, 1800, len(service.tasks))
    assert (len(service.tasks) < 18) == (name == "garnet")  # which takes program sets
    assert_allclose(estimate.value, TABLE.var(axis=0), rtol=0.05)


@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.mixed"])
def test_an_ideal_device_gives_the_same_counts_however_it_is_simulated(device):
    method = qv.Robust(8, 205, twirls=4)
    estimate = qv.variance(X, method=method, device=device, seed=0)
    assert estimate.converged and estimate.low < X.var() < estimate.high
    assert estimate.counts().equals(qv.variance(X, method=method, seed=0).counts())


def test_without_twirls_nothing_shows_them():
    old = qv.Robust(8, 50)
    del vars(old)["twirls"]  # as in a released pickle
    old = pickle.loads(pickle.dumps(old))
    assert old == qv.Robust(8, 50, twirls=0) and repr(old) == "Robust(depth=8, shots=50)"
    assert repr(METHOD) == "Robust(depth=2, shots=100, twirls=3)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"twirls": -1}, "twirls"),
        ({"twirls": 2.5}, "twirls"),
        ({"twirls": True}, "twirls"),
        ({"twirls": 11, "shots": 10}, "fewer twirls or more shots"),
        ({"twirls": 10**9, "shots": 10**9}, "at most 1,000"),
    ],
)
def test_bad_twirls_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qv.Robust(**arguments)
