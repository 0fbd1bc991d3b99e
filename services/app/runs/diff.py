"""How two runs differ."""

from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.differences import differences
from hedgetree.services.store import lineage, runs, summaries
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.solutions import load_futures, load_solution
from hedgetree.services.store.trees import load_tree

_SAME = 1e-6
"""Decisions closer than this count as equal."""
_differences = partial(differences, tolerance=_SAME)


def diff(session: Session, first: int, second: int) -> Answer:
    """Which inputs, options, figures and decisions differ. Each difference is a pair."""
    return session.read(_diff, first, second)


def _diff(connection: Connection, *numbers: int) -> Answer:
    nodes = _node_differences(connection, *(runs.find(connection, number) for number in numbers))
    return summary_diff(connection, *numbers) | {"nodes": nodes}


def summary_diff(connection: Connection, *numbers: int) -> Answer:
    """All that differs without a look at the later decisions."""
    stored = [runs.find(connection, number) for number in numbers]
    shown = [summaries.run_summary(connection, number) for number in numbers]
    figures = [
        {"status": s.status, "objective": s.objective}
        | {"expected_wealth": s.expected_wealth, "risk": s.risk}
        for s in shown
    ]
    trades = [{str(line.product): line.trade for line in each.trades} for each in shown]
    held = [{str(product): mw for product, mw in run.inputs.held.items()} for run in stored]
    return {
        "runs": list(numbers),
        "inputs": _differences(*(_inputs(connection, run) for run in stored)),
        "portfolio": _differences(*(_portfolio(connection, run) for run in stored)),
        "options": _differences(*(each.options for each in shown)),
        "software": _differences(*(each.software for each in shown)),
        "held": _differences(held[0], held[1], 0.0),
        "figures": _differences(figures[0], figures[1]),
        "trades": _differences(trades[0], trades[1], 0.0),
        "decisions": _differences(*(each.decisions for each in shown)),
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


def _node_differences(connection: Connection, *pair: runs.StoredRun) -> Answer | None:
    """Per decision, the nodes that differ and by how much at most; None unless the trees agree."""
    digests = {run.inputs.tree and run.inputs.tree.digest for run in pair}
    if None in digests or len(digests) > 1 or any(r.result is None or r.pruned for r in pair):
        return None

    tree = load_tree(connection, pair[0].inputs.process.record_id)
    # On its members, the plant runs by scenario and not by node.
    has_plant = not any(run.inputs.spec.members for run in pair)
    changes: dict[str, Any] = {}
    for sign, run in zip((1, -1), pair, strict=True):
        result = run.solved("compared")
        held = {str(p): path[:2] for p, path in load_futures(connection, result, tree).items()}
        decisions = load_solution(connection, result, tree).decisions if has_plant else {}
        for name, (nodes, values) in {**decisions, **held}.items():
            changes.setdefault(name, np.zeros(tree.size))[nodes] += sign * values
    return {
        name: {"nodes": count, "largest": float(np.abs(change).max())}
        for name, change in changes.items()
        if (count := int((np.abs(change) > _SAME).sum()))
    }
