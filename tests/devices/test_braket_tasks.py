"""The life of a task on a mock of Braket's service: nothing paid for is lost or sent twice."""

import signal
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from botocore.exceptions import EndpointConnectionError, ReadTimeoutError
from mock_braket import PROGRAM_SET, TASK_PRICE, Service, refusal
from numpy.testing import assert_allclose

import qvarpl as qv

SIGNS = np.outer([-1, 1], np.arange(1, 61))  # probability 1, so every sample is exact
FIVE, SQUARES = SIGNS[:, :5], np.array([1.0, 4, 9, 16, 25])
THROTTLED = refusal("ThrottlingException", "Rate exceeded", 429)
BROKEN = refusal("InternalServiceException", "Something broke", 500)
DENIED = refusal("AccessDeniedException", "Not allowed", 403)
GONE = refusal("NoSuchKey", "The specified key does not exist.", 404)

pytestmark = pytest.mark.filterwarnings("ignore::qvarpl.NoiseWarning")


@pytest.fixture
def forte(monkeypatch):
    return Service(monkeypatch, "forte")


@pytest.fixture
def garnet(monkeypatch):
    return Service(monkeypatch, "garnet")


def run(service, x=FIVE, budget=None, **settings):
    return qv.variance(x, method=qv.Sampling(100), device=service.device(**settings), budget=budget)


def stopped(service, match, missing, kind=qv.IncompleteError, **options):
    """Run five columns, and check that all but the `missing` are kept."""
    with pytest.raises(kind, match=match) as caught:
        run(service, **options)
    assert caught.value.missing == missing
    assert_allclose(
        caught.value.estimate.value, np.where(np.isin(range(5), missing), np.nan, SQUARES)
    )
    return caught.value


def raising(error, at, number, times=np.inf):
    """Return a `Service.before` that raises at one call about one task."""
    raised = []

    def before(*call):
        if call == (at, number) and len(raised) < times:
            raised.append(call)
            raise error

    return before


def named(service, warned):
    """Return the numbers of the tasks that a warning names."""
    message = str(warned.pop(RuntimeWarning).message)
    return [number for number, task in enumerate(service.ids) if task in message]


def test_one_circuit_of_a_program_set_fails(garnet):
    garnet.fails = lambda number, place: "Qubit 3 drifted" if number or place == 2 else None
    error = stopped(garnet, "Qubit 3 drifted", [2])
    assert garnet.batches == [5, 1, 1, 1]
    assert error.tasks == {k: garnet.ids if k == 2 else garnet.ids[:1] for k in range(5)}


def test_the_failed_circuits_of_a_set_are_retried_together(garnet):
    garnet.fails = lambda number, place: "Drift" if number == 0 and place in (1, 3) else None
    assert_allclose(run(garnet).value, SQUARES)
    assert garnet.batches == [5, 2] and garnet.states == ["FAILED", "COMPLETED"]


