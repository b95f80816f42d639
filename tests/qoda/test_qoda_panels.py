"""QODA with `max_samples` and `n_estimators`."""

import pickle
import warnings
from itertools import combinations

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import qoda_score, qoda_scores
from scipy.stats import gmean
from sklearn.base import clone

import qvarpl as qv

P = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [6, 6]])
CLOUD = np.random.default_rng(0).normal(size=(40, 3))
NEW = np.random.default_rng(1).normal(size=(9, 3)) * 2


def panelled(**options):
    return qv.QODA(**{"max_samples": 8, "n_estimators": 3, "random_state": 0} | options)


def by_definition(detector, data, pivot, training):
    """Return the geometric mean over a fitted detector's panels."""
    variances = []
    for rows in detector._panel_rows:
        *members, spare = data[rows].tolist()
        if training and pivot.tolist() in members:
            members.remove(pivot.tolist())
            members.append(spare)
        members.sort(key=lambda member: np.linalg.norm(member - pivot))
        variances.append(qoda_score(pivot, members[: detector.n_neighbors], detector.radius_))
    return gmean(variances)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_estimators": 1},
        {"n_neighbors": 4},
        {"n_neighbors": 20},
        {"circuit": "differences", "max_samples": 3},
        {"device": "lightning.qubit", "max_samples": 3, "n_estimators": 2},
    ],
    ids=str,
)
def test_scores_equal_the_definition(options):
    data = np.vstack([CLOUD[:20], CLOUD[:10]])
    detector = panelled(radius=1.0, method=qv.Exact(), **options).fit(data)
    for pivots, training in (data, True), (NEW, False):
        expected = [by_definition(detector, data, pivot, training) for pivot in pivots]
        assert_allclose(-detector.decision_function(pivots), expected, rtol=1e-9)


def test_all_pivots_share_one_panel_and_none_sees_itself():
    data = CLOUD[:7]
    detector = qv.QODA(radius=1.0, max_samples=3, method=qv.Exact()).fit(data)
    seen = [
        next(
            set(rows)
            for rows in combinations(range(7), 3)
            if np.isclose(qoda_score(pivot, data[list(rows)]), variance, rtol=1e-9, atol=0)
        )
        for pivot, variance in zip(data, detector.variances_, strict=True)
    ]
    panel = max(seen, key=seen.count)
    assert seen.count(panel) == 4
    assert all(p not in rows and panel - {p} <= rows for p, rows in enumerate(seen))


@pytest.mark.parametrize("max_samples", [4, 5, 1000, 1.0, "auto", None])
@pytest.mark.parametrize("n_estimators", [1, 2])
def test_a_panel_of_all_the_others_gives_the_full_score(max_samples, n_estimators):
    options = {"max_samples": max_samples, "n_estimators": n_estimators}
    detector = qv.QODA(radius=1.0, method=qv.Exact(), **options).fit(P)
    assert_allclose(detector.variances_, qoda_scores(P), rtol=1e-9)
    assert clone(detector).max_samples == max_samples


@pytest.mark.parametrize(
    ("max_samples", "qubits"), [(8, 3), (np.int64(9), 4), (0.016, 4), (1e-9, 1), ("auto", 8)]
)
def test_the_panel_sets_the_width(max_samples, qubits):
    detector = qv.QODA(max_samples=max_samples, method=qv.Sampling())
    assert detector.cost(np.zeros((1000, 1))).qubits == qubits + 1


@pytest.mark.parametrize(
    "options",
    [{"max_samples": bad} for bad in (0, 1, -3, True, 0.0, 1.5, 8.0, np.nan, "all", [8])]
    + [{"n_estimators": bad} for bad in (0, 2.0, None, True)],
    ids=str,
)
def test_bad_parameters(options):
    for call in qv.QODA.fit, qv.QODA.cost:
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            call(qv.QODA(**options), P)


@pytest.mark.parametrize("options", [{}, {"n_neighbors": 4}, {"random_state": None}], ids=str)
def test_scores_repeat_in_any_batch_and_after_pickling(options):
    detector = panelled(**options).fit(CLOUD)
    assert_array_equal(detector.predict(CLOUD), detector.labels_)
    together = detector.decision_function(np.vstack([CLOUD[:3], NEW]))[3:]
    twin = pickle.loads(pickle.dumps(detector))
    assert_array_equal([twin.decision_function([x])[0] for x in NEW], together)


@pytest.mark.parametrize(
    ("records", "options", "limit"),
    [
        (200, {"max_samples": 8, "n_estimators": 10**6}, "10,000"),
        (200, {"n_estimators": 10**30}, "10,000"),
        (10**5, {"max_samples": 8, "n_estimators": 10**4}, "67,108,864"),
        (10**5, {"n_neighbors": 10**9}, "1,073,741,824"),
        (10**6, {"max_samples": 10**30}, "65,536"),
    ],
)
def test_a_fit_past_a_limit_is_refused_before_its_work(records, options, limit, monkeypatch):
    monkeypatch.delattr("qvarpl._qoda.panels.Panels.drawn")
    with pytest.raises(ValueError, match=f"limit.* is {limit}"):
        qv.QODA(**options).fit(np.zeros((records, 2)))


def test_new_records_meet_the_limits_too(monkeypatch):
    detector = panelled().fit(CLOUD)
    monkeypatch.setattr("qvarpl._qoda.limits._MOST_PROBLEMS", 20)
    with pytest.raises(ValueError, match=r"27 estimates.*in batches"):
        detector.predict(NEW)


def test_the_cost_of_a_fit_past_the_limits_is_counted():
    detector = panelled(n_estimators=10**4, method=qv.Sampling())
    assert detector.cost(np.zeros((10**5, 2))).circuits == 10**9


