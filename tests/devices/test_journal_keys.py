"""A journal knows a circuit by its problem: alike on every processor, and unlike any other."""

import json
import os
import platform
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from devices import Sampler, noisy
from numpy.testing import assert_array_equal
from scipy.stats import unitary_group

import qvarpl as qv

TESTS = Path(__file__).parent.parent
METHOD = qv.Sampling(20)
STATE = [qml.RY(0.3, 0), qml.CRX(1.1, [0, 1])]


@pytest.fixture
def sent(tmp_path):
    """Return a function that runs a job with one journal, and counts the circuits that it sends."""

    def run(x, function=qv.variance, device=None, method=METHOD, **options):
        device = device or Sampler(wires=6)
        with qml.Tracker(device) as tracker:
            function(x, method=method, device=device, journal=tmp_path / "journal", **options)
        return tracker.totals.get("executions", 0)

    return run


def hermitian(values, seed=0):
    basis = unitary_group.rvs(len(values), random_state=seed)
    return qml.Hermitian(basis * values @ basis.conj().T, range(len(values).bit_length() - 1))


def test_jobs_that_differ_share_no_counts(sent):
    def in_state(operator, *gates):
        return qv.Observable(operator, [*STATE, *gates])

    operators = [
        *(qml.X(0) + qml.Z(1), qml.X(0) - qml.Z(1), qml.Y(0) + qml.Z(1), qml.X(1) + qml.Z(0)),
        *(qml.Projector(bits, [0, 1]) for bits in ([0, 1], [1, 0], [1, 0, 0, 0], [0, 1, 0, 0])),
        *(hermitian([1, 2, 3, 4], seed) for seed in (0, 1)),
        *(hermitian(values) for values in ([1, 2, 3, 4 + 1e-7], [1, 1, 1, 4], [1, 1, 4, 4])),
        qml.map_wires(hermitian([1, 2, 3, 4]), {0: 1, 1: 0}),
    ]
    gates = [
        *(qml.PauliRot(0.2, word, [0, 1]) for word in ("XY", "YX")),
        *(qml.RY(angle, 1) for angle in (0.2, 0.2 + 1e-8, -0.2)),
        *(qml.S(0), qml.adjoint(qml.S(0)), qml.CNOT([0, 1]), qml.CNOT([1, 0])),
    ]
    observables = [*map(in_state, operators), *(in_state(qml.X(0), gate) for gate in gates)]
    column, words = [1.0, 2, 4, 9], in_state(qml.X(0) + qml.Z(1) + qml.Y(0))
    jobs = [
        *(
            partial(sent, each, function)
            for each in observables
            for function in (qv.mean, qv.variance)
        ),
        *(partial(sent, words, oracle=oracle) for oracle in ("direct", "unary")),
        *(
            partial(
                sent,
                qv.Observable(qml.Z(0), [qml.PauliError(word, 0.1, 0)]),
                qv.mean,
                qml.device("default.mixed"),
            )
            for word in "XZ"
        ),
        *(partial(sent, qv.State(STATE, postselect={0: bit})) for bit in (0, 1)),
        *(partial(sent, qv.State(STATE, index_wires=[wire])) for wire in (0, 1)),
        *(partial(sent, qv.State(qml.RY(0.3, wire))) for wire in (0, 1)),
        *(
            partial(sent, x)
            for x in (column, [2.0, 1, 4, 9], [1.0, 2, 9], 1e9 + np.array([1, 2, 4, 9.001]))
        ),
        partial(sent, column, qv.mean),
        partial(sent, column, weights=[1, 2, 1, 1]),
        partial(sent, column, oracle="compact"),
        partial(sent, column, encoding="rotation"),
        *(partial(sent, column, method=qv.QPE(bits, 20)) for bits in (1, 2)),
    ]
    assert [k for k, job in enumerate(jobs) if not job()] == []
    assert [k for k, job in enumerate(jobs) if job()] == []


def test_powers_twirls_damping_and_a_spare_wire_tell_circuits_apart(sent):
    @dataclass(frozen=True)
    class Fixed(qv.methods.Method):
        power: int = 0
        damping: float = 1.0
        _twirled: bool = False

        def plan(self):
            return (qv.methods.Request(20, self.power),)

        def estimate(self, runner, goal):
            hits, shots = runner.amplify(self.power, 20)
            return qv.methods.AmplitudeEstimate(*[hits[:, 0] / shots[:, 0]] * 3)

    methods = [Fixed(), Fixed(1), Fixed(2), Fixed(_twirled=True), Fixed(0, 0.5), Fixed(0, 0.25)]
    assert all(sent([1, 2, 4, 9], method=method) for method in methods)
    assert [sent([1, 2, 4, 9], device=Sampler(wires)) for wires in (2, 3)] == [1, 0]