def test_a_boto_that_cannot_read_program_sets_is_refused(garnet, monkeypatch):
    monkeypatch.setattr("botocore.__version__", "1.40.8")
    with pytest.raises(ImportError, match="upgrade boto3"):
        run(garnet)
    assert not garnet.calls
    monkeypatch.setattr("botocore.__version__", "1.40.9")
    assert_allclose(run(garnet).value, SQUARES)
    assert '"boto3>=1.40.9"' in (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")


def test_a_failed_set_gives_each_circuits_reason_and_a_hopeless_one_is_not_retried(garnet):
    garnet.fails, garnet.retryable = lambda *_: "Cannot be compiled", False
    stopped(garnet, "Cannot be compiled", [0, 1, 2, 3, 4])
    assert garnet.batches == [5]


@pytest.mark.parametrize("error", [DENIED, GONE, ValueError("Not JSON")], ids=str)
def test_a_failed_set_that_cannot_be_read_is_sent_once(error, garnet):
    garnet.fails, garnet.retryable = lambda *_: "Cannot be compiled", False
    garnet.before = raising(error, "download", 0)
    stopped(garnet, "FAILED|Some executables failed", [0, 1, 2, 3, 4])
    assert garnet.batches == [5]


@pytest.mark.parametrize(
    ("options", "tasks"),
    [
        ({}, 8),
        ({"max_retries": 1}, 6),
        ({"max_retries": 0}, 5),
        ({"budget": qv.Budget(5, 500)}, 5),
        ({"budget": qv.Budget(circuits=7)}, 7),
        ({"budget": qv.Budget(shots=699)}, 6),
    ],
)
def test_retries_keep_to_the_retry_count_and_the_budget(options, tasks, forte):
    forte.fails = lambda number, _: "Ion lost" if number == 2 or number >= 5 else None
    stopped(forte, "Ion lost", [2], **options)
    assert len(forte.tasks) == tasks


def test_a_task_that_somebody_cancels_is_not_sent_again(forte):
    forte.state = lambda number: "CANCELLED" if number == 1 else None
    stopped(forte, "was cancelled", [1])
    assert len(forte.tasks) == 5


@pytest.mark.parametrize("budget", [None, qv.Budget(5, 500)])
def test_a_time_out_sends_and_cancels_nothing(budget, forte):
    forte.state = lambda number: "QUEUED"
    error = stopped(
        forte, "poll_timeout", [0, 1, 2, 3, 4], budget=budget, poll_timeout_seconds=0.05
    )
    assert forte.shots == [100] * 5 and not forte.calls["cancel"]
    assert error.tasks == {column: [task] for column, task in enumerate(forte.ids)}


def test_a_time_out_keeps_what_finished(forte):
    forte.state = {0: "RUNNING", 3: "QUEUED"}.get
    stopped(forte, "Timed out", [0, 3], poll_timeout_seconds=0.05)


def test_the_poll_interval_counts(forte, monkeypatch):
    pauses = []
    forte.state = lambda number: "QUEUED" if pauses.count(7) < 3 else None
    monkeypatch.setattr(time, "sleep", pauses.append)
    run(forte, FIVE[:, 0], poll_interval_seconds=7)
    assert forte.calls["poll"] == 4


@pytest.mark.parametrize("error", [DENIED, THROTTLED, BROKEN, RuntimeError("Odd")], ids=str)
@pytest.mark.parametrize("call", ["create", "poll", "download"])
def test_the_fifth_of_five_is_refused(call, error, forte, monkeypatch):
    monkeypatch.setattr("backoff._sync.time", SimpleNamespace(sleep=lambda _: None))  # the SDK's
    forte.before = raising(error, call, 4)
    stopped(forte, "Not allowed|Rate exceeded|Something broke|Odd", [4])
    assert len(forte.tasks) == (4 if call == "create" else 5)


def test_one_refusal_does_not_hold_back_later_tasks_but_three_in_a_row_do(forte, monkeypatch):
    forte.before = raising(DENIED, "create", 1, times=1)
    stopped(forte, "Not allowed", [1])
    closed = Service(monkeypatch, "forte")
    closed.before = raising(DENIED, "create", 1)
    stopped(closed, "Not allowed", [1, 2, 3, 4])
    assert closed.calls["create"] == 4


@pytest.mark.parametrize(
    ("call", "error", "times"),
    [
        ("create", THROTTLED, 3),
        ("poll", BROKEN, 3),
        ("download", BROKEN, 3),
        ("poll", EndpointConnectionError(endpoint_url="mock"), 50),
    ],
)
def test_a_passing_error_costs_nothing(call, error, times, forte):
    forte.before = raising(error, call, 0, times)
    assert_allclose(run(forte, budget=qv.Budget(5, 500), max_retries=0).value, SQUARES)
    assert len(forte.tasks) == 5


def test_one_unreadable_result_of_a_set_costs_only_its_own_column(garnet):
    def read(bucket, path, read=garnet.read):
        if "programs/1/" in path:
            raise DENIED
        return read(bucket, path)

    garnet.read = read
    stopped(garnet, "Not allowed", [1])
    assert garnet.batches == [5]


@pytest.mark.parametrize("error", [BROKEN, ReadTimeoutError(endpoint_url="mock")], ids=str)
def test_a_lost_answer_does_not_make_a_second_task(error, forte, monkeypatch):
    forte.before = raising(error, "answer", 2, times=2)
    assert_allclose(run(forte).value, SQUARES)
    assert len(forte.tasks) == 5
    tight = Service(monkeypatch, "forte")
    tight.before = raising(error, "answer", 2, times=1)
    stopped(tight, "may have created", [2], budget=qv.Budget(5))
    assert tight.calls["create"] == 5


def test_a_later_round_fails(garnet):
    garnet.fails = lambda number, _: "Offline" if number >= 2 else None
    x, method = [0, 1, 1, 1], qv.Iterative(0.001)
    with pytest.raises(qv.IncompleteError, match="Offline") as caught:
        qv.variance(x, method=method, device=garnet.device(), confidence=0.9999)
    estimate = caught.value.estimate
    assert 0 < estimate.low <= 0.1875 <= estimate.high < 0.25 and not estimate.converged


def test_a_circuit_that_is_too_long_costs_nothing(forte):
    x, options = np.arange(16.0) ** 2, {"method": qv.Ladder(32), "device": forte.device()}
    assert qv.cost(x, **options).gates > 2000
    with pytest.raises(qv.IncompleteError, match="more than 2000 gates") as caught:
        qv.variance(x, **options)
    assert forte.calls == {"create": 1} and not any(caught.value.tasks.values())


def test_the_longest_goes_first_and_the_rest_do_not_wait_or_hurry(forte):
    x = np.random.default_rng(0).normal(size=(4, 15))
    options = {"method": qv.Ladder(2), "device": forte.device()}
    forte.state = lambda number: "QUEUED" if len(forte.tasks) < 45 else None
    qv.variance(x, **options)
    gates, cost = [task["gates"][0] for task in forte.tasks], qv.cost(x, **options)
    assert (gates[0], len(gates)) == (cost.gates, cost.tasks) and not forte.throttled


@pytest.mark.parametrize(
    ("name", "columns", "most_circuits", "most_bytes", "finished"),
    [("forte", 10, 1, 10**6, 7), ("garnet", 14, 10, 10**6, 10), ("garnet", 21, 100, 20_000, 12)],
)
def test_a_spending_limit_leaves_whole_columns(
    name, columns, most_circuits, most_bytes, finished, monkeypatch
):
    monkeypatch.setattr("qvarpl._devices.braket.packing._MOST_BYTES", most_bytes)
    service, x = Service(monkeypatch, name), np.random.default_rng(0).normal(size=(4, columns))
    service.document["action"].get(PROGRAM_SET, {})["maximumExecutables"] = most_circuits
    options = {"method": qv.Robust(4, 100), "device": service.device()}
    cost, price = qv.cost(x, **options), service.document["service"]["deviceCost"]["price"]
    service.spending_limit = 0.75 * (cost.tasks * TASK_PRICE + cost.shots * price)
    with pytest.raises(qv.IncompleteError, match="spending limit") as caught:
        qv.variance(x, **options)
    assert np.isfinite(caught.value.estimate.value).sum() >= finished
    assert max(service.tasks[0]["gates"]) == cost.gates


@pytest.mark.slow
def test_a_job_of_many_columns_is_submitted_before_any_is_awaited(garnet):
    garnet.state = lambda number: "QUEUED" if len(garnet.shots) < 1200 else None
    run(garnet, np.tile(SIGNS, 20), wires=1)
    assert garnet.batches == [100] * 12


def test_a_simulators_quota_and_max_parallel_hold_tasks_back(monkeypatch):
    for quota, settings in (2, {}), (None, {"max_parallel": 2}):
        service, polled, most = Service(monkeypatch, "sv1"), [], []

        def before(call, number, polled=polled, most=most):
            if call == "poll":
                polled.append(number)
            if call == "answer":
                most.append(sum(polled.count(k) < 10 for k in range(number + 1)))

        service.before, service.most_at_once = before, quota
        service.state = lambda number, polled=polled: (
            "RUNNING" if polled.count(number) < 10 else None
        )
        assert_allclose(run(service, **settings).value, SQUARES)
        assert max(most) == 2 and len(service.tasks) == 5


def test_an_interrupt_cancels_the_queued_and_keeps_the_finished(forte):
    forte.state = {1: "QUEUED", 2: "RUNNING", 3: "QUEUED"}.get
    forte.before = raising(KeyboardInterrupt(), "poll", 2, times=1)
    forte.cancels = lambda number: True
    with pytest.warns(RuntimeWarning, match="not seen cancelled") as warned:
        error = stopped(forte, "2 of 5", [1, 2, 3], qv.Interrupted)
    assert named(forte, warned) == [2]
    assert forte.states == ["COMPLETED", "CANCELLED", "RUNNING", "CANCELLED", "COMPLETED"]
    assert error.tasks == {column: [task] for column, task in enumerate(forte.ids)}


def test_an_interrupt_during_a_submission_does_not_lose_its_task(forte):
    def before(*call):
        if call == ("answer", 2):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.1)

    forte.before, forte.state = before, lambda number: "QUEUED"
    error = stopped(forte, "0 of 5", [0, 1, 2, 3, 4], qv.Interrupted)
    assert forte.states == ["CANCELLED"] * 3 and error.tasks[2] == forte.ids[2:]


