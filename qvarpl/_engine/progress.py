"""A progress bar that appears only where someone is watching."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_DELAY = 2.0  # seconds before a bar that was not asked for appears
_REDRAW_INTERVAL = 0.5  # seconds between redraws while one long circuit runs
_DRAWING = threading.Lock()


class Progress:
    """Counts estimates, and beside them circuits or a service's tasks. With no bar it is silent."""

    def __init__(self, bar: tqdm | None = None) -> None:
        self._bar = bar
        self._expected = self._done = 0
        self._note = ""

    def advance(self, estimates: int = 0) -> None:
        """Count finished estimates, and redraw the bar if it is due."""
        if self._bar is not None:
            with _DRAWING:
                circuits = f"{self._done}/{self._expected} circuits" if self._expected else ""
                self._bar.set_postfix_str(self._note or circuits, refresh=False)
                self._bar.update(estimates)

    def expect(self, circuits: int) -> None:
        """Note circuits that are about to run."""
        self._expected += circuits
        self.advance()

    def circuit_done(self) -> None:
        """Note a circuit that has run."""
        self._done += 1
        self.advance()

    def tasks(self, queued: int, running: int, done: int) -> None:
        """Show a service's tasks in place of the circuits."""
        self._note = f"tasks: {queued} queued, {running} running, {done} done"
        self.advance()


@contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Progress]:
    """Show a bar: by default only for long jobs, in terminals and notebooks."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or getattr(sys.stderr, "isatty", bool)()
    if not (watched if wanted is None else wanted):
        yield Progress()
        return
    delay, over = 0 if wanted else _DELAY, threading.Event()
    with tqdm(total=total, desc="qvarpl", unit=" estimates", delay=delay, miniters=0) as bar:
        progress = Progress(bar)

        def redraw() -> None:
            while not over.wait(_REDRAW_INTERVAL):
                progress.advance()

        thread = threading.Thread(target=redraw, daemon=True)
        thread.start()
        try:
            yield progress
        finally:
            over.set()
            thread.join()
