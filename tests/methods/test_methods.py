"""Coverage, width and efficiency of the methods, across probabilities from 0 to 1."""

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Sampler
from numpy.testing import assert_allclose
from reference import phase_law
from scipy import stats

import qvarpl as qv
from qvarpl._devices.base import Backend, Capabilities
from qvarpl._devices.kinds import backend_of
from qvarpl._engine.context import RunContext
from qvarpl._engine.randomness import Streams
from qvarpl._engine.runners import SubspaceRunner
from qvarpl._inputs.seeds import key_of
from qvarpl._methods import distributions
from qvarpl._methods.base import Goal, Method
from qvarpl._methods.likelihood import binomial_interval
from qvarpl._methods.phase import fit_phases

# The ends, QODA's range, and the awkward places on and beside phase estimation's grid.
PROBABILITIES = [0, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.25, 0.3, 0.5, 0.77, 0.99, 1 - 1e-4, 1]
PROBABILITIES += list(np.sin(np.array([0.03, 0.09, 2.02, 2.04, 2.1, 2.5]) * np.pi / 64) ** 2)


class Failing(SubspaceRunner):
    """A runner whose first problem loses one circuit of the round `fails_in`."""

    fails_in, place = 0, 0

    def _amplify(self, powers, shots):
        hits, taken = super()._amplify(powers, shots.copy())
        if len(self.rounds) == self.fails_in:
            hits[0, self.place] = taken[0, self.place] = 0
        return hits, taken


def trials(method, probabilities, confidence=0.95, kind=SubspaceRunner):
    """Run a method once on each probability. Return its reading and its queries."""
    count = len(probabilities)
    streams = Streams(key_of(0), np.arange(count))
    free = RunContext(qv.Budget(), count)
    runner = kind(probabilities, method.damping, streams, backend_of("default.qubit"), free)
    return method.estimate(runner, Goal(confidence, np.ones(count))), runner.queries


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        qv.Sampling(),
        qv.Sampling(10),
        qv.QPE(),
        qv.QPE(3, 100),
        qv.MLQPE(),
        qv.MLQPE(3, 100),
        qv.MLQPE(4, 10),
        qv.Ladder(4),
        qv.Ladder(),
        qv.Iterative(0.01, 1e-5),
        qv.Adaptive(0.01, 1e-5),
        qv.FAE(),
        qv.FAE(0.1, 8),
    ],
    ids=repr,
)
def test_coverage(method):
    truth = np.repeat(PROBABILITIES, 1000)
    reading, _ = trials(method, truth)
    assert ((reading.low <= reading.probability) & (reading.probability <= reading.high)).all()
    covered = (reading.low <= truth + 1e-15) & (truth - 1e-15 <= reading.high)
    assert covered.reshape(-1, 1000).mean(axis=1).min() >= 0.93


def beside(angles, offsets):
    """Return the probabilities whose angles lie at these offsets on either side of `angles`."""
    return np.sin(np.add.outer(angles, [*offsets, *np.negative(offsets)]).ravel()) ** 2


# Where some circuit's outcome is certain, the likelihood has twin peaks, one on either side.
TURNING_POINTS = beside([np.pi / 6, np.pi / 3], [1e-4, 6e-4, 3e-3, 0.012, 0.015])
GRID_POINTS = beside([0, np.pi / 4, np.pi / 2], [1e-4, 3e-3, 0.05])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "probabilities"),
    [
        *[(qv.Ladder(1, shots), TURNING_POINTS) for shots in (1, 3000, 10**5, 10**6)],
        (qv.Ladder(0, 10**6), GRID_POINTS),
        (qv.Ladder(2, 10**6), beside([np.pi / 10, np.pi / 3], [1e-4, 1e-3, 5e-3])),
        (qv.Ladder(64, 100), beside([np.pi / 6], [8.7e-4, 1.15e-3])),
        (qv.Ladder(64, 10**6), beside([np.pi / 6, np.pi / 3], [5.3e-5, 9e-5])),
        *[(qv.MLQPE(bits, shots), GRID_POINTS) for bits in (1, 2) for shots in (1, 10**6)],
        (qv.QPE(1, 10**6), GRID_POINTS),
        (qv.QPE(2, 10**6), GRID_POINTS),
        (qv.FAE(1e-220, 1), GRID_POINTS),  # a million shots
        (qv.FAE(1e-220, 3), np.sin(np.pi / 18 + np.array([-1e-3, -1e-4, 1e-4, 1e-3])) ** 2 * 16),
        (qv.Robust(1, 10**6), TURNING_POINTS),
        (qv.Robust(2, 10**6), TURNING_POINTS),
        (qv.Robust(2, 1), GRID_POINTS),
    ],
    ids=lambda value: repr(value) if isinstance(value, Method) else "",
)
def test_no_narrow_peak_is_missed(method, probabilities):
    truth = np.repeat(probabilities, 300)
    reading, _ = trials(method, truth)
    covered = (reading.low <= truth) & (truth <= reading.high)
    assert covered.mean() >= 0.95
    assert covered.reshape(-1, 300).mean(axis=1).min() >= 0.92  # 95% less 2.4 standard errors


