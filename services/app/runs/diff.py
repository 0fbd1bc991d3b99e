"""How two runs differ."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.store import lineage, runs, summaries
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.solutions import load_solution
from hedgetree.services.store.trees import load_tree

_SAME = 1e-6
"""Decisions closer than this count as equal."""


def diff(session: Session, first: int, second: int) -> Answer:
    """Which inputs, options, figures and decisions differ. Each difference is a pair."""
    return session.read(_diff, first, second)


def _diff(connection: Connection, *numbers: int) -> Answer:
    stored = [runs.find(connection, number) for number in numbers]
    shown = [summaries.run_summary(connection, number) for number in numbers]
    figures = ("status", "objective", "expected_wealth", "risk")
    trades = [{f"{t['month']} {t['profile']}": t["trade"] for t in s["trades"]} for s in shown]
    held = [{str(product): mw for product, mw in run.inputs.held.items()} for run in stored]
    return {
        "runs": list(numbers),
        "inputs": _differences(*(_inputs(connection, run) for run in stored)),
        "portfolio": _differences(*(_portfolio(connection, run) for run in stored)),
        "options": _differences(*(run.options for run in stored)),
        "software": _differences(*(each["software"] for each in shown)),
        "held": _differences(held[0], held[1], 0.0),
        "figures": _differences(*({name: s[name] for name in figures} for s in shown)),
        "trades": _differences(trades[0], trades[1], 0.0),
        "decisions": _differences(*(each["decisions"] for each in shown)),
        "nodes": _node_differences(connection, *stored),
    }


def _inputs(connection: Connection, run: runs.StoredRun) -> Answer:
    """The versions behind a run, by the role in which each was first used."""
    found = {role: str(version) for role, version in run.inputs.versions.items()}
    for version in lineage.versions_behind(connection, run.record):
        for source in version["inputs"]:
            if source["role"] != "appended to":
                found.setdefault(source["role"], f"{source['name']}@{source['version']}")
    return found


def _portfolio(connection: Connection, run: runs.StoredRun) -> Answer:
    if run.inputs.portfolio is None:
        return {}
    query = "SELECT content FROM portfolio WHERE record_id = :id"
    return dict(fetch(connection, query, id=run.inputs.portfolio.record_id)[0]["content"])


def _differences(first: Answer, second: Answer, absent: Any = None) -> dict[str, list[Any]]:
    one, other = dict(_flat(first)), dict(_flat(second))
    pairs = {key: [one.get(key, absent), other.get(key, absent)] for key in one | other}
    return {key: pair for key, pair in pairs.items() if not _same(*pair)}


def _same(one: Any, other: Any) -> bool:
    are_numbers = isinstance(one, float) and isinstance(other, float)
    return bool(abs(one - other) <= _SAME * min(1, abs(one)) if are_numbers else one == other)


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _flat(each, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
        for place, each in enumerate(value, start=1):
            yield from _flat(each, f"{path}[{place}]")
    else:
        yield path, value


def _node_differences(connection: Connection, *pair: runs.StoredRun) -> Answer | None:
    """Per decision, the nodes that differ and by how much at most; None unless the trees agree."""
    digests = {run.inputs.tree and run.inputs.tree.digest for run in pair}
    if None in digests or len(digests) > 1 or any(r.result is None or r.pruned for r in pair):
        return None

    tree = load_tree(connection, pair[0].inputs.process.record_id)
    changes: dict[str, Any] = {}
    for sign, run in zip((1, -1), pair, strict=True):
        solution = load_solution(connection, run.solved("compared"), tree)
        held = {str(product): path[:2] for product, path in solution.futures.items()}
        for name, (nodes, values) in {**solution.decisions, **held}.items():
            changes.setdefault(name, np.zeros(tree.size))[nodes] += sign * values
    return {
        name: {"nodes": count, "largest": float(np.abs(change).max())}
        for name, change in changes.items()
        if (count := int((np.abs(change) > _SAME).sum()))
    }
