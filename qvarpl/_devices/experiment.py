"""One circuit of a job, and what has come of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qvarpl._circuits.good import Good
from qvarpl._devices.circuit import Circuit, Readout, Ticket
from qvarpl._methods import distributions
from qvarpl._methods.base import Request


class Place(NamedTuple):
    """Where a request stands in a job.

    `problem` is its problem's position. `round` counts, from 1, the times that the method has asked
    for circuits, and `slot` is its position among those that were asked for together.
    """

    problem: int
    round: int
    slot: int


@dataclass
class Experiment:
    """A circuit, what it is for, and what has come of it.

    A request with more shots than the device takes has several circuits, each with its own `copy`
    number and its share of the shots. `key` is the circuit's name in a journal, and
    `old_key` that of a row that an earlier release left for it.
    """

    place: Place
    copy: int
    request: Request
    good: Good
    circuit: Circuit
    key: str = ""
    old_key: str = ""
    ticket: Ticket | None = None
    counts: np.ndarray | None = None


def pooled(readout: Readout, request: Request, good: Good) -> np.ndarray:
    """Return the counts or probabilities of bad and good states, or else of each phase."""
    if isinstance(readout, dict):
        outcomes = np.array([int(text, 2) for text in readout], dtype=object)
        weights = np.array(list(readout.values()), dtype=np.int64)
    else:
        outcomes, weights = np.arange(len(readout)), np.asarray(readout, dtype=float)
    if request.bits:
        phases = np.zeros(2**request.bits, dtype=weights.dtype)
        np.add.at(phases, outcomes.astype(int), weights)
        return distributions.pool(phases)
    is_good = good.includes(outcomes)
    return np.maximum([weights[~is_good].sum(), weights[is_good].sum()], 0)
