"""`hedgetree db`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command, group

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = group("db", "The PostgreSQL server and its care.", "db backup store.backup")


@command(app, "url", "store.url", "db url")
def url(
    workspace: "Workspace",
    with_password: Annotated[
        bool, Option("--with-password", help="Keep the password and other secrets in it.")
    ] = False,
) -> Any:
    """Print a URL for psql, psycopg and other tools."""
    return workspace.url(with_password=with_password)


@command(
    app,
    "psql",
    "store.url",
    "db psql -c '\\d+ runs'",
    context_settings={"ignore_unknown_options": True},
)
def psql(
    workspace: "Workspace",
    arguments: Annotated[list[str] | None, Argument(metavar="[PSQL ARGUMENTS]")] = None,
) -> Any:
    """Open psql on the store."""
    raise typer.Exit(workspace.psql(arguments or ()))


@command(
    app, "upgrade", "store.upgraded", "db upgrade --db postgresql://owner@db.example/hedgetree"
)
def upgrade(workspace: "Workspace") -> Any:
    """Create or migrate the schema."""
    return workspace.upgrade()


@command(app, "backup", "store.backed_up", "db backup store.backup")
def backup(workspace: "Workspace", file: o.File) -> Any:
    """Write the whole store to one file."""
    return workspace.backup(file)


@command(
    app,
    "restore",
    "store.restored",
    "db restore store.backup",
    failed=lambda answer: not answer["ok"],
)
def restore(
    workspace: "Workspace",
    file: o.File,
    keep_broken: Annotated[
        bool, Option("--keep-broken", help="Restore even a broken audit trail, and exit 1.")
    ] = False,
) -> Any:
    """Fill an empty store from a backup, and verify it."""
    return workspace.restore(file, keep_broken=keep_broken)


@command(app, "stop", "store.stopped", "db stop")
def stop(workspace: "Workspace") -> Any:
    """Shut the embedded server down."""
    return workspace.stop()
