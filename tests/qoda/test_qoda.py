import os
import pickle
import re

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose, assert_array_equal
from pyod.models.abod import ABOD
from pyod.models.base import BaseDetector
from pyod.models.iforest import IForest
from reference import ORACLES, qoda_score, qoda_scores
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

import qvarpl as qv

P = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [6, 6]])
CLOUD = np.random.default_rng(0).normal(size=(60, 3))
NEW = np.random.default_rng(1).normal(size=(9, 3)) * 2


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("circuit", ["records", "differences"])
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_both_circuits_equal_the_definition(oracle, circuit, device):
    data = P[1:, : 1 if oracle == "paper" else 2]
    options = {"circuit": circuit, "oracle": oracle, "device": device, "method": qv.Exact()}
    detector = qv.QODA(radius=1.5, **options).fit(data)
    assert_allclose(detector.variances_, qoda_scores(data, 1.5), rtol=1e-9)
    assert_array_equal(detector.decision_scores_, -detector.variances_)


@pytest.mark.parametrize("circuit", ["records", "differences"])
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_every_method_finds_the_outlier(circuit, device):
    for method in qv.Sampling(), qv.QPE(4), qv.MLQPE(3), qv.Ladder(16), qv.Iterative(0.2), qv.FAE():
        detector = qv.QODA(0.2, circuit=circuit, device=device, method=method, random_state=0)
        assert detector.fit(P).labels_.tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("neighbours", [None, 5])
def test_new_records_and_neighbours_equal_the_definition(neighbours):
    def score(pivot, others):
        order = np.argsort(np.linalg.norm(others - pivot, axis=1))
        return qoda_score(pivot, others[order[:neighbours]])

    detector = qv.QODA(radius=1.0, n_neighbors=neighbours, method=qv.Exact()).fit(CLOUD)
    expected = [score(x, np.delete(CLOUD, p, axis=0)) for p, x in enumerate(CLOUD)]
    assert_allclose(detector.variances_, expected, rtol=1e-9)
    assert_allclose(-detector.decision_function(NEW), [score(x, CLOUD) for x in NEW], rtol=1e-9)


def test_a_method_too_coarse_to_rank_says_so():
    detector = qv.QODA(method=qv.QPE(2), oracle="paper", random_state=0)
    with pytest.warns(UserWarning, match=r"too coarse: it reads 9 of 9.*Adaptive"):
        assert not detector.fit(NEW).labels_.any()
    exact = qv.QODA(method=qv.Exact()).fit(NEW)
    assert_array_equal(detector.set_params(method=qv.Adaptive()).fit(NEW).labels_, exact.labels_)


def test_the_pyod_contract():
    detector = qv.QODA(contamination=0.2)
    with pytest.raises(NotFittedError):
        detector.decision_function(P)
    assert isinstance(detector.fit(P), BaseDetector)
    assert detector.labels_.tolist() == detector.predict(P).tolist() == [0, 0, 0, 0, 1]
    assert detector.predict_proba(P)[:, 1].argmax() == 4
    assert detector.predict_confidence(P).shape == (5,)
    new = NEW[:, :2]
    twin = pickle.loads(pickle.dumps(detector))
    assert_array_equal(twin.decision_function(new), detector.decision_function(new))
    with pytest.raises(ValueError, match="expecting 2 features"):
        detector.predict(NEW)


def test_duplicates_leave_one_copy_out():
    data = np.vstack([P, np.zeros((3, 2))])
    exact = qv.QODA(radius=1.0, method=qv.Exact()).fit(data)
    assert_allclose(exact.variances_, qoda_scores(data), rtol=1e-9)
    detector = qv.QODA(0.3).fit(data)
    assert np.isfinite(detector.decision_scores_).all() and detector.decision_scores_.argmax() == 4
    assert_array_equal(detector.decision_function(-(0 - data)), detector.decision_scores_)
    with pytest.warns(UserWarning, match="Raise n_neighbors"):
        qv.QODA(n_neighbors=3).fit(data)


def test_integers_and_frames_give_the_same_scores():
    floats, *others = (
        qv.QODA(random_state=0).fit(data).decision_scores_
        for data in (P, P.astype(np.int64), pd.DataFrame(P, columns=["u", "v"]))
    )
    assert_array_equal(others, [floats, floats])


@pytest.mark.parametrize("options", [{}, {"max_samples": 2, "n_estimators": 3}], ids=str)
@pytest.mark.parametrize("index", [[*"vwxyz"], [9, 7, 7, 3, 0], pd.date_range("2024", periods=5)])
def test_results_and_errors_keep_a_frames_index(options, index):
    frame = pd.DataFrame(P, index)
    detector = qv.QODA(random_state=0, **options).fit(frame)
    assert list(detector.estimate_.to_frame().index) == list(index)
    assert set(detector.estimate_.counts()["column"]) == set(index)
    with pytest.raises(ValueError, match=re.escape(f"Record {frame.index.tolist()[4]!r} of X")):
        detector.predict(frame.replace(6, np.nan))


