"""Checking that a method runs only what it planned, since costs and limits assume that."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from qvarpl._engine.runners import CountingRunner
from qvarpl._engine.tally import Usage
from qvarpl._inputs import checks
from qvarpl._methods.base import MOST_QUERIES, Method, Request

_MOST_LISTED = 8  # of a plan's requests, in a message
_ROUNDING = 1e-12  # of totals that are added up in floats


class PlannedRunner:
    """The `Runner` that a method is given. It passes on only what the method's plan allows."""

    def __init__(self, method: Method, runner: CountingRunner) -> None:
        self._method, self._runner, self._plan = method, runner, method.plan()
        self._name = type(method).__name__
        self._has_run = False
        steps = np.array([[request.steps for request in self._plan]], float)
        shots = np.array([[request.shots for request in self._plan]])
        self._planned = runner.tally.usage(steps, shots)
        self._deepest = min(max(request.steps for request in self._plan), MOST_QUERIES)

    def __len__(self) -> int:
        return len(self._runner)

    def amplify(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        powers, shots = self._read(powers, shots)
        self._begin_round(powers, shots, bits=0)
        if self._method.adaptive:  # a failed problem is sent nothing more
            shots = self._unless_failed(shots)
        return self._runner.amplify(powers, shots)

    def phases(self, bits: int, shots: int) -> np.ndarray:
        bits, shots = checks.integer("bits", bits, least=1), checks.integer("shots", shots, least=1)
        if bits > max(request.bits for request in self._plan):
            raise self._unplanned(f"phase estimation on {bits} bits")
        self._begin_round(*self._read(2**bits - 1, shots), bits)
        return self._runner.phases(bits, shots)

    def exact(self) -> np.ndarray:
        if self._plan != (Request(0),):
            raise ValueError(
                f"{self._name} called runner.exact(), and its plan takes shots. Call "
                "runner.amplify, or let the plan be (Request(0),), which only a simulator can run."
            )
        self._check_one_round()
        return self._runner.exact()

    def affords(self, powers: ArrayLike, shots: ArrayLike) -> np.ndarray:
        powers, shots = self._read(powers, shots)
        within_plan = self._within_plan(powers, shots)
        return within_plan & self._runner.affords(powers, np.where(within_plan[:, None], shots, 0))

    def _read(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the powers and shots as integers, shaped (problems, circuits)."""
        powers, shots = self._whole_numbers("powers", powers), self._whole_numbers("shots", shots)
        with suppress(ValueError):
            shape = np.broadcast_shapes(powers.shape, shots.shape, (len(self), 1))
            if shape[:-1] == (len(self),) and shape[-1]:
                return np.broadcast_to(powers, shape), np.broadcast_to(shots, shape)
        raise ValueError(
            f"{self._name} gave its runner powers of shape {powers.shape} and shots of shape "
            f"{shots.shape}. Both must broadcast to (problems, circuits), with {len(self)} "
            "problem(s) and at least one circuit."
        )

    def _whole_numbers(self, what: str, given: ArrayLike) -> np.ndarray:
        array = np.asarray(given)
        if array.dtype.kind in "iuf":
            valid = (array >= 0) & (array <= MOST_QUERIES) & (array == np.floor(array))
            if valid.all():
                return array.astype(np.int64)
            given = array[~valid][0].item()
        raise ValueError(
            f"{self._name} must give its runner {what} that are whole numbers from 0 to "
            f"{MOST_QUERIES:.0e}; got {given!r}."
        )

    def _unless_failed(self, shots: np.ndarray) -> np.ndarray:
        return np.where(self._runner.failed[:, None], 0, shots)

    def _begin_round(self, steps: np.ndarray, shots: np.ndarray, bits: int) -> None:
        """Raise unless circuits with these Grover steps may run now."""
        self._check_one_round()
        if self._method.adaptive:
            self._check_is_affordable(steps, self._unless_failed(shots))
        else:
            self._check_is_the_plan(steps, shots, bits)

    def _check_one_round(self) -> None:
        if self._has_run and not self._method.adaptive:
            raise ValueError(
                f"{self._name} asked for a second round, and is not adaptive. Pass all its powers "
                "to one call of runner.amplify, or set `adaptive = True` in the class."
            )
        self._has_run = True

    def _check_is_the_plan(self, steps: np.ndarray, shots: np.ndarray, bits: int) -> None:
        """Raise unless these are the plan's circuits in order, as `qv.circuits` writes them."""
        planned = [request.steps for request in self._plan]
        if steps.shape[1] != len(planned) or (steps != planned).any() or bits != self._plan[0].bits:
            asked = next((row for row in steps.tolist() if row != planned), planned)
            what = f"phase estimation on {bits} bits" if bits else f"the powers {asked}"
            raise self._unplanned(what, " in one call and in the plan's order")
        if (too_many := shots > [request.shots for request in self._plan]).any():
            raise self._unplanned(f"{shots[too_many][0]:,} shots of a circuit")

    def _check_is_affordable(self, steps: np.ndarray, shots: np.ndarray) -> None:
        if not (within_plan := self._within_plan(steps, shots)).all():
            row = within_plan.argmin()
            used = Usage(*np.array(self._runner.tally.after(steps, shots))[:, row])
            raise self._unplanned(
                f"{used.circuits:,.0f} circuits, {used.shots:,.0f} shots and {used.queries:,.0f} "
                f"queries so far for one problem, now with the powers {steps[row].tolist()}"
            )
        if (shots.any(axis=1) & ~self._runner.affords(steps, shots)).any():
            raise ValueError(
                f"{self._name} asked for more than the budget or the simulator's limit allows. "
                "Call runner.affords first, and give zero shots to the problems that it refuses."
            )

    def _within_plan(self, steps: np.ndarray, shots: np.ndarray) -> np.ndarray:
        too_deep = ((steps > self._deepest) & (shots > 0)).any(axis=1)
        after, planned = self._runner.tally.after(steps, shots), self._planned
        return (
            (after.circuits <= planned.circuits)
            & (after.shots <= planned.shots * (1 + _ROUNDING))
            & (after.queries <= np.minimum(planned.queries, MOST_QUERIES) * (1 + _ROUNDING))
            & ~too_deep
        )

    def _unplanned(self, what: str, how: str = "") -> ValueError:
        listed = ", ".join(map(repr, self._plan[:_MOST_LISTED]))
        more = f" and {len(self._plan) - _MOST_LISTED} more" if self._plan[_MOST_LISTED:] else ""
        return ValueError(
            f"{self._name} asked for {what}, and its plan is {listed}{more}. Change the plan, or "
            f"ask only for what it holds{how}."
        )
