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


def any_failed(answer: Any) -> bool:
    return any(run["objective"] is None for run in answer["runs"])


@command(app, "demo", "plans.plan", "demo my-first-plan", failed=any_failed)
def demo(
    workspace: "Workspace",
    folder: Annotated[Path, Argument(metavar="DIR")] = Path("hedgetree-demo"),
) -> Any:
    """Write an example on synthetic history, and run it."""
    return workspace.demo(folder)


@command(app, "plan", "plans.plan", "plan hedgetree-demo/plan.toml", failed=any_failed)
def plan(workspace: "Workspace", file: o.File) -> Any:
    """Go from the files in a plan to evaluated runs and a report.

    What has not changed since the last time is reused.
    """
    return workspace.plan(file)


@command(app, "report", "plans.report", "report 1 2 7 --out report.html")
def report(
    workspace: "Workspace",
    runs: Annotated[list[int], Argument(metavar="RUN...")],
    out: o.Out = None,
) -> Any:
    """Write runs to one offline HTML file."""
    return workspace.report(runs, out=out)


@command(app, "serve", "store.served", "serve --port 8765", stays=True)
def serve(
    workspace: "Workspace",
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")
    ] = 8765,
    new_token: Annotated[
        bool, Option("--new-token", help="Make earlier addresses and bookmarks stop working.")
    ] = False,
) -> Any:
    """Show the store in a browser, read-only, until stopped."""
    return workspace.serve(port=port, new_token=new_token)


@command(app, "sql", "store.rows", 'sql "SELECT run, status, objective FROM runs"')
def sql(
    workspace: "Workspace",
    query: Annotated[str, Argument(metavar="QUERY")],
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
) -> Any:
    """Run one read-only query."""
    return workspace.sql_csv(query) if as_csv else workspace.sql(query)
