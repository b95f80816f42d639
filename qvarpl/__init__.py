"""Quantum variance estimation for PennyLane and JAX.

It implements QVAR, HQFS and QODA from Bernasconi, Berti, Del Corso, Guidotti and Poggiali,
"Quantum subroutine for variance estimation: algorithmic design and applications", Quantum Machine
Intelligence 6, 78 (2024).
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING, Any

from qvarpl import _compat as _compat  # imported for its effect on old pickles
from qvarpl._from_counts import from_counts
from qvarpl._inputs.circuits.observable import Observable
from qvarpl._inputs.circuits.state import State
from qvarpl._methods.adaptive import Adaptive
from qvarpl._methods.exact import Exact
from qvarpl._methods.fae import FAE
from qvarpl._methods.iterative import Iterative
from qvarpl._methods.ladder import Ladder
from qvarpl._methods.mlqpe import MLQPE
from qvarpl._methods.qpe import QPE
from qvarpl._methods.robust import Robust
from qvarpl._methods.sampling import Sampling
from qvarpl._parts import problem
from qvarpl._planning.budget import Budget
from qvarpl._planning.cost import Cost
from qvarpl._planning.settings import NoiseWarning
from qvarpl._qvar import qvar_qnode
from qvarpl._results.estimate import Estimate, IncompleteError, Interrupted
from qvarpl._variance import circuits, cost, mean, state_variance, variance

if TYPE_CHECKING:
    from qvarpl._hqfs import HQFS
    from qvarpl._qoda import QODA

__version__ = "0.3.0"
__all__ = [
    "FAE",
    "HQFS",
    "MLQPE",
    "QODA",
    "QPE",
    "Adaptive",
    "Budget",
    "Cost",
    "Estimate",
    "Exact",
    "IncompleteError",
    "Interrupted",
    "Iterative",
    "Ladder",
    "NoiseWarning",
    "Observable",
    "Robust",
    "Sampling",
    "State",
    "circuits",
    "cost",
    "from_counts",
    "mean",
    "problem",
    "qvar_qnode",
    "state_variance",
    "variance",
]

_HELPERS = ["classical", "datasets", "methods", "metrics", "plots"]


def __getattr__(name: str) -> Any:
    # scikit-learn, PyOD and Matplotlib are slow to import, so they wait for their first use.
    if name in ("HQFS", "QODA"):
        return getattr(_import(f"qvarpl._{name.lower()}"), name)
    if name in _HELPERS:
        return _import(f"qvarpl.{name}")
    raise AttributeError(f"module 'qvarpl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_HELPERS]
