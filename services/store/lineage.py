"""A record's provenance, and everything that it rests on."""

from typing import Any

from sqlalchemy import Connection, text

from hedgetree.services.store.rows import fetch


def ancestors(connection: Connection, *records: int, through_book: bool = True) -> list[int]:
    """The records and, through their inputs, all that they were made from; newest first."""
    query = text("""
        WITH RECURSIVE found AS (
            SELECT record_id FROM record WHERE record_id = ANY(:records)
            UNION SELECT input_id FROM found JOIN record_input USING (record_id)
            WHERE :through_book OR role <> 'hedge')
        SELECT record_id FROM found ORDER BY 1 DESC""")
    return list(connection.scalars(query, {"records": list(records), "through_book": through_book}))


def lenders(connection: Connection, records: list[int]) -> list[int]:
    """The earlier series and hedge events whose rows these records share."""
    query = text("""SELECT source_id FROM series_kept WHERE record_id = ANY(:records)
                    UNION SELECT source_id FROM hedge_kept WHERE record_id = ANY(:records)""")
    return list(connection.scalars(query, {"records": records}))


def provenance(connection: Connection, record_id: int) -> dict[str, Any]:
    [found] = fetch(
        connection,
        """SELECT r.action, r.options, r.note, r.created_by, r.created_at, r.software,
                  a.seq AS audit_seq
           FROM record r LEFT JOIN audit_entry a USING (record_id) WHERE record_id = :id""",
        id=record_id,
    )
    inputs = fetch(
        connection,
        """SELECT i.role, v.kind, v.name, v.version, v.digest
           FROM record_input i JOIN version v ON v.record_id = i.input_id
           WHERE i.record_id = :id ORDER BY i.position""",
        id=record_id,
    )
    files = fetch(
        connection,
        "SELECT name, sha256, bytes FROM record_file WHERE record_id = :id ORDER BY position",
        id=record_id,
    )
    return found | {"inputs": inputs, "files": files}


def versions_behind(connection: Connection, *records: int) -> list[dict[str, Any]]:
    """Every version that the records rest on, with its provenance; newest first.

    What lies behind the earlier hedges that a run started from is not the run's own.
    """
    found = fetch(
        connection,
        """SELECT record_id, kind, name, version, digest FROM version
           WHERE record_id = ANY(:records) ORDER BY record_id DESC""",
        records=ancestors(connection, *records, through_book=False),
    )
    for version in found:
        version.update(provenance(connection, version.pop("record_id")))
    return found


def file_contents(connection: Connection, record_id: int) -> list[dict[str, Any]]:
    query = "SELECT name, content FROM record_file WHERE record_id = :id ORDER BY position"
    return fetch(connection, query, id=record_id)
