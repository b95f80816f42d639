"""QODA on records as they come: rounded, extreme, and cut by a threshold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import qoda_score, qoda_scores
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qvarpl as qv
from qvarpl._qoda import copies

P = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [6, 6]])
PLANTED = [[8, 8, 8], [-8, 7, 0], [0, -9, 8]]
X = np.vstack([np.random.default_rng(0).normal(size=(37, 3)), PLANTED])
VIEWS = [{}, {"n_neighbors": 5}, {"max_samples": 8, "n_estimators": 4}]
ROUNDINGS = {
    "float32": lambda data: data.astype(np.float32).astype(float),
    "six decimals": lambda data: data.round(6),
}


def exact(*args, **options):
    return qv.QODA(*args, method=qv.Exact(), random_state=0, **options)


def test_a_pca_applied_again_does_not_hide_an_outlier():
    assert make_pipeline(PCA(2), qv.QODA(0.2)).fit(P).predict(P).tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("view", VIEWS, ids=str)
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (2e-5, 0), (1e7, 0), (1, 1e5)])
def test_a_rounded_record_keeps_its_score(view, rounding, unit, origin):
    data = X * unit + origin
    rounded = ROUNDINGS[rounding](data)
    for training, asked in (data, rounded), (rounded, data):
        detector = exact(**view).fit(training)
        assert_array_equal(detector.decision_function(asked), detector.decision_scores_)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("last", [[3, 3, 3], [-99999.9, 0, 0]])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_rounding_before_a_pipeline(rounding, last, unit):
    data = (np.vstack([X[1:], last]) + 10) * unit
    pipeline = make_pipeline(StandardScaler(with_std=False), PCA(), exact()).fit(data)
    scores = pipeline.decision_function(ROUNDINGS[rounding](data))
    assert_array_equal(scores, pipeline[-1].decision_scores_)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-9, 1e-200, 1e200])
def test_a_close_record_is_still_new_in_any_units(unit):
    new = np.array([[0.01, 0], [0.3, 0.2], [6, 6.005]])
    detector = exact().fit(P * unit)
    expected = [qoda_score(x, P, detector.radius_ / unit) for x in new]
    assert_allclose(-detector.decision_function(new * unit), expected, rtol=1e-9)


def test_a_far_cluster_does_not_swallow_new_records():
    data, new = np.vstack([X, X[:20] + 1e9]), X[20:] + 1e9
    assert (copies.up_to_rounding(new, data, typical=1.0) == -1).all()


def test_a_match_does_not_depend_on_the_batch():
    rng = np.random.default_rng(0)
    data = np.vstack([X, X[:5], X[:5] + 1e-5, X[:5] * 1e6])
    asked = data + rng.normal(size=data.shape) * 10.0 ** rng.integers(-8, 0, (len(data), 1))
    together = copies.up_to_rounding(asked, data, typical=1.0)
    assert 10 < np.count_nonzero(together >= 0) < len(data) - 10
    assert [copies.up_to_rounding(row[None], data, 1.0)[0] for row in asked] == together.tolist()


@pytest.mark.parametrize("view", VIEWS, ids=str)
@pytest.mark.parametrize("code", [-999, -9999, 1e20, -np.finfo(float).max])
def test_an_extreme_record_hides_no_outlier(view, code):
    data = np.vstack([X, [code, 0, 0]])
    detector = qv.QODA(0.1, random_state=0, **view).fit(data)
    assert np.flatnonzero(detector.labels_).tolist() == [37, 38, 39, 40]
    assert_array_equal(detector.predict(data), detector.labels_)


@pytest.mark.parametrize("neighbours", [None, 5, 100])
@pytest.mark.parametrize("codes", [[-9999], [-9999] * 4, [999, -1e6, 1e30, 1e300]], ids=str)
def test_extreme_records_do_not_set_the_radius(neighbours, codes):
    data = np.vstack([np.column_stack([codes, X[: len(codes), 1:]]), X])
    with_them, without = (exact(n_neighbors=neighbours).fit(d).radius_ for d in (data, X))
    assert with_them == pytest.approx(without, rel=1e-12)


def test_without_extreme_records_every_record_sets_the_radius():
    rng = np.random.default_rng(0)
    clusters = np.vstack([X[:28] * 1e-3, X[28:] * 1e-3 + 50])
    mostly_zero = np.vstack([np.zeros((36, 3)), np.eye(3), np.ones(3)])
    for data in P, X, clusters, mostly_zero, rng.lognormal(size=(40, 3)):
        assert exact().fit(data).radius_ == pytest.approx(0.2 * np.sqrt(data.var(axis=0).sum()))


@pytest.mark.parametrize("far", [1e20, 1e300])
@pytest.mark.parametrize("options", [{"n_neighbors": 3}, {}, {"radius": 1.0}], ids=str)
def test_the_order_of_rows_costs_no_precision(far, options):
    first, last = np.vstack([[far, far], P]), np.vstack([P, [far, far]])
    for method in qv.Exact(), qv.MLQPE():
        detector = qv.QODA(method=method, random_state=0, **options)
        ahead, behind = (detector.fit(data).variances_ for data in (first, last))
        assert_allclose(np.roll(ahead, -1), behind, atol=1e-14)
        assert ahead[1:].min() > 1e-5


def test_scores_beside_an_extreme_record_equal_the_definition():
    data = np.vstack([[1e20, 1e20], P])
    assert_allclose(exact(radius=1.0).fit(data).variances_, qoda_scores(data), atol=1e-14)


class Quantile:
    """The part of a PyThresh thresholder that PyOD uses."""

    def fit(self, scores):
        self.thresh_ = np.quantile(scores, 0.7)
        self.labels_ = self.predict(scores)

    def predict(self, scores):
        return (scores > self.thresh_).astype(int)


@pytest.mark.filterwarnings("ignore:The cost of rejection")
def test_pyods_methods_use_the_share_that_was_flagged():
    plain = exact(0.3).fit(X)
    cut = np.sort(plain.variances_)[11]
    for detector in exact(threshold=cut), exact(Quantile(), threshold=cut):
        before = detector.fit(X).get_params()
        assert_array_equal(detector.predict(X), plain.labels_)
        assert_array_equal(detector.predict_confidence(X), plain.predict_confidence(X))
        assert detector.compute_rejection_stats(T=4) == plain.compute_rejection_stats(T=4)
        ours, theirs = (d.predict_with_rejection(X, 4, True) for d in (detector, plain))
        assert ours[0].tolist() == theirs[0].tolist() and ours[1] == theirs[1]
        assert detector.rejection_threshold_ == plain.rejection_threshold_
        assert detector.get_params() == before


def test_a_threshold_overrides_a_thresholder():
    detector = exact(Quantile(), threshold=0.0).fit(X)
    assert not detector.predict(X).any()
    with pytest.raises(ValueError, match="flags no training record"):
        detector.compute_rejection_stats()


def test_a_thresholder_alone_decides():
    detector = exact(Quantile()).fit(X)
    detector.threshold_ = 0.5  # PyThresh gives it on a scale of its own
    assert detector.predict(X).sum() == 12


@pytest.mark.parametrize("call", ["fit", "cost", "decision_function", "predict"])
@pytest.mark.parametrize(
    "records", [np.where(P == 6, np.nan, P), np.where(P == 6, np.inf, P), np.ma.masked_equal(P, 6)]
)
def test_a_record_with_a_gap_is_refused_by_name(call, records):
    detector = qv.QODA(method=qv.Exact()).fit(np.ma.array(P))
    with pytest.raises(ValueError, match=r"Record 4 of X.*Impute"):
        getattr(detector, call)(records)
