"""The arguments that say how a job runs, checked once."""

from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from qvarpl._devices.base import Backend
from qvarpl._devices.kinds import backend_of
from qvarpl._inputs import checks
from qvarpl._methods.base import Method
from qvarpl._methods.contract import check_method
from qvarpl._methods.mlqpe import MLQPE
from qvarpl._planning.budget import Budget
from qvarpl._planning.executor import JAX_DEVICE


@dataclass(frozen=True)
class Settings:
    """How to run a job. Hashable, so that it can be a static argument of `jax.jit`."""

    method: Method
    backend: Backend
    execution: str
    named: bool  # whether the caller chose the device
    confidence: float
    budget: Budget
    n_jobs: int | None
    progress: bool | None
    journal: Path | None
    threshold: float | None
    diff_method: str | None = None

    @property
    def takes_shots(self) -> bool:
        """Whether the method samples, rather than reading a simulator's state."""
        return self.method.plan()[0].shots > 0

    @classmethod
    def of(
        cls,
        method: Any,
        device: Any,
        execution: Any,
        confidence: Any = 0.95,
        budget: Any = None,
        n_jobs: Any = None,
        progress: Any = None,
        journal: Any = None,
        diff_method: Any = None,
        threshold: float | None = None,
    ) -> "Settings":
        """Check the public arguments, and fill in their defaults."""
        method = MLQPE() if method is None else method
        check_method(method)
        if not isinstance(budget, Budget | None):
            raise TypeError(f"budget must be a qv.Budget(circuits=..., shots=...); got {budget!r}.")
        if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
            raise ValueError(f"n_jobs must be None, a number of workers or -1; got {n_jobs!r}.")
        if not isinstance(journal, str | PathLike | None):
            raise TypeError(f"journal must be the path of a file, or None; got {journal!r}.")
        # Absolute, since SQLite reads names such as ":memory:" as something else.
        journal = None if journal is None else Path(journal).expanduser().absolute()
        if diff_method not in (None, "parameter-shift"):
            raise ValueError(
                "diff_method must be None, for the exact circuit's gradient, or 'parameter-shift', "
                f"for one that the device measures; got {diff_method!r}."
            )
        confidence = checks.fraction("confidence", confidence)

        named = device is not None
        if execution is None:
            execution = "circuit" if named else "subspace"
        checks.choice("execution", execution, ["circuit", "subspace"])
        backend = backend_of(device if named else JAX_DEVICE)
        budget, n_jobs = budget or Budget(), None if n_jobs is None else int(n_jobs)
        return cls(
            method,
            backend,
            execution,
            named,
            confidence,
            budget,
            n_jobs,
            progress,
            journal,
            threshold,
            diff_method,
        )

    def __post_init__(self) -> None:
        name, capabilities = self.backend.name, self.backend.capabilities
        if self.execution == "subspace" and not (capabilities.ideal and capabilities.exact):
            reason = "gives only samples" if capabilities.ideal else "may be noisy"
            raise ValueError(
                f"execution='subspace' needs an ideal simulator's state, and this {name} {reason}. "
                "Use execution='circuit'."
            )
        if not self.takes_shots and not capabilities.exact:
            raise ValueError(
                f"method={self.method} reads a simulator's state, and as far as qvarpl can tell "
                f"this {name} gives only samples. Use qv.Sampling(), qv.Ladder() or qv.Robust()."
            )
        if self.journal and not (self.takes_shots and self.execution == "circuit"):
            raise ValueError(
                f"A journal keeps a device's counts, and method={self.method} with execution="
                f"{self.execution!r} asks a device for none. Pass a device and a method that takes "
                "shots, or leave the journal out."
            )


class NoiseWarning(UserWarning):
    """A device may have noise that the method does not allow for, or may cancel its twirls.

    Examples
    --------
    If you know that the device has no noise, or mean to study its effect:

    >>> import warnings
    >>> import qvarpl as qv
    >>> with warnings.catch_warnings(action="ignore", category=qv.NoiseWarning):
    ...     qv.variance([-1, 1], method=qv.Sampling(), device="default.mixed").value.round(3)
    np.float64(1.0)
    """


def warn_of_noise(settings: Settings) -> None:
    """Warn if noise could make the interval wrong."""
    method, backend = settings.method, settings.backend
    if settings.takes_shots and not (backend.capabilities.ideal or method.fits_noise):
        checks.warn(
            f"This {backend.name} may be noisy, and method={method} assumes no noise: its interval "
            "can be narrow and wrong. Use qv.Robust(), which fits the noise too.",
            NoiseWarning,
        )
    if method._twirled and not backend.capabilities.keeps_twirls:
        checks.warn(
            f"This {backend.name} takes no barriers, so its compiler may cancel the twirls of "
            f"{method}. The intervals are those of a run without twirls, and a coherent error can "
            "make them wrong. Use twirls=0, which takes fewer circuits, or a device with barriers.",
            NoiseWarning,
        )
