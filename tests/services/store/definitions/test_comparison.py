import re

import pytest

from hedgetree.services.store.database import Database
from hedgetree.services.store.definitions import comparison, release


@pytest.fixture(scope="module")
def connection(server):
    with server.database() as url:
        database = Database(url)
        with database.unchecked() as opened:
            yield opened
        database.close()


def after(connection, *statements):
    """The comparison after some SQL, which is then undone."""
    with connection.begin_nested() as attempt:
        for statement in statements:
            connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
        found = comparison.compare(connection)
        attempt.rollback()
    return found


def of_kind(kind):
    return [each for each in release.definitions() if each.kind == kind]


def test_a_new_store_is_as_released_whatever_the_settings(connection):
    assert after(connection, "SET LOCAL quote_all_identifiers = on") == ([], [])


def test_each_view_is_named_when_altered(connection):
    for view in of_kind("view"):
        query = connection.exec_driver_sql(f"SELECT pg_get_viewdef('{view.name}')").scalar()
        lie = f"CREATE OR REPLACE VIEW {view.name} AS SELECT * FROM ({query[:-1]}) v LIMIT 9999"
        assert [name for name, _ in after(connection, lie)[0]] == [f"view {view.name}"]


def test_each_function_is_named_when_altered(connection):
    for function in of_kind("function"):
        query = f"SELECT pg_get_functiondef('{function.name}'::regprocedure)"
        text = connection.exec_driver_sql(query).scalar()
        lie = re.sub(r"AS \$\w+\$", r"\g<0>/**/", text)
        assert [name for name, _ in after(connection, lie)[0]] == [f"function {function.name}"]


@pytest.mark.parametrize(
    ("kind", "statement", "problem"),
    [
        ("trigger", "ALTER TABLE {0} DISABLE TRIGGER {1}", "it is switched off"),
        ("trigger", "DROP TRIGGER {1} ON {0}", "it is missing"),
        ("constraint", "ALTER TABLE {0} DROP CONSTRAINT IF EXISTS {1} CASCADE", "it is missing"),
    ],
)
def test_each_trigger_and_constraint_is_named(connection, kind, statement, problem):
    everything = [each.name for each in of_kind(kind) if not each.name.endswith("key")]
    for half in (everything[::2], everything[1::2]):
        found, _ = after(connection, *(statement.format(*name.split(".")) for name in half))
        assert sorted(found) == [(f"{kind} {name}", problem) for name in sorted(half)]


FUNCTION = "CREATE FUNCTION {} RETURNS {} LANGUAGE sql AS 'SELECT NULL::{}'"


def function(signature, result="float8"):
    return FUNCTION.format(signature, result, result)


CHANGES = {
    "rule hedge.quiet": "CREATE RULE quiet AS ON INSERT TO hedge DO INSTEAD NOTHING",
    "table hedge_trade": "ALTER TABLE hedge_trade ENABLE ROW LEVEL SECURITY",
    "policy hedge.some_rows": "CREATE POLICY some_rows ON hedge USING (hedge <> 4)",
    "table run_weight": "CREATE TABLE heir () INHERITS (run_weight)",
    "table tree_label": "ALTER TABLE tree_label SET UNLOGGED",
    "column hedge.extra": "ALTER TABLE hedge ADD extra integer",
    "column hedge.run": "ALTER TABLE hedge ALTER run SET DEFAULT 1",
    "column hedge_event.reason": "ALTER TABLE hedge_event ALTER reason DROP NOT NULL",
    "column model.description": (
        "DROP VIEW sealed.model; ALTER TABLE model ALTER description TYPE jsonb"
    ),
    "view sealed.hedge": "CREATE OR REPLACE VIEW sealed.hedge AS TABLE hedge LIMIT 1",
    "relation sealed.runs": "CREATE VIEW sealed.runs AS TABLE runs",
    "column audit_log.who": "ALTER VIEW audit_log RENAME actor TO who",
    "view runs": "ALTER VIEW runs SET (security_invoker)",
    "constraint hedge.few": "ALTER TABLE hedge ADD CONSTRAINT few CHECK (hedge < 9)",
    "constraint hedge.hedge_run_fkey": "ALTER TABLE hedge DISABLE TRIGGER ALL",
    "constraint run.run_pkey": "ALTER TABLE run DROP CONSTRAINT run_pkey CASCADE",
    "index run_event_once": "DROP INDEX run_event_once",
    "trigger hedge.more": (
        "CREATE TRIGGER more BEFORE INSERT ON hedge EXECUTE FUNCTION refuse_change()"
    ),
    "trigger record.stamp": (
        "CREATE OR REPLACE TRIGGER stamp BEFORE INSERT ON record FOR EACH ROW WHEN (false) "
        "EXECUTE FUNCTION stamp_record()"
    ),
    "function lock_log()": "ALTER FUNCTION lock_log IMMUTABLE",
    "function prune_run()": "GRANT EXECUTE ON FUNCTION prune_run TO PUBLIC",
    "function hedges_as_of(text)": function("hedges_as_of(text)"),
    "function public.round(double precision, integer)": function("round(float8, int)"),
    "function postgres.lock_log()": "CREATE SCHEMA postgres;" + function("postgres.lock_log()"),
    "relation postgres.hedges": "CREATE SCHEMA postgres CREATE VIEW hedges AS SELECT 1",
    "relation early.runs": (
        "CREATE SCHEMA early CREATE TABLE runs (); "
        "ALTER ROLE hedgetree_query SET search_path = early, public"
    ),
    "operator public.*(double precision,integer)": (
        function("times(float8, int)")
        + "; CREATE OPERATOR * (leftarg = float8, rightarg = int, function = times)"
    ),
    "cast date to integer": "CREATE CAST (date AS int) WITHOUT FUNCTION AS IMPLICIT",
    "setting session_replication_role=replica": (
        "ALTER ROLE hedgetree_query SET session_replication_role = replica"
    ),
}


@pytest.mark.parametrize("subject", CHANGES)
def test_other_ways_to_change_an_answer_are_named(connection, subject):
    assert subject in dict(after(connection, CHANGES[subject])[0])


def test_the_users_own_objects_are_listed_but_are_no_problem(connection):
    found = after(
        connection,
        "CREATE VIEW mine AS SELECT * FROM hedges",
        "CREATE TABLE notes (hedge integer PRIMARY KEY REFERENCES hedge (hedge))",
        "CREATE INDEX quick ON hedge (run)",
        "CREATE SCHEMA staging CREATE TABLE quotes ()",
        function("margin(float8)"),
        function("gen_random_uuid()", "uuid"),
    )
    own = ["function gen_random_uuid()", "function margin(double precision)"]
    assert found == ([], [*own, "plain index quick", "table notes", "view mine"])


@pytest.mark.parametrize(
    ("on_15", "is_same"),
    [
        ("SELECT t.a, sum(t.b), 'x.y' FROM public.t", True),
        ("SELECT t.b, sum(t.a), 'x.y' FROM public.t", False),
        ("SELECT t.a, public.sum(t.b), 'x.y' FROM public.t", False),
        ("SELECT t.a, sum(t.b), 'y' FROM public.t", False),
        ("SELECT t.a, sum(t.b), 'x.y' FROM public.t LIMIT 1", False),
        ("SELECT t.a, sum(t.b), 'x.y'", False),
    ],
)
def test_postgresql_15_may_name_the_only_table_and_nothing_else(on_15, is_same):
    assert comparison._same_but_qualified(on_15, "SELECT a, sum(b), 'x.y' FROM public.t") == is_same
