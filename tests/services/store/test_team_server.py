import re
import shutil
import subprocess

import psycopg
import pytest

from hedgetree.services import InputError, Workspace
from hedgetree.services.app.site import queries
from hedgetree.services.store import binaries
from hedgetree.services.store.database import Database
from support.commands import answer, invoke, wait_for
from support.hindsight import solve_retailer
from support.shared_data import ROOT
from support.sites import MEDDLING, NGINX, Site, behind_nginx
from support.stores import superuser, write_series
from support.team_server import PASSWORD, free_port, team_server


def printed(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_script(number, url):
    script = printed("team-server.md", "sql")[number].replace("change me", PASSWORD)
    psql = [binaries.installed() / "psql", "-Xqv", "ON_ERROR_STOP=1", url]
    subprocess.run(psql, input=script.encode(), check=True)


@pytest.fixture(scope="module")
def team():
    """Set up by the manual's script. As on a managed server, the administrator is no superuser,
    and the schema `public` belongs to the provider's role and is closed to others."""
    with team_server() as server:
        server.run(
            "CREATE ROLE provider",
            f"CREATE USER admin CREATEROLE CREATEDB PASSWORD '{PASSWORD}' IN ROLE provider",
        )
        with superuser(server.url(database="template1")) as template:
            template.execute("ALTER SCHEMA public OWNER TO provider")
            template.execute("REVOKE ALL ON SCHEMA public FROM PUBLIC")
        run_script(0, server.url("admin"))
        server.run("CREATE DATABASE moved TEMPLATE desk OWNER owner")
        answer(server.url("owner", "desk"), "db", "upgrade")
        server.run("CREATE DATABASE managed TEMPLATE desk OWNER owner")
        run_script(1, server.url(database="desk"))
        server.run("CREATE DATABASE ruled TEMPLATE desk OWNER owner")
        yield server


def test_the_main_job_runs_for_a_writer_and_a_reader_can_audit_it(team, planned, tmp_path):
    trader, auditor = team.url("trader", "desk"), team.url("auditor", "desk")
    assert answer(trader, "sql", "SHOW server_version")[0]["server_version"].startswith("16")
    runs = answer(trader, "plan", planned.folder / "plan.toml")["runs"]
    assert [r["objective"] for r in runs] == pytest.approx(
        [r["objective"] for r in planned.answer["runs"]]
    )
    assert answer(trader, "hedge", "approve", 2, "--reason", "agreed")["approved_by"] == "trader"
    assert answer(trader, "run", "prune", 1)["pruned"] == [1]
    assert answer(trader, "scenarios", "prune", "small", "--approved")["pruned"] == ["small@1"]

    assert answer(auditor, "db", "space")["prunable_approved"] == 0
    assert answer(auditor, "audit", "verify")["ok"]
    assert answer(auditor, "run", "replay", 2)["ok"]
    assert answer(auditor, "hedge", "explain", 1)["verified"]
    assert answer(auditor, "sql", "SELECT count(*) FROM run_nodes WHERE run = 1") == [{"count": 0}]
    refused = invoke(auditor, "series", "import", "x", write_series(tmp_path / "x.csv", [1, 2]))
    assert refused.exit_code == 2
    assert "hedgetree_writer" in refused.stderr


def test_the_site_reads_as_a_viewer_and_never_as_one_who_can_write(team):
    query = (
        "SELECT session_user, has_table_privilege('record', 'select'), count(*) >= 0 FROM hedges"
    )
    for given, used in {"site": "site", "postgres": "hedgetree_site", "auditor": "auditor"}.items():
        with Workspace(team.url(given, "desk")) as workspace:
            site = Site(**workspace.serve(port=0))
            assert site.get("sql", q=query).rows == [[used, str(used == "auditor").lower(), "true"]]
            assert site.get("").status == 200
    for login in ("trader", "owner", "admin"):
        refused = invoke(team.url(login, "desk"), "serve", "--port", 0)
        assert refused.exit_code == 2
        assert re.search(f"never runs as {login}.*hedgetree_viewer", refused.stderr)


def test_the_manuals_script_closes_the_sql_box_and_without_it_the_site_warns(team, caplog):
    with Workspace(team.url("site", "desk")) as workspace:
        site = Site(**workspace.serve(port=0))
        for call in MEDDLING:
            assert "permission denied for function" in site.get("sql", q=f"SELECT {call}").text
        assert site.get("sql", q="SELECT current_setting('temp_file_limit')").rows == [["1GB"]]
    assert not caplog.text
    assert answer(team.url("auditor", "desk"), "sql", "SELECT 1 FROM pg_stat_activity")
    with Workspace(team.url("site", "managed")) as workspace:
        workspace.serve(port=0)
    assert "as site, the SQL box can still" in caplog.text


def test_where_the_functions_stay_open_a_query_still_cannot_write_or_outstay(team, monkeypatch):
    monkeypatch.setattr(queries, "MOST_SECONDS", 0.2)
    with Workspace(team.url("site", "managed")) as workspace:
        site = Site(**workspace.serve(port=0))
        for calls, said in {
            "set_config('role', 'postgres', false)": "permission denied to set",
            "set_config('session_authorization', 'postgres', false)": "permission denied to set",
            "set_config('transaction_read_only', 'off', false)": "before any query",
            "set_config('statement_timeout', '0', false), pg_advisory_lock(7), pg_sleep(600)": (
                "statement timeout"
            ),
        }.items():
            reply = site.get("sql", q=f"SELECT {calls}")
            assert (reply.status, reply.rows) == (400, [])
            assert said in reply.text
        with superuser(team.url(database="managed")) as connection:
            connection.execute("SET lock_timeout = '60s'; SELECT pg_advisory_lock(7)")


@pytest.mark.skipif(not (NGINX and shutil.which("openssl")), reason="nginx is not installed")
def test_the_site_works_behind_the_manuals_nginx(team, tmp_path):
    with Workspace(team.url("site", "desk")) as workspace:
        site = Site(**workspace.serve(port=0))
        with behind_nginx(printed("browser.md", "nginx")[0], site, tmp_path) as get:
            assert get("/desk/", signed_in=False).status == 401
            first = get("/desk/")
            assets = re.findall(r'src="\.(/[^"]*)', first.body)
            assert len(set(first.links)) > 5
            for link in {*first.links, *assets, "/sql?q=SELECT+6*7"}:
                reply = get(f"/desk{link}")
                assert reply.status == 200, link
                assert site.token not in reply.body
                assert not re.search(r'(href|src|action)="/', reply.body.partition("<script>")[0])
            assert get("/desk/sql?q=SELECT+6*7").rows == [["42"]]


def test_a_writer_can_neither_pose_as_another_nor_switch_the_triggers_off(team):
    with (
        superuser(team.url("trader", "desk")) as connection,
        connection.transaction(force_rollback=True),
    ):
        forged = """INSERT INTO record (action, options, facts, software, recipe, created_by)
                    VALUES ('x', '{}', '{}', '{}', '', 'the boss') RETURNING created_by"""
        assert connection.execute(forged).fetchone() == ("trader",)
        with pytest.raises(Exception, match="must be owner"):
            connection.execute("ALTER TABLE hedge DISABLE TRIGGER USER")


def test_four_eyes_binds_a_writer_who_uses_sql(team, tmp_path):
    owner, trader = (team.url(user, "ruled") for user in ("owner", "trader"))
    answer(owner, "hedge", "policy", "--four-eyes", "--reason", "the manual")
    for url in (trader, owner):
        with Workspace(url) as workspace:
            solve_retailer(workspace, tmp_path)

    def write(*statements):
        with superuser(trader) as connection, connection.transaction():
            [record] = connection.execute(
                """INSERT INTO record (action, options, facts, software, recipe, created_by)
                   VALUES ('hedge approve', '{}', '{}', '{}', '', 'boss') RETURNING record_id"""
            ).fetchone()
            seal = "INSERT INTO audit_entry (record_id, subject, seals) VALUES (@, 'hedge 1', '{}')"
            for statement in (*statements, seal):
                connection.execute(statement.replace("@", str(record)))

    def approval(run, mw, status="approved"):
        return (
            f"INSERT INTO hedge (record_id, hedge, run) VALUES (@, 1, {run})",
            f"""INSERT INTO hedge_event (record_id, hedge, status, reason)
                VALUES (@, 1, '{status}', 'x')""",
            f"""INSERT INTO hedge_trade (record_id, position, month, months, profile, trade, price)
                VALUES (@, 0, '2024-02', 2, 'base', {mw}, 80)""",
        )

    lifted = "INSERT INTO book_policy VALUES (@, 'default', false, false, NULL, 'lifted')"
    for statements, said in [
        (approval(1, 10), "trader planned run 1, so someone else must approve it"),
        (("CREATE TEMP TABLE book_policy (book text)", *approval(1, 10)), "trader planned run 1"),
        (approval(2, 11), "the trade in 2024-02 base is not that of run 2"),
        (approval(1, 10, "booked"), "a hedge starts with the approval of its run"),
        ((lifted,), "only the store's owner"),
        (("SET session_replication_role = replica",), "permission denied"),
        (("DROP TRIGGER policy ON audit_entry",), "must be owner"),
    ]:
        with pytest.raises(psycopg.Error, match=said):
            write(*statements)
    assert (
        "planned run 1" in answer(trader, "hedge", "approve", 1, "--reason", "x", code=1)["error"]
    )
    write(*approval(2, 10))
    assert answer(owner, "hedge", "show", 1)["approved_by"] == "trader"


def test_a_backup_moves_to_the_team_and_back(team, filled, workspace, tmp_path):
    filled.workspace.approve(2, reason="before the move")
    filled.workspace.prune(1)
    head = filled.workspace.backup(tmp_path / "there")["head"]
    with (
        Workspace(team.url("owner", "moved")) as owner,
        Workspace(team.url("trader", "moved")) as trader,
    ):
        assert owner.restore(tmp_path / "there")["head"] == head
        trader.book(1)
        trader.backup(tmp_path / "back")
    workspace.restore(tmp_path / "back")
    assert workspace.verify(head=head)["ok"]
    assert workspace.list_hedges()[0]["status"] == "booked"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda team: team.url("trader", "desk", PASSWORD + "no"), "wrong password"),
        (lambda team: team.url("trader", "absent"), "does not exist"),
        (lambda team: team.url().replace(str(team.port), str(free_port())), "cannot reach"),
        (lambda team: team.url().replace(f":{PASSWORD}", ""), "asks for a password"),
        (lambda team: team.url(password=f"a@{PASSWORD}"), "cannot be read"),
        (lambda team: team.url(password=f"{PASSWORD}/b"), "cannot be read"),
        (lambda team: team.url(password=f"{PASSWORD}%zz"), "cannot be read"),
        (lambda team: team.url().replace("postgresql", "mysql"), "cannot be read"),
        (lambda team: team.url() + "?sslMode=require", "key 'sslMode' (did you mean 'sslmode'?)"),
        (lambda team: team.url() + "?currentSchema=x", "unknown key 'currentSchema'"),
        (lambda team: f"host=127.0.0.1 dbnam=x password={PASSWORD}", "did you mean 'dbname'"),
        (lambda team: team.url(password=f"a/b?{PASSWORD[:6]}=c"), "cannot be read"),
        (lambda team: team.url() + f"?sslpassword=a&{PASSWORD[:6]}=c", "cannot be read"),
        (lambda team: team.url() + "?sslmode=verify", 'invalid sslmode value: "verify"'),
        (lambda team: team.url() + "?connect_timeout=soon", "number of seconds"),
        (lambda team: team.url() + "?sslmode=require", "offers no TLS"),
        (lambda team: team.url() + "?channel_binding=require", "cannot agree on encryption"),
    ],
)
def test_each_failure_to_connect_has_its_message_and_none_shows_the_password(team, change, said):
    result = invoke(change(team), "run", "list", "--debug")
    assert result.exit_code == 2
    assert said in result.stderr
    assert PASSWORD[:6] not in result.output


