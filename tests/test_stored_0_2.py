"""What version 0.2.0, at commit 866f23e, pickled and kept in journals on the simulators."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import released
from numpy.testing import assert_allclose
from reference import good_probability, phase_law

import qvarpl as qv

STORED = Path(__file__).parent / "stored"

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore:.*did not converge"),
]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((STORED / "format-2-release-0.2.pickle").read_bytes())


@pytest.mark.parametrize("name", released.SIMULATORS)
def test_a_journal_of_a_simulator_resumes_with_nothing_sent(name, tmp_path):
    expected = json.loads((STORED / "journal-2-simulators.json").read_text())[name]
    journal = shutil.copy(STORED / f"journal-2-{name}.sqlite", tmp_path)
    device = released.SIMULATORS[name]()
    for title, job in released.simulator_jobs(name, device=device, journal=journal):
        with qml.Tracker(device) as tracker:
            counts = job().counts()
        assert not tracker.totals, title
        assert counts["count"].tolist() == expected[title], title


def test_observables_and_their_parts(stored):
    for name, observable in stored["observables"].items():
        found = [f(observable, method=qv.Exact()).value for f in (qv.mean, qv.variance)]
        assert_allclose(found, stored["moments"][name], err_msg=name)
        for p, moment in zip(stored["parts"][name], found, strict=True):
            tape = qml.tape.QuantumScript([p.prepare], [qml.probs(p.wires)])
            [probs] = qml.execute([tape], qml.device("default.qubit"))
            assert p.offset + p.scale * p.probability(probs) == pytest.approx(moment), name


@pytest.mark.parametrize("name", ["lightning", "default", "mixed", "shots"])
def test_qnodes(stored, name):
    x, oracle = [1.0, 2, 4, 9], "compact" if name == "default" else "direct"
    expected = phase_law(good_probability(x, oracle), 3)
    assert_allclose(stored["qnodes"][name](x), expected, atol=0.02 if name == "shots" else 1e-9)


def test_results_and_methods(stored):
    assert stored["methods"] == [*released.METHODS, qv.Robust(3, 100, twirls=2), qv.Exact()]
    for estimate in stored["estimate"], stored["from counts"]:
        assert estimate.counts().to_dict("list") == stored["counts"]
        assert estimate.statistic == "mean" and "mean" in repr(estimate)
        assert_allclose(estimate.value, released.TABLE.mean(axis=0), atol=0.2)
    assert stored["cost"].qubits == 4 and "queries" in repr(stored["cost"])
    assert stored["functions"] == [
        *(qv.mean, qv.from_counts, qv.problem, qv.qvar_qnode, qv.Estimate),
        *(qv.methods.Request, qv.methods.Goal),
    ]


def test_estimators(stored):
    assert stored["hqfs"].get_support().tolist() == [True, False, True]
    assert stored["hqfs"].estimate_.counts()["count"].sum() > 0
    assert np.flatnonzero(stored["qoda"].predict(released.RECORDS)).tolist() == [5]
