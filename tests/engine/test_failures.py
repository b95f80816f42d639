"""What survives a device's failure or an interrupt."""

import numpy as np
import pandas as pd
import pytest
from devices import Recorder
from numpy.testing import assert_allclose

import qvarpl as qv

X = np.array([1.0, -2, 3, -4, 9])
SMALL = [qv.Sampling(50), qv.QPE(2, 50), qv.MLQPE(3, 50), qv.Ladder(4)]
ADAPTIVE = [qv.Iterative(0.02), qv.FAE(0.1, 4)]


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError("lost"), qv.IncompleteError), (KeyboardInterrupt(), qv.Interrupted)],
)
def test_finished_work_survives_a_failure_or_an_interrupt(error, raised):
    frame = pd.DataFrame(np.outer([0, 1], np.arange(1, 251))).add_prefix("c")
    device = Recorder(fail_on=1, error=error)
    with pytest.raises(raised, match=r"100 of 250 .*'c100'") as caught:
        qv.variance(frame, method=qv.Sampling(5), device=device)
    assert caught.value.missing == list(frame.columns[100:]) and caught.value.__cause__ is error
    assert_allclose(caught.value.estimate.value[:100], frame.var(ddof=0)[:100])
    assert np.isnan(caught.value.estimate.value[100:]).all() and len(device.batches) == 1


@pytest.mark.parametrize("method", [qv.Iterative(1e-4), qv.FAE(0.1, 4)], ids=repr)
def test_a_later_round_may_fail_and_leave_the_interval_so_far(method):
    with pytest.raises(qv.IncompleteError) as caught:
        qv.variance(X, method=method, device=Recorder(2, OSError("lost")), confidence=0.999)
    estimate = caught.value.estimate
    assert X.var() / 2 < estimate.low <= X.var() <= estimate.high < 2 * X.var()
    assert caught.value.missing == [0] and not estimate.converged and len(estimate.counts()) >= 4


@pytest.mark.parametrize("method", [*SMALL, *ADAPTIVE, qv.Robust(2), qv.Exact()], ids=repr)
def test_a_device_that_fails_at_once_leaves_no_number(method):
    with pytest.raises(qv.IncompleteError, match="lost") as caught:
        qv.variance(X, method=method, device=Recorder(0, OSError("lost")))
    assert np.isnan(caught.value.estimate.value) and caught.value.tasks == {}