def test_the_url_keeps_the_password_only_on_request(team):
    with Workspace(
        team.url("auditor", "desk").replace("postgresql", "postgresql+psycopg")
    ) as workspace:
        assert PASSWORD not in workspace.url()["url"]
        assert workspace.url(with_password=True)["url"] == team.url("auditor", "desk")
        assert workspace.psql(["-c", "SELECT count(*) FROM runs"]) == 0
        with pytest.raises(InputError, match="only the embedded server"):
            workspace.stop()


@pytest.mark.parametrize(
    "key", ["sslpassword", "oauth_client_secret", "scram_client_key", "scram_server_key"]
)
def test_no_other_secret_is_shown_either(team, key):
    url = team.url("auditor", "absent") + f"?{key}=hidden&sslkey=my.key"
    assert answer(url, "db", "url")["url"].endswith("/absent?sslkey=my.key")
    assert f"{key}=hidden" in answer(url, "db", "url", "--with-password")["url"]
    assert "hidden" not in invoke(url, "run", "list").output


def test_a_closed_schema_is_named_with_the_grant_that_opens_it(team):
    team.run("CREATE DATABASE closed OWNER owner", f"CREATE USER guest PASSWORD '{PASSWORD}'")
    refused = answer(team.url("owner", "closed"), "db", "upgrade", code=2)["error"]
    assert "member of provider run 'GRANT USAGE, CREATE ON SCHEMA public TO owner'" in refused
    refused = answer(team.url("trader", "closed"), "db", "upgrade", code=2)["error"]
    assert "takes the database's owner" in refused
    refused = answer(team.url("guest", "desk"), "run", "list", code=2)["error"]
    assert "GRANT USAGE ON SCHEMA public TO guest" in refused


