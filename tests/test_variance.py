"""Values, types and errors of `variance`."""

import copy
import dataclasses
import pickle
import re
import subprocess
import sys
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ORACLES
from sweeps import slow

import qvarpl as qv

SAMPLED = [qv.Sampling(), qv.QPE(), qv.MLQPE(), qv.Ladder(), qv.Iterative(), qv.FAE()]


def exact(x, **options):
    return qv.variance(x, method=qv.Exact(), **options).value


@pytest.mark.parametrize("oracle", ["direct", *slow(*ORACLES[:2])])
@pytest.mark.parametrize("encoding", ["amplitude", "rotation"])
def test_padding_and_gaps_are_not_data(oracle, encoding):
    options = {"oracle": oracle, "encoding": encoding}
    assert exact([2, 5, 11], **options) == pytest.approx(14, rel=1e-12)
    assert jax.jit(lambda x: exact(x, **options))(jnp.array([2, 5, 11])) == pytest.approx(14, 1e-5)
    for device in None, "lightning.qubit":
        gappy = exact([np.nan, 2, 5, np.nan, 11], nan_policy="omit", device=device, **options)
        assert gappy == pytest.approx(14, rel=1e-12)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (1e9 + np.arange(1, 5), 1.25),
        (np.array([0, 200, 0, 200], np.uint8), 10000),
        (np.array([-128, 127, -128, 127], np.int8), 127.5**2),
        (2**62 + np.arange(4), 1.25),
        (np.array([-(2**63), 2**63 - 1] * 2), 2.0**126),
        (np.array([2**64 - 1, 2**64 - 3] * 2, np.uint64), 1),
        ([10**30 + k for k in range(4)], 1.25),
        ([2**63 - 2, 2**63 - 1, 2**63, 2**63 + 1], 1.25),
        ([Decimal("1e20") + k for k in range(4)], 1.25),
        (np.array([1, 1 + 2.0**-52] * 2), 2.0**-106),
        (1e150 * np.arange(4), 1.25e300),
        (1e-150 * np.arange(4), 1.25e-300),
        ([1.7e308] * 4, 0),
        ([True, False, True, True], 0.1875),
        (np.arange(4, dtype=np.float16), 1.25),
        (np.arange(4, dtype=np.longdouble), 1.25),
        (jnp.arange(4, dtype=jnp.bfloat16), 1.25),
        (range(4), 1.25),
        (pd.Series([0.0, 1, 2, 3], dtype="Float64"), 1.25),
    ],
)
def test_any_real_type_offset_and_magnitude(x, expected):
    assert exact(x) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "x",
    [
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([2**62 + 1, pd.NA, 2**62 + 3], dtype="Int64"),
        pd.array([1, None, 3], dtype="Int64"),
        [1, None, 3],
        np.ma.array([1, 99, 3], mask=[0, 1, 0]),
    ],
)
def test_missing_values_of_every_kind(x):
    assert exact(x, nan_policy="omit") == pytest.approx(1)
    assert exact(x, nan_policy="omit", ddof=1) == pytest.approx(2)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        exact(x)


def test_a_mixed_frame_keeps_its_labels_and_its_digits():
    frame = pd.DataFrame({"id": 2**62 + np.arange(4), "x": [0.0, 0, 0, 8], "b": [True, False] * 2})
    table = qv.variance(frame, method=qv.Exact()).to_frame()
    assert table["value"].to_dict() == pytest.approx({"id": 1.25, "x": 12, "b": 0.25})
    assert list(qv.variance(frame[["x", "b"]], axis=1).to_frame().index) == [0, 1, 2, 3]


@pytest.mark.parametrize("axis", [(0, 2), *slow(0, 1, -1, None)])
def test_axis_and_ddof_as_in_numpy(axis):
    x = np.random.default_rng(0).normal(size=(3, 4, 5))
    estimate = qv.variance(x, axis, 1, method=qv.Exact())
    assert_allclose(estimate.value, x.var(axis, ddof=1), rtol=1e-9, strict=True)
    assert len(estimate.to_frame()) == np.size(estimate.value)