def test_noise_that_a_probe_cannot_see_still_tells_devices_apart(sent):
    def noisy_at(angle):
        at = qml.BooleanFn(lambda op: op.name == "RY" and op.data[0] == angle)
        model = qml.NoiseModel({at: qml.noise.partial_wires(qml.BitFlip, 0.3)})
        return qml.add_noise(qml.device("default.mixed", wires=1), model)

    state = qv.State(qml.RY(0.3, 0))
    assert [sent(state, device=noisy_at(angle)) for angle in (0.3, 0.4, 0.3, 0.4)] == [1, 1, 0, 0]


def test_the_last_bits_of_the_input_do_not_count(sent):
    def inputs(rng):
        def blur(numbers):
            return numbers * (1 + 2.0**-52 * rng.integers(-1, 2, np.shape(numbers)))

        yield blur(np.cos(np.arange(64.0)))
        yield qv.State(qml.StatePrep(blur(np.arange(8) / np.sqrt(140)), range(3)))
        yield qv.State(qml.RY(blur(0.12345678905), 0))  # a tie, if it were rounded by itself
        yield qv.Observable(hermitian(blur(np.array([1.0, 1, 2, 5]))), STATE)

    for seed in range(5):
        assert [sent(x) for x in inputs(np.random.default_rng(seed))] == [0 if seed else 1] * 4


def test_other_eigenvectors_are_the_same_problem_and_other_noise_is_not(sent, monkeypatch):
    def eigh(matrix, eigh=np.linalg.eigh):
        values, vectors = eigh(matrix)
        return values, vectors * np.exp(1j * np.arange(len(values)))

    def run(rate):
        energy = qv.Observable(hermitian([1, 2, 3, 4]), STATE)
        [[tape]] = qv.circuits(energy, method=METHOD)
        return sent(energy, device=noisy(rate)), tape.draw(decimals=3)

    first, gates = run(0.01)
    monkeypatch.setattr(np.linalg, "eigh", partial(eigh))
    (again, other_gates), (noisier, _) = run(0.01), run(0.02)
    assert (first, again, noisier) == (1, 0, 1) and gates != other_gates


ON_A_PROCESSOR = """
import json, sys
import jax, numpy as np, pennylane as qml
from devices import Sampler, noisy
import qvarpl as qv

rng = np.random.default_rng(0)
square = rng.normal(size=(8, 5)) + 1j * rng.normal(size=(8, 5))
operator = qml.Hermitian(square @ square.conj().T, range(3))  # it has a degenerate eigenvalue
amplitudes = qml.StatePrep(rng.normal(size=8), range(3), normalize=True)

def energy(angle):
    return qv.Observable(operator, [amplitudes, qml.CRY(angle, [0, 1])])

sent = []
for device in Sampler(), qml.device("lightning.qubit"), noisy(0.01, wires=4):
    options = {"method": qv.Sampling(20), "device": device, "journal": sys.argv[1]}
    with qml.Tracker(device) as tracker:
        qv.variance(energy(0.3), **options)
        shift = {"diff_method": "parameter-shift", **options}
        jax.grad(lambda angle: qv.mean(energy(angle), **shift).value)(0.3)
    sent.append(tracker.totals.get("executions", 0))
[[tape]] = qv.circuits(energy(0.3), method=qv.Sampling(20))
print(json.dumps([sent, tape.draw(decimals=6)]))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are kernels for x86")
@pytest.mark.slow
def test_a_journal_serves_on_another_processor(tmp_path):
    def on(processor):
        command = [sys.executable, "-W", "ignore", "-c", ON_A_PROCESSOR, tmp_path / "journal"]
        paths = os.pathsep.join(map(str, [TESTS.parent, TESTS / "support"]))
        environment = os.environ | {"OPENBLAS_CORETYPE": processor, "PYTHONPATH": paths}
        return json.loads(subprocess.check_output(command, env=environment, timeout=300))

    (first, gates), (again, other_gates) = on("Haswell"), on("Sandybridge")
    assert (first, again) == ([6] * 3, [0] * 3)
    if gates == other_gates:
        pytest.skip("this BLAS finds the same eigenvectors with both kernels")


def test_old_counts_get_new_keys_and_only_old_rows_need_old_keys(tmp_path, monkeypatch):
    journal, device = shutil.copy(TESTS / "stored/journal-1.sqlite", tmp_path), Sampler()
    options = {"method": qv.Sampling(1000), "device": device, "journal": journal}
    first = qv.state_variance(qml.RY(0.3, 0), **options)
    with closing(sqlite3.connect(journal)) as connection, connection:
        connection.execute("DELETE FROM circuits WHERE key NOT LIKE 'problem%'")
    monkeypatch.delattr("qvarpl._devices.keys.old_key_of")
    assert_array_equal(qv.state_variance(qml.RY(0.3, 0), **options).value, first.value)
    assert not device.tapes
    qv.state_variance(qml.RY(0.4, 0), **options)
    assert len(device.tapes) == 1
