"""Robust under noise: its coverage and error, and its verdict on counts that say nothing."""

import warnings

import jax
import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qvarpl as qv
from benchmarks.noisy import CHANNELS, Noise, Recorded, good_shares, state_with, trials
from qvarpl._inputs.frameworks import enable_x64
from qvarpl._methods.base import Goal
from qvarpl._problems.column import ENCODINGS, ColumnVariance
from qvarpl._problems.pivot import CIRCUITS
from qvarpl._problems.state import StateVariance

ROBUST, TWIRLED = qv.Robust(), qv.Robust(twirls=10)
POWERS = np.array([request.power for request in ROBUST.plan()])
TRUTH = np.random.default_rng(0).uniform(size=(200, 1))
NOISES = [Noise(), Noise(readout=0.02)]
NOISES += [Noise(name, rate) for name in CHANNELS for rate in (1e-4, 1e-3)]
NOISES += [Noise(name, 5e-3, readout=0.02) for name in CHANNELS]


def ideal(probability, powers=POWERS):
    return np.sin((2 * powers + 1) * np.arcsin(np.sqrt(probability))) ** 2


def faded(decay, level):
    """Return the chances when noise replaces the state by one that is good at this level."""
    left = np.exp(-decay * (POWERS + 0.5))
    return left * ideal(TRUTH) + (1 - left) * level


def covered(reading, truth):
    return (reading.low <= truth + 1e-12) & (truth - 1e-12 <= reading.high)


def probability_of(x):
    values = x - (x.max() + x.min()) / 2
    return x.var() / np.mean(values**2)


@pytest.mark.parametrize(
    ("x", "noise", "twirls"),
    [
        ([3, 1, 4, 1, 5], Noise("depolarising", 0.02, 0.03), 0),
        ([3, 1, 4, 1, 5], Noise("damping", 0.02, 0.03, turn=0.1, axes="any axis"), 2),
        (
            qv.Observable(qml.X(0) + 2 * qml.Z(0), qml.RX(1, 0)),
            Noise("dephasing", 0.02, 0.03, 0.1),
            2,
        ),
    ],
    ids=["column", "twirled", "observable"],
)
@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_the_benchmarks_simulation_matches_default_mixed(x, noise, twirls):
    method = qv.Robust(2, 10**8, twirls)
    counts = qv.variance(x, method=method, device=noise.device(4), seed=0).counts()["count"]
    bad, good = counts.to_numpy().reshape(-1, 2).T
    assert_allclose(good / (bad + good), good_shares(x, [noise], method)[0], atol=3e-4)


def test_on_default_mixed_it_holds_the_variance_where_ladder_does_not():
    x, device = (
        np.random.default_rng(0).normal(size=(4, 10)),
        Noise(rate=5e-3, readout=0.01).device(2),
    )
    with warnings.catch_warnings(action="error"):
        robust = qv.variance(x, method=qv.Robust(13), device=device, seed=0)
    with pytest.warns(qv.NoiseWarning, match="Robust"):
        ladder = qv.variance(x, method=qv.Ladder(13, 200), device=device, seed=0)
    assert covered(robust, x.var(axis=0)).all() and covered(ladder, x.var(axis=0)).mean() < 0.5
    assert np.median(np.abs(robust.value / x.var(axis=0) - 1)) < 3e-3


def test_on_default_mixed_an_erased_signal_gives_every_value_and_a_warning():
    x = np.array([0.0, 1, 1, 1, 1, 2, 1, 9])
    with pytest.warns(RuntimeWarning, match="use less depth"):
        estimate = qv.variance(x, method=qv.Robust(4), device=Noise(rate=0.2).device(3), seed=0)
    assert not estimate.converged
    assert_allclose([estimate.low, estimate.high], [0, x.var() / probability_of(x)])


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 7, 16])
def test_coverage_on_columns(size):
    x = np.random.default_rng(size).exponential(size=(3, size))
    reading = trials(
        qv.Robust(), np.stack([good_shares(row, NOISES, ROBUST) for row in x], axis=1), 50
    )
    truth = np.array([[probability_of(row)] for row in x])
    assert covered(reading, truth).mean(axis=(1, 2)).min() >= 0.93
    assert reading.converged.mean() > 0.85


@pytest.mark.parametrize("probability", [0, 1e-4, 1e-2, 0.505, 0.999, 1 - 1e-4, 1])
@pytest.mark.slow
def test_coverage_on_states(probability):
    shares = good_shares(state_with(probability, 3, np.random.default_rng(0)), NOISES, ROBUST)
    assert covered(trials(qv.Robust(), shares, 100), probability).mean(axis=1).min() >= 0.93