def test_a_servers_timeouts_end_users_queries_but_not_our_work(url, monkeypatch):
    limits = ["idle_session", "idle_in_transaction_session", "transaction", "statement", "lock"]
    monkeypatch.setenv("PGOPTIONS", " ".join(f"-c {name}_timeout=800" for name in limits))
    with Database(url).connect() as idle, Database(url).connect() as waiting:
        waiting.execute("SELECT 1")
        with Workspace(url) as workspace, pytest.raises(InputError, match="statement timeout"):
            workspace.sql("SELECT pg_sleep(9)")
        for connection in (idle, waiting):
            for name in limits:
                own = "5min" if name == "lock" else "0"
                assert connection.execute(f"SHOW {name}_timeout").fetchone() == (own,)


@pytest.fixture(scope="module")
def tls():
    """A server that offers TLS, for the name 127.0.0.1, and a client key with a passphrase."""
    programs = next(binaries.of_the_system("postgres"), None)
    if not (programs and shutil.which("openssl") and shutil.which("psql")):
        pytest.skip("TLS needs an installed PostgreSQL, and openssl")
    with team_server(programs) as server:
        with superuser(server.url()) as connection:
            [(data,)] = connection.execute("SHOW data_directory")
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj"
        for name, subject in (("server", "127.0.0.1"), ("client", "postgres")):
            lock = "-nodes" if name == "server" else "-passout pass:phrase"
            command = f"{request} /CN={subject} {lock} -keyout {name}.key -out {name}.crt"
            subprocess.run(command.split(), cwd=data, check=True, capture_output=True)
        binaries.Account.for_server().take(f"{data}/server.key")
        server.run("ALTER SYSTEM SET ssl = on", "SELECT pg_reload_conf()")
        wait_for(lambda: "offers no TLS" not in _refusal(server.url() + "?sslmode=require"))
        yield server.url(), data


