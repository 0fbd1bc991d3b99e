"""The `hedgetree` command."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from hedgetree.cli import shell
from hedgetree.cli.commands import (
    audit,
    database,
    hedges,
    plans,
    portfolios,
    scenarios,
    series,
    studies,
    trees,
)
from hedgetree.services.domain import memory

app = typer.Typer(
    name="hedgetree",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog=shell.examples("demo", "plan plan.toml", "run show 1"),
)
app.add_typer(plans.app)
for module in (series, scenarios, trees):
    app.add_typer(module.app)
app.add_typer(portfolios.portfolio)
app.add_typer(portfolios.quotes)
app.add_typer(portfolios.model)
# `studies` adds its commands to the group of `runs`.
for module in (studies, hedges, audit, database):
    app.add_typer(module.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hedgetree {version('hedgetree')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    db: shell.Db = None,
    as_json: shell.Json = False,
    debug: shell.Debug = False,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Risk-averse production and hedging plans for a power utility, versioned and auditable.

    Data flows one way: file > series > scenarios > tree > run > hedge. A REF is NAME (the latest
    version) or NAME@3. Exit codes: 0 done, 1 the job failed, 2 bad input.
    """
    context.obj = shell.Common(db, as_json, debug)


def main() -> None:
    memory.tune()
    # The libraries' many objects would be searched for garbage at the exit.
    atexit.register(gc.freeze)
    # Most matrix products are small, and OpenBLAS's threads spin on the cores that ours need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    # On Windows, files and pipes would get a code page that lacks many characters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    if "_HEDGETREE_COMPLETE" not in os.environ:
        # Typer would build the options of every command, to run one of them.
        for group in filter(None, (each.typer_instance for each in app.registered_groups)):
            if isinstance(group.info.name, str) and group.info.name not in sys.argv:
                group.registered_commands.clear()
    app(prog_name="hedgetree")
