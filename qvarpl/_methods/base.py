"""The interface between a method and whatever runs its circuits. `qvarpl.methods` exports it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from qvarpl._inputs import checks

MOST_QUERIES = 9 * 10**18  # of one problem, since they are counted in 64-bit integers
_MOST_BITS_TO_RUN = 20  # the counts of every phase outcome are held in memory

# Far more than can run, since `cost` takes these too. Beyond them its arithmetic fails or hangs.
_LIMITS = {
    "shots": (MOST_QUERIES, "9 * 10**18"),
    "bits": (512, "512"),
    "max_iter": (512, "512"),
    "depth": (2**512, "2**512"),
}


class _RequestFields(NamedTuple):
    shots: int
    power: int
    bits: int


class Request(_RequestFields):
    """One circuit of a method's plan: the circuit A, then Grover steps or phase estimation.

    Attributes
    ----------
    shots : int
        Runs of the circuit. With 0, the probability after A is read off a simulator.
    power : int
        The Grover steps that follow A.
    bits : int
        If not 0, phase estimation on so many qubits follows A instead.

    Examples
    --------
    >>> import qvarpl as qv
    >>> qv.Ladder(depth=1, shots=100).plan()
    (Request(shots=100, power=1, bits=0), Request(shots=103, power=0, bits=0))
    >>> qv.methods.Request(100, power=2).queries
    500
    """

    __slots__ = ()

    def __new__(cls, shots: int, power: int = 0, bits: int = 0) -> Self:
        given = {"shots": shots, "power": power, "bits": bits}
        fields = {name: checks.integer(name, value, least=0) for name, value in given.items()}
        _check_sizes(fields)
        if power and bits:
            raise ValueError(
                f"A Request has a Grover power or phase bits, not both; got {power=} and {bits=}."
            )
        return super().__new__(cls, **fields)

    @property
    def steps(self) -> int:
        """The number of Grover steps in the circuit."""
        return self.power + 2**self.bits - 1

    @property
    def queries(self) -> int:
        """Uses of A or its inverse, over all shots."""
        return max(self.shots, 1) * (2 * self.steps + 1)


class Runner(Protocol):
    """What a method asks for counts. It runs the circuits of a batch of problems together.

    A problem is a column, a state or a record. Every array has one row for each problem, and
    ``len(runner)`` is their number. Each call of `amplify`, `phases` or `exact` is one round.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import qvarpl as qv
    >>> @dataclass(frozen=True)
    ... class Watched(qv.methods.Method):
    ...     def plan(self):
    ...         return (qv.methods.Request(100), qv.methods.Request(100, power=1))
    ...     def estimate(self, runner, goal):
    ...         hits, shots = runner.amplify([0, 1], 100)
    ...         print(len(runner), hits.shape)
    ...         share = hits[:, 0] / shots[:, 0]
    ...         return qv.methods.AmplitudeEstimate(share, 0 * share, 0 * share + 1)
    >>> estimate = qv.variance([[1, 2, 3], [4, 5, 9]], method=Watched())
    3 (3, 2)
    """

    def __len__(self) -> int:
        """Return the number of problems."""

    def amplify(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Run circuits with these Grover powers, and count their good outcomes.

        Parameters
        ----------
        powers, shots : array_like of int
            They are broadcast to the shape (problems, circuits). So a flat list holds the circuits
            of every problem, and ``powers[:, None]`` gives each problem a power of its own. A
            circuit with zero shots is not run.

        Returns
        -------
        hits, shots : ndarray of shape (problems, circuits)
            The good outcomes, and the shots in fact taken. A device may take more or fewer shots
            than it was asked for, and a circuit that failed has none.
        """

    def phases(self, bits: int, shots: int) -> np.ndarray:
        """Run phase estimation of the Grover operator on every problem.

        Returns
        -------
        ndarray of shape (problems, 2**bits / 2 + 1)
            The count of each outcome y, which stands for the probability
            ``sin(pi * y / 2**bits)**2``. It includes that of its mirror, ``2**bits - y``.
        """

    def exact(self) -> np.ndarray:
        """Read each problem's probability off a simulator. The plan must be ``(Request(0),)``."""

    def affords(self, powers: ArrayLike, shots: ArrayLike) -> np.ndarray:
        """Return whether each problem may still run these circuits, given as for `amplify`.

        It may not if they exceed what is left of the plan, the budget or the simulator's limit, or
        if one of its circuits has failed. Phase estimation counts as the power ``2**bits - 1``.
        """