@pytest.mark.slow
def test_twirls_mend_coherent_errors_and_narrow_the_interval_under_others():
    rng, truth = np.random.default_rng(7), np.linspace(0.03, 0.97, 12)
    states = [state_with(probability, 3, rng) for probability in truth]

    def scores(method):
        shares = [
            good_shares(x, [Noise(rate=5e-4, turn=0.05, seed=i), Noise("damping", 1e-3)], method)
            for i, x in enumerate(states)
        ]
        found = trials(method, np.stack(shares, axis=1), 10)
        error = np.median(np.abs(found.probability - truth[:, None]), axis=(1, 2))
        width = np.median(found.high - found.low, axis=(1, 2))
        return covered(found, truth[:, None]).mean(axis=(1, 2)), error, width

    (plain_coverage, plain_error, plain_width), (coverage, error, width) = map(
        scores, (ROBUST, TWIRLED)
    )
    coherent, damping = 0, 1
    assert plain_coverage[coherent] < 0.7 and coverage.min() >= 0.93
    assert error[coherent] < plain_error[coherent] / 2
    assert width[damping] < 0.7 * plain_width[damping]


def test_scatter_between_twirls_widens_the_interval():
    shots, shares = 1000, np.repeat(faded(0.05, 0.5), 10, axis=1)
    offsets = np.tile([-1, 1], 55) * np.minimum(shares, 1 - shares) / 2  # these cancel in the sums
    alike, scattered = (
        TWIRLED.estimate(
            Recorded(np.round(shots * each).astype(int), shots), Goal(0.95, np.ones(len(TRUTH)))
        )
        for each in (shares, shares + offsets)
    )
    assert np.median((scattered.high - scattered.low) / (alike.high - alike.low)) > 1.5


def test_error_and_width_on_eight_values():
    x = np.random.default_rng(0).normal(size=(20, 8))
    reading = trials(
        qv.Robust(), np.vstack([good_shares(row, [Noise(rate=1e-3)], ROBUST) for row in x]), 10
    )
    truth = np.array([[probability_of(row)] for row in x])
    assert np.median(np.abs(reading.probability / truth - 1)) <= 2e-3
    assert np.median((reading.high - reading.low) / 2 / truth) <= 1e-2
    assert reading.converged.mean() >= 0.95


@pytest.mark.parametrize(
    "method",
    [ROBUST, qv.Robust(8, 20), qv.Robust(16, 10**6), qv.Robust(8, 20, twirls=20)],
    ids=repr,
)
def test_coverage_without_noise(method):
    reading = trials(method, ideal(TRUTH, np.array([r.power for r in method.plan()])), 4)
    assert covered(reading, TRUTH).mean() >= 0.95 and reading.converged.mean() > 0.8
    assert ((reading.low <= reading.probability) & (reading.probability <= reading.high)).all()


@pytest.mark.parametrize("level", [0.01, 0.5, 0.875, 0.999])
@pytest.mark.parametrize("decay", [0.2, 0.8, 1.4, 3])
@pytest.mark.slow
def test_heavy_noise_widens_the_interval(decay, level):
    assert covered(trials(qv.Robust(), faded(decay, level), 2), TRUTH).mean() >= 0.93


@pytest.mark.parametrize(
    "shares",
    [
        *(faded(100, level) for level in (0.03, 0.5, 0.875, 0.98)),
        np.random.default_rng(1).uniform(size=(200, len(POWERS))),
    ],
    ids=["0.03", "0.5", "0.875", "0.98", "no oscillation fits"],
)
def test_counts_that_say_nothing_are_not_believed(shares):
    reading = trials(qv.Robust(), shares, 1)
    assert reading.converged.mean() <= 0.03
    assert np.mean((reading.low == 0) & (reading.high == 1)) >= 0.95


@pytest.mark.parametrize("depth", [4, 32])
def test_a_probability_of_0_or_1_is_not_taken_for_noise(depth):
    symmetric = qv.variance([1, 2, 3, 4], method=qv.Robust(depth), seed=0)
    assert symmetric.converged and symmetric.value == pytest.approx(1.25)
    assert symmetric.low > 1.2
    uniform = qv.state_variance(qml.Hadamard(0), method=qv.Robust(depth), seed=0)
    assert uniform.converged and uniform.value == 0 and uniform.high < 0.02


def test_noise_on_many_qubits_is_not_taken_for_a_probability_of_1():
    truth, left = 0.995, 0.85 * np.exp(-1.4 * POWERS)
    shares = left * ideal(truth) + (1 - left) * (1 - 2**-10)
    assert covered(trials(qv.Robust(), shares, 200), truth).mean() >= 0.95


