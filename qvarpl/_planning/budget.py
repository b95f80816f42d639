"""A cap on what a job may send."""

from dataclasses import dataclass

from qvarpl._inputs import checks


@dataclass(frozen=True)
class Budget:
    """The most circuits and shots that one call may use, over all its columns.

    A job that needs more is refused before anything is sent. An adaptive method gives each column
    an equal share, stops a column when its share runs out, and returns what it has.

    Parameters
    ----------
    circuits, shots : int, optional
        The caps. None leaves that quantity free.

    Examples
    --------
    >>> import qvarpl as qv
    >>> qv.variance([2, 5, 11], budget=qv.Budget(shots=1000))
    Traceback (most recent call last):
    ValueError: The job needs 1,024 shots, and its budget allows 1,000 shots...
    """

    circuits: int | None = None
    shots: int | None = None

    def __post_init__(self) -> None:
        for name, cap in list(vars(self).items()):
            if cap is not None:
                vars(self)[name] = checks.integer(name, cap, least=0)
