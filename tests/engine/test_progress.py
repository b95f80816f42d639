"""The progress bar."""

import time

import numpy as np
from devices import Recorder

import qvarpl as qv

X = np.array([1.0, -2, 3, -4, 9])


def test_progress_shows_on_request_and_stays_out_of_logs(capsys, monkeypatch):
    monkeypatch.setattr("qvarpl._engine.progress._DELAY", 0)
    monkeypatch.setattr("qvarpl._engine.batching._GROUP_SIZE", 1)
    qv.variance(np.eye(3))
    assert not capsys.readouterr().err
    qv.variance(np.eye(3), progress=True)
    assert "3/3" in capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    qv.variance(np.eye(3))
    assert "3/3" in capsys.readouterr().err


def test_one_long_column_shows_progress(capsys, monkeypatch):
    class Slow(Recorder):
        def execute(self, circuits, execution_config=None):
            for _ in range(300):  # until the bar has been drawn in the middle of this batch
                shown.append(capsys.readouterr().err)
                if f"{len(self.tapes)}/3 circuits" in "".join(shown):
                    break
                time.sleep(0.02)
            return super().execute(circuits, execution_config)

    shown = []
    monkeypatch.setattr("qvarpl._engine.progress._DELAY", 0.05)
    monkeypatch.setattr("qvarpl._engine.progress._REDRAW_INTERVAL", 0.05)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    qv.variance(X, method=qv.Ladder(2), device=Slow())
    assert all(f"{done}/3 circuits" in "".join(shown) for done in range(3))