def test_unfinished_scores_name_the_records_that_were_asked_for():
    detector = qv.QODA(method=qv.Sampling()).fit(P)
    asked = np.vstack([P[0], [9, 9], P[1], [-9, 9]])
    for X, missing in (asked, [1, 3]), (pd.DataFrame(asked, [*"abcd"]), ["b", "d"]):
        with pytest.raises(qv.IncompleteError) as caught:
            detector.set_params(device=Recorder(0, OSError())).decision_function(X)
        assert caught.value.missing == missing


def test_fit_leaves_the_parameters_and_the_data_alone():
    data = P.copy()
    detector = qv.QODA(0.2, n_neighbors=10).fit(data)
    data[:] = 0
    assert detector.get_params()["n_neighbors"] == clone(detector).n_neighbors == 10
    assert detector.predict(P).tolist() == [0, 0, 0, 0, 1]


def test_the_papers_threshold_rule_includes_equality():
    variances = qv.QODA(random_state=0).fit(CLOUD).variances_
    cut = np.sort(variances)[20]
    detector = qv.QODA(threshold=cut, random_state=0).fit(CLOUD)
    assert_array_equal(detector.labels_, variances <= cut)
    assert_array_equal(detector.predict(CLOUD), detector.labels_)
    assert np.median(detector.predict_confidence(CLOUD)[detector.labels_ == 1]) > 0.9


@pytest.mark.parametrize("method", [qv.Exact(), qv.MLQPE(), qv.Ladder()], ids=repr)
@pytest.mark.parametrize("neighbours", [None, 5])
def test_a_score_does_not_depend_on_its_batch(method, neighbours):
    detector = qv.QODA(n_neighbors=neighbours, method=method, random_state=0).fit(CLOUD)
    together = detector.decision_function(np.vstack([CLOUD[:3], NEW]))[3:]
    assert_array_equal([detector.decision_function([x])[0] for x in NEW], together)


@pytest.mark.parametrize("neighbours", [None, 5])
def test_auto_radius_ignores_units_and_origin(neighbours):
    plain, *moved = (
        qv.QODA(n_neighbors=neighbours, random_state=0).fit(CLOUD * unit + origin).variances_
        for unit, origin in [(1, 0), (1e3, -7e4), (1e-200, 0), (1e200, 1e200)]
    )
    assert_allclose(moved, [plain] * 3, rtol=1e-6)


@pytest.mark.parametrize("neighbours", [None, 5])
def test_an_absurdly_far_record_is_an_outlier(neighbours):
    detector = qv.QODA(n_neighbors=neighbours, random_state=0).fit(CLOUD)
    assert detector.decision_function([[1e300, 0, 0]]).tolist() == [0]


def test_neighbours_find_local_outliers_and_spare_a_dense_cluster():
    rng = np.random.default_rng(0)
    ring = 0.1 * np.column_stack([np.cos(range(5)), np.sin(range(5))])
    data = np.vstack([rng.normal(0, 0.01, (60, 2)), rng.normal(15, 2, (200, 2)), ring * 9])
    scores = qv.QODA(n_neighbors=10, random_state=0).fit(data).decision_scores_
    assert roc_auc_score(np.arange(265) >= 260, scores) > 0.95
    assert roc_auc_score(np.arange(260) < 60, scores[:260]) < 0.6


@pytest.mark.parametrize(
    "options",
    [
        {"contamination": 0.7},
        {"contamination": np.float32(0.1)},
        {"threshold": -1},
        {"radius": 0},
        {"radius": "big"},
        {"n_neighbors": 1},
        {"circuit": "angles"},
        {"random_state": "x"},
    ],
    ids=str,
)
def test_bad_parameters(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        qv.QODA().set_params(**options).fit(P)


@pytest.mark.parametrize("neighbours", [None, 2])
def test_cost_matches_the_tracker(neighbours):
    device = qml.device("lightning.qubit")
    detector = qv.QODA(n_neighbors=neighbours, method=qv.Ladder(3), device=device)
    with qml.Tracker(device) as tracker:
        estimate = detector.fit(P).estimate_
    cost = detector.cost(P)
    assert (cost.circuits, cost.shots) == (tracker.totals["executions"], tracker.totals["shots"])
    assert (cost.qubits, cost.queries) == (estimate.qubits, estimate.queries.sum())


@pytest.mark.skipif("QVARPL_ODDS" not in os.environ, reason="QVARPL_ODDS is not set")
@pytest.mark.slow
def test_accuracy_beside_abod_and_iforest():
    areas = []
    for name in "lympho", "glass", "wbc", "cardio", "letter", "pendigits":
        X, y = qv.datasets.load_odds(name)
        detectors = qv.QODA(random_state=0), ABOD(), IForest(random_state=0)
        scores = (np.nan_to_num(d.fit(scale(X)).decision_scores_) for d in detectors)
        areas.append([roc_auc_score(y, score) for score in scores])
    qoda, abod, iforest = np.mean(areas, axis=0)
    assert qoda > abod and qoda > iforest - 0.03
