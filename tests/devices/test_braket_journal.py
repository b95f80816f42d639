"""Journals on a mock of Braket's service. As a script, this is the process that a test stops."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from botocore.exceptions import ReadTimeoutError
from braket.circuits import Gate, Noise
from braket.circuits.noise_model import GateCriteria, NoiseModel
from mock_braket import Service, refusal
from numpy.testing import assert_allclose, assert_array_equal

import qvarpl as qv
from qvarpl._devices.journal import Journal

ROOT = Path(__file__).parents[2]
X = np.random.default_rng(0).normal(size=(4, 5))
METHOD = qv.Sampling(100)
LOST = ReadTimeoutError(endpoint_url="mock")
RESERVATION = "arn:aws:braket:us-east-1:000000000000:reservation/1"

pytestmark = pytest.mark.filterwarnings("ignore::qvarpl.NoiseWarning")


def run(service, journal, method=METHOD, budget=None, x=X, **settings):
    device = service.device(**settings)
    return qv.variance(x, method=method, device=device, journal=journal, budget=budget)


def stopped(service, journal, error, at, match=None, **settings):
    """Run with an error at each call of one kind, and then mend the service."""

    def before(call, number):
        if call == at:
            raise error

    service.before = before
    with pytest.raises(qv.IncompleteError, match=match) as caught:
        run(service, journal, max_retries=0, **settings)
    service.before = lambda *_: None
    return str(caught.value)


def forget(journal, name):
    """Do as the manual says."""
    page = (ROOT / "docs/reference/journals.md").read_text("utf-8")
    exec(re.search(r"## Sending a circuit again.*?```python\n(.*?)```", page, re.S)[1], names := {})
    names["forget"](journal, name)


def noisy():
    """The SDK keeps these gates in a set, whose order differs from one process to the next."""
    gates = [Gate.H, Gate.X, Gate.Z, Gate.Rx, Gate.Ry, Gate.Rz]
    return {"noise_model": NoiseModel().add_noise(Noise.BitFlip(0.01), GateCriteria(gates))}


def start(role, folder):
    environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT}/tests/support"}
    command = [sys.executable, "-W", "ignore", __file__, role, folder]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


@pytest.mark.parametrize("name", ["garnet", "forte"])
def test_a_call_that_timed_out_is_collected_within_its_budget(name, monkeypatch, tmp_path):
    service, journal, budget = Service(monkeypatch, name), tmp_path / "journal", qv.Budget(5, 500)
    service.state = lambda number: "QUEUED"
    for _ in range(2):
        with pytest.raises(qv.IncompleteError, match="Timed out") as caught:
            run(service, journal, budget=budget, poll_timeout_seconds=0.01)
        assert set().union(*caught.value.tasks.values()) == set(service.ids)
    service.state = lambda number: None
    first = run(service, journal, budget=budget)
    assert service.shots == [100] * 5
    assert_array_equal(first.value, run(Service(monkeypatch, name), None).value)
    service.calls.clear()
    assert_array_equal(run(service, journal).value, first.value)
    assert not service.calls


@pytest.mark.parametrize(("name", "batches"), [("garnet", [5, 1]), ("forte", [1] * 6)])
def test_only_what_failed_is_sent_again(name, batches, monkeypatch, tmp_path):
    service, journal = Service(monkeypatch, name), tmp_path / "journal"
    service.fails = lambda number, place: "Drift" if (number, place) in [(0, 3), (3, 0)] else None
    service.retryable = False
    with pytest.raises(qv.IncompleteError, match="Drift") as caught:
        run(service, journal, max_retries=0)
    estimate = run(service, journal, budget=qv.Budget(5, 500), max_retries=0)
    assert service.batches == batches and np.isfinite(estimate.value).all()
    assert_array_equal(np.delete(estimate.value, 3), np.delete(caught.value.estimate.value, 3))


def test_an_interrupt_leaves_the_tasks_to_the_journal(monkeypatch, tmp_path):
    def interrupt(call, number):
        if call == "poll":
            raise KeyboardInterrupt

    service, journal = Service(monkeypatch, "forte"), tmp_path / "journal"
    service.state, service.before = lambda number: "QUEUED", interrupt
    with pytest.raises(qv.Interrupted), pytest.warns(RuntimeWarning, match="left at the service"):
        run(service, journal)
    assert service.states == ["QUEUED"] * 5
    service.before = lambda *_: None
    service.cancel_quantum_task(service.ids[1])  # as from the console
    service.state = lambda number: None
    assert np.isfinite(run(service, journal).value).all() and len(service.tasks) == 6


@pytest.mark.filterwarnings("ignore:These tasks were left")
@pytest.mark.parametrize("fatal", range(4))
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError("No space left")], ids=repr)
def test_a_write_that_is_cut_short_loses_no_task(error, fatal, monkeypatch, tmp_path):
    def write(*args, write=Journal.write):
        writes.append(args)
        if len(writes) == fatal + 1:
            raise error
        write(*args)

    service, writes = Service(monkeypatch, "forte"), []
    monkeypatch.setattr(Journal, "write", write)
    with pytest.raises((qv.Interrupted, qv.IncompleteError)):
        run(service, tmp_path / "journal")
    assert len(service.tasks) == (fatal + 1) // 2
    run(service, tmp_path / "journal")
    assert len(service.tasks) == 5


@pytest.mark.parametrize("name", ["garnet", "forte"])
@pytest.mark.parametrize("at", ["create", "answer"])
@pytest.mark.parametrize(
    "error", [LOST, refusal("InternalServiceException", status=500), KeyError("Odd")], ids=repr
)
def test_a_submission_with_no_answer_is_paid_once(error, at, name, monkeypatch, tmp_path):
    service, journal = Service(monkeypatch, name), tmp_path / "journal"
    for _ in range(2):
        stopped(service, journal, error, at)
    estimate = run(service, journal, budget=qv.Budget(5, 500), max_retries=0)
    assert service.shots == [100] * 5
    assert_array_equal(estimate.value, run(Service(monkeypatch, name), None).value)


def test_a_refusal_after_a_lost_answer_does_not_drop_the_token(monkeypatch, tmp_path):
    offline = refusal("DeviceOfflineException", "The device is offline", 424)
    service = Service(monkeypatch)
    stopped(service, tmp_path / "ours", LOST, "answer", "may have created")
    stopped(service, tmp_path / "ours", offline, "create", "is offline.*may have created")
    run(service, tmp_path / "ours")
    offline.response["ResponseMetadata"]["RetryAttempts"] = 1  # boto itself lost the first answer
    stopped(service, tmp_path / "botos", offline, "answer")
    run(service, tmp_path / "botos")
    assert service.batches == [5, 5]


@pytest.mark.parametrize("at", ["create", "answer"])
@pytest.mark.parametrize(
    "error", [refusal("ThrottlingException", status=429), KeyError("Odd")], ids=repr
)
def test_a_token_stays_in_the_journal_only_if_the_error_says_so(error, at, monkeypatch, tmp_path):
    """boto reports only its last try. An earlier one may have created the task."""
    service, journal = Service(monkeypatch), tmp_path / "journal"
    message = stopped(service, journal, error, at, "may have created.*with all its data")
    with pytest.raises(qv.IncompleteError, match=re.search(r"token, ([\w-]+)", message)[1]):
        run(service, journal, x=X[:, :3])
    run(service, journal)
    assert service.batches == [5]


@pytest.mark.parametrize("ending", [qv.IncompleteError, qv.Interrupted])
def test_throttling_that_boto_did_not_retry_leaves_no_token(ending, monkeypatch, tmp_path):
    def before(call, number):
        raise throttled

    def interrupt(seconds):
        raise KeyboardInterrupt

    service, journal = Service(monkeypatch), tmp_path / "journal"
    throttled, service.before = refusal("ThrottlingException", status=429), before
    throttled.response["ResponseMetadata"]["RetryAttempts"] = 0
    with monkeypatch.context() as patch, pytest.raises(ending) as caught:
        if ending is qv.Interrupted:
            patch.setattr("qvarpl._devices.braket.dispatch.time", SimpleNamespace(sleep=interrupt))
        run(service, journal)
    service.before = lambda *_: None
    run(service, journal, x=X[:, :3])
    assert service.batches == [3] and "may have created" not in str(caught.value)


def test_another_failure_does_not_hide_a_token(monkeypatch, tmp_path):
    def before(*call):
        if call == ("create", 4):
            raise refusal("ThrottlingException", status=429)

    service = Service(monkeypatch, "forte")
    service.before, service.fails = before, lambda number, _: None if number else "Ion lost"
    with pytest.raises(qv.IncompleteError, match=r"Ion lost.*keeps its token"):
        run(service, tmp_path / "journal", max_retries=0)


def test_a_request_is_repeated_as_it_was_whatever_has_changed(monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    stopped(service, journal, LOST, "answer", tags={"day": "1"}, reservation_arn=RESERVATION)
    more, folder = np.hstack([X, X[:, :2] ** 2]), ("another", "folder")
    run(service, journal, x=more, tags={"day": "2"}, s3_destination_folder=folder)
    assert service.batches == [5, 2]
    assert [task["tags"]["day"] for task in service.tasks] == ["1", "2"]


def test_part_of_an_unanswered_set_waits_for_the_whole(monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    stopped(service, journal, LOST, "answer")
    with pytest.raises(qv.IncompleteError, match=r"only 3 of the 5.*earlier call again"):
        run(service, journal, x=X[:, :3])
    whole = run(service, journal)
    assert_allclose(run(service, journal, x=X[:, :3]).value, whole.value[:3])
    assert service.batches == [5]


def test_a_refused_request_binds_no_later_call(monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    service.spending_limit = 0.8
    for settings in {"s3_destination_folder": ("?", "too short")}, {"tags": 3}, {}:
        with pytest.raises(qv.IncompleteError):
            run(service, journal, **settings)
    run(service, journal, x=X[:, :3])
    assert service.batches == [3]


def test_a_token_that_leads_nowhere_can_be_forgotten(monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    message = stopped(service, journal, LOST, "create", "Sending a circuit again")
    forget(journal, re.search(r"token, ([\w-]+)", message)[1])
    run(service, journal, x=X[:, :3])
    assert service.batches == [3]


@pytest.mark.parametrize(
    ("name", "gone", "batches"),
    [("forte", "files", [1] * 6), ("forte", "id", [1] * 6), ("garnet", "files", [5, 1])],
)
def test_a_result_that_is_gone_can_be_sent_again(name, gone, batches, monkeypatch, tmp_path):
    def before(*call):
        if gone == "id" and call == ("poll", 2):
            raise refusal("ResourceNotFoundException", "No such task", 404)

    monkeypatch.setattr("backoff._sync.time", SimpleNamespace(sleep=lambda _: None))  # the SDK's
    service, journal = Service(monkeypatch, name), tmp_path / "journal"
    service.state = lambda number: "QUEUED"
    with pytest.raises(qv.IncompleteError, match="Timed out"):
        run(service, journal, poll_timeout_seconds=0)
    service.state, service.before = lambda number: None, before
    if name == "garnet":
        del service.tasks[0]["files"]["programs/2/executables/0.json"]
    elif gone == "files":
        service.tasks[2]["files"].clear()
    with pytest.raises(qv.IncompleteError, match="Sending a circuit again") as caught:
        run(service, journal)
    assert caught.value.missing == [2] and len(service.shots) == 5
    forget(journal, *caught.value.tasks[2])
    assert np.isfinite(run(service, journal).value).all() and service.batches == batches


@pytest.mark.parametrize("way_out", ["grant", "forget"])
@pytest.mark.parametrize("end", ["CANCELLED", "FAILED"])
def test_a_set_without_files_names_the_permission_to_list_them(end, way_out, monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    service.state = lambda number: "QUEUED"
    with pytest.raises(qv.IncompleteError, match="Timed out"):
        run(service, journal, poll_timeout_seconds=0)
    service.state = {0: end}.get
    service.tasks[0]["files"].clear()
    for timeout in 0, 30:
        with pytest.raises(qv.IncompleteError, match=r"Grant.*s3:ListBucket") as caught:
            run(service, journal, poll_timeout_seconds=timeout)
    assert "Sending a circuit again" in str(caught.value) and "later" not in str(caught.value)
    assert service.batches == [5]
    if way_out == "grant":
        service.may_list = True
    else:
        forget(journal, service.ids[0])
    assert np.isfinite(run(service, journal).value).all() and service.batches == [5, 5]


@pytest.mark.parametrize("journals", [(None, None), ("one", None), ("one", "other")], ids=str)
def test_a_job_that_waits_holds_up_no_other(journals, monkeypatch, tmp_path):
    service, waiting = Service(monkeypatch), threading.Event()
    ours, theirs = (name and tmp_path / name for name in journals)
    service.state = lambda number: "QUEUED"
    service.before = lambda call, number: call == "poll" and waiting.set()
    with ThreadPoolExecutor(2) as pool:
        slow = pool.submit(run, service, ours, poll_timeout_seconds=120)
        try:
            assert waiting.wait(60)
            options = {"method": METHOD, "device": "lightning.qubit", "journal": theirs}
            quick = pool.submit(qv.variance, X, **options).result(60)
            assert service.states == ["QUEUED"] and not slow.done()
        finally:
            service.state = lambda number: None
    assert np.isfinite([slow.result().value, quick.value]).all()


def test_two_threads_on_one_journal_pay_once_under_any_name(monkeypatch, tmp_path):
    service, waiting, arrived = Service(monkeypatch), threading.Event(), threading.Event()
    service.state = lambda number: None if arrived.is_set() else "QUEUED"
    service.before = lambda call, number: call == "poll" and waiting.set()
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings():
        first = pool.submit(run, service, tmp_path / "journal")
        assert waiting.wait(60)
        (tmp_path / "link").hardlink_to(tmp_path / "journal")
        warnings.filterwarnings("always", "Another thread")
        warnings.showwarning = lambda *_: arrived.set()
        second = run(service, tmp_path / "link")
    assert_array_equal(first.result().value, second.value)
    assert service.batches == [5]


def test_a_task_that_the_service_does_not_know_is_not_replaced(monkeypatch, tmp_path):
    service, journal = Service(monkeypatch), tmp_path / "journal"
    service.state = lambda number: "QUEUED"
    with pytest.raises(qv.IncompleteError):
        run(service, journal, poll_timeout_seconds=0)
    another_account = Service(monkeypatch)
    with pytest.raises(qv.IncompleteError, match="No such task"):
        run(another_account, journal, poll_timeout_seconds=0)
    assert not another_account.tasks


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: qv.variance(X[:, :2], method=qv.Iterative(0.05), **options).value,
        lambda **options: qv.variance(X[:, :2], method=qv.FAE(0.1, 3), **options).value,
        lambda **options: qv.HQFS(0.5, method=qv.Ladder(2, 10), **options).fit(X).variances_,
        lambda **options: qv.QODA(method=qv.Ladder(1, 10), **options).fit(X[:3, :1]).variances_,
    ],
    ids=["Iterative", "FAE", "HQFS", "QODA"],
)
def test_a_job_that_always_times_out_ends_as_one_that_never_does(call, monkeypatch, tmp_path):
    smooth, slow = Service(monkeypatch), Service(monkeypatch)
    expected, released, tries = call(device=smooth.device(wires=8)), 0, 0
    slow.state = lambda number: "QUEUED" if number >= released else None
    while tries < 50:
        try:
            found = call(
                device=slow.device(8, poll_timeout_seconds=0), journal=tmp_path / "journal"
            )
            break
        except qv.IncompleteError:
            released, tries = len(slow.tasks), tries + 1
    assert tries and slow.shots == smooth.shots
    assert_allclose(found, expected)


def test_another_device_gets_samples_of_its_own(monkeypatch, tmp_path):
    for name, settings in ("sv1", {}), ("dm1", {}), ("dm1", noisy()):
        service = Service(monkeypatch, name)
        run(service, tmp_path / "journal", **settings)
        assert service.shots == [100] * 5


@pytest.mark.slow
def test_a_killed_process_is_resumed_by_another(monkeypatch, tmp_path):
    with start("killed", tmp_path) as process:
        assert process.wait(300) == -signal.SIGKILL
    service = Service(monkeypatch, "dm1", tmp_path / "tasks")
    assert len(service.tasks) == 4
    estimate = run(service, tmp_path / "journal", budget=qv.Budget(5, 500), **noisy())
    assert len(service.tasks) == 5 and service.calls["download"] == 3
    assert_array_equal(estimate.value, run(Service(monkeypatch, "dm1"), None, **noisy()).value)


@pytest.mark.slow
def test_two_processes_on_one_journal_pay_once(monkeypatch, tmp_path):
    service = Service(monkeypatch, "forte", tmp_path / "tasks")
    with start("rival", tmp_path) as process:
        assert process.stdout.readline() == b"submitting\n"
        with warnings.catch_warnings():
            warnings.filterwarnings("always", "Another process")
            warnings.showwarning = lambda *_: (tmp_path / "arrived").touch()
            estimate = run(service, tmp_path / "journal")
        assert json.loads(process.stdout.read()) == estimate.value.tolist()
    assert service.shots == [100] * 5 and not service.calls and (tmp_path / "arrived").exists()


def _be_killed(folder):
    """Die with two tasks collected, one queued, one accepted but not recorded, and one unsent."""

    def before(*call):
        if call == ("answer", 3):
            os.kill(os.getpid(), signal.SIGKILL)

    service = Service(pytest.MonkeyPatch(), "dm1", folder / "tasks")
    service.before, service.state = before, lambda number: "QUEUED" if number >= 2 else None
    run(service, folder / "journal", max_parallel=3, **noisy())


def _be_a_rival(folder):
    """Pause among the submissions until the other process has come to the journal."""

    def before(*call):
        if call == ("create", 2):
            print("submitting", flush=True)
            deadline = time.monotonic() + 60
            while not (folder / "arrived").exists() and time.monotonic() < deadline:
                time.sleep(0.01)

    service = Service(pytest.MonkeyPatch(), "forte", folder / "tasks")
    service.before = before
    print(json.dumps(run(service, folder / "journal").value.tolist()))


if __name__ == "__main__":
    {"killed": _be_killed, "rival": _be_a_rival}[sys.argv[1]](Path(sys.argv[2]))
