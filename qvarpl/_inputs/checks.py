"""Checks of simple arguments, with errors that name the argument and what it takes."""

import inspect
import math
import warnings
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

from pennylane.exceptions import WireError
from pennylane.wires import Wires

_MOST_WIRES = 10_000


def integer(name: str, value: Any, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer of at least {least}; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float of at least 0."""
    number = _number(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and non-negative; got {value}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above 0."""
    number = _number(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and above 0; got {value}.")
    return number


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = _number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value}.")
    return number


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
    return value


def wires(name: str, labels: Any, count: int | None = None) -> Wires:
    """Return `labels` as distinct wires: `count` of them, or else one or more."""
    if isinstance(labels, Sequence) and len(labels[: _MOST_WIRES + 1]) > _MOST_WIRES:
        raise ValueError(f"{name} is limited to {_MOST_WIRES:,} wires. Use fewer.")
    wanted = "distinct labels" if count is None else f"{count} distinct labels"
    try:
        found = Wires(labels)
    except (WireError, TypeError) as error:
        raise ValueError(f"{name} must be {wanted}; got {labels!r}.") from error
    if count not in (None, len(found)):
        raise ValueError(f"{name} must be {wanted}; got {labels!r}.")
    if not found:
        raise ValueError(f"{name} is empty. Give at least one wire.")
    return found


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called qvarpl, however deep inside it this is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("qvarpl._"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    return float(value)
