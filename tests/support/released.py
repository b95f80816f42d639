"""The jobs behind the larger files in `stored`. A release ran them: do not change them."""

from functools import partial

import numpy as np
import pennylane as qml

import qvarpl as qv

TABLE = np.array([[1.0, 0, 2], [2, 5, 2.5], [4, 1, -1], [9, 3, 0], [-3, 2, 7]])
RECORDS = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [2, 1], [6, 9]])
METHODS = [
    qv.Sampling(100),
    qv.QPE(2, 60),
    qv.MLQPE(3, 50),
    qv.Ladder(3, 20),
    qv.Iterative(0.05),
    qv.FAE(0.1, 3),
    qv.Robust(3, 100),
]


def state(wires="pqr"):
    p, q, r = wires
    amplitudes = np.array([1, 2j, -3, 4]) / np.sqrt(30)
    return qv.State([qml.StatePrep(amplitudes, [p, q]), qml.CRX(1.1, [q, r]), qml.T(r)])


def jobs(seed=None, **where):
    """Yield a name and a function for each job of commit 12dde2e. Each returns an estimate."""

    def variance(x, **options):
        return lambda: qv.variance(x, seed=seed, **options, **where)

    def fit(kind, x, **options):
        options |= {"method": qv.Ladder(1, 50), "random_state": 0}
        return lambda: kind(**options, **where).fit(x).estimate_

    for method in METHODS:
        yield repr(method), variance(TABLE, method=method)
    short = qv.Ladder(1, 40)
    for oracle in "paper", "compact":
        yield oracle, variance(TABLE[:3], method=short, oracle=oracle)
    yield "rotation", variance(TABLE, method=short, encoding="rotation")
    gaps = np.where(TABLE == 1, np.nan, TABLE)
    yield "gaps", variance(gaps, method=short, nan_policy="omit")
    yield "named state", variance(state(), method=qv.Ladder(2, 50))
    yield "numbered state", variance(state(range(3)), method=qv.Iterative(0.1))
    yield "HQFS", fit(qv.HQFS, TABLE[:4], threshold=1.0)
    yield "QODA", fit(qv.QODA, RECORDS, max_samples=2, n_estimators=2)
    yield "differences", fit(qv.QODA, RECORDS[:3, :1], circuit="differences")


def later_jobs(**where):
    """Yield the same for what version 0.2.0 added, and ran."""
    paulis = qml.X("p") @ qml.Y("q") + 2 * qml.Z("r") - 0.5 * qml.X("idle")
    inputs = {
        "words": (qv.Observable(paulis, state()), {}),
        "values": (qv.Observable([1.0, -2, 4, 9], state(), ["r", "p"]), {}),
        "projector": (qv.Observable(qml.Projector([1], "r"), state()), {}),
        "table": (TABLE, {}),
        "weights": (TABLE, {"weights": [1, 3, 2, 0.5, 2]}),
    }
    for name, (x, options) in inputs.items():
        for statistic in qv.mean, qv.variance:
            job = partial(statistic, x, method=qv.Robust(1, 100, twirls=2), **options, **where)
            yield f"{statistic.__name__} of {name}", job


def _depolarise(op, **_):
    for wire in op.wires:
        qml.DepolarizingChannel(0.001, wire)


SIMULATORS = {
    "lightning.qubit": lambda: qml.device("lightning.qubit", wires=16),
    "default.qubit": lambda: qml.device("default.qubit"),
    "default.mixed": lambda: qml.device("default.mixed", wires=[*"rqp", *range(5)]),
    "noisy": lambda: qml.add_noise(
        qml.device("default.mixed", wires=7),
        qml.NoiseModel({qml.noise.op_eq("CNOT"): _depolarise}),
    ),
}


def simulator_jobs(name, **where):
    """Yield the same for the journals that 866f23e kept on each of the `SIMULATORS`."""

    def job(function, x, method, **options):
        return partial(function, x, method=method, **options, **where)

    def fit(kind, x, **options):
        return lambda: kind(random_state=0, **options, **where).fit(x).estimate_

    phases, ladder = qv.MLQPE(2, 50), qv.Ladder(2, 20)
    yield "phases", job(qv.variance, TABLE[:, :2], phases)
    yield "seeded", job(qv.variance, TABLE[:, :2], qv.Ladder(2, 30), seed=1)
    yield "rounds", job(qv.variance, TABLE[:, 0], qv.Iterative(0.2), seed=0)
    yield "damped", job(qv.variance, TABLE[:3, 0], qv.FAE(0.1, 2))
    yield "compact", job(qv.variance, TABLE[:3, 0], ladder, oracle="compact")
    yield "rotation", job(qv.variance, TABLE[:, 0], ladder, encoding="rotation")
    yield "state", job(qv.variance, state(), phases)
    yield "HQFS", fit(qv.HQFS, TABLE[:4, :2], method=ladder)
    yield "QODA", fit(qv.QODA, RECORDS[:3], method=qv.Ladder(1, 50))
    yield from later_jobs(**where)
    if name.endswith("qubit"):
        long = np.cos(np.arange(178.0) ** 2)
        yield "long", job(qv.variance, long, qv.MLQPE(3, 50))
        yield "long mean", job(qv.mean, long, ladder)
        yield "paper", job(qv.variance, TABLE[:, 0], phases, oracle="paper")
        layers = qml.StronglyEntanglingLayers(long[:27].reshape(1, 9, 3), range(9))
        yield "layers", job(qv.variance, qv.State(layers), ladder)
