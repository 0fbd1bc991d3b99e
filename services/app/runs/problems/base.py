"""What every kind of run can do."""

import copy
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import polars as pl
from sqlalchemy import Connection

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.solution import Result, Verified
from hedgetree.services.optimization.value import Value
from hedgetree.services.simulation.policy import Policy
from hedgetree.services.store.records import Record
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.solutions import Rows

R = TypeVar("R", bound=Result)
Loaded = dict[int, Any]
"""Trees, samples and models by record, so that runs on the same one load it once."""
MOST_KEPT_NODES = 400_000


class Challenge(NamedTuple):
    """The `objective` that solving again reaches, and what else that shows to be wrong."""

    objective: float
    findings: Sequence[str] = ()


class Problem(ABC, Generic[R]):
    """A run's inputs as values, which a worker can solve with no database, under any spec of the
    same scope. What it builds for that is kept in cached properties."""

    name: str
    times: Times | None
    portfolio: Portfolio | None = None
    size = 0
    """The nodes of the program that `check` builds, if it builds one."""

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        self.token, self.held = uuid.uuid4().hex, inputs.futures

    @abstractmethod
    def check(self, spec: RunSpec) -> None:
        """Raise the `InputError`s that can be found without solving."""

    @abstractmethod
    def solve(self, spec: RunSpec) -> R: ...

    @abstractmethod
    def verify(self, connection: Connection, run: StoredRun) -> Verified[R]:
        """The result, worked out anew from the stored decisions alone, with no solver."""

    def challenge(self, spec: RunSpec, stored: Verified[R], room: float) -> Challenge:
        """Solve again. Objectives that differ by less than `room` count as the same."""
        return Challenge(self.solve(spec).objective)

    @abstractmethod
    def final_wealth(self, result: R) -> tuple[Floats, Floats]:
        """That of each of its own scenarios, and their probabilities."""

    @abstractmethod
    def expected_prices(self, component: str) -> Floats:
        """By step."""

    @abstractmethod
    def rows(self, result: R, quotes: Quotes) -> Rows:
        """All that people read of a result. Replay makes these rows again, and compares them."""

    @abstractmethod
    def write_decisions(self, record: Record, result: R) -> None:
        """The bulk rows or arrays that `verify` starts from."""

    @classmethod
    @abstractmethod
    def policy(cls, connection: Connection, run: StoredRun, loaded: Loaded) -> Policy:
        """How a portfolio's stored run acts on any path."""

    @classmethod
    @abstractmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        """Every stored decision."""

    @classmethod
    @abstractmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        """What its workbook shows of the later positions and wealth."""

    def export(self, connection: Connection, run: StoredRun, path: Path) -> list[Path]:
        """Write the program as MPS or SMPS, by the suffix."""
        raise InputError(f"run {run.number} is {self.name}: only a tree's run is one program")

    def value(self, run: StoredRun) -> Value:
        raise InputError(f"run {run.number} is {self.name}, but EVPI and VSS need a run on a tree")


class Bench(threading.local):
    """Works on a copy of one problem at a time, so that only the latest one's program is kept.
    Small programs that were built to be checked wait for their turn, too."""

    def __init__(self) -> None:
        self.problem: Problem[Any] | None = None
        self._checked: dict[str, Problem[Any]] = {}

    def check(self, problem: Problem[Any], spec: RunSpec) -> None:
        """Raise the `InputError`s. A problem that fails here fails again when it is solved."""
        with suppress(SolveError):
            (opened := self._open(problem)).check(spec)
            kept = self._checked | {opened.token: opened}
            if opened.size and sum(each.size for each in kept.values()) <= MOST_KEPT_NODES:
                self._checked = kept

    def solve(self, problem: Problem[Any], spec: RunSpec) -> Result | SolveError:
        try:
            result: Result = self._open(problem).solve(spec)
        except SolveError as error:
            return error.with_traceback(None)
        return result

    def _open(self, problem: Problem[Any]) -> Problem[Any]:
        checked = self._checked.pop(problem.token, None)
        if self.problem is None or self.problem.token != problem.token:
            self.problem = checked or copy.copy(problem)
        return self.problem
