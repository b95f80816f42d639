"""The benchmarks' circuits by hand do the same work as qvarpl's."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qvarpl as qv
from benchmarks import states_by_hand
from benchmarks.gates_by_hand import qvar_by_hand


def test_phase_estimation_by_hand():
    rows = np.random.default_rng(0).normal(size=(2, 5))
    qnode = qv.qvar_qnode(5, 3, "direct", "lightning.qubit")
    assert_allclose(jax.jit(jax.vmap(qvar_by_hand(5, 3)))(rows), [*map(qnode, rows)], atol=1e-5)


def test_states_by_hand():
    weights = np.random.default_rng(0).normal(size=(2, 3, 3))
    layers = states_by_hand.layers(weights)
    angle = np.arcsin(np.sqrt(qv.state_variance(layers, method=qv.Exact()).probability))
    assert states_by_hand.good_probability(weights, 2) == pytest.approx(np.sin(5 * angle) ** 2)
    energy = qv.variance(qv.Observable(states_by_hand.heisenberg(3), layers), method=qv.Exact())
    assert states_by_hand.energy_variance(weights) == pytest.approx(energy.value)
