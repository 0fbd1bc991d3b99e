"""Trees and their clusters, to and from their tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select

from hedgetree.models import records
from hedgetree.models.trees import tree_label, tree_member, tree_node, tree_stage
from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import Clustering, ScenarioTree
from hedgetree.services.scenarios.reduction import TreeSpec
from hedgetree.services.store import binary_copy, horizons, pruning, versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver
from hedgetree.services.store.versions import Content, Version


def tree_content(tree: ScenarioTree, clustering: Clustering | None = None) -> Content:
    def write(record: Record) -> None:
        horizons.write(record, tree)
        record.copy(tree_node, _nodes(tree))
        if tree.labels:
            named = zip(tree.numbers.tolist(), tree.labels, strict=True)
            record.insert_rows(tree_label, ({"node": node, "label": text} for node, text in named))
        if clustering:
            record.insert_rows(tree_stage, _stages(tree, clustering))
            record.copy(tree_member, _members(clustering))

    facts: dict[str, Any] = {"nodes": tree.size, "leaves": len(tree.leaves), **horizons.facts(tree)}
    if clustering:
        facts["stages"] = len(clustering.stage_starts)
        for figure in ("distance", "bound", "relative_distance"):
            facts[figure] = float(getattr(clustering, figure))
    found = digest(
        ["tree", tree.labels, tree.components],
        *(tree.times, tree.numbers, tree.parent, tree.probability, tree.values),
    )
    return Content("tree", found, facts, write)


def _nodes(tree: ScenarioTree) -> Iterator[dict[str, Any]]:
    """In order of number. The root is a block of its own, because its parent is NULL."""
    order = np.argsort(tree.numbers, kind="stable")
    root = int(np.argmin(order))
    for nodes in np.split(order, [root, root + 1]):
        if len(nodes):
            yield {
                "node": tree.numbers[nodes],
                "parent": tree.numbers[tree.parent[nodes]] if nodes[0] else None,
                "step": tree.step[nodes],
                "probability": tree.probability[nodes],
                "node_values": tree.values[nodes],
            }


def _stages(tree: ScenarioTree, clustering: Clustering) -> Iterator[dict[str, Any]]:
    starts = clustering.stage_starts.tolist()
    for stage, (start, end) in enumerate(zip(starts, [*starts[1:], tree.steps], strict=True)):
        yield {
            "stage": stage,
            "first_step": start,
            "last_step": end - 1,
            "first_node": int(tree.first_node[start]),
            "clusters": len(clustering.representatives[stage]),
            "error": float(clustering.errors[stage]),
        }


def _members(clustering: Clustering) -> Iterator[dict[str, Any]]:
    scenarios = np.arange(clustering.cluster.shape[1])
    for stage, cluster in enumerate(clustering.cluster):
        yield {
            "stage": stage,
            "scenario": scenarios,
            "cluster": cluster,
            "is_representative": clustering.representatives[stage][cluster] == scenarios,
        }


def load_tree(connection: Connection, record_id: int) -> ScenarioTree:
    pruning.require_whole(connection, record_id)
    _, components, times, zone = horizons.load(connection, record_id)
    query = SQL(
        "SELECT node, coalesce(parent, node), step, probability, node_values FROM tree_node "
        "WHERE record_id = {}"
    ).format(record_id)
    columns = binary_copy.read(
        driver(connection), query, "i8", "i8", "i4", "f8", ("f8", len(components))
    )
    order = np.lexsort((columns[0], columns[2]))
    numbers, parents, step, probability, values = (column[order] for column in columns)
    parent = positions(numbers, parents)
    parent[0] = -1
    named = connection.execute(select(tree_label).filter_by(record_id=record_id))
    names = {row.node: row.label for row in named}
    labels = tuple(names[number] for number in numbers.tolist()) if names else None
    return ScenarioTree(parent, step, probability, values, components, numbers, times, zone, labels)


def load_clustering(connection: Connection, tree: Version) -> tuple[Version, TreeSpec, Clustering]:
    """The scenarios that a tree was built from, how it was built, and its clusters."""
    source = dict(versions.inputs_of(connection, tree.record_id)).get("scenarios")
    if source is None or "stages" not in tree.facts:
        raise InputError(
            f"tree {tree} was not built from scenarios, so it has no clusters and no members: "
            "import the scenarios behind it and use 'hedgetree tree build', or leave out --members"
        )
    pruning.require_whole(connection, tree.record_id)
    built = select(records.record.c.options).filter_by(record_id=tree.record_id)
    options = connection.execute(built).scalar_one()
    stages = connection.execute(
        select(tree_stage).filter_by(record_id=tree.record_id).order_by("stage")
    ).all()
    query = SQL(
        "SELECT cluster, is_representative::integer FROM tree_member WHERE record_id = {} "
        "ORDER BY stage, scenario"
    ).format(tree.record_id)
    columns = binary_copy.read(driver(connection), query, "i4", "i4")
    cluster, marked = (each.astype(np.int64).reshape(len(stages), -1) for each in columns)
    chosen = [np.flatnonzero(each) for each in marked]
    clustering = Clustering(
        np.array([stage.first_step for stage in stages]),
        cluster,
        tuple(some[np.argsort(own[some])] for some, own in zip(chosen, cluster, strict=True)),
        np.array([stage.error for stage in stages]),
        *(tree.facts[figure] for figure in ("distance", "relative_distance", "bound")),
    )
    return versions.by_record(connection, source), TreeSpec.checked(options), clustering


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Where the nodes with the `wanted` numbers stand in a tree with these `numbers`."""
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers, wanted, sorter=order)]
