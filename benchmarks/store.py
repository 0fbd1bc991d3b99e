"""Storing and loading beside raw binary COPY of the same rows.

The baseline sends bytes that are already encoded into tables with the same keys but no checks or
triggers, and reads them back without decoding. We also encode, check, digest, seal and log.
"""

import itertools
import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import psycopg

from benchmarks.measure import Row, timed
from benchmarks.scratch import real_plan, scratch_home, written
from hedgetree.services import Workspace
from hedgetree.services.store import runs, versions
from hedgetree.services.store.database import Database
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.scenarios import load_scenarios, scenarios_content
from hedgetree.services.store.solutions import load_solution, write_nodes
from hedgetree.services.store.trees import load_tree, tree_content

REPEATS = 3
TARGET = 2


def run(quick: bool = False) -> list[Row]:
    with scratch_home() as home:
        with Workspace(home=home) as workspace:
            plan = tomllib.loads(real_plan(home.parent, quick).read_text())
            one_run = {"runs": [{"risk": "avar"}], "evaluation": {"count": 0}}
            workspace.plan(written(home.parent, plan | one_run))
        database, names = Database(home=home), map(str, itertools.count())
        with database.transaction() as connection:
            stored = runs.find(connection, 1)
            result, tree_id = stored.solved("measured"), stored.inputs.process.record_id
            sample_id = versions.find(connection, "scenarios", "germany").record_id
            scenarios, tree = load_scenarios(connection, sample_id), load_tree(connection, tree_id)
            solution = load_solution(connection, result, tree)
            portfolio = planned_portfolio(connection, stored.inputs)

        def save(content: Callable[[Any], versions.Content], value: Any) -> Callable[[Any], Any]:
            return lambda c: versions.save(c, None, next(names), content(value), Provenance("copy"))

        def save_run(connection: Any) -> None:
            number = runs.start(connection, None, stored.inputs, "a copy")
            write = partial(
                write_nodes, solution=solution, numbers=tree.numbers, portfolio=portfolio
            )
            runs.log_event(connection, None, number, "optimal", write=write)

        cases = {
            f"{scenarios.count:,} scenarios": (
                (sample_id, ["scenario", "scenario_path", "horizon_step"]),
                (save(scenarios_content, scenarios), lambda c: load_scenarios(c, sample_id)),
            ),
            f"a tree of {tree.size:,} nodes": (
                (tree_id, ["tree_node", "horizon_step"]),
                (save(tree_content, tree), lambda c: load_tree(c, tree_id)),
            ),
            "a run on it": (
                (result, ["run_node", "run_future", "run_weight"]),
                (save_run, lambda c: load_solution(c, result, tree)),
            ),
        }
        rows = [
            row
            for what, (raw, ours) in cases.items()
            for row in _compare(database, what, *raw, *ours)
        ]
        database.close()
        return rows


def _compare(
    database: Database,
    what: str,
    record: int,
    tables: list[str],
    store: Callable[[Any], Any],
    load: Callable[[Any], Any],
) -> Iterator[Row]:
    def ours(work: Callable[[Any], Any]) -> None:
        with database.transaction() as connection:
            work(connection)

    with database.connect() as raw:
        data = _raw_load(raw, record, tables)
        seconds: dict[str, list[tuple[float, float]]] = {"Store": [], "Load": []}
        for _ in range(REPEATS):
            for table in tables:
                like = f"LIKE {table} INCLUDING INDEXES INCLUDING STORAGE"
                raw.execute(f"DROP TABLE IF EXISTS raw_{table}; CREATE TABLE raw_{table} ({like})")
            raw.commit()
            pair = timed(ours, store), timed(_raw_store, raw, data)
            seconds["Store"].append((pair[0].seconds, pair[1].seconds))
            pair = timed(ours, load), timed(_raw_load, raw, record, tables)
            assert list(map(len, pair[1].value.values())) == list(map(len, data.values()))
            seconds["Load"].append((pair[0].seconds, pair[1].seconds))
    for verb, pairs in seconds.items():
        own, baseline = map(median, zip(*pairs, strict=True))
        ratio = own / baseline
        yield Row(
            f"{verb} {what}",
            f"{own:.2f} s",
            f"{baseline:.2f} s (raw COPY)",
            f"{ratio:.1f}× the time",
            f"within {TARGET}×",
            ratio <= TARGET,
        )


def _raw_load(raw: psycopg.Connection[Any], record: int, tables: list[str]) -> dict[str, bytearray]:
    data = {table: bytearray() for table in tables}
    for table in tables:
        query = f"COPY (SELECT * FROM {table} WHERE record_id = {record}) TO STDOUT (FORMAT binary)"
        with raw.cursor().copy(query) as copy:
            for row in copy:
                data[table] += row
    return data


def _raw_store(raw: psycopg.Connection[Any], data: dict[str, bytearray]) -> None:
    for table, rows in data.items():
        with raw.cursor().copy(f"COPY raw_{table} FROM STDIN (FORMAT binary)") as copy:
            copy.write(memoryview(rows))
    raw.commit()
