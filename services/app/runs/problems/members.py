"""A tree on its members: positions by node, and risk on all the scenarios behind it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection

from hedgetree.services.app.runs.problems.base import Loaded
from hedgetree.services.app.runs.problems.fitted import FittedProblem
from hedgetree.services.app.runs.problems.tree import POSITIONS, loaded_tree
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.run_spec import RunSpec
from hedgetree.services.domain.solution import Departure, FuturesPath
from hedgetree.services.optimization.value import Value
from hedgetree.services.policies.rule.fitting import RuleSolution
from hedgetree.services.policies.rule.shares import Designer
from hedgetree.services.policies.tree.members import (
    BranchPolicy,
    OnMembers,
    check_members,
    known_at,
)
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.store import solutions
from hedgetree.services.store.plans import load_paths
from hedgetree.services.store.records import Record
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.trees import load_clustering

_NODES = """
SELECT node, time, probability, month, profile, position AS "position [MW]", trade AS "trade [MW]",
       price AS "price [EUR/MWh]"
FROM run_futures WHERE run = :run ORDER BY node, month, profile"""
_PAPER = "solve it without --members for that"
Futures = Mapping[Product, FuturesPath]


class TreeOnMembers(FittedProblem):
    name = "a tree on its members"

    def __init__(self, connection: Connection, inputs: RunInputs, loaded: Loaded) -> None:
        source, self.built, self.clustering = load_clustering(connection, inputs.process)
        if source.record_id not in loaded:
            loaded[source.record_id] = load_paths(connection, source)
        super().__init__(connection, inputs, loaded, loaded[source.record_id])
        self.tree = loaded_tree(connection, inputs, loaded)

    @cached_property
    def routes(self) -> Routes:
        return Routes.of(self.scenarios, self.built, self.clustering)

    @property
    def design(self) -> Designer:
        return lambda training: OnMembers(training, self.routes, self.clustering)

    def check(self, spec: RunSpec) -> None:
        check_members(self.built, self.scenarios.probabilities, RiskSpec.of(spec))
        super().check(spec)

    def misstated(
        self, connection: Connection, record: int, result: RuleSolution[BranchPolicy]
    ) -> Iterator[Departure]:
        """Fresh paths must also go down the tree as its own did, and know no more than they."""
        yield from super().misstated(connection, record, result)
        stated = solutions.load_futures(connection, record, self.tree)
        yield from self._between(stated, result.futures)
        policy = result.rule
        own = self.routes.to_arrays() | {"seen": known_at(self.scenarios, policy.steps)}
        for name, array in policy.to_arrays().items():
            if name in own and not _same(array, own[name]):
                yield Departure(f"the plan's way down the tree ({name})", "altered", "another")

    def differences(self, stored: RuleSolution[Any], own: RuleSolution[Any]) -> Sequence[Departure]:
        found = [*super().differences(stored, own), *self._between(stored.futures, own.futures)]
        if not (found or _same(stored.rule.positions, own.rule.positions, solutions.TOLERANCE)):
            found.append(Departure("the table of positions by branch", "altered", "another"))
        return found

    def _between(self, stated: Futures, found: Futures) -> Iterator[Departure]:
        """The largest difference in each product's positions, trades and prices."""
        for product in {**stated, **found}:
            nodes = [each[product].nodes if product in each else () for each in (stated, found)]
            if not np.array_equal(nodes[0], nodes[1]):
                yield Departure(f"the count of nodes for {product}", *map(len, nodes))
                continue
            for name in FuturesPath._fields[1:]:
                said, derived = (getattr(each[product], name) for each in (stated, found))
                worst = int(np.abs(said - derived).argmax())
                where = f"the {name} of {product} at {self.tree.describe(nodes[0][worst])}"
                if (pair := Departure(where, said[worst], derived[worst])).exceeds(
                    solutions.TOLERANCE
                ):
                    yield pair

    def write_decisions(self, record: Record, result: RuleSolution[BranchPolicy]) -> None:
        super().write_decisions(record, result)
        solutions.write_futures(record, result.futures, self.tree.numbers)

    def export(self, connection: Connection, run: StoredRun, path: Path) -> list[Path]:
        raise InputError(f"run {run.number} is {self.name}, which is not one program: {_PAPER}")

    def value(self, run: StoredRun) -> Value:
        raise InputError(f"run {run.number} is {self.name}, which has no EVPI or VSS: {_PAPER}")

    @classmethod
    def table(cls, connection: Connection, run: StoredRun) -> pl.DataFrame:
        run.solved("exported")
        return sheet(connection, _NODES, run)

    @classmethod
    def sheets(cls, connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
        return {"positions": sheet(connection, POSITIONS, run)} | super().sheets(connection, run)


def _same(one: Any, other: Any, tolerance: float = 1e-9) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=tolerance)
