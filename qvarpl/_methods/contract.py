"""Checks of a method and of what it returns, since its author may be the user."""

import copy
import dataclasses
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from qvarpl._methods.base import AmplitudeEstimate, Method, Request

_ROUNDING = 1e-12  # how far a probability may stray past an end


def check_method(method: Any) -> None:
    """Raise unless this is a method that can be cached by its value, with a plan that can run."""
    if not isinstance(method, Method):
        raise TypeError(
            "method must be an instance such as qv.MLQPE(), or of your own subclass of "
            f"qv.methods.Method; got {method!r}."
        )
    _check_is_a_value(method)
    if not (isinstance(method.damping, Real) and 0 < method.damping <= 1):
        raise ValueError(
            f"{method} has damping={method.damping!r}. That name is for the factor on the good "
            "amplitude, above 0 and at most 1. Rename the attribute if it means something else."
        )
    _check_plan(method)


def _check_is_a_value(method: Any) -> None:
    """JAX reuses what it compiled for an equal method, so equal methods must act alike."""
    name = type(method).__name__
    if not _is_a_frozen_dataclass(method):
        raise TypeError(
            f"{name} must be a frozen dataclass. Put @dataclasses.dataclass(frozen=True) above "
            "the class, and declare its settings as fields, such as `shots: int = 100`."
        )
    try:
        hash(method)
    except TypeError as error:
        raise TypeError(
            f"{name} must be hashable, and is not ({error}). Give it numbers, strings and tuples, "
            "in place of lists, dicts and arrays."
        ) from None
    for field in dataclasses.fields(method):
        if field.init and _ignores(method, field.name):
            raise TypeError(
                f"Two of {name} are equal even if their {field.name} differs, so JAX could run one "
                "for the other. Leave out compare=False, eq=False and any __eq__ of your own."
            )


def _is_a_frozen_dataclass(method: Any) -> bool:
    if not (hasattr(method, "__dataclass_params__") and method.__dataclass_params__.frozen):
        return False
    # A subclass may do without the decorator, unless it stores settings of its own.
    decorated = "__dataclass_fields__" in vars(type(method))
    return decorated or vars(method).keys() <= method.__dataclass_fields__.keys()


def _ignores(method: Method, field: str) -> bool:
    """Return whether a method still equals itself when this field is changed."""
    twin = copy.copy(method)
    object.__setattr__(twin, field, object())
    with suppress(Exception):  # a comparison that raises has used the field
        return bool(twin == method)
    return False


def _check_plan(method: Method) -> None:
    plan, name = method.plan(), f"{type(method).__name__}.plan"
    if not (isinstance(plan, tuple) and all(isinstance(request, Request) for request in plan)):
        raise TypeError(
            f"{name} must return a tuple of qv.methods.Request, such as (Request(100),) or "
            f"tuple(Request(100, power) for power in powers); got {plan!r}."
        )
    if not plan:
        raise ValueError(f"{name} is empty. Return a Request for each circuit that may run.")
    if plan != method.plan():
        raise ValueError(f"{name} changes from call to call. Let it depend on the fields alone.")
    if plan != (Request(0),) and not all(request.shots for request in plan):
        raise ValueError(
            f"{name} has a circuit with no shots. Give it some or leave it out. Only the plan "
            "(Request(0),), for runner.exact(), takes none."
        )
    if len(plan) > 1 and any(request.bits for request in plan) and not method.adaptive:
        raise ValueError(
            f"{name} has phase estimation beside other circuits, which takes several rounds. Set "
            "`adaptive = True` in the class."
        )


def checked_estimate(method: Method, found: Any, has_no_data: np.ndarray) -> AmplitudeEstimate:
    """Return what a method found, in NumPy, if it is valid.

    `has_no_data` marks problems with no counts or no finite data. An invalid result there is NaN.
    """
    name, shape = f"{type(method).__name__}.estimate", has_no_data.shape
    if not isinstance(found, AmplitudeEstimate):
        raise TypeError(
            f"{name} must return qv.methods.AmplitudeEstimate(probability, low, high); got "
            f"{type(found).__name__}."
        )
    arrays = {field: np.asarray(value) for field, value in found._asdict().items()}
    converged = arrays.pop("converged")
    if converged.dtype != bool or converged.shape not in ((), shape):
        raise ValueError(
            f"{name} must give converged as one bool, or bools of shape {shape}; got "
            f"{converged.dtype} of shape {converged.shape}."
        )
    for field, array in arrays.items():
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise ValueError(
                f"{name} must give {field} as a real number for each problem, in the shape "
                f"{shape}; got {array.dtype} of shape {array.shape}. The runner's counts are "
                "shaped (problems, circuits), so index or reduce their last axis."
            )
        valid = (array >= -_ROUNDING) & (array <= 1 + _ROUNDING)
        if not (valid | has_no_data).all():
            wrong = array[~(valid | has_no_data)][0]
            remedy = "Look for a division by zero" if np.isnan(wrong) else "Clip it with np.clip"
            raise ValueError(
                f"{name} gave {field} = {wrong}, which is not a probability from 0 to 1. {remedy}, "
                "and leave it to qvarpl to turn probabilities into the data's units."
            )
        arrays[field] = np.where(valid, array.clip(0, 1), np.nan).astype(float)
    low, high = arrays["low"], arrays["high"]
    if (swapped := (low > high + _ROUNDING) & ~has_no_data).any():
        raise ValueError(
            f"{name} gave low = {low[swapped][0]} above high = {high[swapped][0]}. The order is "
            "AmplitudeEstimate(probability, low, high)."
        )
    return AmplitudeEstimate(**arrays, converged=converged)
