"""joblib's workers, and a real Dask cluster on the loopback address."""

import os
import threading
import time

import joblib
import numpy as np
import pennylane as qml
import psutil
import pytest
from devices import Recorder, noisy
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sweeps import slow

import qvarpl as qv

X = np.random.default_rng(0).exponential(size=(300, 40))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "threads_per_worker": 1}
    # Left unset, or set to None, these status pages listen on every interface.
    options |= dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def pools(monkeypatch):
    """The joblib pools that were given work, so that a test can tell that a job was spread."""
    used, call = [], joblib.Parallel.__call__
    monkeypatch.setattr(
        joblib.Parallel, "__call__", lambda pool, tasks: used.append(pool) or call(pool, tasks)
    )
    return used


def scores(**options):
    return qv.QODA(method=qv.Ladder(300), random_state=0, **options).fit(X).variances_


@pytest.mark.parametrize("backend", ["threading", "sequential", *slow("loky", "multiprocessing")])
def test_workers_do_not_change_a_seeded_result(backend, pools):
    used = qml.device("lightning.qubit")
    qml.QNode(lambda: qml.probs(0), used)()
    for data, options in (X, {}), (X[:4, :5], {"device": used, "method": qv.Ladder(4)}):
        with joblib.parallel_config(backend=backend):
            spread = qv.variance(data, seed=0, n_jobs=2, **options)
        assert_array_equal(spread.value, qv.variance(data, seed=0, **options).value)
    assert len(pools) == (0 if backend == "sequential" else 2)


@pytest.mark.parametrize("name", ["default.qubit", "default.mixed", "lightning.qubit"])
@pytest.mark.slow
def test_workers_draw_independently_and_the_tracker_counts_all(name, pools):
    device, x = qml.device(name), np.tile([[0.0], [1], [4], [9]], 4)
    options = {"method": qv.Sampling(10**5), "device": device, "n_jobs": 2}
    assert len({*qv.variance(x, **options).value, *qv.variance(x, **options).value}) > 4
    assert len(pools) == 2
    with qml.Tracker(device) as tracker:
        estimate = qv.variance(x, **options)
    assert tracker.totals["shots"] == estimate.counts()["count"].sum() == 4 * 10**5


@pytest.mark.parametrize("device", [None, "default.mixed"])
@pytest.mark.slow
def test_the_counts_come_back_as_from_a_serial_run(device, pools):
    options = {"method": qv.Ladder(2, 100), "device": device, "seed": 0}
    spread, serial = (qv.variance(X[:4, :5], n_jobs=n, **options) for n in (2, None))
    assert len(pools) == 1 and spread.counts().equals(serial.counts())


def test_a_device_that_cannot_travel_runs_here(pools):
    for device in noisy(0.01), Recorder():
        estimate = qv.variance(X[:4, :5], method=qv.Sampling(), device=device, n_jobs=2)
        assert not pools and np.isfinite(estimate.value).all()


def test_workers_do_not_change_the_scores_of_panels(pools):
    options = {"max_samples": 8, "n_estimators": 3, "random_state": 0}
    with joblib.parallel_config(backend="threading"):
        spread, serial = (qv.QODA(n_jobs=n, **options).fit(X[:40, :3]) for n in (2, None))
    assert len(pools) == 1
    assert_array_equal(spread.variances_, serial.variances_)


@pytest.mark.slow
def test_a_dask_cluster_gets_the_data_once_a_worker(client):
    def tasks_run():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    before = tasks_run()
    with joblib.parallel_config(backend="dask"):
        spread = scores()
        after = tasks_run()
        columns = qv.variance(X, seed=0).value
        panels = scores(max_samples=8, n_estimators=3)
    assert [after[worker] - before[worker] for worker in after] == [1, 1]
    assert_array_equal(spread, scores())
    assert_array_equal(panels, scores(max_samples=8, n_estimators=3))
    assert_allclose(columns, qv.variance(X, seed=0).value, rtol=1e-14)


@pytest.mark.slow
def test_the_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [s for process in processes for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.slow
def test_a_worker_may_die_in_mid_run(client):
    pids, ended = client.run(os.getpid), []

    def end_a_busy_worker():
        for _ in range(3000):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], 9)
                ended.append(busy[0])
                return
            time.sleep(0.01)

    killer = threading.Thread(target=end_a_busy_worker)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        spread = scores(n_neighbors=20)  # a new shape, so the workers are busy compiling
    killer.join()
    assert ended and ended[0] not in client.scheduler_info()["workers"]
    assert_array_equal(spread, scores(n_neighbors=20))
