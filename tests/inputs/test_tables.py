"""The one reader of tables, through `variance` and `HQFS`."""

import datetime
from collections import deque
from decimal import Decimal

import dask.array as da
import jax
import narwhals as nw
import numpy as np
import pandas as pd
import pennylane as qml
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.feature_selection import VarianceThreshold

import qvarpl as qv
from qvarpl._inputs.tables.table import Table

BIG = [2**60 + k for k in range(4)]
COLUMNS = {
    "big": (pa.array(BIG), 1.25),
    "float": (pa.array([0.0, 0, 0, 8]), 12),
    "single": (pa.array([1, None, 3, 5], pa.float32()), 8 / 3),
    "gappy": (pa.array([BIG[0], None, BIG[2], None]), 1),
    "unsigned": (pa.array([2**64 - 1, 2**64 - 3, None, None], pa.uint64()), 1),
    "flag": (pa.array([True, None, False, None]), 0.25),
    "price": (pa.array(map(Decimal, ["1.5", "2.5", "5.5", "6.5"])), 4.25),
    "long": (pa.array([Decimal("1e20") + Decimal("0.5"), None, Decimal("1e20"), None]), 0.0625),
}
ARROW = pa.table({name: column for name, (column, _) in COLUMNS.items()})
EXPECTED = {name: variance for name, (_, variance) in COLUMNS.items()}
NULLABLE = {
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
    pa.float32(): pd.Float32Dtype(),
    pa.bool_(): pd.BooleanDtype(),
}
LIBRARIES = {
    "arrow": lambda table: table,
    "arrow batch": lambda table: table.to_batches()[0],
    "polars": pl.from_arrow,
    "pandas": lambda table: table.to_pandas(types_mapper=NULLABLE.get),
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def exact(x, **options):
    return qv.variance(x, method=qv.Exact(), nan_policy="omit", **options)


def fitted(X):
    return qv.HQFS(method=qv.Exact()).fit(X)


@each_library
def test_frames_keep_their_labels_nulls_and_digits(convert):
    frame = convert(ARROW)
    for estimate in exact(frame), fitted(frame).estimate_:
        assert estimate.to_frame()["value"].to_dict() == pytest.approx(EXPECTED)
    with pytest.raises(ValueError, match=r"'single'.*nan_policy='omit'"):
        qv.variance(frame)


@each_library
def test_series_and_frames_of_one_type(convert):
    for name, variance in EXPECTED.items():
        frame = convert(ARROW.select([name]))
        estimate = exact(frame[name])
        assert estimate.value.shape == () and estimate.value == pytest.approx(variance)
        assert estimate.labels == (
            None if isinstance(frame, pa.Table | pa.RecordBatch) else (name,)
        )
        assert exact(frame).value == pytest.approx([variance])


@each_library
def test_along_rows_the_columns_share_one_offset(convert):
    big = pa.table({"a": BIG[:2], "b": [BIG[2], None], "c": [float(2**60)] * 2})
    assert_allclose(exact(convert(big), axis=1).value, [8 / 9, 0.25])
    assert exact(convert(big), axis=None).value == pytest.approx(np.var([0, 1, 2, 0, 0]))
    small = pa.table({"a": [1, 2], "b": [3.0, None], "c": [True, False]})
    assert_allclose(exact(convert(small), axis=1).value, [8 / 9, 1])


@each_library
@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["a", None], "text"),
        ([datetime.datetime(2020, 1, 1), None], "dates"),
        ([datetime.timedelta(1)] * 2, "durations"),
        (pa.array(["a", "b"]).dictionary_encode(), "category|text"),
        ([[1], [2]], "lists|array"),
    ],
)
def test_a_column_of_something_else_is_named(convert, values, kind):
    with pytest.raises(TypeError, match=f"Column 'odd' of x holds .*({kind})"):
        exact(convert(pa.table({"n": [1, 2], "odd": values})))


