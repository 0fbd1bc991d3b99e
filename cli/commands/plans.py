"""`hedgetree demo`, `plan`, `report`, `serve` and `sql`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = typer.Typer()


@command(app, "demo", "plans.plan", "demo my-first-plan")
def demo(folder: Annotated[Path, Argument(metavar="DIR")] = Path("hedgetree-demo")) -> None:
    """Write an example on synthetic history, and run it."""


@command(app, "plan", "plans.plan", "plan hedgetree-demo/plan.toml")
def plan(file: o.File) -> None:
    """Go from the files in a plan to evaluated runs and a report.

    What has not changed since the last time is reused.
    """


@command(app, "report", "plans.report", "report 1 2 7 --out report.html")
def report(runs: Annotated[list[int], Argument(metavar="RUN...")], out: o.Out = None) -> None:
    """Write runs to one offline HTML file."""


@command(app, "serve", "store.served", "serve --port 8765", stays=True)
def serve(
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")
    ] = 8765,
    new_token: Annotated[
        bool, Option("--new-token", help="Make earlier addresses and bookmarks stop working.")
    ] = False,
) -> None:
    """Show the store in a browser, read-only, until stopped."""


@command(app, "sql", "store.rows", 'sql "SELECT run, status, objective FROM runs"')
def sql(
    workspace: "Workspace",
    query: Annotated[str, Argument(metavar="QUERY")],
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
) -> Any:
    """Run one read-only query."""
    return workspace.sql_csv(query) if as_csv else workspace.sql(query)
