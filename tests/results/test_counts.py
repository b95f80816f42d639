"""The counts that an estimate keeps."""

import pickle

import jax
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from devices import Recorder
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qvarpl as qv

FRAME = pd.DataFrame({"a": [1.0, -2, 3], "b": [0.0, 5, 1]})
FIXED = [qv.Sampling(50), qv.QPE(2, 50), qv.Ladder(3), qv.Robust(3, 40)]
ADAPTIVE = [qv.Iterative(0.05), qv.FAE(0.1, 3)]


@pytest.mark.parametrize("method", FIXED + ADAPTIVE, ids=repr)
def test_counts_add_up_to_the_queries_in_both_executions(method):
    estimate, other = (
        qv.variance(FRAME, method=method, device=device, seed=0)
        for device in (None, "lightning.qubit")
    )
    counts = estimate.counts()
    assert list(counts) == ["column", "power", "bits", "outcome", "count"]
    assert_frame_equal(counts, other.counts())
    steps = counts["power"] + 2 ** counts["bits"] - 1
    queries = (counts["count"] * (2 * steps + 1)).groupby(counts["column"]).sum()
    assert queries.to_dict() == dict(zip("ab", estimate.queries, strict=True))
    assert_frame_equal(pickle.loads(pickle.dumps(estimate)).counts(), counts)


def test_counts_are_what_the_device_gave():
    device = Recorder()
    with qml.Tracker(device) as tracker:
        counts = qv.variance(FRAME["a"], method=qv.QPE(2, 500), device=device).counts()
    [raw] = tracker.history["results"]
    pooled = [raw["00"], raw["01"] + raw["11"], raw["10"]]
    assert counts[["outcome", "count"]].to_numpy().tolist() == list(map(list, enumerate(pooled)))


def test_counts_keep_their_columns_across_groups_and_workers(monkeypatch):
    monkeypatch.setattr("qvarpl._engine.batching._GROUP_SIZE", 3)
    x = np.random.default_rng(0).exponential(size=(5, 2, 4))
    estimate = qv.variance(x, method=qv.Sampling(1000), seed=0)
    good = estimate.counts().query("outcome == 1")
    assert good["column"].tolist() == list(range(8))
    assert_allclose(good["count"] / 1000, estimate.probability.ravel())


def test_fitted_estimators_have_counts():
    records = np.array([[0.0, 0], [1, 0], [0, 0], [6, 6]])  # with a copy
    for estimator in qv.HQFS(method=qv.Sampling(1000)), qv.QODA(method=qv.Sampling(1000)):
        estimate = estimator.fit(records).estimate_
        assert_allclose(
            estimate.counts().query("outcome == 1")["count"] / 1000, estimate.probability
        )


def test_counts_are_small_and_no_part_of_the_pytree():
    estimate = qv.variance(np.random.default_rng(0).normal(size=(4, 1000)))
    bare = jax.tree.map(lambda leaf: leaf, estimate)
    assert len(pickle.dumps(estimate)) - len(pickle.dumps(bare)) < 1000 * 33 * 2 * 1.1
    assert jax.tree.structure(estimate) == jax.tree.structure(bare)
    for lost in bare, jax.jit(qv.variance)(np.arange(3.0)):
        with pytest.raises(ValueError, match="plain call"):
            lost.counts()
    assert qv.variance(FRAME, method=qv.Exact()).counts().empty


def test_an_estimate_says_when_its_counts_were_read_from_a_journal(tmp_path):
    options = {"method": qv.Ladder(2), "device": "default.qubit", "journal": tmp_path / "journal"}
    assert "journal" not in repr(qv.variance([2, 5, 11], **options))
    again = qv.variance([2, 5, 11], **options)
    assert "3 circuits read from a journal" in repr(again)
    assert "3 circuits read from a journal" in again._repr_html_()
    assert "read from a journal" in repr(qv.HQFS(**options).fit([[2], [5], [11]]).estimate_)


