"""Resuming from a journal. test_braket_journal.py does so with tasks that wait at a service."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from devices import Recorder, Sampler, noisy
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import qvarpl as qv
from qvarpl._devices.journal import opened

X = np.array([[0.0, 1, 2], [1, 5, 2], [4, 2, 3], [9, 3, 7]])
METHODS = [qv.Sampling(), qv.MLQPE(2), qv.Ladder(3, 20), qv.Robust(4), qv.Iterative(0.05)]
METHODS += [qv.FAE(0.1, 2)]
TESTS = Path(__file__).parent.parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


def sent(call, device):
    with qml.Tracker(device) as tracker:
        return call(), tracker.totals.get("executions", 0)


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("make", [Sampler, lambda: qml.device("lightning.qubit")])
def test_a_full_journal_sends_nothing_and_gives_the_same_estimate(method, make, path):
    first = qv.variance(X, method=method, device=make(), journal=path)
    device = make()
    again, count = sent(lambda: qv.variance(X, method=method, device=device, journal=path), device)
    assert count == 0
    assert_frame_equal(again.to_frame(), first.to_frame(), check_exact=True)
    assert_frame_equal(again.counts(), first.counts())


@pytest.mark.parametrize("method", [qv.Ladder(4), qv.Iterative(0.01)], ids=repr)
def test_only_what_is_missing_is_sent(method, path):
    broken, mended = Recorder(fail_on=2, error=OSError("lost")), Recorder(seed=1)
    with pytest.raises(qv.IncompleteError, match="same call again") as caught:
        qv.variance(X, method=method, device=broken, journal=str(path))
    estimate = qv.variance(X, method=method, device=mended, journal=path)
    before, counts = caught.value.estimate.counts(), estimate.counts()
    assert len(before) == 2 * len(broken.tapes) > 0
    assert len(counts) == 2 * (len(broken.tapes) + len(mended.tapes))
    assert len(before.drop_duplicates().merge(counts.drop_duplicates())) == len(
        before.drop_duplicates()
    )
    assert estimate.converged.all()


@pytest.mark.parametrize("method", [qv.MLQPE(2), qv.Iterative(0.01)], ids=repr)
def test_a_seeded_result_is_the_same_with_a_journal_whole_or_in_part(method, path):
    options = {"method": method, "device": "lightning.qubit", "seed": 5}
    plain = qv.variance(X, **options).value
    assert_array_equal(qv.variance(X, journal=path, **options).value, plain)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM circuits WHERE rowid % 2 = 0")
    assert_array_equal(qv.variance(X, journal=path, **options).value, plain)


def test_counts_serve_only_the_same_circuit_shots_device_and_place(path):
    def run(x=X[:, :2], shots=50, device=None):
        device = device or Sampler()
        options = {"method": qv.Sampling(shots), "device": device, "journal": path}
        return sent(lambda: qv.variance(x, **options), device)[1]

    assert [run(), run(), run(X)] == [2, 0, 1]
    assert [run(X[:, [1, 0]]), run(shots=51), run(device=Recorder())] == [2, 2, 2]
    assert [run(device=noisy(rate)) for rate in (0.01, 0.02, 0.01)] == [2, 2, 0]


def test_equal_columns_get_samples_of_their_own(path):
    options = {"method": qv.Sampling(10**5), "device": Sampler(), "journal": path}
    for _ in range(2):
        assert len(set(qv.variance(np.tile(X[:, :1], 8), **options).value)) > 4


@pytest.mark.parametrize("make", [Sampler, lambda: qml.device("lightning.qubit")])
def test_states_and_both_estimators(make, path):
    device = make()
    options = {"method": qv.Ladder(2, 50), "device": device, "journal": path}
    for call in (
        lambda: qv.state_variance(qml.RY(0.3, 0), **options).value,
        lambda: qv.HQFS(**options).fit(X).variances_,
        lambda: qv.QODA(**options).fit(X).decision_function(np.vstack([X, -X[:1]])),
        lambda: qv.QODA(max_samples=2, n_estimators=2, n_jobs=2, **options).fit(X).variances_,
    ):
        (first, paid), (again, paid_again) = sent(call, device), sent(call, device)
        assert paid > 0 and paid_again == 0
        assert_array_equal(again, first)


SCRIPT = """
import os, sys, time
import numpy as np
from devices import Sampler
import qvarpl as qv

journal, log, fatal = sys.argv[1:]

class Logged(Sampler):
    batches = 0

    def execute(self, circuits, execution_config=None):
        if str(self.batches) == fatal:
            os.kill(os.getpid(), 9)
        self.batches += 1
        time.sleep(0.3)
        with open(log, "a") as file:
            file.write("x" * len(circuits))
        return super().execute(circuits)

x = np.arange(12.0).reshape(4, 3) ** 2
print(qv.variance(x, method=qv.Ladder(4), device=Logged(), journal=journal).value.tolist())
"""


@pytest.mark.slow
def test_a_killed_process_is_resumed_by_two_at_once(path):
    log = path.with_name("log")

    def start(fatal="never"):
        command = [sys.executable, "-W", "ignore", "-c", SCRIPT, path, log, fatal]
        return subprocess.Popen(command, cwd=TESTS / "support", stdout=subprocess.PIPE, text=True)

    killed = start(fatal="2")
    assert killed.communicate(timeout=200)[0] == "" and killed.returncode == -9
    circuits = qv.cost(X, method=qv.Ladder(4)).circuits
    assert 0 < len(log.read_text()) < circuits
    one, other = (process.communicate(timeout=200)[0] for process in [start(), start()])
    assert one == other and one.startswith("[")
    assert len(log.read_text()) == circuits


def stored(path):
    return Path(shutil.copy(TESTS / "stored/journal-1.sqlite", path))


def test_format_1(path):
    """Never regenerate this file. Its keys hold the gates, so it is on one qubit and stays so."""
    device = Sampler()
    estimate = qv.state_variance(
        qml.RY(0.3, 0), method=qv.Sampling(1000), device=device, journal=stored(path)
    )
    assert not device.tapes
    assert_allclose(estimate.counts()["count"], [654, 346])
    assert contents(path)[0] == 3


MIGRATION = """
import itertools, os, resource, shutil, signal, sqlite3, sys
from pathlib import Path
from qvarpl._devices.journal import opened

