"""Building and recording operators safely while other threads do the same.

PennyLane has one stack of queues for the whole process. An open queue holds PennyLane's lock, but
``stop_recording`` and the constructor of an operator take none. qvarpl has no lock of its own,
since a second one could deadlock with PennyLane's.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pennylane.queuing import AnnotatedQueue, QueuingManager


class ThreadQueue(AnnotatedQueue):
    """A queue that ignores the operators that other threads make or use while it is open."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()

    def append(self, obj: Any, **kwargs: Any) -> None:
        if threading.get_ident() == self._thread:
            super().append(obj, **kwargs)

    def remove(self, obj: Any) -> None:
        if threading.get_ident() == self._thread:
            super().remove(obj)


@contextmanager
def private_queue() -> Iterator[None]:
    """Build operators unseen by the caller's circuit, while no other thread records one."""
    with AnnotatedQueue(), QueuingManager.stop_recording():
        yield


def dequeue(ops: Iterable[Any]) -> None:
    """Take operators out of the caller's circuit, as ``qml.adjoint`` does with its argument."""
    with AnnotatedQueue() as own:  # under its lock, any other open queue is this thread's
        QueuingManager.remove_active_queue()
        try:
            for op in ops:
                QueuingManager.remove(op)
        finally:
            QueuingManager.add_active_queue(own)