TABLE = pd.DataFrame({"age": [1.0, -2, 3], "bmi": [0.0, 5, 1], "dose": [9.0, 2, 2]})


@pytest.mark.parametrize(
    ("key", "places"),
    [
        ("bmi", 1),
        (-1, 2),
        (np.int64(0), 0),
        (["dose", "age"], [2, 0]),
        (pd.Index(["bmi"]), [1]),
        ([2, "bmi"], [2, 1]),
        (slice(1, None), [1, 2]),
        (np.array([True, False, True]), [0, 2]),
    ],
    ids=str,
)
def test_an_estimate_gives_some_of_its_columns(key, places):
    whole = qv.mean(TABLE, method=qv.Ladder(2), seed=0)
    part, labels = whole[key], tuple(np.atleast_1d(TABLE.columns[places]))
    assert (part.labels, part.statistic, part.method) == (labels, "mean", whole.method)
    assert np.shape(part.value) == np.shape(places)
    assert_frame_equal(part.to_frame(), whole.to_frame().loc[list(labels)])
    expected = whole.counts().set_index("column").loc[list(labels)].reset_index()
    assert_frame_equal(pickle.loads(pickle.dumps(part)).counts(), expected)
    assert_frame_equal(part[labels[-1]].counts(), whole[labels[-1]].counts())


def test_keys_that_pick_no_column_or_two():
    estimate = qv.variance(TABLE, method=qv.Exact())
    with pytest.raises(KeyError, match=r"No column is labelled 'BMI'.*'bmi'"):
        estimate["BMI"]
    with pytest.raises(IndexError, match="3 column"):
        estimate[3]
    with pytest.raises(TypeError, match="labels in a list"):
        estimate["age":"bmi"]
    with pytest.raises(KeyError, match="no labels"):
        qv.variance(TABLE.to_numpy(), method=qv.Exact())["bmi"]
    numbered = qv.variance(TABLE.set_axis([7, 0, 7], axis=1), method=qv.Exact())
    assert numbered[0].value == numbered[1:2].value[0] == estimate["bmi"].value
    with pytest.raises(KeyError, match="No column is labelled 1"):
        numbered[1]
    with pytest.raises(KeyError, match=r"\[0, 2\].*estimate\[0:1\]"):
        numbered[7]


def test_an_estimate_without_labels_is_indexed_like_its_value():
    x = np.random.default_rng(0).exponential(size=(5, 2, 4))
    estimate = qv.variance(x, method=qv.Sampling(1000), seed=0)
    for key in 1, (1, 2), np.s_[:, ::2]:
        part = estimate[key]
        assert_allclose(part.value, estimate.value[key])
        good = part.counts().query("outcome == 1")
        assert_allclose(good["count"] / 1000, np.ravel(part.probability))
    detector = qv.QODA(method=qv.Sampling(1000)).fit([[0.0, 0], [1, 0], [0, 0], [6, 6]])
    record = detector.estimate_[2]
    assert record.counts()["count"][1] / 1000 == record.probability


def test_columns_can_be_picked_under_jit_and_after_vmap():
    def run(seed):
        return qv.variance(TABLE, method=qv.Sampling(), seed=seed)

    batch = jax.vmap(run)(np.arange(2))
    assert_allclose(batch["bmi"].value, batch.value[:, 1])
    assert_allclose(jax.jit(lambda estimate: estimate["bmi"].high)(run(0)), run(0).high[1], 1e-6)


def test_an_estimate_is_no_sequence():
    estimate = qv.variance(TABLE, method=qv.Exact())
    assert not np.iterable(estimate) and not pd.api.types.is_list_like(estimate)
    assert_allclose(np.array([estimate, estimate]), [estimate.value] * 2)
    assert pd.Series([estimate])[0] is estimate and len(jax.tree.leaves(estimate)) == 6
