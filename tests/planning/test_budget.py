"""Cost and budgets."""

import jax
import numpy as np
import pennylane as qml
import pytest
from devices import Recorder
from reference import ORACLES

import qvarpl as qv

X = np.array([1.0, -2, 3, -4, 9])
SMALL = [qv.Sampling(50), qv.QPE(2, 50), qv.MLQPE(3, 50), qv.Ladder(4)]
ADAPTIVE = [qv.Iterative(0.02), qv.FAE(0.1, 4)]


@pytest.mark.parametrize(
    ("x", "options"),
    [
        *((X[:3], {"method": method}) for method in SMALL),
        *((X[:3], {"method": qv.QPE(2, 9), "oracle": oracle}) for oracle in ORACLES[:2]),
        (X, {"method": qv.Ladder(1), "oracle": "paper", "encoding": "rotation"}),
        ([1, np.nan, 3, 7], {"method": qv.Ladder(2), "oracle": "compact", "nan_policy": "omit"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_cost_matches_the_tracker_and_specs(x, options):
    x, device = np.column_stack([x, x]), Recorder()
    cost = qv.cost(x, device=device, **options)
    assert not device.batches
    with qml.Tracker(device) as tracker:
        estimate = qv.variance(x, device=device, **options)
    assert (cost.circuits, cost.shots) == (tracker.totals["executions"], tracker.totals["shots"])
    assert (cost.qubits, cost.queries) == (estimate.qubits, estimate.queries.sum())
    deepest = max(device.tapes, key=len)

    @qml.qnode(qml.device("default.qubit"))
    def replay():
        for op in deepest.operations:
            qml.apply(op)
        return qml.probs()

    specs = qml.specs(replay)().resources
    assert set(specs.gate_sizes) == {1, 2}
    assert (cost.two_qubit_gates, cost.depth) == (specs.gate_sizes[2], specs.depth)


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize("method", SMALL + ADAPTIVE, ids=repr)
def test_cost_matches_or_bounds_a_stock_simulators_tracker(method, seed):
    device, x = qml.device("lightning.qubit"), np.column_stack([X, X**2])
    with qml.Tracker(device) as tracker:
        estimate = qv.variance(x, method=method, device=device, seed=seed)
    cost = qv.cost(x, method=method)
    used = [tracker.totals["executions"], tracker.totals["shots"], estimate.queries.sum()]
    planned = [cost.circuits, cost.shots, cost.queries]
    assert np.less_equal(used, planned).all() if method in ADAPTIVE else used == planned


def test_cost_of_a_job_far_too_large_to_simulate():
    cost = qv.cost(np.broadcast_to(0.0, (2**30, 1000)), method=qv.QPE(30, 10))
    assert (cost.qubits, cost.queries) == (60, 10_000 * (2**31 - 1))
    assert cost.two_qubit_gates == pytest.approx(2**30 * 2**31, rel=1e-3)
    assert "<th>depth</th>" in cost._repr_html_()


@pytest.mark.parametrize("budget", [qv.Budget(circuits=2), qv.Budget(shots=299)])
def test_a_budget_refuses_before_anything_is_sent(budget):
    device, options = Recorder(), {"method": qv.Sampling(100), "budget": budget}
    message = "needs 3(00 shots| circuits).*budget allows 2"
    with pytest.raises(ValueError, match=message):
        qv.variance(np.eye(3), device=device, **options)
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=message):
        jax.vmap(lambda x: qv.variance(x, device=device, **options))(np.eye(3)).value.tolist()
    assert not device.batches
    qv.variance(np.eye(3), method=qv.Sampling(100), device=device, budget=qv.Budget(3, 300))
    assert len(device.tapes) == 3


@pytest.mark.parametrize(
    ("method", "budget"),
    [
        (qv.Iterative(1e-5), qv.Budget(shots=500)),
        (qv.Iterative(1e-5), qv.Budget(circuits=7)),
        (qv.FAE(), qv.Budget(circuits=7)),
    ],
)
def test_an_adaptive_method_stops_at_its_budget(method, budget):
    device, x = qml.device("lightning.qubit"), np.column_stack([X, X**2])
    with qml.Tracker(device) as tracker, pytest.warns(RuntimeWarning, match="budget"):
        estimate = qv.variance(x, method=method, device=device, budget=budget, seed=0)
    assert tracker.totals["shots"] <= (budget.shots or np.inf)
    assert tracker.totals["executions"] <= (budget.circuits or np.inf)
    assert not estimate.converged.any()
    assert ((estimate.low <= x.var(axis=0)) & (x.var(axis=0) <= estimate.high)).all()
