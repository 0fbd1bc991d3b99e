"""What every benchmark shares: the clock, the data folder and the shape of a result."""

import os
import resource
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, Generic, TypeVar
from unittest import mock

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "HEDGETREE_ONE_CORE"), "1")


@dataclass(frozen=True)
class Row:
    """One line of the table. `met` is None where there is no target."""

    work: str
    ours: str
    baseline: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None

    @classmethod
    def within(cls, work: str, amount: float, limit: float, unit: str = "s") -> "Row":
        shown = f"{amount:.{1 + (amount < 1)}f} {unit}"
        return cls(work, shown, target=f"{limit:g} {unit}", met=amount < limit)


@dataclass(frozen=True)
class Measured(Generic[T]):
    value: T
    seconds: float
    megabytes: float
    cpu_seconds: float = 0.0


def timed(work: Callable[..., T], *arguments: Any) -> Measured[T]:
    """Wall-clock time of one call, and this process's peak resident memory after it."""
    start, cpu_start = time.perf_counter(), _cpu_seconds()
    value = work(*arguments)
    seconds = time.perf_counter() - start
    return Measured(value, seconds, _peak_megabytes(), _cpu_seconds() - cpu_start)


def side_by_side(calls: Iterable[tuple[Any, ...]]) -> list[Measured[Any]]:
    """Each (work, *arguments) `timed` in a fresh process on one thread, two at a time."""
    with (
        mock.patch.dict(os.environ, ONE_THREAD),
        ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        return [each.result() for each in [pool.submit(timed, *call) for call in calls]]


def cpu_cost(measured: Measured[Any]) -> str:
    return f"{measured.cpu_seconds:.1f} s, {measured.megabytes:,.0f} MB"


def wall_cost(measured: Measured[Any]) -> str:
    return f"{measured.seconds:.1f} s, {measured.megabytes:,.0f} MB"


def _cpu_seconds() -> float:
    """Those of a second process count once it has ended, which it does with each use case."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _peak_megabytes() -> float:
    # On Linux, ru_maxrss carries the parent's peak across exec; VmHWM does not.
    status = Path("/proc/self/status")
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
