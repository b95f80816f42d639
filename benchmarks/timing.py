"""Timing work in a process of its own."""

import os
import platform
import resource
import subprocess
import sys
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Timing(NamedTuple):
    """Seconds of the first call and of the best later one, and bytes of memory."""

    first: float
    warm: float
    peak: int = 0
    growth: int = 0

    def __str__(self) -> str:
        once = self.first == self.warm
        return f"{self.first:.3g}, run once" if once else f"{self.first:.3g} / {self.warm:.3g}"


def measure(work: Callable[..., Any], data: Any, repeats: int = 20) -> Timing:
    """Time `work` in a process of its own. `data` is an array, or the shape of a random one."""
    return in_new_process(measure_here, work, data, repeats)


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """Return what a function gives in a process that has compiled nothing yet."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure_here(work: Callable[..., Any], data: Any, repeats: int) -> Timing:
    """Time `work` in this process."""
    before = _peak()
    x = np.random.default_rng(0).normal(size=data) if isinstance(data, tuple) else data
    first, *later = timeit.repeat(lambda: work(x), number=1, repeat=1 + repeats)
    return Timing(first, min(later, default=first), _peak(), _peak() - before)


def _peak() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def start_up(code: str) -> Timing:
    """Time a new interpreter that runs `code`."""
    run = partial(subprocess.run, [sys.executable, "-c", code], check=True)
    first, *later = timeit.repeat(run, number=1, repeat=6)
    return Timing(first, min(later))


def machine() -> str:
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists() and "model name" in info.read_text():
        cpu = info.read_text().split("model name")[1].split("\n")[0].strip("\t :")
    packages = ["pennylane", "pennylane-lightning", "jax", "numpy", "pyod"]
    return (
        f"{cpu}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}; "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}."
    )
