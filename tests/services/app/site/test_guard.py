import json
import signal

import psutil
import pytest

from hedgetree.services import InputError, Workspace
from hedgetree.services.app.site.routes import DOWNLOADS, PAGES
from support.commands import finish, start
from support.sites import Site


def test_without_the_token_no_address_gives_anything(site):
    wrong = ["", "token=", "token=%C3%A4%FF", f"token={site.token[:-1]}", f"token={site.token}x"]
    paths = [f"/{name}?id=1&run=2" for name in (*PAGES, *DOWNLOADS, "site.js", "unknown")]
    replies = [site.request(path) for path in paths + [f"/?{query}" for query in wrong]]
    replies.append(site.request("/", Authorization="Bearer wrong", Cookie=f"token={site.token}"))
    assert {(reply.status, reply.body) for reply in replies} == {
        (403, "Open the whole address that the server printed.")
    }


def test_another_host_gets_nothing_even_with_the_token(site):
    for host in ("site.invalid", "localhost.invalid", "127.0.0.1.invalid", "localhost@x.invalid"):
        reply = site.request(site.path("runs"), Host=f"{host}:{site.port}")
        assert reply.status == 403
        assert "small" not in reply.body
    assert site.request(site.path("runs"), Host=f"localhost:{site.port}").status == 200


def test_it_only_reads_and_browsers_keep_nothing(site):
    assert site.request(site.path("sql"), "POST").status == 405
    headers = site.get("runs").headers
    assert headers["cache-control"] == "no-store"
    assert headers["referrer-policy"] == "no-referrer"
    assert "default-src 'none'; script-src 'self';" in headers["content-security-policy"]
    assert "set-cookie" not in headers


def test_behind_a_proxy_the_token_stays_with_the_proxy(site):
    reply = site.request("/runs?sort=weight", Authorization=f"Bearer {site.token}")
    assert "/run?id=2" in reply.links
    assert site.token not in reply.body
    assert 'href="/' not in reply.body


def test_bookmarks_outlive_the_server_until_the_token_is_renewed(url):
    with Workspace(url) as workspace:
        first = Site(**workspace.serve(port=0))
        assert "The store is empty" in first.get("").text
        with pytest.raises(InputError, match=f"cannot listen on port {first.port}.*--port 0"):
            workspace.serve(port=first.port)
    with Workspace(url) as workspace:
        assert workspace.serve(port=first.port)["url"] == first.url
        renewed = Site(**workspace.serve(port=0, new_token=True))
        assert renewed.request(first.path("log")).status == 403
        assert renewed.get("log").status == 200


def test_the_command_prints_its_address_and_listens_on_loopback_until_stopped(home, monkeypatch):
    monkeypatch.setenv("HEDGETREE_LOOPBACK", "1")  # the embedded server then asks for passwords
    process = start("serve", "--port", 0, "--json", home=home)
    try:
        site = Site(**json.loads(process.stdout.readline()))
        sockets = psutil.Process(process.pid).net_connections()
        assert [s.laddr for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", site.port)]
        assert site.get("sql", q="SELECT session_user").rows == [["hedgetree_site"]]
    finally:
        process.send_signal(signal.SIGTERM)
    assert finish(process) == ("", "")
