"""The connection to a store, on the embedded server or on the user's own."""

import getpass
import json
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import Connection, Engine, create_engine
from sqlalchemy.exc import DBAPIError

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, InputError, JobError, disk_fault
from hedgetree.services.store import backups, commits, embedded, heads, locks, log, schema
from hedgetree.services.store.address import Address
from hedgetree.services.store.rows import driver


class Database:
    """Nothing starts or connects before the first use."""

    def __init__(self, url: str | None = None, home: Path | None = None) -> None:
        if url is None and home is None:
            url = os.environ.get("HEDGETREE_DB")
        self._own = Address.parse(url) if url else None
        self.server = None if url else embedded.EmbeddedServer(home or embedded.default_home())
        self._checked = False
        self._setup: Future[None] | None = None
        self._shared: ContextVar[Connection | None] = ContextVar("shared", default=None)

    @property
    def home(self) -> Path | None:
        """The embedded server's folder."""
        return self.server.home if self.server else None

    @property
    def actor(self) -> str | None:
        """On whose behalf the embedded superuser writes; another server knows its own users."""
        if self.server is None:
            return None
        return os.environ.get("HEDGETREE_ACTOR") or getpass.getuser()

    def address(self, embedded_user: str = embedded.SUPERUSER) -> Address:
        if self.server is not None:
            return Address.parse(self.server.url(embedded_user))
        assert self._own is not None
        return self._own

    def connect(self, embedded_user: str = embedded.SUPERUSER) -> psycopg.Connection[Any]:
        """A connection of its own, outside the pool."""
        deadline = time.monotonic() + embedded.PATIENCE
        while True:
            address = self.address(embedded_user)
            try:
                return address.connect()
            except psycopg.OperationalError as error:
                recovering = "the database system is" in str(error) or "closed the" in str(error)
                if not (self.server and recovering and time.monotonic() < deadline):
                    raise address.refusal(error) from None
            time.sleep(0.1)

    @cached_property
    def _engine(self) -> Engine:
        return create_engine(
            "postgresql+psycopg://",
            creator=self.connect,
            pool_pre_ping=True,
            use_native_hstore=False,
            json_serializer=partial(json.dumps, allow_nan=False),
        )

    def close(self) -> None:
        if "_engine" in self.__dict__:
            self._engine.dispose()

    @contextmanager
    def unchecked(self, snapshot: bool = False) -> Iterator[Connection]:
        """A transaction on whatever schema is there. A snapshot is read-only and stands still."""
        with (
            self._blaming_the_disk(),
            explained(),
            self._engine.connect() as connection,
            locks.watched(driver(connection), self.connect),
        ):
            connection.begin()
            if snapshot:
                connection.exec_driver_sql(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )
            yield connection
            if snapshot:
                connection.commit()
            else:
                commits.commit(connection, self.connect)

    @contextmanager
    def _blaming_the_disk(self) -> Iterator[None]:
        """A server whose log finds no room crashes, and its clients only see the connection go."""
        try:
            yield
        except JobError as error:
            is_ours = isinstance(error.__cause__, DBAPIError | psycopg.Error)
            if is_ours and self.server and self.server.is_full() and not disk_fault(error):
                raise JobError(f"the disk of {self.home} is full, so {error}") from error.__cause__
            raise

    @contextmanager
    def transaction(self, snapshot: bool = False) -> Iterator[Connection]:
        """A transaction on a store whose schema is this release's."""
        self.check()
        if shared := self._shared.get():
            yield shared
            return
        with self.unchecked(snapshot) as connection:
            yield connection
        if not snapshot:
            with suppress(HedgetreeError), self.unchecked() as connection:
                schema.refresh_statistics(connection)
                heads.look(connection, self.home)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make the transactions within one, so that all their versions are stored or none."""
        with self.transaction() as connection, log.deferred(connection):
            token = self._shared.set(connection)
            try:
                yield
            finally:
                self._shared.reset(token)

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """If the embedded server is yet to be made, make it during other work. What fails here
        fails again at the first use, and is reported there."""
        with ThreadPoolExecutor(1) as thread:
            if self.server and not (self._setup or os.path.lexists(self.server.data)):
                self._setup = thread.submit(copy_context().run, self._check)
            yield

    def check(self) -> None:
        """Before the first use: require this release's schema, and say if the log went back."""
        if self._setup:
            self._setup.exception()
        self._check()

    def _check(self) -> None:
        if not self._checked:
            self._require_current()
            with suppress(HedgetreeError):
                if (recalled := self.recall()).is_lost:
                    progress.notice(
                        f"the audit log does not continue from {recalled.last}: "
                        "see 'hedgetree audit verify'"
                    )

    def recall(self, give_up: str | None = None) -> heads.Recalled:
        """Compare the log with what this client saw of it before, as `heads.look` does."""
        self._require_current()
        with self.unchecked() as connection:
            return heads.look(connection, self.home, give_up)

    def _require_current(self) -> None:
        """Refuse a schema that is too old or too new; the embedded server upgrades itself."""
        if not self._checked:
            with self.unchecked() as connection:
                if self.server is not None and schema.is_behind(connection):
                    backups.upgrade(connection, self.server.backups)
                schema.require_current(connection)
            self._checked = True


@contextmanager
def explained() -> Iterator[None]:
    """Turn the database's errors into messages."""
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        assert isinstance(cause, psycopg.Error)
        raise _explain(cause) from error


def _explain(error: psycopg.Error) -> HedgetreeError:
    said = error.diag.message_primary or str(error).splitlines()[0]
    state = error.sqlstate or ""
    # PostgreSQL files a read-only disk under missing rights.
    fault = disk_fault(said) if state.startswith(("53", "58", "42501")) else None
    if fault or isinstance(error, psycopg.errors.DiskFull):
        return JobError(
            f"the database server cannot write to its disk ({fault or said}), and nothing was "
            "stored: make room or mend the disk, and run the command again"
        )
    if isinstance(error, psycopg.errors.InsufficientPrivilege):
        return InputError(
            f"{said}: reading takes the role hedgetree_reader, storing takes hedgetree_writer, "
            "and upgrading or restoring takes the database's owner"
        )
    if state.startswith(("08", "57P")) or (
        not state and isinstance(error, psycopg.OperationalError)
    ):
        return JobError(
            f"the connection to the database was lost ({said}). "
            "Nothing is half stored: run the command again"
        )
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        return JobError(
            "the database is read-only, and nothing was stored: it may be a standby, or its "
            "provider may have locked it because its disk is full"
        )
    if isinstance(error, psycopg.DataError | psycopg.IntegrityError):
        return InputError(f"the database refused a value, and nothing was stored: {said}")
    return JobError(f"the database reported an error, and nothing was stored: {said}")