class Scrambler(qml.devices.Device):
    """A device so noisy that every outcome is as likely as any other."""

    def execute(self, circuits, execution_config=None):
        wires = circuits[0].measurements[0].wires
        mixed = [tape.copy(operations=[qml.Hadamard(wire) for wire in wires]) for tape in circuits]
        return qml.devices.DefaultQubit(seed=0).execute(mixed)


@pytest.mark.parametrize("oracle", ["direct", "compact"])
@pytest.mark.parametrize("qubits", [2, 7, 9, 12])
def test_a_scrambled_state_of_any_width_is_not_believed(qubits, oracle):
    state = qv.State([qml.RY(1.0, wire) for wire in range(qubits)])
    device = Scrambler(wires=2 * qubits + 2)
    with pytest.warns(RuntimeWarning, match="less depth"):
        estimate = qv.variance(state, method=qv.Robust(8), oracle=oracle, device=device)
    assert estimate.low == 0 and estimate.high >= 2.0**-qubits and not estimate.converged


@pytest.mark.parametrize("oracle", ["direct", "compact", "paper"])
def test_each_family_knows_its_share_of_good_states(oracle):
    state = qv.State([qml.X(0), qml.X(1), qml.X(2)], index_wires=[0], postselect={2: 1})
    pivots = (kind(3, 1, oracle) for kind in CIRCUITS.values())
    for family, params in [
        *((ColumnVariance(3, oracle, encoding), (np.ones(3), None)) for encoding in ENCODINGS),
        *((family, np.ones((3, 2))) for family in pivots),
        StateVariance.of(state, oracle),
    ]:
        good = family.problem(params).good
        assert family.good.share == good.mask(good.wires).mean()


def test_a_constant_column_has_converged_whatever_its_counts():
    reading = ROBUST.estimate(
        Recorded(np.full((2, 11), 150), 200), Goal(0.95, np.array([0.0, 1.0]))
    )
    assert reading.converged.tolist() == [True, False]


def drawn(shares):
    return np.random.default_rng(0).binomial(200, shares), np.full(shares.shape, 200)


def fit(hits, shots):
    return np.array(qv.Robust().estimate(Recorded(hits, shots), Goal(0.95, np.ones(len(hits)))))


def test_a_result_does_not_depend_on_its_batch():
    hits, shots = drawn(faded(0.05, 0.875))
    together = fit(hits, shots)
    for start, stop in (0, 1), (7, 9), (150, 151), (3, 120):
        assert_array_equal(fit(hits[start:stop], shots[start:stop]), together[:, start:stop])


def test_failed_circuits_get_no_weight():
    hits, shots = drawn(faded(0.05, 0.875))
    ran = np.random.default_rng(0).uniform(size=hits.shape) > 0.2
    ran[0] = False
    _, low, high, converged = fit(np.where(ran, hits, 0), np.where(ran, shots, 0))
    assert (low[0], high[0], converged[0]) == (0, 1, False)
    assert np.mean((low <= TRUTH.T) & (high >= TRUTH.T)) >= 0.95 and converged.mean() > 0.85


def test_failed_twirls_get_no_weight():
    rng = np.random.default_rng(0)
    shots = np.where(rng.uniform(size=(len(TRUTH), 110)) < 0.5, 20, 0)
    shots[0], shots[1, 1:] = 0, 0
    hits = rng.binomial(shots, np.repeat(faded(0.05, 0.875), 10, axis=1))
    found = TWIRLED.estimate(Recorded(hits, shots), Goal(0.95, np.ones(len(TRUTH))))
    assert not found.converged[:2].any() and found.converged.mean() > 0.85
    assert covered(found, TRUTH.T).mean() >= 0.95


def test_a_lower_confidence_gives_a_narrower_interval():
    wide, narrow = (
        qv.variance([2, 5, 11], method=qv.Robust(), confidence=level, seed=0)
        for level in (0.99, 0.5)
    )
    assert wide.low < narrow.low < narrow.high < wide.high


def test_it_works_under_jit_and_in_the_estimators():
    x, method = np.random.default_rng(0).normal(size=(12, 3)) * [1, 3, 0], qv.Robust()
    with enable_x64(True):
        traced = jax.jit(lambda x: qv.variance(x, method=method, seed=0).value)(x)
    assert_allclose(traced, qv.variance(x, method=method, seed=0).value, rtol=1e-9)
    assert_allclose(qv.HQFS(method=method, random_state=0).fit(x).variances_, x.var(0), rtol=5e-3)
    scores = [
        qv.QODA(method=m, random_state=0).fit(x).decision_scores_ for m in (method, qv.Exact())
    ]
    assert_allclose(*scores, rtol=0.05)


def test_too_deep_a_search_is_refused():
    with pytest.raises(ValueError, match="depth of at most 4,096"):
        qv.variance([2, 5, 11], method=qv.Robust(5000))
