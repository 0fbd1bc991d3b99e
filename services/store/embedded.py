"""The PostgreSQL server that starts by itself, and that only its owner can reach."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psycopg
from psycopg.sql import SQL, Identifier

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError, disk_fault
from hedgetree.services.store import binaries, entrances, locks
from hedgetree.services.store.address import Address
from hedgetree.services.store.binaries import ROOT_HOME, Account

if TYPE_CHECKING:
    import psutil

SUPERUSER, QUERY_USER = entrances.SUPERUSER, entrances.QUERY_USER
PATIENCE = 120.0
"""Seconds to wait for a start, a recovery or a stop."""

_ORDERLY_STOP = 20.0
"""Seconds after which a stop is forced. One that comes just after a crash can hang for good."""
_ROOM = 32 * 2**20
"""Bytes. With less, the disk counts as full: the server takes 16 MB at a time for its log."""
_UNFINISHED = "hedgetree.unfinished"
"""A file that lies in a new data folder until the store's database and users exist."""
_SETTINGS = {
    "timezone": "UTC",
    "lc_messages": "C",
    "shared_buffers": "256MB",
    "work_mem": "64MB",
    "max_wal_size": "512MB",
    "wal_level": "minimal",
    "max_wal_senders": "0",
    "random_page_cost": "1.1",
    "jit": "off",
    # Parallel queries would pass their data through the files of the next setting.
    "max_parallel_workers_per_gather": "0",
    # systemd empties a user's part of /dev/shm at logout, and no client could connect after that.
    "dynamic_shared_memory_type": "windows" if sys.platform == "win32" else "mmap",
}


def default_home() -> Path:
    if named := os.environ.get("HEDGETREE_HOME"):
        return Path(named)
    import platformdirs

    is_root = sys.platform != "win32" and os.geteuid() == 0
    return ROOT_HOME if is_root else platformdirs.user_data_path("hedgetree", appauthor=False)