@each_library
def test_selecting_from_a_frame(convert):
    table = pa.table({"flat": [1.0] * 4, "price": COLUMNS["price"][0], "none": pa.nulls(4)})
    selector = fitted(convert(table))
    assert_allclose(selector.variances_, [0, 4.25, np.nan])
    assert selector.transform(convert(table)).astype(float).tolist() == [[1.5], [2.5], [5.5], [6.5]]
    with pytest.raises(TypeError, match="'odd' of x holds text"):
        fitted(convert(pa.table({"n": [1, 2], "odd": ["a", "b"]})))
    with pytest.raises(ValueError, match="empty"):
        exact(convert(table)[:0])


def test_labels_of_any_kind():
    values = np.array([[0, 0], [2, 4]])
    for labels in ["a", "a"], [3, None], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]):
        frame = pd.DataFrame(values, columns=pd.Index(labels, dtype=object), index=["x", "y"])
        assert exact(frame).labels == tuple(labels) and exact(frame, axis=1).labels == ("x", "y")
        assert_allclose(exact(frame).value, [1, 4])
    assert exact(pa.table(list(values.T), names=["a", "a"])).labels == ("a", "a")
    assert exact(pd.Series([1, 2], name=0)).labels == (0,)
    assert exact(pd.Index([1, 2], name=("a", 1))).labels == (("a", 1),)
    assert exact(pl.Series([1, 2])).labels is exact(pd.Series([1, 2])).labels is None
    assert exact(pl.LazyFrame({"a": [1, 2]})).labels == ("a",)


@pytest.mark.parametrize(
    "x",
    [
        pl.Series([10**30, None, 10**30 + 2], dtype=pl.Int128),
        pd.Series([0, np.nan, 2], dtype=pd.SparseDtype(float)),
        pd.Series([0, np.nan, 2], dtype=np.float16),
        pd.Series([Decimal(0), pd.NA, 2.0]),
        pa.chunked_array([[BIG[0], None], [BIG[2]]]),
        [0, np.ma.masked, 2],
    ],
)
def test_rarer_columns(x):
    assert exact(x).value == pytest.approx(1)


@pytest.mark.parametrize("dtype", [float, np.float32, np.longdouble, np.int16, object])
def test_a_mask_hides_its_values(dtype):
    X = np.ma.masked_equal(np.array([[1, -999], [3, -999], [5, -999], [-999, -999]], dtype), -999)
    for same in X, list(X):
        assert_allclose(fitted(same).variances_, [8 / 3, np.nan])
    assert exact(X[:, 0]).value == pytest.approx(8 / 3)
    assert fitted(X).transform(X).tolist() == [[1], [3], [5], [None]]


def test_hqfs_keeps_the_digits_of_lists_and_masked_integers():
    assert_allclose(fitted([[big, 0.5] for big in BIG]).variances_, [1.25, 0])
    assert_allclose(fitted(np.ma.masked_equal([0, *BIG], 0)[:, None]).variances_, [1.25])


VALUES = np.array([[1, 0], [2, 0], [6, 3]])


class OnlyAnArray:
    def __init__(self, values=VALUES):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


CONTAINERS = {
    "Dask": lambda X: da.from_array(X, chunks=2),
    "array-like": OnlyAnArray,
    "deque": deque,
    "list of Dask": lambda X: [da.from_array(row) for row in X],
    "list of array-likes": lambda X: [OnlyAnArray(row) for row in X],
    "list of deques": lambda X: [deque(row) for row in X],
    "tuple of lists": lambda X: tuple(map(list, X)),
}


