"""What lasts for the whole of a run: its limits, its journal and its progress bar."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from qvarpl._devices.journal import Journal, opened
from qvarpl._engine.progress import Progress, progress_bar
from qvarpl._planning.budget import Budget
from qvarpl._planning.job import Job


@dataclass
class RunContext:
    """What all the rounds of a call share.

    The `budget` is for so many `problems`. `most_steps` is the simulator's limit on one problem's
    Grover steps, and `tasks` holds each problem's ids at a service.
    """

    budget: Budget
    problems: int
    most_steps: float = math.inf
    progress: Progress = field(default_factory=Progress)
    journal: Journal | None = None
    tasks: defaultdict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    read_from_journal: int = 0  # circuits whose counts an earlier call took


@contextmanager
def running(job: Job, most_steps: float) -> Iterator[RunContext]:
    """Open a job's journal and its progress bar, for the length of its run."""
    settings = job.settings
    with opened(settings.journal) as journal, progress_bar(len(job), settings.progress) as progress:
        yield RunContext(settings.budget, len(job), most_steps, progress, journal)
