"""What every command shares: --db, --json and --debug, the messages and the exit codes."""

import inspect
import json
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

from hedgetree.services import HedgetreeError, InputError, JobError, SolveError
from hedgetree.services.domain.errors import disk_fault, is_interrupt

Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        help="Your own PostgreSQL server, in place of the embedded one [env: HEDGETREE_DB].",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value, and nothing else.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]

INTERRUPTED = 130


@dataclass(frozen=True)
class Common:
    db: str | None = None
    as_json: bool = False
    debug: bool = False


def examples(*lines: str) -> str:
    """An epilogue. The backspace keeps its lines from being wrapped together."""
    text = "\n".join(
        f"  {line}" if line.startswith(" ") else f"  hedgetree {line}" for line in lines
    )
    return f"\b\nExample:\n{text}"


def group(name: str, purpose: str, example: str) -> typer.Typer:
    return typer.Typer(
        name=name,
        help=purpose,
        epilog=examples(example),
        no_args_is_help=True,
        rich_markup_mode=None,
    )


def command(
    app: typer.Typer,
    name: str,
    view: str,
    *example: str,
    stays: bool = False,
    **settings: Any,
) -> Callable[[Callable[..., Any]], None]:
    """Register a function whose signature and docstring declare a command. Its options go to the
    method of `Workspace` that has its name, unless it takes the `workspace` and answers itself.

    `view` names the function in `views/` that prints the answer; it is loaded only when needed,
    to keep `--help` quick. A command that `stays` keeps its workspace open after that, until it is
    stopped.
    """

    def register(function: Callable[..., Any]) -> None:
        def run(
            context: typer.Context,
            db: Db = None,
            as_json: Json = False,
            debug: Debug = False,
            **options: Any,
        ) -> None:
            outer = context.obj or Common()
            common = Common(db or outer.db, as_json or outer.as_json, debug or outer.debug)
            raise typer.Exit(_execute(common, partial(work, **options), view, stays))

        def work(workspace: Any, **options: Any) -> Any:
            if "workspace" in declared:
                return function(workspace, **options)
            return getattr(workspace, function.__name__)(**options)

        declared = inspect.signature(function).parameters
        own = [each for each in declared.values() if each.name != "workspace"]
        shared = list(inspect.signature(run).parameters.values())[:-1]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own + shared]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        summary = (function.__doc__ or "").splitlines()[0]
        app.command(
            name, help=function.__doc__, short_help=summary, epilog=examples(*example), **settings
        )(run)

    return register


def _execute(common: Common, work: Callable[[Any], Any], view: str, stays: bool) -> int:
    is_done = False
    try:
        from hedgetree.cli.progress import shown
        from hedgetree.services import Workspace

        with Workspace(common.db) as workspace:
            with shown():
                answer = work(workspace)
            is_done = True
            if common.as_json:
                print(json.dumps(answer, allow_nan=False))
            else:
                module, function = view.split(".")
                getattr(import_module(f"hedgetree.cli.views.{module}"), function)(answer)
            sys.stdout.flush()
            if stays:
                _wait_until_stopped()
        return int(isinstance(answer, dict) and _failed(answer))
    except typer.Exit:
        raise
    except BrokenPipeError:
        _drop_output()
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if common.debug:
            import traceback

            traceback.print_exc()
        if is_done and (fault := disk_fault(error)):
            _drop_output()
            error = JobError(f"the command did its work, but cannot print its answer: {fault}")
        return _report(common, error)


def _drop_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _failed(answer: dict[str, Any]) -> bool:
    """Whether a check did not hold, or a plan or sweep has a run without a solution."""
    runs = answer["runs"] if "solved" in answer else ()
    is_whole = answer.get("ok", True) and answer.get("verified", True)
    return not is_whole or any(run["objective"] is None for run in runs)


def _wait_until_stopped() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(3600)


def _report(common: Common, error: BaseException) -> int:
    if is_interrupt(error):
        _complain(common, "interrupted; nothing is half stored")
        return INTERRUPTED
    if isinstance(error, SolveError) and error.run is not None:
        _complain(common, str(error), id=error.run, status="failed", reason=error.reason)
    elif isinstance(error, HedgetreeError):
        _complain(common, str(error))
    elif isinstance(error, MemoryError):
        _complain(common, "out of memory: use fewer scenarios or leaves, or a shorter horizon")
    elif fault := disk_fault(error):
        place = getattr(error, "filename", None) or "a file"
        _complain(common, f"cannot write {place}: {fault}")
    else:
        _complain(
            common,
            f"unexpected {type(error).__name__}: {error}. "
            "Run the command again with --debug, and report what it prints",
        )
    return 2 if isinstance(error, InputError) else 1


def _complain(common: Common, message: str, **details: Any) -> None:
    from hedgetree.services.domain.words import printable

    print(f"error: {printable(message)}", file=sys.stderr)
    if common.as_json:
        try:
            print(json.dumps({"error": message, **details}), flush=True)
        except OSError:
            _drop_output()
