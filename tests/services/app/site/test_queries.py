from hedgetree.services.app.site import queries
from support.sites import MEDDLING
from support.stores import superuser

REFUSED = {
    "INSERT INTO sealed.hedge VALUES (1, 9)": "only reads views",
    "WITH gone AS (DELETE FROM sealed.run_node RETURNING 1) TABLE gone": "only reads views",
    "SELECT 1; CREATE TABLE mine ()": "only reads views",
    "SELECT 1) AS a, (SELECT 2": "syntax error",
    "SELECT 1 INTO mine": "only reads views",
    "EXPLAIN ANALYZE CREATE TABLE mine AS SELECT 1": "only reads views",
    "SELECT * FROM sealed.hedge FOR UPDATE": "only reads views",
    "SELECT nextval('record_record_id_seq')": "permission denied",
    "COPY (SELECT 1) TO 'mine'": "only reads views",
    "TABLE record": "permission denied for table record",
    "TABLE pg_authid": "permission denied for table pg_authid",
    "SELECT pg_read_file('PG_VERSION')": "permission denied",
    "SELECT pg_ls_dir('.')": "permission denied",
    "SELECT lo_import('PG_VERSION')": "permission denied",
    "SELECT set_config('role', 'postgres', false)": "permission denied",
    "SELECT set_config('session_authorization', 'postgres', false)": "permission denied",
    "SELECT query_to_xml('SET work_mem = 999999', false, false, '')": "SET is not allowed",
    "SELECT '\0'": "NUL",
    "SELECT": "no columns",
} | {f"SELECT {call}": "permission denied for function" for call in MEDDLING}


def test_the_box_can_neither_write_nor_read_tables_or_the_servers_files(site):
    for query, words in REFUSED.items():
        reply = site.get("sql", q=query)
        assert (reply.status, reply.rows) == (400, []), query
        assert words in reply.body, query


def test_the_login_reads_every_view_and_has_no_right_on_a_table(site, varied):
    rights = """
        SELECT relkind, has_table_privilege(%(login)s, oid, 'select'),
               has_table_privilege(%(login)s, oid, 'insert, update, delete, truncate, trigger')
        FROM pg_class WHERE relnamespace::regnamespace::text IN ('public', 'sealed')
          AND relkind IN ('r', 'v') GROUP BY 1, 2, 3 ORDER BY 1"""
    with superuser(varied.url) as connection:
        found = connection.execute(rights, {"login": site.login}).fetchall()
        views = connection.execute("SELECT viewname FROM pg_views WHERE schemaname = 'public'")
        firsts = ", ".join(f"(SELECT v FROM {name} v LIMIT 1) IS NULL" for (name,) in views)
    assert found == [("r", False, False), ("v", True, False)]
    [row] = site.get("sql", q=f"SELECT current_setting('is_superuser'), {firsts}").rows
    assert row[0] == "off"


def test_a_long_query_is_stopped(site, monkeypatch):
    monkeypatch.setattr(queries, "MOST_SECONDS", 0.2)
    assert "statement timeout" in site.get("sql", q="SELECT pg_sleep(600)").text


def test_remarks_may_follow_a_closing_semicolon(site):
    query = "SELECT ';--a', E'\\';', $x$;$x$ AS \";\" /* '; */ ; /* b */ -- c\n ;"
    assert site.get("sql", q=query).rows == [[";--a", "';", ";"]]


def test_rows_and_long_values_are_cut_visibly_and_paged(site):
    endless = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) TABLE n"
    reply = site.get("sql", q=endless, page=99)
    assert "only the first 1,000 rows" in reply.text
    assert reply.rows == [[str(i)] for i in range(951, 1001)]
    [[long, *others]] = site.get(
        "sql", q="SELECT repeat('x', 999999), NULL, '{1}%s;' ; -- end"
    ).rows
    assert (len(long), long[-2:], others) == (3331, "x…", ["null", "{1}%s;"])
