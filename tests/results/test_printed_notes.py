"""The advice that an estimate and a cost print."""

import jax
import numpy as np
import pytest

import qvarpl as qv

SKEWED = np.append(np.zeros(4095), 1)


@pytest.mark.parametrize("show", [repr, qv.Estimate._repr_html_])
def test_a_wide_estimate_by_the_default_method_names_adaptive(show):
    wide = qv.variance(SKEWED, seed=0)
    assert wide.high - wide.low > 0.1 * wide.value
    assert "The interval is wider than 10% of the value" in show(wide) and "Adaptive" in show(wide)
    table = np.column_stack([SKEWED, np.arange(4096), np.ones(4096)])
    assert "In 1 of these" in show(qv.variance(table, seed=0))
    for quiet in qv.variance(table[:, 1:], seed=0), qv.variance(SKEWED, method=qv.MLQPE(3)):
        assert "wider" not in show(quiet)


def test_an_estimate_with_no_numbers_has_no_note():
    assert "wider" not in repr(jax.eval_shape(qv.variance, SKEWED))


@pytest.mark.parametrize("show", [repr, qv.Cost._repr_html_])
def test_the_cost_of_an_adaptive_method_is_called_a_loose_bound(show):
    for method in qv.Adaptive(), qv.Iterative():
        cost = qv.cost([2, 5, 11], method=method)
        assert "loose upper bound" in show(cost) and "no device" in show(cost)
        assert cost.is_upper_bound and qv.variance([2, 5, 11], method=method).queries < cost.queries
    assert "bound" not in show(qv.cost([2, 5, 11], method=qv.Ladder()))