@pytest.mark.parametrize("wrap", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("offset", [0, 2**60])
def test_a_mask_inside_another_container(wrap, offset):
    X = np.ma.masked_equal([[1, 0], [3, 0], [5, 0], [-999, 0]], -999) + offset
    assert_allclose(exact(wrap(X)).value, [8 / 3, 0])
    with pytest.raises(ValueError, match="missing"):
        qv.variance(wrap(X))
    assert fitted(wrap(X)).transform(wrap(X)).tolist() == X[:, :1].tolist()
    for call in qv.QODA().fit, qv.classical.variance_of_differences:
        with pytest.raises(ValueError, match="missing"):
            call(wrap(X))


def test_what_a_mask_hid_stays_missing_in_later_steps():
    X = np.ma.masked_equal([[1, 0], [3, 0], [5, 0], [-999, 0]], -999)
    selector = fitted(X)
    assert selector.inverse_transform(selector.transform(X)).tolist() == X.tolist()
    for output in "default", "pandas", "polars":
        kept = selector.set_output(transform=output).transform(X)
        assert_array_equal(np.asarray(kept), [[1], [3], [5], [np.nan]])


def test_an_input_too_large_to_read_is_refused():
    for x in range(10**30), da.zeros((10**6, 10**6), chunks=10**5):
        with pytest.raises(ValueError, match="the limit is 4,294,967,296"):
            qv.variance(x)


RECORDS = pd.DataFrame({"a": [1, 2, 6, 9], "b": 7, "c": [0, 5, 3, 1]})
TIMED = RECORDS.assign(c=RECORDS["c"].to_numpy().astype("datetime64[s]"))
FRAMES = {
    "pandas": lambda frame: frame,
    "Arrow": pa.table,
    "Arrow batch": pa.record_batch,
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "narwhals": lambda frame: nw.from_native(pl.from_pandas(frame).lazy()),
    "128 bits": lambda frame: pl.from_pandas(frame).cast(pl.Int128),
    "numbered": lambda frame: frame.rename(columns=ord),
    "two levels": lambda frame: pd.concat({"x": frame}, axis=1),
}


@pytest.mark.parametrize("convert", [*FRAMES.values(), np.matrix], ids=[*FRAMES, "matrix"])
@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_every_method_reads_what_fit_reads(convert):
    X, values = convert(RECORDS), RECORDS.to_numpy()
    selector = qv.HQFS(method=qv.Exact())
    assert_array_equal(selector.fit_transform(X), values[:, ::2])
    assert_array_equal(selector.inverse_transform(convert(RECORDS[["a", "c"]])), values * [1, 0, 1])
    ours, plain = (qv.QODA(0.25, method=qv.Exact()).fit(data) for data in (X, values))
    assert_array_equal(ours.variances_, plain.variances_)
    assert ours.cost(X) == plain.cost(values)
    for name in "decision_function", "predict", "predict_proba", "predict_confidence":
        found = getattr(ours, name)(convert(RECORDS + 1))
        assert_array_equal(found, getattr(plain, name)(values + 1))


@pytest.mark.parametrize("X", [TIMED, pa.table(TIMED)], ids=["pandas", "Arrow"])
def test_times_beside_numbers_are_read_after_the_fit_too(X):
    assert fitted(X).transform(X).tolist() == TIMED[["a", "c"]].to_numpy().tolist()
    ours, plain = (qv.QODA(method=qv.Exact()).fit(data) for data in (X, RECORDS))
    assert_array_equal(ours.decision_function(X), plain.decision_scores_)


@pytest.mark.parametrize("convert", FRAMES.values(), ids=FRAMES)
def test_columns_in_another_order_are_refused(convert):
    X, turned = convert(RECORDS), convert(RECORDS[["c", "b", "a"]])
    selector, detector = fitted(X), qv.QODA(method=qv.Exact()).fit(X)
    for call in selector.transform, detector.decision_function, detector.predict:
        with pytest.raises(ValueError, match="same order"):
            call(turned)
    with pytest.raises(ValueError, match="same order"):
        selector.inverse_transform(convert(RECORDS[["c", "a"]]))


@pytest.mark.parametrize("convert", [pa.record_batch, FRAMES["lazy"]])
def test_columns_of_other_names_are_refused(convert):
    selector, detector = fitted(convert(RECORDS)), qv.QODA(method=qv.Exact()).fit(convert(RECORDS))
    assert selector.get_feature_names_out().tolist() == ["a", "c"]
    for call in selector.transform, detector.predict:
        with pytest.raises(ValueError, match="unseen at fit time"):
            call(convert(RECORDS.rename(columns={"c": "d"})))


@pytest.mark.parametrize("kind", [qv.HQFS, qv.QODA])
def test_bad_names_are_refused_before_any_circuit_runs(kind):
    device = qml.device("lightning.qubit")
    with qml.Tracker(device) as tracker, pytest.raises(TypeError, match="string names"):
        kind(device=device).fit(RECORDS.rename(columns={"b": 1}))
    assert not tracker.totals


@pytest.mark.filterwarnings("ignore:pandas.DataFrame with sparse")
@pytest.mark.parametrize(
    "X",
    [
        VALUES.astype(str),
        VALUES.astype(bytes),
        VALUES.astype(str).astype(object),
        VALUES.astype(str).tolist(),
        VALUES.astype("datetime64[D]"),
        VALUES.astype("timedelta64[s]"),
        VALUES.astype(">i4"),
        VALUES > 1,
        [["1.5", 0], [None, 1], ["nan", 2], [4, 2]],
        OnlyAnArray(),
        pd.DataFrame(VALUES).astype(str),
        pd.DataFrame(VALUES).astype("category"),
        pd.DataFrame(VALUES).astype(pd.SparseDtype(int, 0)),
        pd.DataFrame(VALUES.astype("datetime64[s]")),
        pd.DataFrame({"a": ["1", "2.5"], "b": [True, False], "c": [Decimal(1), None]}),
        pl.DataFrame(VALUES).cast(pl.String),
        pa.table({"a": ["1", "2.5"], "b": pa.array([3, 5]).dictionary_encode()}),
        sparse.coo_array(VALUES),
        sparse.lil_matrix(VALUES),
        sparse.dok_array(VALUES > 1),
    ],
    ids=lambda X: type(X).__name__,
)
def test_hqfs_takes_what_variance_threshold_takes(X):
    ours, theirs = fitted(X), VarianceThreshold(1e-9).fit(X)
    assert_allclose(ours.variances_, theirs.variances_, atol=1e-12)
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())


