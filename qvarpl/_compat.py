"""Every old path that a pickle may name. A class or function that moves is listed here."""

import sys
from types import ModuleType

from qvarpl import _parts, _qvar, _variance
from qvarpl._compile import compilers
from qvarpl._inputs.circuits import decomposition, gates, observable, operators, state
from qvarpl._planning import budget, cost
from qvarpl._results import counts, estimate
from qvarpl._simulate.compilers import Dense, Fused

_MOVED_MODULES = {
    "qvarpl._counts": counts,
    "qvarpl._estimate": estimate,
    "qvarpl._execution": ModuleType("qvarpl._execution"),
    "qvarpl._execution.budget": budget,
    "qvarpl._execution.cost": cost,
    "qvarpl._inputs.decomposition": decomposition,
    "qvarpl._inputs.gates": gates,
    "qvarpl._inputs.observable": observable,
    "qvarpl._inputs.operators": operators,
    "qvarpl._inputs.state": state,
    "qvarpl._operators": _parts,
    "qvarpl._problem": _parts,
    "qvarpl._qnode": _qvar,
    "qvarpl._state_variance": _variance,
}
sys.modules.update(_MOVED_MODULES)

vars(counts)["Seen"] = counts.RoundCounts
vars(compilers).update(Dense=Dense, Fused=Fused)
