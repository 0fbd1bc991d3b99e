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
    with_password: Annotated[
        bool, Option("--with-password", help="Keep the password and other secrets in it.")
    ] = False,
) -> None:
    """Print a URL for psql, psycopg and other tools."""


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
def upgrade() -> None:
    """Create or migrate the schema."""


@command(app, "space", "space.space", "db space")
def space() -> None:
    """Show what takes the space, and what pruning would free."""


@command(app, "backup", "store.backed_up", "db backup store.backup")
def backup(file: o.File) -> None:
    """Write the whole store to one file."""


@command(app, "restore", "store.restored", "db restore store.backup")
def restore(
    file: o.File,
    keep_broken: Annotated[
        bool, Option("--keep-broken", help="Restore even a broken audit trail, and exit 1.")
    ] = False,
) -> None:
    """Fill an empty store from a backup, and verify it."""


@command(app, "stop", "store.stopped", "db stop")
def stop() -> None:
    """Shut the embedded server down."""