def test_the_seed_picks_the_panels():
    one, same, other, free, also_free = (
        panelled(method=qv.Exact(), random_state=seed).fit(CLOUD).variances_
        for seed in (0, 0, 1, None, None)
    )
    assert_array_equal(one, same)
    assert not np.allclose(one, other) and not np.allclose(free, also_free)


def test_cost_leaves_a_generator_alone():
    detector = panelled(random_state=np.random.default_rng(0))
    detector.cost(CLOUD)
    fresh = panelled(random_state=np.random.default_rng(0))
    assert_array_equal(detector.fit(CLOUD).variances_, fresh.fit(CLOUD).variances_)


@pytest.mark.parametrize(
    "method",
    [qv.Sampling(), qv.MLQPE(), qv.Ladder(), qv.Iterative(), qv.FAE(), qv.QPE(), qv.Robust()],
    ids=repr,
)
def test_the_interval_holds_with_every_method(method):
    data = np.random.default_rng(2).normal(size=(200, 3))
    truth = panelled(method=qv.Exact()).fit(data).variances_
    detector = panelled(method=method, confidence=0.9).fit(data)
    estimate = detector.estimate_
    assert_array_equal(estimate.value, detector.variances_)
    assert estimate.confidence == 0.9 and estimate.to_frame().shape[0] == 200
    assert np.all((estimate.low <= estimate.value) & (estimate.value <= estimate.high))
    assert np.mean((estimate.low <= truth) & (truth <= estimate.high)) >= 0.9


def test_each_panel_draws_its_own_shots():
    truth = qv.QODA(method=qv.Exact()).fit(CLOUD).variances_
    one, many = (
        np.std(
            qv.QODA(n_estimators=k, method=qv.Sampling(), random_state=0).fit(CLOUD).variances_
            / truth
        )
        for k in (1, 25)
    )
    assert many < one / 3


@pytest.mark.parametrize("neighbours", [None, 2])
def test_cost_and_budget_cover_all_panels(neighbours):
    device = qml.device("lightning.qubit")
    detector = panelled(max_samples=3, n_neighbors=neighbours, method=qv.Ladder(1), device=device)
    with qml.Tracker(device) as tracker:
        cost, estimate = detector.cost(P), detector.fit(P).estimate_
        with pytest.raises(ValueError, match="budget"):
            detector.set_params(budget=qv.Budget(shots=cost.shots - 1)).fit(P)
    assert (cost.circuits, cost.shots) == (tracker.totals["executions"], tracker.totals["shots"])
    assert (cost.qubits, cost.queries) == (estimate.qubits, estimate.queries.sum())


def test_a_panel_of_copies_is_reported():
    with pytest.warns(UserWarning, match="Raise max_samples"):
        panelled().fit(np.vstack([np.zeros((38, 3)), CLOUD[:2]]))


@pytest.mark.parametrize("n_estimators", [1, 3])
def test_counts_go_by_record(n_estimators):
    data = np.vstack([CLOUD[:12], CLOUD[:2]])
    detector = panelled(n_estimators=n_estimators, method=qv.Sampling(500)).fit(data)
    counts = pickle.loads(pickle.dumps(detector)).estimate_.counts()
    good = counts[counts["outcome"] == 1].groupby("column")["count"]
    assert_allclose(good.agg(gmean) / 500, detector.estimate_.probability)


def test_an_unfinished_fit_speaks_of_records_and_resumes(monkeypatch, tmp_path):
    device, sent, most = qml.device("default.qubit"), [], 7
    execute = device.execute

    def flaky(tapes, *args, **kwargs):
        if len(sent) + len(tapes) > most:
            raise OSError("the line went dead")
        sent.extend(tapes)
        return execute(tapes, *args, **kwargs)

    monkeypatch.setattr(device, "execute", flaky)
    monkeypatch.setattr("qvarpl._planning.limits.batch_size", lambda job: 1)
    options = {"max_samples": 2, "method": qv.Sampling(), "random_state": None}
    detector = panelled(device=device, journal=tmp_path / "journal", **options)
    with pytest.raises(qv.IncompleteError, match="2 of 5 records") as caught:
        detector.fit(P)
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert error.missing == np.flatnonzero(np.isnan(error.estimate.value)).tolist() == [2, 3, 4]
        assert error.estimate.value.shape == (5,) and error.estimate.confidence == 0.95
        assert set(error.estimate.counts()["column"]) == {0, 1, 2}

    most = 15
    resumed = clone(detector).fit(P).variances_
    assert len(sent) == 15
    assert_array_equal(resumed[:2], caught.value.estimate.value[:2])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((30_000, 10), {}),
        ((500_000, 10), {"n_neighbors": 16}),
        ((200, 10), {"device": "lightning.qubit", "method": qv.Ladder(8)}),
        ((33, 3), {"device": "default.mixed", "method": qv.Robust(8)}),
    ],
    ids=str,
)
def test_a_long_fit_says_so_at_its_start(shape, options):
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=r"minutes.*max_samples"):
        warnings.simplefilter("error", UserWarning)
        qv.QODA(**options).fit(np.zeros(shape))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((8_000, 10), {}),
        ((100_000, 10), {"n_neighbors": 16}),
        ((100_000, 10), {"max_samples": 256}),
        ((16, 3), {"device": "lightning.qubit"}),
    ],
    ids=str,
)
def test_a_fit_of_seconds_does_not_warn(shape, options, monkeypatch):
    def stop(*_, **__):
        raise InterruptedError

    monkeypatch.setattr("qvarpl._qoda.panels.Panels.view", stop)
    with warnings.catch_warnings(), pytest.raises(InterruptedError):
        warnings.simplefilter("error", UserWarning)
        qv.QODA(**options).fit(np.zeros(shape))
