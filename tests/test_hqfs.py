import copy
import pickle

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ORACLES
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.feature_selection import VarianceThreshold
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import minmax_scale
from sklearn.utils.estimator_checks import check_estimator

import qvarpl as qv

X = np.array([[0, 2.0, 1], [0, 2.1, 5], [0, 1.9, 9], [0, 2.0, 3]])
METHODS = [
    qv.Exact(),
    qv.Sampling(),
    qv.QPE(3),
    qv.MLQPE(3),
    qv.Ladder(8),
    qv.Iterative(),
    qv.FAE(),
]


def test_scikit_learns_conformance_checks():
    results = check_estimator(qv.HQFS(), on_fail=None, on_skip=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_a_drop_in_for_variance_threshold():
    wine = load_wine(as_frame=True).data
    ours, theirs = qv.HQFS(1.0, method=qv.Exact()).fit(wine), VarianceThreshold(1.0).fit(wine)
    assert_allclose(ours.variances_, theirs.variances_, rtol=1e-9)
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
    assert wine.columns[ours.ranking_ == 1][0] == "proline"
    assert list(ours.estimate_.to_frame().index) == list(wine.columns)


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_every_method_oracle_and_execution(oracle, device):
    for method in METHODS:
        selector = qv.HQFS(0.5, method=method, oracle=oracle, device=device, random_state=0)
        assert selector.fit(X).get_support().tolist() == [False, False, True]


def test_constant_and_missing_columns_are_always_dropped():
    data = np.column_stack([np.full(10, 0.1), np.full(10, np.nan), [1, np.nan, 3, *[np.nan] * 7]])
    for seed, method in enumerate(METHODS):
        selector = qv.HQFS(method=method, random_state=seed).fit(data)
        assert selector.get_support().tolist() == [False, False, True]
        rough = isinstance(method, qv.Iterative)  # it stops once the threshold is cleared
        assert_allclose(selector.variances_, [0, np.nan, 1], rtol=0.2 if rough else 0.02)
        assert selector.ranking_.tolist() == [2, 3, 1] and not selector.undecided_.any()


def test_a_variance_equal_to_the_threshold_is_dropped():
    data = np.column_stack([[2, 5, 11], [0, 0, 99]])
    for encoding in "amplitude", "rotation":
        selector = qv.HQFS(14, method=qv.Exact(), encoding=encoding).fit(data)
        assert selector.get_support().tolist() == [False, True]


def test_undecided_marks_intervals_that_straddle_the_threshold():
    selector = qv.HQFS(8.75, method=qv.Sampling(100), random_state=0).fit(np.hstack([X, 9 * X]))
    assert selector.undecided_.tolist() == [False, False, True, False, False, False]


def test_sparse_input_is_densified_a_chunk_at_a_time(monkeypatch):
    column = sparse.csr_matrix([[0], [0], [0], [4]])
    selector = qv.HQFS(method=qv.Exact())
    assert sparse.issparse(selector.fit_transform(column))
    assert selector.variances_ == pytest.approx([3])

    data = sparse.random_array((4096, 300), density=0.01, rng=0, format="csr")
    truth, sizes, toarray = data.toarray().var(axis=0), [], sparse.csr_array.toarray
    monkeypatch.setattr(
        sparse.csr_array, "toarray", lambda a: sizes.append(a.shape[0]) or toarray(a)
    )
    assert_allclose(selector.fit(data).variances_, truth, rtol=1e-9)
    assert sum(sizes) == 300 and max(sizes) <= 64


@pytest.mark.parametrize(("threshold", "message"), [(-0.5, "non-negative"), (99, "No feature")])
def test_senseless_thresholds(threshold, message):
    with pytest.raises(ValueError, match=message):
        qv.HQFS(threshold).fit(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "too coarse: every estimate is 0.*Adaptive\\(\\)\\.$"),
        ({"threshold": 0}, "too coarse: every estimate is 0"),
        ({"threshold": 9}, "too coarse.*and a threshold below"),
        ({"threshold": 0.45, "method": qv.MLQPE(4, 100)}, "too coarse"),
        ({"threshold": 9, "method": qv.Exact()}, "Lower the threshold"),
    ],
)
def test_an_empty_selection_names_its_cause(options, message):
    options = {"threshold": 0.08, "method": qv.QPE(4), "random_state": 0} | options
    selector = qv.HQFS(oracle="paper", encoding="rotation", **options)
    with pytest.raises(ValueError, match=message):
        selector.fit(qv.datasets.synthetic("synth_1")[0])


def test_the_advice_for_a_coarse_method_works():
    data, informative = qv.datasets.synthetic("synth_1")
    options = {"oracle": "paper", "encoding": "rotation", "random_state": 0}
    selector = qv.HQFS(0.08, method=qv.Adaptive(), **options).fit(data)
    assert_array_equal(selector.get_support(), informative)


def test_no_threshold_is_advised_for_constant_features():
    with pytest.raises(ValueError, match="no threshold keeps one"):
        qv.HQFS().fit([[1, np.nan], [1, np.nan]])


def test_pandas_output_keeps_names_index_and_dtypes():
    frame = pd.DataFrame(
        {
            "flat": 1.0,
            "id": 2**62 + np.arange(3),
            "n": pd.array([1, None, 9]),
            "f": np.float32([0, 1, 5]),
        },
        index=list("xyz"),
    )
    kept = qv.HQFS().set_output(transform="pandas").fit_transform(frame)
    pd.testing.assert_frame_equal(kept, frame.drop(columns="flat"))


def test_grid_search():
    pipeline = make_pipeline(qv.HQFS(random_state=0), GaussianNB())
    search = GridSearchCV(pipeline, {"hqfs__threshold": [1000, 0.01]}, cv=2, error_score="raise")
    assert search.fit(*load_wine(return_X_y=True)).best_params_ == {"hqfs__threshold": 0.01}


def test_a_device_in_the_fitted_state():
    used = qml.device("lightning.qubit", wires=8)
    qml.QNode(lambda: qml.probs(0), used)()
    for device in "lightning.qubit", used:
        selector = qv.HQFS(0.5, device=device, random_state=0).fit(X)
        for twin in pickle.loads(pickle.dumps(selector)), copy.deepcopy(selector):
            assert_array_equal(twin.transform(X), X[:, 2:])
            assert_array_equal(twin.fit(X).variances_, selector.variances_)
        assert clone(selector).device is device


def test_iterative_stops_once_the_threshold_is_cleared():
    breast, method = minmax_scale(load_breast_cancer().data, (-1, 1)), qv.Iterative()
    selector = qv.HQFS(0.05, method=method, random_state=0).fit(breast)
    assert np.mean(selector.get_support() == (breast.var(axis=0) > 0.05)) > 0.95
    assert selector.estimate_.queries.sum() < qv.variance(breast, method=method).queries.sum() / 2


def test_a_table_past_the_limits_is_refused_before_it_is_copied():
    with pytest.raises(ValueError, match="40 qubits"):
        qv.HQFS().fit(np.broadcast_to(1, (2**40, 2)))


def test_cost_and_budget():
    assert qv.HQFS(oracle="compact").cost(X) == qv.cost(X, oracle="compact")
    with pytest.raises(ValueError, match="budget"):
        qv.HQFS(budget=qv.Budget(circuits=2)).fit(X)
