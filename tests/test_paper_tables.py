"""The paper's tables, recomputed."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import paper, published


@pytest.mark.parametrize("name", published.BOUND)
@pytest.mark.slow
def test_tables_3_to_5_of_the_paper(name):
    if not name.startswith("synth") and "QVARPL_ODDS" not in os.environ:
        pytest.skip("QVARPL_ODDS is not set")
    bound, precision = published.BOUND[name], published.PRECISION[name]
    if name == "glass":  # the paper's misprints
        bound, precision = [1.36e-3, 2.94e-2, 3.69e-2], [0.8, 0.7, *precision[2:]]
    found = paper.heuristic(paper.outlier_set(name)[0])
    last_digit = 10 ** (np.floor(np.log10(bound)) - 2)
    assert (np.abs(np.round(found[0] / last_digit) - np.round(bound / last_digit)) <= 1).all()
    assert_allclose(np.round(found[1], 2), precision)
    assert_allclose(found[2], published.OVERLAP[name], atol=0.01)
