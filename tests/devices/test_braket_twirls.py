"""AWS's compiler may cancel twirls. Barriers stop it, and without them no interval counts on it."""

import hashlib
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from braket.circuits import Gate, Noise
from braket.circuits.noise_model import GateCriteria, NoiseModel
from mock_braket import Service, by_brakets_simulator, probabilities
from numpy.testing import assert_allclose

import qvarpl as qv

X = [2.0, 5, 11]
TWIRLED = qv.Robust(1, 200, twirls=2)

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge", "ignore:.*noise-free")


def sources(service):
    return [source for task in service.tasks for source in task["sources"]]


def drifting():
    return NoiseModel().add_noise(Noise.BitFlip(0.01), GateCriteria(Gate.CNot))


@pytest.mark.parametrize("name", ["garnet", "cepheus"])
@pytest.mark.parametrize("route", ["text", "sdk", "transform"])
def test_each_twirled_cnot_stands_between_barriers(route, name, monkeypatch):
    service = Service(monkeypatch, name)
    device = service.device(list("cab"), **{"noise_model": NoiseModel()} if route == "sdk" else {})
    if route == "transform":
        device = qml.transforms.merge_rotations(device)
    with warnings.catch_warnings(action="error", category=qv.NoiseWarning):
        qv.variance(X, method=TWIRLED, device=device)
    for source in sources(service):
        lines = source.split("\n")
        cnots = [k for k, line in enumerate(lines) if line.startswith("cnot")]
        assert cnots and source.count("barrier") == 2 * len(cnots)
        assert all(
            lines[k - 1] == lines[k + 1] == lines[k].replace("cnot", "barrier") for k in cnots
        )
    assert_allclose(by_brakets_simulator(source), probabilities(source), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "method", "settings"),
    [
        ("garnet", qv.Robust(1), {}),
        ("forte", qv.Robust(1), {}),
        ("sv1", TWIRLED, {}),
        ("dm1", TWIRLED, {"noise_model": drifting()}),
        ("forte", TWIRLED, {"verbatim": True}),
    ],
)
def test_no_barrier_and_no_warning_where_no_twirl_is_at_risk(name, method, settings, monkeypatch):
    service = Service(monkeypatch, name)
    if "verbatim" in settings:
        service.document["paradigm"]["nativeGateSet"] = ["h", *"xyz", "rx", "ry", "rz", "cnot"]
    with warnings.catch_warnings(action="error", category=qv.NoiseWarning):
        qv.variance(X, method=method, device=service.device(**settings))
    assert "barrier" not in str(sources(service))


def test_without_barriers_the_intervals_are_those_of_a_run_without_twirls(monkeypatch):
    """Every circuit has exactly its expected counts here, so the twirls show no scatter."""

    def faded(program, shots, random):
        source = program["source"]
        signal = 0.99 ** source.count("cnot")
        counts = shots * (signal * probabilities(source) + (1 - signal) / 4)
        outcomes = np.repeat(range(4), np.diff(np.round(np.cumsum([0, *counts]))).astype(int))
        return {"measurements": [[*divmod(int(k), 2)] for k in outcomes], "measuredQubits": [0, 1]}

    def interval(name, twirls):
        device = Service(monkeypatch, name).device()
        estimate = qv.variance(X, method=qv.Robust(4, 4000, twirls), device=device)
        return estimate.high - estimate.low

    monkeypatch.setattr("mock_braket._sample", faded)
    with pytest.warns(qv.NoiseWarning, match="may cancel the twirls"):
        unprotected = interval("forte", 4)
    assert unprotected == pytest.approx(interval("forte", 0), rel=0.02)
    assert interval("garnet", 4) < 0.95 * unprotected


def test_the_bill_counts_the_bytes_of_barriers(monkeypatch):
    monkeypatch.setattr("qvarpl._devices.braket.packing._MOST_BYTES", 12_000)
    service = Service(monkeypatch)
    options = {"method": qv.Robust(2, 100, twirls=10), "device": service.device()}
    qv.variance(X, **options)
    assert 1 < len(service.tasks) <= qv.cost(X, **options).tasks
    assert max(len(json.dumps(task["sources"])) for task in service.tasks) < 12_000


def test_a_journal_from_before_the_barriers_resumes_with_nothing_sent_twice(monkeypatch, tmp_path):
    """Version 0.2.0 finished one job on Garnet, and got no answer to the request of another."""
    service = Service(monkeypatch)
    journal = shutil.copy(Path(__file__).parents[1] / "stored/journal-2-twirls.sqlite", tmp_path)
    options = {"method": qv.Robust(2, 200, 2), "device": service.device(), "journal": journal}
    assert qv.variance(X, **options).value == pytest.approx(14.034979) and not service.calls

    service.fails = lambda number, place: "Drift" if (number, place) == (0, 0) else None
    qv.variance([3, 4, 9], **options)
    repeated, retry = ("".join(task["sources"]) for task in service.tasks)
    # The service takes a token again only with the same request.
    assert hashlib.sha256(repeated.encode()).hexdigest().startswith("6c0f654ca2ad0a17")
    assert service.batches == [6, 1] and "barrier" in retry