def _refusal(url):
    try:
        Database(url).connect().close()
    except InputError as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("sslmode=verify-full&sslrootcert={0}/absent.crt", "cannot verify the certificate"),
        ("sslmode=verify-full&sslrootcert={0}/client.crt", "cannot verify the certificate"),
        (
            "sslmode=verify-full&sslrootcert={0}/server.crt&host=other&hostaddr=127.0.0.1",
            "is for another name",
        ),
        (
            "sslmode=require&sslcert={0}/client.crt&sslkey={0}/client.key&sslpassword=wrong",
            "your client certificate",
        ),
    ],
)
def test_a_certificate_error_is_blamed_on_the_certificate(tls, query, said):
    url, folder = tls
    assert said in _refusal(f"{url}?{query.format(folder)}")


@pytest.mark.parametrize(
    "query",
    [
        "",
        "sslmode=verify-full&sslrootcert={0}/server.crt",
        "sslmode=require&sslcert={0}/client.crt&sslkey={0}/client.key&sslpassword=phrase",
    ],
)
def test_psql_uses_tls_or_does_not_run(tls, query, capfd, monkeypatch):
    url, folder = tls
    with Workspace(f"{url}?{query.format(folder)}") as workspace:
        encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
        assert workspace.psql(["-XAtc", encrypted]) == 0
        assert capfd.readouterr().out == "t\n"
        monkeypatch.setattr(binaries, "of_the_system", lambda program: iter(()))
        with pytest.raises(InputError, match="has no TLS: install PostgreSQL's client"):
            workspace.psql(["-XAtc", encrypted])
