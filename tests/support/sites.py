"""Requests to a site that a test has started on loopback."""

import html
import re
import shutil
import socket
import ssl
import subprocess
from base64 import b64encode
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import urlencode

from support.commands import wait_for
from support.report_cases import Page
from support.team_server import free_port

NGINX = shutil.which("nginx")
MEDDLING = (
    "pg_logical_emit_message(false, 'a', 'b')",
    "pg_current_xact_id()",
    "lo_from_bytea(0, 'a')",
    "pg_terminate_backend(pg_backend_pid())",
    "pg_cancel_backend(pg_backend_pid())",
    "query FROM pg_stat_activity",
    "pg_stat_get_backend_activity(1)",
    "set_config('work_mem', '1GB', false)",
    "query_to_xml('SELECT set_config(''work_mem'', ''1GB'', false)', false, false, '')",
    "lock_log()",
    "pg_try_advisory_lock_shared(7)",
)
"""What can follow SELECT in a read-only transaction, and yet does more than read."""


@dataclass
class Reply:
    status: int
    headers: dict
    body: str

    @property
    def page(self):
        return Page(self.body)

    @property
    def text(self):
        return self.page.text

    @property
    def links(self):
        """Paths on the site, less the fragment."""
        return [html.unescape(each) for each in re.findall(r'href="\.(/[^"#]*)', self.body)]

    @property
    def rows(self):
        """The cells' words, of the first list."""
        body = re.search(r'<table class="list.*?<tbody>(.*?)</tbody>', self.body, re.DOTALL)
        rows = re.findall(r"<tr.*?</tr>", body[1], re.DOTALL) if body else []
        return [
            [Page(c).text for c in re.findall(r"<t[hd].*?</t[hd]>", r, re.DOTALL)] for r in rows
        ]


@dataclass
class Site:
    url: str
    port: int
    token: str
    login: str

    def path(self, page, /, **asked):
        return f"/{page}?{urlencode(asked | {'token': self.token}, doseq=True)}"

    def address(self, page, /, **asked):
        return f"http://127.0.0.1:{self.port}{self.path(page, **asked)}"

    def get(self, page, /, **asked):
        return self.request(self.path(page, **asked))

    def request(self, path, method="GET", **headers):
        return _ask(HTTPConnection("127.0.0.1", self.port, timeout=120), method, path, headers)


def _ask(connection, method, path, headers):
    with closing(connection):
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return Reply(reply.status, dict(reply.getheaders()), reply.read().decode(errors="replace"))


@contextmanager
def behind_nginx(server, site, folder):
    """Run the manual's `server` block on loopback. The value gets a path from it."""
    port = free_port()
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj"
    files = "/CN=desk -addext subjectAltName=IP:127.0.0.1 -keyout hedging.key -out hedging.crt"
    subprocess.run(f"{request} {files}".split(), cwd=folder, check=True, capture_output=True)
    (folder / "hedging.users").write_text("colleague:{PLAIN}phrase\n")
    own = {"443": f"127.0.0.1:{port}", "8765": site.port, "/etc/nginx": folder, "TOKEN": site.token}
    server = re.sub("|".join(own), lambda match: str(own[match[0]]), server)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        f"http {{ access_log off; {scratch} {server} }}"
    )
    trust = ssl.create_default_context(cafile=folder / "hedging.crt")
    login = {"Authorization": f"Basic {b64encode(b'colleague:phrase').decode()}"}

    def get(path, signed_in=True):
        connection = HTTPSConnection("127.0.0.1", port, timeout=120, context=trust)
        headers = {"Host": "hedging.example.com"} | (login if signed_in else {})
        return _ask(connection, "GET", path, headers)

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([NGINX, "-e", "stderr", "-c", folder / "nginx.conf"]) as nginx:
        try:
            wait_for(listens, 20)
            yield get
        finally:
            nginx.terminate()
