"""The log, and the SQL box."""

from hedgetree.services.app.session import Answer
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import queries, verification
from hedgetree.services.store.rows import fetch

MOST_ROWS = 1000
MOST_SECONDS = 5.0
MOST_CHARACTERS = 10_000_000

_EXAMPLE = """SELECT book, date_trunc('quarter', starts_on)::date AS quarter, profile,
       sum(mwh) AS mwh, sum(mwh * price) / nullif(sum(mwh), 0) AS mean_price
FROM deal_months WHERE status = 'booked' AND profile <> 'co2'
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3"""
_LOG = """
SELECT seq, at, actor, action, subject, hash FROM audit_log
WHERE strpos(lower(concat_ws(' ', at::date, actor, action, subject, hash)), lower(:q)) > 0
  AND seq <= coalesce(nullif(:seq, 0), seq)
ORDER BY seq DESC"""
_VIEWS = """
SELECT relname AS name, substr(purpose, length('hedgetree: ') + 1) AS purpose,
       (SELECT json_agg(json_build_array(attname, col_description(attrelid, attnum))
                        ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = c.oid) AS columns
FROM pg_class c, obj_description(c.oid, 'pg_class') AS purpose
WHERE relkind = 'v' AND relnamespace = to_regnamespace('public')
  AND starts_with(purpose, 'hedgetree: ') ORDER BY 1"""


def log(visit: Visit) -> Answer:
    entries = visit.paged_rows(_LOG, q=visit.text("q") or "", seq=visit.number("seq", 0))
    return {"entries": entries, "head": verification.head(visit.connection)}


def sql(visit: Visit) -> Answer:
    page: Answer = {"views": fetch(visit.connection, _VIEWS), "limits": (MOST_ROWS, MOST_SECONDS)}
    page["example"] = _EXAMPLE
    if (query := visit.text("q")) is None:
        return page
    try:
        columns, rows = queries.limited(
            visit.session.database, query, MOST_ROWS + 1, MOST_SECONDS, MOST_CHARACTERS
        )
    except InputError as error:
        return page | {"refusal": str(error)}
    shown = visit.paged(rows[:MOST_ROWS])
    return page | {"columns": columns, "rows": shown, "is_cut": len(rows) > MOST_ROWS}