class EmbeddedServer:
    def __init__(self, home: Path) -> None:
        self.home = home.expanduser().resolve()
        self.data = self.home / "data"
        self.backups = self.home / "backups"
        self.log = self.home / "server.log"
        self._name = entrances.name_of(self.home)

    def url(self, user: str = SUPERUSER) -> str:
        """Where to connect, after starting the server if it is not up."""
        try:
            lines = self._listening()
            if not lines or (self.data / _UNFINISHED).exists():
                lines = self._start()
            return entrances.entrance_of(self.data).url(lines, user, "hedgetree")
        except psycopg.Error as error:
            raise self._failure("cannot be set up", str(error)) from error
        except OSError as error:
            raise InputError(
                f"cannot keep a database in {self.home} ({error.strerror}): "
                "set HEDGETREE_HOME to a folder of your own"
            ) from error

    def is_full(self) -> bool:
        with suppress(OSError):
            return shutil.disk_usage(self.home).free < _ROOM
        return False

    def _failure(self, what: str, said: str) -> JobError:
        """On a full disk, the server may be unable even to say so."""
        if fault := disk_fault(said) or (self.is_full() and "it is full"):
            return JobError(
                f"the embedded server {what}, because it cannot write to the disk of {self.home} "
                f"({fault}): make room there, or move that folder and set HEDGETREE_HOME"
            )
        return JobError(f"the embedded server {what}: {said[-600:]}")

    def stop(self) -> bool:
        """Shut the server down; False if it was not running."""
        if not self.data.exists():
            return False
        # Nothing is starting in a home that cannot be written, and its lock cannot be taken.
        with self._lock() if os.access(self.home, os.W_OK) else nullcontext():
            process = self._postmaster()
            if process is None:
                return False
            folder = "".join(self._listening()[4:5])
            if not (
                self._ended(process, "INT", _ORDERLY_STOP) or self._ended(process, "QUIT", PATIENCE)
            ):
                raise JobError(f"the embedded server did not stop: see {self.log}")
            if folder:
                with suppress(OSError):
                    Path(folder).rmdir()
            return True

    def _ended(self, process: "psutil.Process", by: str, seconds: float) -> bool:
        """Signal the server, and wait for its end. After QUIT, its next start recovers."""
        if sys.platform == "win32":
            kill = [self.programs() / "pg_ctl", "kill", by, str(process.pid)]
            subprocess.run(kill, capture_output=True)
        else:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.Signals[f"SIG{by}"])
        deadline = time.monotonic() + seconds
        while self._postmaster():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
        return True

    def programs(self) -> Path:
        return binaries.installed(self._major_version())

    def _major_version(self) -> str | None:
        """That of the PostgreSQL which made the data folder, if there is one."""
        if not self.data.exists():
            return None
        if not (marker := self.data / "PG_VERSION").exists():
            raise InputError(
                f"{self.data} is not a PostgreSQL data folder: set HEDGETREE_HOME to another folder"
            )
        return marker.read_text("ascii").strip()

    @contextmanager
    def _lock(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        lock, limit = FileLock(self.home / "server.lock", mode=0o600), locks.patience()
        holder = f"another hedgetree that is starting or stopping the server in {self.home}"
        try:
            lock.acquire(min(limit, 10))
        except Timeout:
            progress.notice(f"waiting up to {limit:g} s for {holder}")
            try:
                lock.acquire(max(limit - 10, 0))
            except Timeout:
                raise locks.given_up(holder) from None
        try:
            yield
        finally:
            lock.release()

    def _pid_file(self) -> list[str]:
        try:
            return (self.data / "postmaster.pid").read_text("utf-8", "replace").splitlines()
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _listening(self) -> list[str]:
        """The lines of the process file, if this home's server is ready and alive."""
        lines = self._pid_file()
        # A copy of a running home carries the original's file, which names the original's socket.
        if len(lines) < 8 or lines[7].strip() != "ready" or self._was_moved():
            return []
        entrance = entrances.entrance_of(self.data)
        if isinstance(entrance, entrances.Socket):
            return lines if entrance.answers(lines) else []
        # Anyone may listen on a dead server's port, so an answer there would prove nothing.
        return lines if self._postmaster() else []

    def _was_moved(self) -> bool:
        """Whether the process file names the socket of another home."""
        folder = "".join(self._pid_file()[4:5])
        return bool(folder) and not Path(folder).name.startswith(self._name)

    def _postmaster(self) -> "psutil.Process | None":
        """The live server of this home. A stale file may name a zombie, or a stranger."""
        import psutil

        try:
            process = psutil.Process(int(self._pid_file()[0]))
            command = process.cmdline()  # A zombie has none.
            if Path(command[0]).stem.lower() != "postgres":
                return None
            with suppress(psutil.AccessDenied, OSError):
                return process if self.data.samefile(process.cwd()) else None
            return process if self._name in " ".join(command) else None
        except (IndexError, ValueError, psutil.Error):
            return None

    def _start(self) -> list[str]:
        account = Account.for_server()
        binaries.make_folder(self.home, 0o711 if account.other else 0o700)
        with self._lock():
            deadline = time.monotonic() + PATIENCE
            while not (lines := self._listening()):
                if time.monotonic() > deadline:
                    raise self._failure("does not answer", f"see {self.log}")
                if self._postmaster() is None:
                    programs = binaries.reachable(account, self.home, self._major_version())
                    self._launch(account, programs)
                elif self._was_moved():
                    raise InputError(
                        f"{self.home} was moved while its server ran: move it back, run "
                        "'hedgetree db stop', and move it again"
                    )
                else:
                    time.sleep(0.05)
            if (self.data / _UNFINISHED).exists():
                self._finish(lines)
            return lines

    def _launch(self, account: Account, programs: Path) -> None:
        """One attempt. It returns without a server where a crashed one's backends still live."""
        if not self.data.exists():
            self._create(account, programs)
        if self.data.stat().st_uid != account.ids[0]:
            raise InputError(
                f"{self.data} belongs to another user than the server's: "
                f"run chown -R {account.ids[0]}:{account.ids[1]} on it"
            )
        settings = _SETTINGS | entrances.entrance_of(self.data).prepare(account)
        flags = [f"--{name}={value}" for name, value in settings.items()]
        flags.append(f"--cluster_name={self._name}")
        # Safe without a live server: PostgreSQL also looks for old backends in shared memory.
        (self.data / "postmaster.pid").unlink(missing_ok=True)
        self.log.touch(0o600)
        with self.log.open("ab") as log, _opened(self.data, account) as (data, options):
            logged = log.tell()
            # On Windows pg_ctl also gives up an administrator's rights, as the server demands.
            start = ["start", "-s", "-t", f"{PATIENCE:.0f}", "-D", data, "-o", " ".join(flags)]
            options |= {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            failed = subprocess.run([str(programs / "pg_ctl"), *start], **options).returncode
        if failed:
            said = self.log.read_bytes()[logged:].decode(errors="replace").strip()
            if "pre-existing shared memory block" not in said:
                raise self._failure("did not start", said)
            time.sleep(0.2)

    def _create(self, account: Account, programs: Path) -> None:
        """Initialise beside the final place, so that a kill leaves no half-made database."""
        for leftover in self.home.glob("data-partial-*"):
            shutil.rmtree(leftover, ignore_errors=True)
        partial = self.home / f"data-partial-{secrets.token_hex(4)}"
        binaries.make_folder(partial, 0o711)
        binaries.make_folder(data := partial / "data", 0o700)
        account.take(data)
        flags = ["-U", SUPERUSER, "-E", "UTF8", "-A", "reject", "--locale=C"]
        if binaries.major_version(programs) >= 17:
            flags += ["--locale-provider=builtin", "--builtin-locale=C.UTF-8"]
        with _opened(partial, account) as (name, options):
            if password := entrances.needs_password() and secrets.token_urlsafe(32):
                account.write(partial / "password", password)
                flags += ["--pwfile", f"{name}/password", "--auth-host=scram-sha-256"]
            command = [str(programs / "initdb"), "-D", f"{name}/data", *flags]
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, **options)
        if done.returncode:
            shutil.rmtree(partial, ignore_errors=True)
            raise self._failure("cannot be set up", done.stderr.decode(errors="replace").strip())
        if password:
            account.write(data / entrances.PASSWORD_FILE, password)
        account.write(data / _UNFINISHED, "")
        data.rename(self.data)
        shutil.rmtree(partial)

    def _finish(self, lines: list[str]) -> None:
        """Create what `initdb` cannot. After a kill, the next start does the rest."""
        address = Address.parse(entrances.entrance_of(self.data).url(lines, SUPERUSER, "postgres"))
        user = SQL("CREATE USER {} IN ROLE pg_read_all_data PASSWORD {}").format(
            Identifier(QUERY_USER), address.parameters.get("password")
        )
        with address.connect() as connection:
            connection.autocommit = True
            with suppress(psycopg.errors.DuplicateDatabase, psycopg.errors.UniqueViolation):
                connection.execute("CREATE DATABASE hedgetree")
            if not connection.execute("SELECT to_regrole(%s)", [QUERY_USER]).fetchall()[0][0]:
                connection.execute(user)
        (self.data / _UNFINISHED).unlink()


@contextmanager
def _opened(folder: Path, account: Account) -> Iterator[tuple[str, dict[str, Any]]]:
    """A name for a folder, and the process options under which the account can use it.

    Where a closed folder lies on the way, or the name would upset the shell that the programs
    call, the process inherits the open folder instead, so that no permission has to be loosened.
    """
    options = account.process_options()
    upsetting = set("%" if sys.platform == "win32" else '"$`\\\n')
    if account.can_reach(folder) and not set(str(folder)) & upsetting:
        yield binaries.plain_name(folder), options
        return
    if sys.platform == "win32" or not Path("/proc/self/fd").is_dir():
        raise InputError(f"the database server cannot use {folder}: choose another HEDGETREE_HOME")
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}", options | {"pass_fds": [descriptor]}
    finally:
        os.close(descriptor)
