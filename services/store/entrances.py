"""The two ways into the embedded server, each for its owner alone.

`lines` are those of the server's `postmaster.pid`: the fourth is its port, the fifth its socket's
folder.
"""

import hashlib
import os
import socket
import stat
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store.binaries import Account

SUPERUSER = "postgres"
QUERY_USER = "hedgetree_query"
SITE_USER = "hedgetree_site"
PASSWORD_FILE = "hedgetree.password"
_SOCKET = ".s.PGSQL.5432"


def name_of(home: Path) -> str:
    return "hedgetree-" + hashlib.sha256(bytes(home)).hexdigest()[:12]


def needs_password() -> bool:
    """Whether a new server gets the loopback entrance. It keeps its entrance for life."""
    return sys.platform == "win32" or os.environ.get("HEDGETREE_LOOPBACK", "0") not in ("", "0")


def entrance_of(data: Path) -> "Socket | Loopback":
    has_password = sys.platform == "win32" or (data / PASSWORD_FILE).exists()
    return Loopback(data) if has_password else Socket(data)


@dataclass(frozen=True)
class Socket:
    """No TCP port. The socket lies in a private folder, and admits one system user."""

    data: Path

    def prepare(self, account: Account) -> dict[str, str]:
        """Write the rules of admission, and return the server's settings."""
        import pwd

        owner = pwd.getpwuid(os.geteuid()).pw_name
        account.write(self.data / "pg_hba.conf", "local all all peer map=owner\n")
        # Before PostgreSQL 16, `all` is only a name.
        logins = (f'owner "{owner}" {user}\n' for user in (SUPERUSER, QUERY_USER, SITE_USER, "all"))
        account.write(self.data / "pg_ident.conf", "".join(logins))
        folder = self._folder(account)
        (folder / f"{_SOCKET}.lock").unlink(missing_ok=True)
        return {
            "listen_addresses": "",
            "port": "5432",
            "unix_socket_directories": str(folder),
            "unix_socket_permissions": "0700",
        }

    def url(self, lines: list[str], user: str, database: str) -> str:
        return f"postgresql://{user}@/{database}?host={quote(lines[4])}&port=5432"

    def answers(self, lines: list[str]) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(f"{lines[4]}/{_SOCKET}") == 0

    def _folder(self, account: Account) -> Path:
        """Short, as socket paths must be, and the same at each start unless it has been taken."""
        folder = Path("/tmp") / name_of(self.data.parent)
        try:
            folder.mkdir(0o700)
        except FileExistsError:
            found = folder.lstat()
            if (found.st_uid, found.st_mode) != (account.ids[0], stat.S_IFDIR | 0o700):
                folder = Path(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=folder.parent))
        account.take(folder)
        return folder


@dataclass(frozen=True)
class Loopback:
    """A TCP port of this machine, behind a password in the private data folder."""

    data: Path

    def prepare(self, account: Account) -> dict[str, str]:
        """Write the rules of admission, and return the server's settings."""
        account.write(self.data / "pg_hba.conf", "host all all 127.0.0.1/32 scram-sha-256\n")
        port = str(self._port())
        return {"listen_addresses": "127.0.0.1", "port": port, "unix_socket_directories": ""}

    def url(self, lines: list[str], user: str, database: str) -> str:
        try:
            password = quote((self.data / PASSWORD_FILE).read_text("utf-8").strip(), safe="")
        except FileNotFoundError:
            raise InputError(
                f"the embedded server's password file {self.data / PASSWORD_FILE} is missing: "
                "put it back, or restore a backup into a new HEDGETREE_HOME"
            ) from None
        return f"postgresql://{user}:{password}@127.0.0.1:{lines[3]}/{database}?sslmode=disable"

    def _port(self) -> int:
        """The same at each start unless it has been taken, and below those that clients get."""
        usual = 20_000 + int(name_of(self.data.parent)[-6:], 16) % 10_000
        try:
            probe = socket.create_server(("127.0.0.1", usual))
        except OSError:
            probe = socket.create_server(("127.0.0.1", 0))
        with probe:
            return int(probe.getsockname()[1])
