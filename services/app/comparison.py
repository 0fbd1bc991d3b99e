"""How two versions of one kind differ."""

import difflib
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from sqlalchemy import Connection

from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.exports import version_table
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.differences import differences
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.store import lineage
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.quotes import load_quotes
from hedgetree.services.store.rows import plain
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.trees import load_tree
from hedgetree.services.store.versions import Version

LISTED = 10
"""How many of a column's largest changes, or of a version's own stretches, an answer lists."""
_REMARKS = {"files", "gaps", "revisions"}
"""Options that record how an import went, not what was asked of it."""


def diff_versions(session: Session, kind: str, first: str, second: str) -> Answer:
    """What differs in two versions' content, and in how they were made."""
    pair = [session.find(kind_named(kind), reference) for reference in (first, second)]
    return session.read(_diff, *pair)


def _diff(connection: Connection, first: Version, second: Version) -> Answer:
    pair = (first, second)
    answer = {
        "kind": first.kind,
        "versions": [str(first), str(second)],
        "same": first.digest == second.digest
        and first.facts.get("timezone") == second.facts.get("timezone"),
        "facts": differences(first.facts, second.facts),
        "made": differences(_making(connection, first), _making(connection, second)),
        "keys": {},
        "source": [],
        "expected": {},
        "rows": None,
        "only": [],
        "columns": [],
    }
    if first.digest == second.digest:
        return answer
    if first.kind == "portfolio":
        one, other = (load_portfolio(connection, v.record_id).model_dump(mode="json") for v in pair)
        return answer | {"keys": differences(one, other)}
    if first.kind == "model":
        old, new = (_source(connection, version) for version in pair)
        lines = difflib.unified_diff(old, new, str(first), str(second), lineterm="")
        return answer | {"source": list(lines)}
    if first.kind == "scenarios":
        return answer | _scenarios(*(load_scenarios(connection, v.record_id) for v in pair))
    if first.kind == "quotes":
        return answer | _quotes(*(load_quotes(connection, version.record_id) for version in pair))
    if first.kind == "tree":
        one, other = (_tree_means(connection, version) for version in pair)
        answer["expected"] = differences(one, other, tolerance=1e-9)
    return answer | _tables(*(version_table(connection, version) for version in pair))


def _making(connection: Connection, version: Version) -> Answer:
    found = lineage.provenance(connection, version.record_id)
    return {
        "action": found["action"],
        "input": {each["role"]: f"{each['name']}@{each['version']}" for each in found["inputs"]},
        "files": [f"{each['name']} ({each['sha256'][:8]})" for each in found["files"]],
        "option": {key: value for key, value in found["options"].items() if key not in _REMARKS},
    }


def _source(connection: Connection, model: Version) -> list[str]:
    files = lineage.file_contents(connection, model.record_id)
    return [line for file in files for line in (file["content"] or "").splitlines()]


def _tree_means(connection: Connection, version: Version) -> Answer:
    tree = load_tree(connection, version.record_id)
    return dict(
        zip(tree.components, (tree.probability @ tree.values / tree.steps).tolist(), strict=True)
    )


def _tables(*tables: Any) -> Answer:
    """Rows are matched by all columns that are no real numbers, such as the time or the node."""
    first, second = (
        table.rename(lambda name: re.sub(r"^value \[.*", "value", name)) for table in tables
    )
    keys, other_keys = ([c.name for c in t if not c.dtype.is_float()] for t in (first, second))
    if keys != other_keys or first.select(keys).schema != second.select(keys).schema:
        return {"rows": _rows(0, first.height, second.height)}
    places = [t.select(pl.struct(keys).alias("key")).with_row_index() for t in (first, second)]
    both = places[0].join(places[1], on="key", maintain_order="left")
    one, other = first[both["index"]], second[both["index_right"]]

    def place(table: pl.DataFrame, row: int) -> Answer:
        return {key: plain(table[key][row]) for key in keys if key not in ("end", "parent")}

    columns = [
        _column(name, one[name].to_numpy(), other[name].to_numpy(), partial(place, one))
        for name in first.columns
        if name not in keys and name in second.columns
    ]
    return {
        "rows": _rows(both.height, first.height, second.height),
        "only": [
            _only(_stretches(table.height, both[index].to_numpy(), partial(place, table)))
            for table, index in ((first, "index"), (second, "index_right"))
        ],
        "columns": columns,
    }


