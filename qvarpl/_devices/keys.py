"""The key by which a journal knows a circuit.

All of this is part of the file format. A job whose key changed would be paid for again.
"""

import hashlib

from qvarpl._devices.base import Backend
from qvarpl._devices.digest import digest
from qvarpl._devices.experiment import Experiment
from qvarpl._devices.transformed import Transformed


def key_of(experiment: Experiment, problem: str, backend: Backend) -> str:
    """Name a circuit by its `problem`'s digest and its place, which tells equal ones apart.

    Under a transform, hashes of the gates before and after it follow, for `may_serve`.
    """
    (position, round_, slot), request = experiment.place, experiment.request
    key = (
        f"problem {position}.{round_}.{slot}.{experiment.copy}; {request.shots} shots; "
        f"power {request.power}; {request.bits} bits; {problem}"
    )
    if not isinstance(backend, Transformed):
        return key
    return f"{key}|{digest('', experiment.circuit.gates)}|{backend.fingerprint(experiment.circuit)}"


def stem(key: str) -> str:
    """Return what a key shares with all those whose counts may serve it."""
    return key.partition("|")[0]


def may_serve(stored: str, key: str) -> bool:
    """Return whether a key with the same stem stands for the same circuit.

    A stem knows a transform only by what it does to a probe. Two transforms that agree there
    still differ if they turn the same gates into different ones.
    """
    return stored == key or stored.split("|")[1] != key.split("|")[1]


def old_key_of(experiment: Experiment, backend: Backend) -> str:
    """Return a circuit's key in formats 1 and 2, which hashed its compiled gates."""
    place, request, good = experiment.place, experiment.request, experiment.good.outcomes
    where = f"{place.problem}.{place.round}.{place.slot}.{experiment.copy}"
    if request.bits:
        counted = f"{request.bits} bits"
    elif isinstance(good, slice):
        counted = f"good {good.start}-{good.stop}"
    else:
        counted = f"good among {hashlib.sha256(good.astype('<i8').tobytes()).hexdigest()}"
    return f"{where}; {request.shots} shots; {counted}; {backend.fingerprint(experiment.circuit)}"
