"""A journal of format 3, as version 0.3.0 wrote it. Never regenerate it, or change these jobs."""

import json
import shutil
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pennylane as qml
import pytest
import released
from devices import Sampler
from mock_braket import Service
from numpy.testing import assert_allclose
from pennylane import numpy as pnp
from sweeps import slow

import qvarpl as qv

STORED = Path(__file__).parent / "stored"
METHOD = qv.Ladder(1, 50)
MATRIX = np.array([[2, 1j, 0, 1], [-1j, 2, 0, 0], [0, 0, 1, 3], [1, 0, 3, -1]])
WORDS = [qml.X(0) @ qml.Y(1), qml.Z(1), qml.X(1)]

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def energy(operator, angle=0.3):
    return qv.Observable(operator, [qml.RY(angle, 0), qml.CRX(angle, [0, 1])])


def new_jobs(**where):
    """Yield a name and a function for what 0.3.0 added. Each function returns numbers."""

    def value(function, x, **options):
        return function(x, method=METHOD, **options, **where).value

    def slope(function, input_of, at):
        measured = partial(value, function, diff_method="parameter-shift")
        return qml.grad(lambda x: measured(input_of(x)))(pnp.array(at))

    for function in qv.mean, qv.variance:
        name, matrix = function.__name__, qml.Hermitian(MATRIX, [0, 1])
        yield f"{name} of a matrix", partial(value, function, energy(matrix))
        yield f"unary {name}", partial(value, function, energy(qml.sum(*WORDS)), oracle="unary")
        yield f"{name} in an angle", partial(slope, function, partial(energy, qml.Z(1)), 0.3)
    yield (
        "weights",
        partial(slope, qv.mean, lambda w: energy(qml.Hamiltonian(w, WORDS)), [1.0, 2, 3]),
    )
    yield "values", partial(slope, qv.variance, lambda x: x, [1.0, 2, 6])
    yield "vmap", partial(jax.vmap(partial(value, qv.variance)), np.array([[0.0, 1, 4], [0, 3, 4]]))


def earlier_jobs(**where):
    for name, job in [*released.jobs(**where), *released.later_jobs(**where)]:
        yield name, lambda job=job: job().value


def matrix_job(**where):
    operator = qml.Hermitian(MATRIX, [0, 1])
    yield "matrix", lambda: qv.mean(energy(operator), method=METHOD, **where).value


CASES = {
    "new": (new_jobs, lambda _: Sampler(wires=9)),
    "earlier": (earlier_jobs, lambda _: Sampler(wires=9)),
    "lightning": (matrix_job, lambda _: qml.device("lightning.qubit")),
    "noisy": (matrix_job, lambda _: released.SIMULATORS["noisy"]()),
    "braket": (matrix_job, lambda monkeypatch: Service(monkeypatch).device()),
}


@pytest.mark.parametrize("case", ["lightning", "noisy", "braket", *slow("new", "earlier")])
def test_a_journal_of_format_3_resumes_with_nothing_sent(case, tmp_path, monkeypatch):
    expected = json.loads((STORED / "journal-3.json").read_text())[case]
    jobs, make_device = CASES[case]
    device, journal = make_device(monkeypatch), shutil.copy(STORED / "journal-3.sqlite", tmp_path)
    for name, job in jobs(device=device, journal=journal):
        with qml.Tracker(device) as tracker:
            found = np.asarray(job())
        assert not tracker.totals, name
        assert_allclose(found, expected[name], rtol=1e-5, atol=1e-7, err_msg=name)