def _quotes(first: QuoteHistory, second: QuoteHistory) -> Answer:
    """Day by day. Quotes that share no day are compared on their latest ones."""
    by_day = any(day in second.days for day in first.days if day)
    tables = (
        pl.DataFrame(
            [
                ({"date": str(day)} if by_day else {})
                | {"product": kind + product.label, "profile": product.profile}
                | {"price": float(price)}
                for kind, days in (("", history.days.items()), ("BoM ", history.balances.items()))
                for day, prices in days
                if by_day or day == latest
                for product, price in sorted(prices.items())
            ]
        )
        for history, latest in ((each, each.latest.date) for each in (first, second))
    )
    return _tables(*tables)


def _scenarios(first: ScenarioSet, second: ScenarioSet) -> Answer:
    """As `_tables`, on the arrays: the long table of a yearly sample would take gigabytes."""
    paths = _common(np.array(first.labels), np.array(second.labels))
    clocks = [np.arange(s.steps) if s.times is None else s.times for s in (first, second)]
    is_comparable = (first.times is None) == (second.times is None)
    steps = _common(*clocks) if is_comparable else np.zeros((2, 0), dtype=np.int64)

    def scenario(row: int) -> Answer:
        return _label(first, paths[0, row])

    def place(cell: int) -> Answer:
        row, column = divmod(cell, steps.shape[1])
        return scenario(row) | _step(first, int(steps[0, column]))

    chances = first.probabilities[paths[0]], second.probabilities[paths[1]]
    columns = [_column("probability", *chances, scenario)]
    for name in (name for name in first.components if name in second.components):
        one = first.component(name)[np.ix_(paths[0], steps[0])].ravel()
        other = second.component(name)[np.ix_(paths[1], steps[1])].ravel()
        columns.append(_column(name, one, other, place))
    means = [
        dict(zip(s.components, (s.probabilities @ s.values.mean(axis=1)).tolist(), strict=True))
        for s in (first, second)
    ]
    common = paths.shape[1] * steps.shape[1]
    return {
        "expected": differences(means[0], means[1], tolerance=1e-9),
        "rows": _rows(common, first.count * first.steps, second.count * second.steps),
        "only": [
            _only(
                _stretches(each.steps, steps[side], partial(_step, each))
                + _stretches(each.count, paths[side], partial(_label, each))
            )
            for side, each in enumerate((first, second))
        ],
        "columns": columns,
    }


def _label(scenarios: ScenarioSet, row: int) -> Answer:
    return {"scenario": scenarios.labels[row]}


def _step(scenarios: ScenarioSet, step: int) -> Answer:
    return {"step": step} if scenarios.times is None else {"time": iso(scenarios.times[step])}


class _Stretch(NamedTuple):
    first: int
    last: int
    place: Callable[[int], Answer]


def _stretches(count: int, common: Ints, place: Callable[[int], Answer]) -> list[_Stretch]:
    """Each unbroken run of the `count` rows that are not `common`."""
    alone = np.ones(count, dtype=np.int8)
    alone[common] = 0
    edges = np.flatnonzero(np.diff(alone, prepend=0, append=0)).reshape(-1, 2)
    return [_Stretch(start, stop - 1, place) for start, stop in edges.tolist()]


def _only(found: list[_Stretch]) -> Answer:
    listed = [
        {"first": place(first), "last": place(last), "count": last - first + 1}
        for first, last, place in found[:LISTED]
    ]
    return {"stretches": listed, "more": len(found) - len(listed)}


def _common(first: Any, second: Any) -> Ints:
    """Where the keys that both have stand in each, (2, keys), in the first one's order."""
    places = np.array(np.intersect1d(first, second, return_indices=True)[1:])
    return places[:, np.argsort(places[0])]


def _rows(common: int, first: int, second: int) -> Answer:
    return {"common": common, "only_first": first - common, "only_second": second - common}


def _column(name: str, first: Floats, second: Floats, place: Callable[[int], Answer]) -> Answer:
    """NaN stands for an empty cell. One that was filled or emptied is listed first."""
    changed = np.flatnonzero((first != second) & ~(np.isnan(first) & np.isnan(second)))
    sizes = np.abs(second[changed] - first[changed])
    largest = float(np.fmax.reduce(sizes, initial=0.0))
    sizes[np.isnan(sizes)] = np.inf
    least = np.partition(sizes, -LISTED)[-LISTED] if len(sizes) > LISTED else 0
    listed = np.append(np.flatnonzero(sizes > least), np.flatnonzero(sizes == least)[:LISTED])[
        :LISTED
    ]
    changes = [
        {
            "at": place(row),
            "values": [None if np.isnan(v) else float(v) for v in (first[row], second[row])],
        }
        for row in changed[listed[np.argsort(-sizes[listed], kind="stable")]].tolist()
    ]
    return {"column": name, "changed": len(changed), "largest": largest, "changes": changes}
