"""Versions: the list, one with its lineage, a tree's clusters, and how two differ."""

from typing import get_args

from hedgetree.services.app.catalogue import kind_named, show, uses
from hedgetree.services.app.comparison import diff_versions
from hedgetree.services.app.reports.pictures import most_held
from hedgetree.services.app.session import Answer
from hedgetree.services.app.site import pictures
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import lineage, pruning
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.versions import Kind, find, latest

_LISTED = """
SELECT v.*, coalesce(tags, '{}') AS tags FROM versions v LEFT JOIN (
    SELECT kind, name, version, array_agg(tag ORDER BY tag) AS tags FROM version_tags
    GROUP BY 1, 2, 3) tagged USING (kind, name, version)
WHERE kind = coalesce(:kind, kind) AND name = coalesce(:name, name)
  AND strpos(lower(concat_ws(' ', name, note, created_by, array_to_string(tags, ' '), digest)),
             lower(:q)) > 0
ORDER BY created_at DESC, kind, name, version DESC"""
_MEMBERS = """
SELECT m.cluster + 1 AS cluster, m.scenario, s.label, s.probability, m.is_representative
FROM tree_member m JOIN record_input i ON i.record_id = m.record_id AND i.role = 'scenarios'
JOIN scenario s ON (s.record_id, s.scenario) = (i.input_id, m.scenario)
WHERE m.record_id = :id AND m.stage = :stage"""
_CLUSTERS = f"""
SELECT cluster, count(*) AS members, sum(probability) AS probability,
       min(label) FILTER (WHERE is_representative) AS representative,
       (array_agg(label ORDER BY scenario))[1 : 8] AS labels
FROM ({_MEMBERS}) members GROUP BY cluster ORDER BY cluster"""


def versions(visit: Visit) -> Answer:
    kind = visit.text("kind")
    given: Answer = {
        "kind": kind and kind_named(kind),
        "name": visit.text("name"),
        "q": visit.text("q") or "",
    }
    return {"versions": visit.paged_rows(_LISTED, **given), "kinds": get_args(Kind)}


def version(visit: Visit) -> Answer:
    connection, kind = visit.connection, kind_named(visit.needed("kind"))
    found = find(connection, kind, visit.needed("ref"))
    shown, used = show(visit.session, kind, str(found)), uses(visit.session, kind, str(found))
    stages = [{"stage": n, **each} for n, each in enumerate(shown.get("stage_errors", ()))]
    return {
        "version": found,
        "latest": latest(connection, kind, found.name),
        "shown": shown,
        "sources": lineage.versions_behind(connection, found.record_id),
        "texts": [f for f in lineage.file_contents(connection, found.record_id) if f["content"]],
        "used": used,
        "later": visit.paged(used["versions"], "later"),
        "hedges": visit.paged(used["hedges"], "hedges"),
        "rows": visit.paged(shown.get("quotes", [] if shown["pruned"] else stages)),
        "pictures": pictures.of_version(visit, found),
    }


def clusters(visit: Visit) -> Answer:
    tree = find(visit.connection, "tree", visit.needed("ref"))
    pruning.require_whole(visit.connection, tree.record_id)
    given: Answer = {"id": tree.record_id, "stage": visit.number("stage")}
    query = """SELECT s.*, t.time FROM tree_stage s
               JOIN horizon_step t ON (t.record_id, t.step) = (s.record_id, s.first_step)
               WHERE s.record_id = :id AND stage = :stage"""
    if not (stages := fetch(visit.connection, query, **given)):
        raise InputError(
            f"tree {tree} has no stage {given['stage']}: choose one on the tree's page"
        )
    cluster = visit.number("cluster", 0)
    members = f"{_MEMBERS} AND m.cluster + 1 = :cluster ORDER BY m.scenario"
    return {
        "tree": tree,
        "stage": stages[0],
        "cluster": cluster,
        "rows": visit.paged_rows(members if cluster else _CLUSTERS, cluster=cluster, **given),
    }


def diff(visit: Visit) -> Answer:
    kind, pair = kind_named(visit.needed("kind")), [visit.needed("first"), visit.needed("second")]
    found = (find(visit.connection, kind, reference) for reference in pair)
    if kind == "scenarios" and any(most_held(v) < v.facts["count"] for v in found):
        raise InputError("these are too large to compare here: use 'hedgetree scenarios diff'")
    return {"diff": diff_versions(visit.session, kind, *pair)}