@pytest.mark.parametrize("seed", [0, 1, *slow(*range(2, 8))])
def test_shift_scale_permutation_and_numpy(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, size=(rng.integers(2, 300), 4))
    x[:, 1], x[:, 2], x[:, 3] = x[:, 0] + 1e4, x[:, 0] * -1e-7, rng.permutation(x[:, 0])
    found = exact(x, encoding=["amplitude", "rotation"][seed % 2])
    assert_allclose(found, x.var(axis=0), rtol=1e-9)
    assert_allclose(found / found[0], [1, 1, 1e-14, 1], rtol=1e-9)


@pytest.mark.parametrize("method", [qv.Exact(), *SAMPLED], ids=repr)
def test_probability_zero_or_one(method):
    for constant in [3, 3, 3, 3], [7]:
        estimate = qv.variance(constant, method=method, seed=0)
        assert (estimate.value, estimate.low, estimate.high) == (0, 0, 0)
    estimate = qv.variance([-1, 1, -1, 1], method=method, seed=0)
    assert estimate.value == pytest.approx(1, rel=0.01)
    assert 0.9 < estimate.low <= 1 + 1e-12 and 1 - 1e-12 <= estimate.high < 1.1


def test_the_interval_is_in_the_datas_units():
    estimate = qv.variance([0, 10, 20, 30], seed=0)
    assert 124 < estimate.low <= 125 <= estimate.high < 126


def test_an_interval_at_probability_one_is_not_short_by_rounding():
    estimate = qv.variance([0, 1, 4, 5], seed=0)
    assert estimate.low <= 4.25 <= estimate.high


def test_an_estimate_formats_like_a_number():
    assert f"{qv.variance([2, 5, 11], method=qv.Exact()):.3f}" == "14.000"


def test_a_numpy_generator_is_a_seed():
    def draw(rng):
        return qv.variance([2, 5, 11], method=qv.Sampling(10**9), seed=rng).value

    rng = np.random.default_rng(0)
    assert draw(rng) == draw(np.random.default_rng(0)) != draw(rng)


def test_the_shift_is_the_midrange_and_not_the_mean():
    assert qv.variance([0, 1, 1, 1], method=qv.Exact()).probability == pytest.approx(0.75)


@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.qubit"])
def test_single_precision_with_shots(device):
    x = np.array([0.1, 0.7, 0.2, 0.9, 0.3], np.float32)
    assert qv.variance(x, device=device).value == pytest.approx(0.0944, rel=0.02)
    jitted = jax.jit(lambda x: qv.variance(x, device=device))(x)
    assert jitted.value == pytest.approx(0.0944, rel=0.02)
    assert jitted.value.dtype == np.float32 and not jax.config.jax_enable_x64


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_a_seed_repeats_and_columns_are_independent(device):
    x = np.tile([[0.0], [1], [4], [9]], 20)
    first, again, other = (
        qv.variance(x, method=qv.Sampling(10**5), device=device, seed=seed).value
        for seed in (1, jax.random.key(1), 2)
    )
    assert_array_equal(first, again)
    assert len(set(first)) > 15 and np.mean(first == other) < 0.3


def test_no_global_state_is_touched():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (
        qv.variance(np.tile([[0], [1], [5]], 9), device="lightning.qubit") for _ in "12"
    )
    assert not np.array_equal(first.value, second.value)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.slow
