"""A server's URL, and what to say when it cannot be reached. No message holds a secret."""

import os
import re
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

import psycopg
from psycopg.conninfo import conninfo_to_dict

from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.store import locks

_MALFORMED = (
    "the database URL cannot be read: write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
    "with any @ : / ? % or space in the password percent-encoded (@ is %40)"
)
_SECRET = re.compile(r"password|secret|_key\b")
"""Finds libpq's keys whose values are secret. `sslkey` and `passfile` only name files."""

_DEFAULTS = {
    "connect_timeout": 10,
    # Firewalls and cloud gateways drop a connection that is silent for a few minutes.
    "keepalives_idle": 60,
}
_SESSION = {
    "search_path": "public",
    "timezone": "UTC",
    "datestyle": "ISO",
    "extra_float_digits": "3",
    "default_transaction_isolation": "read committed",
    # A session waits while a solver works, and storing a large result is one long statement.
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",
    "statement_timeout": "0",
}
_BLAME = {
    "password authentication failed": (
        "wrong password or user name for {url}: check them in the URL"
    ),
    "no password supplied": (
        "{url} asks for a password: put it in the URL, in PGPASSWORD or in ~/.pgpass"
    ),
    r"FATAL: +database .* does not exist": (
        "{url} does not exist: create that database, then run 'hedgetree db upgrade'"
    ),
    "pg_hba.conf": (
        "the server at {url} does not admit this connection ({said}): ask its administrator "
        "which users and machines it admits, and with which sslmode"
    ),
    "FATAL": "the server at {url} refused the connection: {said}",
    "does not match host name": (
        "the certificate of {url} is for another name ({said}): use that name as the host"
    ),
    "root certificate|certificate verify failed": (
        "cannot verify the certificate of {url} ({said}): get the certificate of the authority "
        "that signed it, and name that file with sslrootcert=FILE in the URL"
    ),
    "private key|certificate file|alert.* (certificate|unknown ca)": (
        "your client certificate does not work for {url} ({said}): "
        "check sslcert, sslkey and sslpassword"
    ),
    "does not support SSL": (
        "the server at {url} offers no TLS, which sslmode demands: ask its administrator for it"
    ),
    r'invalid .*value|^weak sslmode|service (file )?".*" not found|could not match \d': (
        "a setting of {url} or of a PG variable is wrong: {said}"
    ),
    "SSL|GSS|channel binding|authentication method|OAuth": (
        "cannot agree on encryption or login with {url} ({said}): check the URL's settings for them"
    ),
    "": (
        "cannot reach the server at {url} ({said}): "
        "check the host and the port, and that the server is running"
    ),
}
"""What libpq says, and what it means. The first that fits is taken."""


@dataclass(frozen=True)
class Address:
    parameters: dict[str, Any] = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parameters = conninfo_to_dict(re.sub(r"^postgresql\+\w+:", "postgresql:", url.strip()))
        except (psycopg.Error, UnicodeError) as error:
            raise InputError(_unknown_key(url, str(error)) or _MALFORMED) from None
        # An unescaped password spills into the parts that error messages repeat.
        host, port, name = (str(parameters.get(part, "")) for part in ("host", "port", "dbname"))
        if "@" in host.lstrip("@") + name or not re.fullmatch(r"[\d,]*", port):
            raise InputError(_MALFORMED)
        if not re.fullmatch(r"-?[\d.]+", str(parameters.get("connect_timeout", 0))):
            raise InputError("connect_timeout in the database URL must be a number of seconds")
        return cls(parameters)

    @property
    def secrets(self) -> dict[str, str]:
        return {key: str(value) for key, value in self.parameters.items() if _SECRET.search(key)}

    def url(self, with_password: bool = False) -> str:
        hidden = () if with_password else self.secrets
        rest = {key: str(value) for key, value in self.parameters.items() if key not in hidden}
        user, password = quote(rest.pop("user", ""), safe=""), rest.pop("password", "")
        if password:
            user += ":" + quote(password, safe="")
        server = ""
        if re.fullmatch(r"[\w.-]+", rest.get("host", "")):
            server = rest.pop("host") + (f":{rest.pop('port')}" if "port" in rest else "")
        name = quote(rest.pop("dbname", ""), safe="")
        query = "?" + urlencode(rest, safe="/", quote_via=quote) if rest else ""
        return f"postgresql://{user}{'@' if user else ''}{server}/{name}{query}"

    def connect(self) -> psycopg.Connection[Any]:
        settings = _SESSION | {"lock_timeout": f"{locks.patience():.3f}s"}
        # Whoever has to wait for this session is told its name.
        name = {"application_name": f"hedgetree process {os.getpid()} on {socket.gethostname()}"}
        given: dict[str, Any] = _DEFAULTS | name | self.parameters | {"client_encoding": "UTF8"}
        connection = psycopg.connect(**given)
        _widen(connection)
        if connection.info.server_version < 17_00_00:
            del settings["transaction_timeout"]
        connection.execute(";".join(f"SET {k} = '{v}'" for k, v in settings.items()).encode())
        connection.commit()
        return connection

    def refusal(self, error: psycopg.OperationalError) -> InputError:
        """Why a connection failed. libpq gives no error code at this stage, only its text."""
        # There is a line for each address and kind of encryption that was tried.
        prefix = r"^.*connection to server .*? failed: |^connection (failed|is bad): "
        reasons = [re.sub(prefix, "", line) for line in str(error).splitlines()]
        message, said = next(
            (message, said)
            for pattern, message in _BLAME.items()
            for said in reasons
            if re.search(pattern, said)
        )
        return InputError(message.format(url=self.url(), said=said.removeprefix("FATAL:").strip()))


def _widen(connection: psycopg.Connection[Any]) -> None:
    """Let the client make the next bulk rows while the server stores the last. TCP finds its own
    size of buffer, but a local socket's holds only a few of them."""
    if sys.platform != "win32" and not connection.info.hostaddr:
        with suppress(OSError), socket.socket(fileno=os.dup(connection.fileno())) as own:
            own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)


def _unknown_key(url: str, said: str) -> str | None:
    """The message for a misspelt key, unless that may be a piece of an unescaped secret."""
    match = re.search(r'invalid (?:URI query parameter:|connection option) "(\w+)"', said)
    if not match or not (place := re.search(rf"(^|[?&\s]){match[1]}\s*=", url)):
        return None
    if "@" in url[place.end() :] or _SECRET.search(url[: place.start()]):
        return f"{_MALFORMED}, and with only the keys that PostgreSQL knows"
    known = [option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()]
    nearest = suggestion(match[1], known)
    return f"the database URL has the unknown key {match[1]!r}{nearest}: correct or remove it"
