"""An estimate from circuits that ran elsewhere."""

from os import PathLike
from typing import Any

from numpy.typing import ArrayLike
from pennylane.devices import Device

from qvarpl import _arguments
from qvarpl._engine.replay import check_replayable, replay
from qvarpl._methods.base import Method
from qvarpl._planning.budget import Budget
from qvarpl._planning.settings import Settings
from qvarpl._results.estimate import Estimate


def from_counts(
    x: Any,
    counts: Any,
    axis: int | tuple[int, ...] | None = 0,
    ddof: float = 0,
    *,
    statistic: str = "variance",
    weights: ArrayLike | None = None,
    method: Method | None = None,
    oracle: str = "direct",
    encoding: str = "amplitude",
    device: str | Device | None = None,
    execution: str | None = None,
    confidence: float = 0.95,
    nan_policy: str = "raise",
    seed: Any = None,
    budget: Budget | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    journal: str | PathLike[str] | None = None,
    diff_method: str | None = None,
) -> Estimate:
    """Estimate from the counts of circuits that ran elsewhere, or that an earlier call took.

    Give it the arguments that `circuits` was given. Nothing is run or simulated, and the result is
    what a direct run with these counts would give. The counts do not say which data, oracle or
    encoding they are of, so a wrong one of those may go unnoticed.

    Parameters
    ----------
    x : array_like, State or Observable
        What the circuits were written for.
    counts : list of lists of dict, or pandas.DataFrame
        A dict for each tape of `circuits`, nested as they are. It maps bit strings to counts, as
        ``qml.counts`` does: the first bit is that of the tape's first measured wire. Or the table
        of `Estimate.counts`. A circuit may have more or fewer shots than planned.
    method : method, optional
        Any with these circuits. It cannot be adaptive, or `Exact`.
    device : str or PennyLane device, optional
        It is sent nothing. It says how many shots fit in one tape.
    axis, ddof, statistic, weights, oracle, encoding, confidence, nan_policy
        As in `circuits`. The confidence may differ from that of an earlier run.
    execution, seed, budget, n_jobs, progress, journal, diff_method
        They have no effect, and are taken so that one set of options serves every call.

    Returns
    -------
    Estimate
        Its ``execution`` is "counts", and its ``device`` is "unknown".

    Raises
    ------
    ValueError, TypeError
        If the counts do not fit the job's circuits.

    Examples
    --------
    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> method, machine = qv.Ladder(depth=8, shots=200), qml.device("default.qubit", seed=0)
    >>> tapes = qv.circuits([2, 5, 11], method=method)
    >>> counts = [machine.execute(column) for column in tapes]
    >>> estimate = qv.from_counts([2, 5, 11], counts, method=method)
    >>> round(float(estimate), 1), estimate.execution
    (14.0, 'counts')
    >>> surer = qv.from_counts([2, 5, 11], estimate.counts(), method=method, confidence=0.999)
    >>> bool(surer.low < estimate.low)
    True
    """
    settings = Settings.of(
        method, device, execution, confidence, budget, n_jobs, progress, journal, diff_method
    )
    check_replayable(settings)
    source = _arguments.read(
        x, settings, axis, ddof, oracle, encoding, nan_policy, statistic, weights
    )
    return replay(source.job(), counts)