source, folder, connect = Path(sys.argv[1]), Path(sys.argv[2]), sqlite3.connect

def at_statement(number):
    def traced(*args, **options):
        connection, seen = connect(*args, **options), itertools.count()
        connection.set_trace_callback(lambda _: next(seen) == number and os.kill(os.getpid(), 9))
        return connection
    sqlite3.connect = traced

def at_byte(number):  # the system kills a process that writes beyond this
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (number * 700,) * 2)

def at_time(number):
    signal.setitimer(signal.ITIMER_REAL, 2e-4 * 1.2**number)

for kill in at_statement, at_byte, at_time:
    for number in itertools.count():
        path = Path(shutil.copyfile(source, folder / f"{kill.__name__} {number}.sqlite"))
        if not os.fork():
            kill(number)
            with opened(path):
                pass
            os._exit(0)
        if not os.WIFSIGNALED(os.wait()[1]):
            break
"""


def contents(path):
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute("SELECT key, task, position, counts FROM circuits").fetchall()
        return connection.execute("PRAGMA user_version").fetchone()[0], rows


@pytest.mark.slow
def test_a_kill_during_the_migration_loses_nothing(tmp_path):
    source = TESTS / "stored/journal-1-pending.sqlite"
    subprocess.run([sys.executable, "-c", MIGRATION, source, tmp_path], check=True, timeout=200)
    _, rows = contents(shutil.copy(source, tmp_path / "original"))
    assert len(list(tmp_path.glob("at_statement*.sqlite"))) > 10
    assert list(tmp_path.glob("at_byte*-journal")), "no kill fell in the middle of a write"
    for survivor in tmp_path.glob("*.sqlite"):
        with opened(survivor):
            pass
        assert contents(survivor) == (3, rows)


def read_only(connect, path, **options):
    return connect(f"file:{path}?mode=ro", uri=True, **options)


def full(connect, path, **options):
    connection = connect(path, **options)
    connection.execute("PRAGMA max_page_count = 1")  # or as many as it has
    return connection


@pytest.mark.parametrize("format_", [1, 3])
@pytest.mark.parametrize(("disk", "cause"), [(read_only, "read-only"), (full, "disk is full")])
def test_a_journal_that_cannot_be_written_is_read_and_costs_nothing(
    disk, cause, format_, path, monkeypatch
):
    device = Sampler()
    options = {"method": qv.Sampling(1000), "device": device, "journal": stored(path)}
    if format_ == 3:
        qv.state_variance(qml.RY(0.3, 0), **options)
    monkeypatch.setattr(sqlite3, "connect", partial(disk, sqlite3.connect))
    assert qv.state_variance(qml.RY(0.3, 0), **options).counts()["count"].sum() == 1000
    with pytest.raises(ValueError, match=f"{cause}.*pass the copy"):
        qv.variance(np.tile(X, 3), **options)
    assert not device.tapes


def test_a_new_journal_on_a_full_disk_is_not_called_damaged(path, monkeypatch):
    options = {"method": qv.Sampling(), "device": Sampler(), "journal": path}
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="disk is full"):
        patch.setattr(sqlite3, "connect", partial(full, sqlite3.connect))
        qv.variance(X, **options)
    assert not options["device"].tapes
    assert np.isfinite(qv.variance(X, **options).value).all()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named(number, path, monkeypatch):
    def lock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.lockf", lock)
    with pytest.raises(ValueError, match="no locks"):
        qv.variance(X, method=qv.Sampling(), device=Sampler(), journal=path)


def foreign(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE circuits (key)")


def altered(statement):
    def alter(path):
        with closing(sqlite3.connect(stored(path))) as connection:
            connection.executescript(statement)

    return alter


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("a,b\n1,2\n"), "not a qvarpl journal"),
        (foreign, "not a qvarpl journal"),
        (altered("PRAGMA user_version = 4"), "newer qvarpl"),
        (altered("DROP TABLE circuits"), "damaged"),
        (altered("""UPDATE circuits SET counts = '{"1": 1000}'"""), "damaged"),
        (lambda path: path.write_bytes(stored(path).read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(stored(path).read_bytes()[:4096] + b"?" * 8192), "damaged"),
    ],
)
def test_a_file_that_will_not_do_is_left_untouched(spoil, message, path):
    spoil(path)
    before, device = path.read_bytes(), Sampler()
    with pytest.raises(ValueError, match=message):
        qv.variance(X, method=qv.Sampling(), device=device, journal=path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    assert not device.tapes


def test_where_no_journal_can_be_kept(path):
    options = {"method": qv.Sampling(), "device": "lightning.qubit", "journal": path}
    for more, message in [
        ({"device": None}, "Pass a device"),
        ({"method": qv.Exact()}, "takes shots"),
        ({"journal": path / "deeper"}, "folder that exists"),
        ({"journal": path.parent}, "cannot be opened"),
        ({"budget": qv.Budget(shots=1)}, "budget"),
    ]:
        with pytest.raises(ValueError, match=message):
            qv.variance(X, **options | more)
    with pytest.raises(TypeError, match="path"):
        qv.variance(X, **options | {"journal": True})
    assert not path.exists()
