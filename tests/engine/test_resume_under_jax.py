"""No paid shot is lost under jit, vmap or grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, Sampler
from mock_braket import Service
from numpy.testing import assert_allclose, assert_array_equal
from pennylane import numpy as pnp
from sweeps import slow

import qvarpl as qv

H = qml.Z(0) + 0.5 * qml.X(0)
RESUME = "journal .* To resume, make the same call again"
JAX_ERRORS = (ValueError, jax.errors.JaxRuntimeError)  # a function's second call raises the first


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal"


def spread(angle, **options):
    energy = qv.Observable(H, qml.RY(angle, 0))
    return qv.variance(energy, diff_method="parameter-shift", **options).value


def exact_spread(angle):
    return 1.25 - (jnp.cos(angle) + 0.5 * jnp.sin(angle)) ** 2


@pytest.mark.parametrize("transform", [jax.jit, *slow(lambda f: f)], ids=["jit", "vmap"])
def test_a_stopped_batch_sends_only_what_is_missing(transform, journal):
    device = Recorder(fail_on=1, error=OSError("lost"))
    options = {"method": qv.Sampling(10**4), "device": device, "journal": journal}
    batch = transform(jax.vmap(lambda x: qv.variance(x, **options).value))
    rows = np.tile([0.0, 1, 4, 9], (130, 1))
    with pytest.raises(JAX_ERRORS, match=f"lost.*100 of 130 problems.*{RESUME}"):
        batch(rows).block_until_ready()
    device.fail_on = None
    values = np.asarray(batch(rows))
    assert_array_equal(batch(rows), values)
    assert [len(tapes) for tapes in device.batches] == [100, 30]
    assert len(set(values)) > 30  # equal rows have samples of their own
    assert_allclose(values, 12.25, rtol=0.05)


def test_without_a_journal_the_error_names_it():
    options = {"method": qv.Sampling(), "device": Recorder(0, OSError("lost"))}
    with pytest.raises(JAX_ERRORS, match=r"lost.*0 of 5 problems.*pass journal="):
        jax.grad(lambda angle: spread(angle, **options))(0.3).block_until_ready()


def test_a_plain_call_and_both_kinds_of_gradient_share_their_counts(journal):
    options = {"method": qv.Sampling(), "device": Sampler(), "journal": journal}
    value = spread(0.25, **options)
    again, slope = jax.value_and_grad(lambda angle: spread(angle, **options))(0.25)
    assert again == pytest.approx(value) and len(options["device"].tapes) == 5
    assert jax.jit(jax.grad(lambda angle: spread(angle, **options)))(0.25) == pytest.approx(slope)
    assert len(options["device"].tapes) == 5


def test_two_estimates_in_one_jit_share_a_journal(journal, recwarn):
    options = {"method": qv.Sampling(), "device": Sampler(), "journal": journal}
    both = jax.jit(lambda x: qv.variance(x, **options).value + qv.mean(x, **options).value)
    x = np.random.default_rng(0).normal(size=(8, 20))
    assert_array_equal(both(x), both(x))
    assert len(options["device"].tapes) == 40 and not [w for w in recwarn if "journal" in str(w)]


def in_a_loop(gradient, start):
    def train(loss):
        slope, angle = gradient(loss), start
        for _ in range(4):
            angle = angle - 0.3 * slope(angle)
        return float(angle)

    return train


def in_a_scan(loss):
    def step(angle, _):
        return angle - 0.3 * jax.grad(loss)(angle), None

    return float(jax.lax.scan(step, 1.2, length=4)[0])


LOOPS = {"grad": in_a_loop(jax.grad, 1.2), "scan": in_a_scan}
LOOPS["qml.grad"] = in_a_loop(qml.grad, pnp.array(1.2))


@pytest.mark.parametrize("loop", ["qml.grad", *slow("grad", "scan")])
def test_a_stopped_training_loop_sends_only_what_is_missing(loop, journal):
    def run(device, journal):
        return LOOPS[loop](
            lambda t: spread(t, method=qv.Sampling(), device=device, journal=journal)
        )

    broken, smooth = Recorder(fail_on=2, error=OSError("lost")), Recorder()
    with pytest.raises((*JAX_ERRORS, qv.IncompleteError), match="make the same call again"):
        run(broken, journal)
    broken.fail_on = None
    assert run(broken, journal) == run(smooth, None)
    assert [len(tapes) for tapes in broken.batches] == [5] * 4


def test_training_on_braket_through_a_failure_and_a_time_out(monkeypatch, journal):
    service = Service(monkeypatch, "garnet")
    device = service.device(wires=3, max_retries=0, poll_timeout_seconds=0)
    options = {"method": qv.Robust(1, 1000), "device": device, "journal": journal}
    slope = jax.jit(jax.grad(lambda angle: spread(angle, **options)))

    def descend(slope):
        path = [1.4]
        for _ in range(5):
            path.append(path[-1] - 0.3 * float(slope(path[-1])))
        return path

    circuits = 5 * qv.cost(qv.Observable(H, qml.RY(0.0, 0)), **options).circuits  # of a step
    service.fails = lambda number, place: "Drift" if (number, place) == (1, 2) else None
    with pytest.raises(JAX_ERRORS, match=f"Drift.*4 of 5 problems.*{RESUME}"):
        descend(slope)
    service.state = lambda number: "QUEUED" if number == 4 else None
    with pytest.raises(JAX_ERRORS, match=f"Timed out.*tasks 'arn:.*{RESUME}"):
        descend(slope)
    service.state = lambda number: None
    path = descend(slope)

    assert service.batches == [circuits, circuits, 1, circuits, circuits, circuits]
    assert_allclose(path, descend(jax.grad(exact_spread)), atol=0.05)
    assert exact_spread(path[-1]) < exact_spread(path[0]) / 100