def test_a_second_search_leaves_the_other_problems_alone():
    method, truth = qv.Ladder(1, 10**5), np.array([0.4, 0.737, 0.737, 0.737])
    together, alone = trials(method, truth)[0], trials(method, truth[:1])[0]
    assert [end[0] for end in together[:3]] == [end[0] for end in alone[:3]]
    assert_allclose(together.probability, truth, atol=3e-3)


@pytest.mark.parametrize(("fails_in", "place"), [(1, 0), (3, 0), (3, 1)])
def test_fae_keeps_the_rounds_before_a_failure(monkeypatch, fails_in, place):
    monkeypatch.setattr(Failing, "fails_in", fails_in)
    monkeypatch.setattr(Failing, "place", place)
    reading, queries = trials(qv.FAE(), np.array([0.7, 0.7]), kind=Failing)
    earlier, _ = trials(qv.FAE(max_iter=fails_in), np.array([0.7]))
    assert_allclose(np.array(reading[:3])[:, :1], earlier[:3], rtol=1e-12)
    assert reading.converged.tolist() == [False, True] and queries[0] < queries[1] / 2


def test_iterative_keeps_the_rounds_before_a_failure(monkeypatch):
    widths = []
    for fails_in in range(4):
        monkeypatch.setattr(Failing, "fails_in", fails_in)
        reading, _ = trials(qv.Iterative(1e-4), np.array([0.7, 0.7]), kind=Failing)
        assert reading.converged.tolist() == [False, True]
        assert reading.low[0] <= 0.7 <= reading.high[0]
        widths.append(reading.high[0] - reading.low[0])
    assert widths[0] == 1 and (np.diff(widths) < 0).all() and widths[-1] > 1e-3


@pytest.mark.parametrize("method", [qv.Sampling(), qv.Ladder(), qv.FAE(), qv.Robust()], ids=repr)
def test_a_failed_circuit_does_not_disturb_the_other_problems(method):
    truth = np.array([0.3, 0.6])
    (failed, _), (whole, _) = trials(method, truth, kind=Failing), trials(method, truth)
    assert np.isfinite(failed[:3]).all()
    assert [end[1] for end in failed[:3]] == [end[1] for end in whole[:3]]


@pytest.mark.parametrize("shots", [5, 1000])
def test_phase_counts_may_be_missing(shots):
    counts = np.array([[0, 0, 0], [0, shots, 0]])
    assert fit_phases(counts, 2, 0.95).probability[1] == pytest.approx(0.5)
    assert np.isfinite(fit_phases(counts[:1], 2, 0.95)[:3]).all()


@pytest.mark.parametrize("method", [qv.Sampling(), qv.QPE(), qv.MLQPE(), qv.Ladder()], ids=repr)
def test_coverage_through_the_public_function(method):
    estimates = jax.vmap(lambda s: qv.variance([0, 1, 1, 1], method=method, seed=s))(np.arange(200))
    assert np.sum((estimates.low <= 0.1875) & (estimates.high >= 0.1875)) >= 186


