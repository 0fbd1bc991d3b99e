"""Which scenarios and trees are pruned, and what their pruning frees."""

from sqlalchemy import Connection, text

from hedgetree.services.domain.errors import InputError

OF_RUNS = frozenset({"run_node", "run_future", "run_decision", "run_weight", "record_array"})
OF_RUNS |= {"run_value", "run_cut"}
OF_VERSIONS = frozenset(
    {"scenario_path", "scenario_factor", "tree_node", "tree_label", "tree_member"}
)
"""The tables whose rows the pruning of a run's result, or of a version, frees."""


class PrunedError(InputError):
    """Rows are needed that were freed, and that cannot be made again."""


def is_pruned(connection: Connection, record_id: int) -> bool:
    query = text("SELECT EXISTS (SELECT FROM version_pruning WHERE version_id = :id)")
    return bool(connection.scalar(query, {"id": record_id}))


def has_sums(connection: Connection, record_id: int) -> bool:
    """Whether it is a sample that can be drawn again and checked on any processor."""
    return bool(connection.scalar(text("SELECT has_sums(:id)"), {"id": record_id}))


def is_lost(connection: Connection, record_id: int) -> bool:
    return is_pruned(connection, record_id) and not has_sums(connection, record_id)


def require_whole(connection: Connection, record_id: int) -> None:
    if is_pruned(connection, record_id):
        query = "SELECT * FROM version JOIN record USING (record_id) WHERE record_id = :id"
        found = connection.execute(text(query), {"id": record_id}).one()
        what = "nodes" if found.kind == "tree" else "paths"
        raise PrunedError(
            f"the {what} of {found.kind} {found.name}@{found.version} were pruned: store them "
            f"again with 'hedgetree {found.action}', and use that version"
        )


def freed(connection: Connection) -> dict[int, frozenset[str]]:
    """By record, the tables in which its rows were rightly freed.

    A pruning is a sealed row itself. Where a hedge rests on the record, it counts only for a sample
    whose sums were sealed with it, so that no later entry can excuse the loss of a hedge's grounds.
    """
    runs = """SELECT x.record_id FROM run_result x JOIN run_event USING (run)
              WHERE status = 'pruned' AND NOT EXISTS (SELECT FROM hedge WHERE run = x.run)"""
    versions = """SELECT version_id FROM version_pruning WHERE has_sums(version_id)
                  OR version_id NOT IN (SELECT record_id FROM hedged_records())"""
    return dict.fromkeys(connection.scalars(text(runs)), OF_RUNS) | dict.fromkeys(
        connection.scalars(text(versions)), OF_VERSIONS
    )