def test_a_throttled_cancellation_is_repeated_and_a_refused_one_is_named(forte):
    steps = [
        raising(KeyboardInterrupt(), "poll", 0, times=1),
        raising(THROTTLED, "cancel", 1, times=2),
        raising(DENIED, "cancel", 3),
    ]
    forte.before, forte.state = lambda *call: [step(*call) for step in steps], lambda _: "QUEUED"
    with pytest.warns(RuntimeWarning, match="not seen cancelled") as warned:
        stopped(forte, "0 of 5", [0, 1, 2, 3, 4], qv.Interrupted)
    assert forte.states == ["CANCELLED"] * 3 + ["QUEUED", "CANCELLED"]
    assert named(forte, warned) == [3]


@pytest.mark.parametrize(
    "answer", [None, refusal("ConflictException", status=409), KeyboardInterrupt()], ids=repr
)
def test_tasks_that_stay_queued_after_a_cancellation_are_named(answer, forte):
    steps = [raising(KeyboardInterrupt(), "poll", 0, times=1)]
    steps += [raising(answer, "cancel", number) for number in range(5) if answer]
    forte.before, forte.state = lambda *call: [step(*call) for step in steps], lambda _: "QUEUED"
    forte.cancels = lambda number: False
    with pytest.warns(RuntimeWarning, match="not seen cancelled") as warned:
        stopped(forte, "0 of 5", [0, 1, 2, 3, 4], qv.Interrupted)
    assert named(forte, warned) == [0, 1, 2, 3, 4]