@dataclass(frozen=True)
class Goal:
    """What the caller wants to know about each value ``offset + scale * probability``.

    Most methods need only the `confidence`.

    Attributes
    ----------
    confidence : float
        The chance with which an interval should hold the true probability.
    scale, offset : ndarray of shape (problems,)
        They turn a probability into the data's units. A constant column has a scale of 0. Data
        that has no value, such as an infinity under ``jax.jit``, has a scale of NaN.
    threshold : float or None
        If set, as by `HQFS`, it is enough to know on which side of it a value lies.
    good_share : float
        The share of all basis states that are good, which is what pure noise reads as.
    keeps_twirls : bool
        False if the device's compiler may cancel twirls, so that an interval cannot rely on them.

    Examples
    --------
    >>> import numpy as np
    >>> import qvarpl as qv
    >>> goal = qv.methods.Goal(confidence=0.95, scale=np.array([8.0, 2.0]))
    >>> goal.offset + goal.scale * 0.25
    array([2. , 0.5])
    """

    confidence: float
    scale: np.ndarray
    threshold: float | None = None
    good_share: float = 0.5
    offset: np.ndarray | float = 0.0
    keeps_twirls: bool = True


class AmplitudeEstimate(NamedTuple):
    """What a method returns: each problem's probability of the good states, with its interval.

    Attributes
    ----------
    probability, low, high : ndarray of shape (problems,)
        Probabilities from 0 to 1, not amplitudes or angles. qvarpl turns them into values.
    converged : bool or ndarray of shape (problems,)
        False where the method fell short of its goal. The caller is then warned.

    Examples
    --------
    >>> import numpy as np
    >>> import qvarpl as qv
    >>> share = np.array([0.2, 0.7])
    >>> qv.methods.AmplitudeEstimate(share, share - 0.1, share + 0.1).converged
    True
    """

    probability: np.ndarray
    low: np.ndarray
    high: np.ndarray
    converged: np.ndarray | bool = True


class Method(ABC):
    """The base class of all methods, which estimate the probability of a circuit's good states.

    If that is ``sin(angle)**2``, then k Grover steps make it ``sin((2 * k + 1) * angle)**2``. A
    subclass is a frozen dataclass with hashable fields, and defines `plan` and `estimate`.

    Attributes
    ----------
    adaptive : bool
        Set it to True in a method that runs several rounds, each chosen from the counts so far.
    fits_noise : bool
        Set it to True if the interval allows for a noisy device. There is then no `NoiseWarning`.
    damping : float
        Below 1, an extra qubit multiplies the good amplitude by it, as in `FAE`. The circuits then
        show ``damping**2`` times the probability, and `estimate` must undo that.

    Examples
    --------
    Plain sampling, with Hoeffding's interval:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import qvarpl as qv
    >>> @dataclass(frozen=True)
    ... class Hoeffding(qv.methods.Method):
    ...     shots: int = 10_000
    ...     def plan(self):
    ...         return (qv.methods.Request(self.shots),)
    ...     def estimate(self, runner, goal):
    ...         hits, shots = runner.amplify(0, self.shots)
    ...         share = hits[:, 0] / shots[:, 0]
    ...         reach = np.sqrt(np.log(2 / (1 - goal.confidence)) / (2 * shots[:, 0]))
    ...         low, high = np.clip([share - reach, share + reach], 0, 1)
    ...         return qv.methods.AmplitudeEstimate(share, low, high)
    >>> estimate = qv.variance([2, 5, 11], method=Hoeffding(), seed=0)
    >>> bool(estimate.low < 14 < estimate.high), int(estimate.queries)
    (True, 10000)
    """

    adaptive: ClassVar[bool] = False
    fits_noise: ClassVar[bool] = False
    damping: ClassVar[float] = 1.0

    @abstractmethod
    def plan(self) -> tuple[Request, ...]:
        """Return the circuits of one problem, from which costs and limits are worked out.

        An adaptive method gives its first circuit, and then the most that it may go on to run: as
        many circuits, as deep, and with as many shots.
        """

    @abstractmethod
    def estimate(self, runner: Runner, goal: Goal) -> AmplitudeEstimate:
        """Run the circuits, and read each problem's probability from their counts.

        Unless the method is adaptive, it runs its plan in one round and in the plan's order. It
        gets NumPy arrays, even under JAX, and may be called on several batches of a job.
        """

    @property
    def _twirled(self) -> bool:
        """Whether each circuit gets random Pauli gates of its own around every CNOT."""
        return False

    def _smaller_settings(self) -> str | None:
        """Return what to ask for instead, if reading the counts would take too much memory."""
        too_many = any(request.bits > _MOST_BITS_TO_RUN for request in self.plan())
        return f"at most {_MOST_BITS_TO_RUN} bits" if too_many else None

    def _convergence_advice(self) -> str:
        """Return the cause and the remedy, for the warning that some problems did not converge."""
        return "The method's own documentation should say what that means."

    def _store(self, **settings: float) -> None:
        """Replace the fields of a frozen dataclass by their checked values."""
        _check_sizes(settings)
        vars(self).update(settings)


def _check_sizes(numbers: Mapping[str, float]) -> None:
    for name, number in numbers.items():
        if name in _LIMITS:
            most, in_words = _LIMITS[name]
            if number > most:
                raise ValueError(f"{name} is too large: the limit is {in_words}.")


def committed(method: Method) -> tuple[Request, ...]:
    """Return the circuits that are sure to run. An adaptive method can stop after its first."""
    return method.plan()[:1] if method.adaptive else method.plan()
