"""The benchmarks' circuits by hand do the same work as qvarpl's."""

import numpy as np
import pytest

import qvarpl as qv
from benchmarks import states_by_hand


def test_states_by_hand():
    weights = np.random.default_rng(0).normal(size=(2, 3, 3))
    layers = states_by_hand.layers(weights)
    angle = np.arcsin(np.sqrt(qv.state_variance(layers, method=qv.Exact()).probability))
    assert states_by_hand.good_probability(weights, 2) == pytest.approx(np.sin(5 * angle) ** 2)
    energy = qv.variance(qv.Observable(states_by_hand.heisenberg(3), layers), method=qv.Exact())
    assert states_by_hand.energy_variance(weights) == pytest.approx(energy.value)