def test_importing_is_light():
    code = (
        "import sys, qvarpl; sys.exit(any(m in sys.modules for m in ['pyod', 'sklearn', 'numba']))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_defaults_come_within_one_percent():
    rng = np.random.default_rng(0)
    draws = rng.normal, rng.uniform, rng.exponential, rng.lognormal
    x = np.hstack([draw(size=(200, 1000)) for draw in draws])
    assert np.mean(np.abs(qv.variance(x, seed=0).value / x.var(axis=0) - 1) < 0.01) >= 0.95


def test_an_estimate_is_a_well_behaved_value():
    estimate = qv.variance(pd.Series([2, 5, 11], name="<x>"), method=qv.QPE(3, 100), seed=0)
    assert (estimate.queries, estimate.qubits, estimate.execution) == (1500, 5, "subspace")
    assert float(estimate) == np.asarray(estimate) == estimate.value
    assert "QPE(bits=3, shots=100), 5 qubits, subspace on default.qubit" in repr(estimate)
    assert "&lt;x&gt;" in estimate._repr_html_()
    for twin in pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate):
        assert repr(twin) == repr(estimate)
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.value = 0


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        ([], {}, ValueError, "x is empty"),
        (3.0, {}, ValueError, "axis"),
        (None, {}, TypeError, "x must be"),
        (["a", "b"], {}, TypeError, "Column 0 of x holds text"),
        ([1j, 2], {}, TypeError, "complex"),
        (pd.DataFrame({"n": [1, 2], "s": ["a", "b"]}), {}, TypeError, "'s' of x holds text"),
        (pd.DataFrame({"n": [1, 2], "o": [1, "2"]}), {}, TypeError, "'o' of x holds text"),
        (pd.DataFrame({"d": pd.date_range("2020", periods=2)}), {}, TypeError, "'d' .* dates"),
        ([[1, 2], [3, np.inf]], {"nan_policy": "omit"}, ValueError, "Column 1 .*inf"),
        (pd.DataFrame({"a": [1, 2], "b": [1, np.nan]}), {}, ValueError, "'b' .*NaN"),
        ([[1, np.nan], [2, np.nan]], {"nan_policy": "omit"}, ValueError, "Column 1 .*0 values"),
        ([[1, 2], [3]], {}, ValueError, "ragged"),
        ([-1e200, 1e200], {}, ValueError, "too large for float64"),
        ([1, 2], {"axis": 1}, ValueError, "axis"),
        ([1, 2], {"ddof": 2}, ValueError, "ddof"),
        ([1, 2], {"method": "QPE"}, TypeError, "method"),
        ([1, 2], {"method": qv.QPE}, TypeError, "instance"),
        ([1, 2], {"oracle": "best"}, ValueError, "oracle must be one of"),
        ([1, 2], {"encoding": "basis"}, ValueError, "encoding"),
        ([1, 2], {"device": "no.such"}, ValueError, "device"),
        ([1, 2], {"execution": "fast"}, ValueError, "execution"),
        ([1, 2], {"confidence": 95}, ValueError, "confidence"),
        ([1, 2], {"nan_policy": "skip"}, ValueError, "nan_policy"),
        ([1, 2], {"seed": 0.5}, TypeError, "seed"),
        ([1, 2], {"seed": -1}, ValueError, "seed"),
        ([1, 2], {"budget": 100}, TypeError, "budget"),
        ([1, 2], {"n_jobs": 0}, ValueError, "n_jobs"),
    ],
)
def test_bad_input_names_its_cause(x, options, error, message):
    with pytest.raises(error, match=message):
        qv.variance(x, **options)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (2**34, {}, "34 qubits"),
        (1024, {"oracle": "paper"}, "31 qubits.*oracle='direct'"),
        (4, {"method": qv.QPE(40)}, "42 qubits"),
        (4, {"method": qv.QPE(40), "device": "lightning.qubit"}, "42 qubits"),
        (2**10, {"method": qv.QPE(14), "device": "lightning.qubit"}, r"[\d,]{9} gates.*subspace"),
        (4, {"method": qv.Ladder(10**8), "device": "lightning.qubit"}, "gates"),
        (4, {"method": qv.Robust(10**8), "device": "default.mixed"}, "or a smaller circuit.$"),
        ((2**24, 2**16), {}, "65,536 states of 24 qubits"),
        (2**14, {"method": qv.Exact(), "device": "default.mixed"}, "14 qubits"),
    ],
)
def test_oversized_jobs_are_refused_before_the_data_is_copied(size, options, message):
    with pytest.raises(ValueError, match=message):
        qv.variance(np.broadcast_to(1.0, size), **options)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "Use a state on fewer wires, or an operator of fewer terms."),
        ({"device": "lightning.qubit"}, "Use a method that adds no qubits, such as"),
    ],
)
def test_a_job_that_is_too_wide_gets_only_remedies_that_apply(options, remedy):
    state = qml.BasisState(np.ones(27, dtype=int), range(27))
    with pytest.raises(ValueError, match=re.escape(remedy)):
        qv.variance(qv.Observable(qml.Z(0), state), **options)


def test_the_tour(capsys):
    from qvarpl.__main__ import _tour

    _tour()
    text = capsys.readouterr().out
    assert "SWAP" in text and text.count("subspace\n") == 14
    drops = [line.split(":")[1].strip() for line in text.splitlines() if "drops:" in line]
    assert drops[0] == drops[1]
