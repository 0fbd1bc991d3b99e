"""Reviews of runs, to and from their tables."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from hedgetree.models import evaluations as tables
from hedgetree.services.policies.review import Review
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import new_record, next_number
from hedgetree.services.store.rows import fetch, plain


def save_review(
    connection: Connection,
    actor: str | None,
    run: int,
    review: Review,
    provenance: Provenance,
    facts: Mapping[str, Any],
) -> int:
    """Returns the record."""
    number = next_number(connection, tables.review.c.review)
    products = [
        each.product.row() | {key: getattr(each, key) for key in each._fields[1:]}
        for each in review.products
    ]
    facts = plain({**facts, "products": products})
    with new_record(
        connection, actor, provenance, f"review {number} of run {run}", facts
    ) as record:
        until = f"{review.until}Z"
        record.insert(tables.review, review=number, run=run, until=until, complete=review.complete)
        rows = ({"strategy": name, **each._asdict()} for name, each in review.strategies.items())
        record.insert_rows(tables.review_outcome, rows)
    return record.id


def review_summary(connection: Connection, record_id: int) -> dict[str, Any]:
    """The plan's figures stand at the top as well."""
    [head] = fetch(
        connection,
        """SELECT review AS id, run, until, complete, facts
           FROM review JOIN record USING (record_id) WHERE record_id = :id""",
        id=record_id,
    )
    query, strategies = "SELECT * FROM review_outcome WHERE record_id = :id ORDER BY position", {}
    for row in fetch(connection, query, id=record_id):
        del row["record_id"], row["position"]
        strategies[row.pop("strategy")] = row
    facts: dict[str, Any] = head.pop("facts")
    return {**head, **strategies["plan"], **facts, "strategies": strategies}
