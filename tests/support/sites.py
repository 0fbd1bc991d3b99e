"""Requests to a site that a test has started on loopback."""

import html
import re
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection
from urllib.parse import urlencode

from support.report_cases import Page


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
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(method, path, headers=headers)
            reply = connection.getresponse()
            body = reply.read().decode(errors="replace")
            return Reply(reply.status, dict(reply.getheaders()), body)