def test_a_task_that_ends_in_spite_of_its_cancellation_is_kept(forte, recwarn):
    forte.before = raising(KeyboardInterrupt(), "poll", 0, times=1)
    forte.state = lambda number: None if number == 2 and forte.calls["cancel"] else "QUEUED"
    stopped(forte, "1 of 5", [0, 1, 3, 4], qv.Interrupted)
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]


def test_the_bar_shows_the_tasks(forte, capsys):
    forte.state = {0: "QUEUED", 1: "QUEUED", 2: "RUNNING"}.get
    device = forte.device(poll_timeout_seconds=0.5)
    with pytest.raises(qv.IncompleteError):
        qv.variance(FIVE, method=qv.Sampling(100), device=device, progress=True)
    shown = capsys.readouterr().err
    assert "2 queued" in shown and "1 running" in shown and "2 done" in shown


def test_an_interrupt_warns_of_a_submission_that_is_in_doubt(forte):
    steps = [raising(BROKEN, "answer", 1), raising(KeyboardInterrupt(), "poll", 0, times=1)]
    forte.before = lambda *call: [step(*call) for step in steps]
    with pytest.warns(RuntimeWarning, match="may have created"):
        stopped(forte, "1 of 5", [1, 2, 3, 4], qv.Interrupted)


def test_an_interrupt_warns_of_a_submission_whose_answer_is_then_lost(forte):
    def before(*call):
        if call == ("answer", 0):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.1)
            raise BROKEN

    forte.before = before
    with pytest.warns(RuntimeWarning, match="may have created"):
        stopped(forte, "0 of 5", [0, 1, 2, 3, 4], qv.Interrupted)


def test_workers_leave_the_tasks_to_one_process(garnet):
    estimate = qv.variance(FIVE, method=qv.Sampling(10), device=garnet.device(), n_jobs=2)
    assert_allclose(estimate.value, SQUARES)
    assert garnet.batches == [5]


@pytest.mark.parametrize("name", ["garnet", "forte"])
@pytest.mark.parametrize("seed", range(6))
def test_whatever_goes_wrong_each_circuit_is_run_once_within_the_budget(
    seed, name, monkeypatch, tmp_path
):
    random, service, ran, slow = np.random.default_rng(seed), Service(monkeypatch, name), [], {}
    errors = [BROKEN, DENIED, ReadTimeoutError(endpoint_url="mock"), KeyboardInterrupt()]

    def before(call, number):
        if call != "answer" and random.random() < 0.15:
            raise random.choice(errors)

    def fails(number, place):
        ran.append(random.random() < 0.7)
        return None if ran[-1] else "Drift"

    def state(number):
        slow[number] = slow.get(number, random.integers(4)) - 1
        return "QUEUED" if slow[number] > 0 else None

    service.before, service.fails, service.state = before, fails, state
    options = {"method": qv.Sampling(100), "journal": tmp_path / "journal"}
    options["device"] = service.device(poll_timeout_seconds=0.01)
    for _ in range(100):
        sent = len(ran)
        with suppress(qv.IncompleteError, qv.Interrupted), warnings.catch_warnings(action="ignore"):
            estimate = qv.variance(FIVE, budget=qv.Budget(6), **options)
            break
        assert len(ran) - sent <= 6
    assert_allclose(estimate.value, SQUARES)
    assert sum(ran) == 5 and not service.calls["cancel"]


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("most", range(6, 12))
def test_an_adaptive_methods_retries_keep_to_the_budget(most, garnet):
    garnet.fails = lambda number, place: "Drift" if number % 2 == 0 and place == 0 else None
    x, options = [[0, 1], [1, 5], [1, 2]], {"device": garnet.device(), "budget": qv.Budget(most)}
    with suppress(qv.IncompleteError):
        qv.variance(x, method=qv.Iterative(1e-4), **options)
    assert most - 2 <= len(garnet.shots) <= most