@pytest.mark.parametrize("method", [qv.Sampling(), qv.MLQPE(), qv.Ladder(), qv.FAE()], ids=repr)
def test_intervals_are_not_needlessly_wide(method):
    truth = np.full(1000, np.sin(10.5 * np.pi / 64) ** 2)
    reading, _ = trials(method, truth)
    needed = np.quantile(np.abs(reading.probability - truth), 0.95)
    assert np.median(reading.high - reading.low) / 2 < 1.5 * needed
    narrow, _ = trials(method, truth, confidence=0.5)
    assert np.median(narrow.high - narrow.low) < 0.8 * np.median(reading.high - reading.low)


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_the_pooled_distribution_matches_a_fourier_transform(bits):
    for probability in PROBABILITIES:
        pooled = distributions.pooled_phase(np.arange(2**bits // 2 + 1), bits)(
            distributions.angle_of(probability)
        )
        assert_allclose(pooled, distributions.pool(phase_law(probability, bits)), atol=1e-6)


@pytest.mark.parametrize("shots", [5, 100, 10_000])
def test_the_search_finds_the_global_maximum(shots):
    rng, angles = np.random.default_rng(0), np.linspace(0, np.pi / 2, 20_001)
    table = np.log([distributions.pool(phase_law(np.sin(t) ** 2, 4)) + 1e-300 for t in angles])
    counts = np.array([rng.multinomial(shots, np.exp(row)) for row in table[::100]])
    found = fit_phases(counts, 4, 0.95).probability
    heights = np.sum(
        counts * np.log([distributions.pool(phase_law(p, 4)) + 1e-300 for p in found]), axis=1
    )
    assert ((counts @ table.T).max(axis=1) - heights).max() < 0.02


def test_qpe_pools_mirror_outcomes_and_stays_on_its_grid():
    assert distributions.pool(np.array([5, 3, 0, 4])).tolist() == [5, 7, 0]
    reading, queries = trials(qv.QPE(3, 100), np.array([0.13, 0.52]))
    assert_allclose(reading.probability, [np.sin(np.pi / 8) ** 2, 0.5])
    assert queries.tolist() == [1500, 1500]


@pytest.mark.parametrize("depth", [16, 64, 256])
@pytest.mark.parametrize("span", [(0, np.pi / 2), (0, 0.03), (np.pi / 2 - 0.03, np.pi / 2)])
def test_ladder_meets_its_query_target(depth, span):
    angles = np.random.default_rng(0).uniform(*span, 2000)
    reading, queries = trials(qv.Ladder(depth), np.sin(angles) ** 2)
    assert (
        queries[0] * np.quantile(np.abs(distributions.angle_of(reading.probability) - angles), 0.95)
        <= 8
    )


@pytest.mark.parametrize(("rtol", "atol"), [(0.1, 0), (1e-3, 0), (0, 1e-4), (0.01, 1e-3)])
def test_iterative_reaches_the_accuracy_asked_for(rtol, atol):
    truth = np.random.default_rng(0).uniform(1e-3, 1, 1000)
    reading, _ = trials(qv.Iterative(rtol, atol), truth)
    assert reading.converged.all()
    assert ((reading.high - reading.low) / 2 <= (atol + rtol * reading.probability) * 1.0001).all()
    assert np.mean(np.abs(reading.probability - truth) <= atol + rtol * truth) >= 0.95


def test_iterative_takes_atol_in_the_datas_units():
    estimate = qv.variance([0, 1000, 5000], method=qv.Iterative(0, 1e4), seed=0)
    assert 2e3 < (estimate.high - estimate.low) / 2 <= 1e4


def test_iterative_ends_on_a_zero_variance_and_says_so():
    with pytest.warns(RuntimeWarning, match="met a limit"):
        estimate = qv.state_variance(qml.Hadamard(0), [0], method=qv.Iterative(), seed=0)
    assert not estimate.converged and "not converged" in repr(estimate)
    assert estimate.low == 0 and estimate.high < 1e-9
    assert qv.state_variance(qml.Hadamard(0), [0], method=qv.Iterative(atol=1e-6)).converged


def test_iterative_starts_again_when_a_round_contradicts_it():
    hamiltonian, _ = qml.qchem.molecular_hamiltonian(["H", "H"], np.array([0, 0, 0, 0, 0, 1.4]))
    energy = qv.Observable(hamiltonian, qml.BasisState([1, 1, 0, 0], range(4)))
    estimate = qv.mean(energy, method=qv.Iterative(rtol=0, atol=1e-4), seed=119)
    assert np.count_nonzero(estimate.counts()["power"] == 0) > 2
    assert estimate.converged and estimate.low < -1.11671 < estimate.high < estimate.low + 2e-4


def test_iterative_never_returns_an_interval_of_no_width():
    reading, _ = trials(qv.Iterative(0, 1e-4), np.linspace(0, 1, 3000), confidence=0.3)
    assert (reading.high > reading.low).all()


def test_fae_follows_nakajis_schedule_and_error_bound():
    truth = np.linspace(0, 1, 500)
    reading, queries = trials(qv.FAE(delta=0.01, max_iter=6), truth)
    assert np.abs(np.sqrt(reading.probability) - np.sqrt(truth)).max() < np.pi / (3 * 2**5)
    first_stage_only = 1944 * np.log(200) * sum(2**j + 1 for j in range(1, 7))
    assert queries[0] == pytest.approx(first_stage_only, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: qv.Sampling(0), ValueError, "shots"),
        (lambda: qv.QPE(2.5), TypeError, "bits"),
        (lambda: qv.MLQPE(3, -1), ValueError, "shots"),
        (lambda: qv.Ladder(-1), ValueError, "depth"),
        (lambda: qv.Robust(0), ValueError, "depth"),
        (lambda: qv.Robust(shots=0.5), TypeError, "shots"),
        (lambda: qv.Iterative(0, 0), ValueError, "both 0"),
        (lambda: qv.FAE(delta=1), ValueError, "delta"),
    ],
)
def test_bad_settings(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_methods_are_hashable_values():
    assert len({qv.QPE(np.int64(6)), qv.QPE(), qv.MLQPE()}) == 2


@pytest.mark.parametrize(
    "make",
    [
        lambda: qv.Sampling(10**19),
        lambda: qv.QPE(10**19),
        lambda: qv.MLQPE(6, 10**18),  # each number fits in 64 bits, and their product does not
        lambda: qv.Ladder(10**5000),
        lambda: qv.Ladder(64, 10**17),
        lambda: qv.Robust(10**400),
        lambda: qv.Robust(8, 10**18),
        lambda: qv.FAE(max_iter=10**7),
    ],
)
def test_sizes_past_a_limit_are_refused(make):
    with pytest.raises(ValueError, match=r"the limit is \d"):
        qv.variance([2, 5, 11], method=make())


def test_sizes_within_the_limits_still_work():
    for method in qv.Sampling(9 * 10**18), qv.Ladder(64, 10**15), qv.Iterative(max_depth=10**30):
        estimate = qv.variance([2, 5, 11], method=method, seed=0, confidence=0.999)
        assert estimate.low < 14 < estimate.high and estimate.queries > 0
    assert qv.cost([2, 5, 11], method=qv.MLQPE(6, 10**18)).queries == 127 * 10**18


def test_shots_that_would_take_millions_of_tasks_are_refused(monkeypatch):
    monkeypatch.setattr(Backend, "capabilities", Capabilities(most_shots=100))
    for call in qv.variance, qv.circuits:
        with pytest.raises(ValueError, match="limit is 1,000,000 times"):
            call([2, 5, 11], method=qv.Sampling(10**15), device=Sampler())


@pytest.mark.parametrize("shots", [10**8, 10**9, 10**12, 10**16, 10**18])
def test_the_binomial_interval_of_very_many_shots(shots):
    hits = np.array([998, 999, 1000, 1001])
    low, high = binomial_interval(hits, np.full(4, shots), 0.05)
    assert_allclose(low * shots, stats.gamma.ppf(0.025, hits), rtol=1e-3)  # the Poisson limit
    assert_allclose(high * shots, stats.gamma.isf(0.025, hits + 1), rtol=1e-3)
    low, high = binomial_interval(np.array([shots // 5]), np.array([shots]), 0.05)
    assert_allclose([0.2 - low, high - 0.2], 1.96 * 0.4 / shots**0.5, rtol=1e-3)
