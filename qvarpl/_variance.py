"""The variance and the mean of an input, and what estimating them would take."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike
from pennylane.devices import Device
from pennylane.tape import QuantumScript
from pennylane.wires import WiresLike

from qvarpl import _arguments
from qvarpl._engine.run import run
from qvarpl._engine.tapes import tapes_of
from qvarpl._inputs.circuits.state import Preparation, State
from qvarpl._inputs.seeds import key_of
from qvarpl._methods.base import Method
from qvarpl._planning import limits
from qvarpl._planning.budget import Budget
from qvarpl._planning.cost import Cost, cost_of
from qvarpl._planning.settings import Settings
from qvarpl._results.estimate import Estimate


def variance(
    x: Any,
    axis: int | tuple[int, ...] | None = 0,
    ddof: float = 0,
    *,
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
    """Estimate the variance of each column of `x`, of an observable, or of a state's amplitudes.

    It also works inside ``jax.jit``, ``jax.vmap``, ``jax.grad`` and ``qml.grad``. The first two
    hide the values from any check, so there a column with inf or an unwanted NaN gives NaN.

    Parameters
    ----------
    x : array_like, Observable or State
        Real numbers: a list, a NumPy or JAX array, or a pandas, polars or Arrow table. Or an
        `Observable`, whose variance is what ``qml.var`` gives. Or a `State`, for the variance of
        its amplitudes. The last two take no `axis`, `ddof`, `weights` or `encoding`.
    axis : int, tuple of ints or None
        The axes to reduce, as in ``numpy.var``, but 0 by default.
    ddof : float
        The divisor is the number of values minus `ddof`.
    weights : array_like, optional
        A weight of at least 0 for each value of a column, or of `x`, as in ``numpy.average``. They
        are matched by position, and cannot go with `ddof`.
    method : method, optional
        `Adaptive`, `Robust`, `Exact`, `Sampling`, `QPE`, `MLQPE`, `Ladder`, `Iterative`, `FAE`, or
        a `methods.Method` of your own. The default is ``MLQPE(bits=6, shots=1024)``.
    oracle : {"direct", "compact", "paper", "unary"}
        The circuit after loading, on n, 2n + 1 or 3n + 1 qubits for up to ``2**n`` values. An
        `Observable` takes "direct", or for a sum of Pauli words "unary": more qubits, fewer gates.
    encoding : {"amplitude", "rotation"}
        Load the values as amplitudes, or as the rotations of one more qubit.
    device : str or PennyLane device, optional
        Where the circuits run. By default qvarpl chooses an ideal simulator.
    execution : {"circuit", "subspace"}, optional
        "circuit" runs the whole circuit, and is the default if a device is given. "subspace" runs
        the oracle on an ideal simulator, and draws the counts from their exact distribution.
    confidence : float
        The coverage of the interval.
    nan_policy : {"raise", "omit"}
        What to do about missing values.
    seed : int, NumPy generator or JAX key, optional
        Repeats a result on a local simulator. Columns get independent samples.
    budget : Budget, optional
        The most circuits and shots to use.
    n_jobs : int, optional
        Workers to spread the columns over, through joblib.
    progress : bool, optional
        Whether to show a bar. By default long jobs show one, in a terminal or a notebook.
    journal : path, optional
        A file that keeps task ids and counts as they arrive. The same call with the same journal
        sends only what is missing. It needs a device and shots.
    diff_method : {None, "parameter-shift"}
        How a gradient is found. By default it is that of the exact circuit, on an ideal simulator.
        With "parameter-shift" the device measures it, by running `method` on shifted problems too.

    Returns
    -------
    Estimate
        The variances, their intervals, and how they ran.

    Raises
    ------
    ValueError, TypeError
        If the input is bad, or the job is over its budget or too large to simulate.
    IncompleteError
        If a device fails. The error carries the finished columns.

    Examples
    --------
    >>> import qvarpl as qv
    >>> qv.variance([[1, 10], [3, 20], [5, 30], [7, 80]], seed=0).value.round()
    array([  5., 725.])
    >>> estimate = qv.variance([1, -2, 3, -4], device="lightning.qubit", seed=0)
    >>> round(float(estimate), 2), estimate.execution
    (7.25, 'circuit')
    """
    settings = Settings.of(
        method, device, execution, confidence, budget, n_jobs, progress, journal, diff_method
    )
    source = _arguments.read(
        x, settings, axis, ddof, oracle, encoding, nan_policy, "variance", weights
    )
    return _estimate(source, seed)


def mean(
    x: Any,
    axis: int | tuple[int, ...] | None = 0,
    ddof: float = 0,
    *,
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
    """Estimate the mean of an `Observable`, or of each column of `x`, by amplitude estimation.

    The mean of a projector is the probability of its states, and takes no extra qubit. Like
    `variance`, this works inside ``jax.jit``, ``jax.vmap``, ``jax.grad`` and ``qml.grad``.

    Parameters
    ----------
    x : Observable or array_like
        An operator in a state, whose mean is what ``qml.expval`` gives. Or any table that
        `variance` takes.
    axis, weights, method, device, execution, confidence, nan_policy
        As in `variance`.
    seed, budget, n_jobs, progress, journal, diff_method
        As in `variance`.
    ddof, oracle, encoding
        Taken so that one set of arguments serves both functions. A table's mean has just one
        circuit, and `ddof` must be 0. A sum of Pauli words also takes ``oracle="unary"``.

    Returns
    -------
    Estimate
        The means, their intervals, and how they ran.

    Examples
    --------
    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> print(f"{qv.mean(qv.Observable(qml.Z(0), qml.RX(1.0, 0)), seed=0):.2f}")  # cos(1)
    0.54
    >>> print(f"{qv.mean([-10, 0, 10], weights=[3, 1, 1], seed=0):.1f}")
    -4.0
    """
    settings = Settings.of(
        method, device, execution, confidence, budget, n_jobs, progress, journal, diff_method
    )
    source = _arguments.read(x, settings, axis, ddof, oracle, encoding, nan_policy, "mean", weights)
    return _estimate(source, seed)


def state_variance(
    prepare: Preparation,
    wires: WiresLike | None = None,
    index_wires: WiresLike | None = None,
    postselect: Mapping[Any, int] | None = None,
    *,
    method: Method | None = None,
    oracle: str = "direct",
    device: str | Device | None = None,
    execution: str | None = None,
    confidence: float = 0.95,
    seed: Any = None,
    budget: Budget | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    journal: str | PathLike[str] | None = None,
    diff_method: str | None = None,
) -> Estimate:
    """Estimate the variance of the amplitudes of the state that `prepare` makes.

    This is short for ``variance(State(prepare, wires, index_wires, postselect), ...)``. No
    classical data is loaded. The estimate is differentiable in the preparation's parameters.

    Parameters
    ----------
    prepare, wires, index_wires, postselect
        As in `State`.
    method, oracle, device, execution, confidence
        As in `variance`.
    seed, budget, n_jobs, progress, journal, diff_method
        As in `variance`.

    Returns
    -------
    Estimate
        One variance, its interval, and how it ran.

    Examples
    --------
    The amplitudes of a Bell state are ``[1, 0, 0, 1] / sqrt(2)``.

    >>> import pennylane as qml
    >>> import qvarpl as qv
    >>> def bell():
    ...     qml.Hadamard("a")
    ...     qml.CNOT(["a", "b"])
    >>> round(float(qv.state_variance(bell, seed=0)), 3)
    0.125
    """
    return variance(
        State(prepare, wires, index_wires, postselect),
        method=method,
        oracle=oracle,
        device=device,
        execution=execution,
        confidence=confidence,
        seed=seed,
        budget=budget,
        n_jobs=n_jobs,
        progress=progress,
        journal=journal,
        diff_method=diff_method,
    )


def cost(
    x: Any,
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
) -> Cost:
    """Count what `variance` would take with the same arguments, and run nothing.

    It works for jobs far too large to simulate. It looks at the values of `x` only under
    ``nan_policy="omit"``, where missing values make the circuit longer. A device's least and most
    shots for one task are counted in; the budget is not, and nor are the shifted problems of a
    gradient. With ``statistic="mean"`` it counts what `mean` would take.

    Returns
    -------
    Cost
        Qubits, circuits, shots, queries, gates, depth and tasks.

    Examples
    --------
    >>> import numpy as np
    >>> import qvarpl as qv
    >>> cost = qv.cost(np.zeros((2**20, 3)), oracle="paper", method=qv.MLQPE(bits=8, shots=100))
    >>> cost.qubits, cost.circuits, cost.shots
    (69, 3, 300)
    """
    settings = Settings.of(
        method, device, execution, confidence, budget, n_jobs, progress, journal, diff_method
    )
    source = _arguments.read(
        x, settings, axis, ddof, oracle, encoding, nan_policy, statistic, weights
    )
    return cost_of(source.job() if nan_policy == "omit" else source.abstract_job)


def circuits(
    x: Any,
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
) -> list[list[QuantumScript]]:
    """Write out the circuits that `variance` would run with the same arguments, and run nothing.

    They are in the one-qubit gates and CNOTs that `cost` counts, on the device's own wires. Of an
    adaptive method only the first round is known beforehand. With ``statistic="mean"`` they are the
    circuits of `mean`.

    Returns
    -------
    list of lists of pennylane.tape.QuantumScript
        The tapes of each column, with their shots. A single column or a state has one list.

    Examples
    --------
    >>> import qvarpl as qv
    >>> [[tape]] = qv.circuits([1, 3], method=qv.Sampling(100))
    >>> tape.shots.total_shots
    100
    >>> print(tape.draw())
    0: ──RY──H─┤  Counts
    """
    settings = Settings.of(
        method, device, execution, confidence, budget, n_jobs, progress, journal, diff_method
    )
    source = _arguments.read(
        x, settings, axis, ddof, oracle, encoding, nan_policy, statistic, weights
    )
    limits.check_export_limits(source.abstract_job)
    return tapes_of(source.job())


def _estimate(source: _arguments.Source, seed: Any) -> Estimate:
    key = key_of(seed)
    limits.check_limits(source.abstract_job)  # before the data is copied
    return run(source.job(), key)