@each_library
def test_a_frame_can_keep_its_offsets(convert):
    expected = np.array([column.to_pylist() for column in ARROW.columns], dtype=float)
    assert_array_equal(Table.of(convert(ARROW), 0, keep_offset=True).columns(), expected)
    assert_array_equal(Table.of(convert(ARROW), 1, keep_offset=True).columns(), expected.T)


@pytest.mark.parametrize(
    "x",
    [
        np.array([2**60 + 129, -3]),
        np.array([2**64 - 1, 7], np.uint64),
        np.array([1.5, 1e300], np.longdouble),
        [10**30, 0.5],
        [Decimal("0.1"), Decimal("1e20")],
    ],
)
def test_a_column_can_keep_its_offset(x):
    assert Table.of(x, 0, keep_offset=True).columns().tolist() == [list(map(float, x))]


def test_traced_integers_can_keep_their_offset():
    columns = jax.jit(lambda x: Table.of(x, 0, keep_offset=True).columns())(np.array([-4, 9]))
    assert columns.tolist() == [[-4, 9]]


def test_floats_are_not_copied():
    array = np.ones((5, 3))
    for x in array, qml.numpy.array(array), pd.DataFrame(array):
        columns = Table.of(x, axis=0).columns()
        assert type(columns) is np.ndarray and np.shares_memory(columns, np.asarray(x))


class Tensor:
    """As much of PyTorch's tensor as qvarpl looks at."""

    __module__ = "torch"

    def __init__(self, values, requires_grad):
        self.values, self.requires_grad = values, requires_grad

    def cpu(self):
        return self

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values)


def test_a_gradient_of_another_framework_is_not_dropped():
    uses = [
        lambda grad: exact(Tensor([0, 1], grad)).value,
        lambda grad: exact([Tensor(0, grad), Tensor(1, grad)]).value,
        lambda grad: fitted(Tensor([[0], [1]], grad)).variances_[0],
        lambda grad: exact(qv.State(qml.RY(Tensor(0.0, grad), 0))).value,
    ]
    for use in uses:
        assert use(False) == pytest.approx(0.25)
        with pytest.raises(TypeError, match=r"PyTorch gradient.*Use JAX"):
            use(True)
