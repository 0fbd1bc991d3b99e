"""Arguments and options that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from typer import Argument, Option

from hedgetree.services import InputError
from hedgetree.services.domain import run_spec

T = TypeVar("T")

Name = Annotated[str, Argument(metavar="NAME", help="The name to store it under.")]
Ref = Annotated[
    str, Argument(metavar="REF", help="NAME for the latest version, NAME@3 or NAME@TAG.")
]
File = Annotated[Path, Argument(metavar="FILE")]
Run = Annotated[int, Argument(metavar="RUN", help="The run's number.")]
Target = Annotated[Path | None, Argument(metavar="FILE", help="The suffix names the format.")]
Out = Annotated[Path | None, Option("--out", "-o", metavar="FILE", help="The file to write.")]
Note = Annotated[str | None, Option(help="A remark to store with it.")]
DryRun = Annotated[bool, Option("--dry-run", help="Say how the file is read, and store nothing.")]
Refs = Annotated[list[str] | None, Argument(metavar="REF...")]
Before = Annotated[
    str | None, Option(metavar="DAY", help="All that were stored before this day, in UTC.")
]
OnlySay = Annotated[bool, Option("--dry-run", help="Only say which.")]
Last = Annotated[int | None, Option(min=1, metavar="N", help="Only the last N.")]

Zone = Annotated[
    str | None,
    Option(metavar="ZONE", help="The zone of times that carry none [default: Europe/Berlin]."),
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, Option(help="Day or month first, where the file leaves it open.")
]
Decimal = Annotated[
    Literal[".", ","] | None, Option(help="The decimal mark, where the file leaves it open.")
]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]
Rename = Annotated[
    list[str] | None, Option(metavar="OLD=NEW", help="Say what a column is. May be repeated.")
]
Ignore = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="Leave a column out. May be repeated.")
]

Spot = Annotated[str, Option(metavar="REF", help="The spot price series, EUR/MWh.")]
Load = Annotated[str, Option(metavar="REF", help="The load series, MW.")]
Heat = Annotated[str, Option(metavar="REF", help="The heat demand series, MW.")]
OptionalHeat = Annotated[str | None, Option(metavar="REF", help="The heat demand series, MW.")]
Gas = Annotated[str | None, Option(metavar="REF", help="The gas price series, EUR/MWh.")]
Co2 = Annotated[str | None, Option(metavar="REF", help="The CO2 price series, EUR/t.")]
Shares = Annotated[
    list[str] | None,
    Option("--with", metavar="NAME=REF", help="A wind or solar share, 0 to 1. May be repeated."),
]
Source = Annotated[str, Option("--scenarios", metavar="REF", help="The scenarios to start from.")]
Seed = Annotated[int, Option(min=0, max=2**63 - 1, help="The same seed draws the same paths.")]

Tolerance = Annotated[
    float | None,
    Option(metavar="X", help="The largest relative distance, such as 0.5, in place of a count."),
]
Method = Annotated[Literal["forward", "backward"], Option(help="Add scenarios, or remove them.")]
Order = Annotated[float, Option(metavar="R", help="The order of the distance.")]
Norm = Annotated[Literal["1", "2", "max"], Option(help="The norm over steps and components.")]
Scale = Annotated[Literal["std", "max", "none"], Option(help="What each component is divided by.")]
Emphasis = Annotated[
    str | None,
    Option(metavar="COMPONENT=FACTOR,...", help="How much each counts, such as spot=5,heat=0."),
]

Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to do the work.")]
Jobs = Annotated[
    int | None, Option(min=1, metavar="N", help="Local processes [default: one per core].")
]


def one_target(file: Path | None, out: Path | None) -> Path:
    """The file to write, given as an argument or with --out."""
    target = file or out
    if target is None or (file and out):
        raise InputError("name the one file to write")
    return target


def of_runs(command: run_spec.Command) -> Callable[[T], T]:
    """Give a command its options of `RunSpec`. A sweep takes lists of some, as text."""

    def declare(option: run_spec.Option) -> tuple[Any, Any]:
        kind: Any = get_args(option.type)[0] | None if get_args(option.type) else option.type
        metavar, text, default = option.metavar, option.help, option.default
        if command == "sweep" and option.swept is not None:
            usual = ",".join(f"{each:g}" for each in option.swept or [default] if each is not None)
            text += f" [default: {usual}]" if usual else ""
            kind, metavar, default = list[str] | None, f"{metavar},...", None
        declared = Option(option.flag, metavar=metavar, help=text)
        return Annotated[kind, declared], default

    return run_spec.taking(command, declare)
