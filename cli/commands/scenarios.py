"""`hedgetree scenarios`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.catalogue import TABLES, add_catalogue
from hedgetree.cli.shell import command, group

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = group("scenarios", "Possible futures, each with a probability.", "scenarios show y2025")

History = Annotated[
    str | None, Option(metavar="REF", help="[default: the sample's own series, latest version]")
]


@command(
    app,
    "sample",
    "versions.stored",
    "scenarios sample y2025 --spot spot --load load --heat heat \\",
    "    --start 2025-01-01 --end 2026-01-01 --count 1000 --seed 1",
    "scenarios sample fired --spot spot --load load --gas gas \\",
    "    --co2 co2 --with wind=wind --start 2025-01-01 --end 2026-01-01",
)
def sample_scenarios(
    name: o.Name,
    spot: o.Spot,
    load: o.Load,
    start: Annotated[
        str, Option(metavar="DATE", help="The first day. Only history before it is used.")
    ],
    end: Annotated[str, Option(metavar="DATE", help="The day after the last.")],
    heat: o.OptionalHeat = None,
    gas: o.Gas = None,
    co2: o.Co2 = None,
    shares: o.Shares = None,
    count: Annotated[int, Option(metavar="N", help="How many scenarios.")] = 1000,
    seed: o.Seed = 0,
    quotes: Annotated[
        str | None, Option(metavar="REF", help="Market quotes to shift the prices to.")
    ] = None,
    forecast: Annotated[
        list[str] | None,
        Option(metavar="COMPONENT=REF", help="An hourly series of the load or heat to expect."),
    ] = None,
    volume: Annotated[
        list[str] | None,
        Option(metavar="COMPONENT:PERIOD=MWH", help="Such as load:2027=640000. May be repeated."),
    ] = None,
    timezone: Annotated[str, Option(metavar="ZONE", help="The market's zone.")] = "Europe/Berlin",
    note: o.Note = None,
) -> None:
    """Fit one joint model to history, and draw paths."""


@command(app, "import", "versions.stored", "scenarios import vendor scenarios.parquet")
def import_scenarios(
    name: o.Name,
    file: o.File,
    component: Annotated[
        str, Option(help="What the values are, in a file with a column per scenario.")
    ] = "value",
    timezone: o.Zone = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    dry_run: o.DryRun = False,
    note: o.Note = None,
) -> None:
    """Read scenarios from a file.

    Its columns are scenario, time or step, optionally probability, then the components; or time
    or step, then one column per scenario.
    """


@command(app, "reduce", "versions.reduced", "scenarios reduce few --scenarios y2025 --keep 20")
def reduce_scenarios(
    name: o.Name,
    scenarios: o.Source,
    keep: Annotated[int | None, Option(metavar="N", help="How many to keep.")] = None,
    tolerance: o.Tolerance = None,
    method: o.Method = "forward",
    order: o.Order = 2,
    norm: o.Norm = "2",
    scale: o.Scale = "std",
    emphasis: o.Emphasis = None,
    note: o.Note = None,
) -> None:
    """Keep the scenarios that stand best for all."""


@command(
    app, "derive", "versions.stored", "scenarios derive dear --scenarios y2025 --shift spot=+50%"
)
def derive_scenarios(
    name: o.Name,
    scenarios: o.Source,
    shift: Annotated[
        list[str] | None,
        Option(metavar="COMPONENT=CHANGE", help="Such as spot=+20 or gas=-50%. May be repeated."),
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="LABELS", help="The scenarios to keep, such as 3,17,40.")
    ] = None,
    weights: Annotated[
        Path | None, Option(metavar="FILE", help="A table with the columns scenario and weight.")
    ] = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    note: o.Note = None,
) -> None:
    """Shift, pick or reweight scenarios."""


@command(app, "check", "studies.check", "scenarios check y2025")
def check(
    workspace: "Workspace",
    reference: o.Ref,
    spot: History = None,
    load: History = None,
    heat: History = None,
    gas: History = None,
    co2: History = None,
    shares: o.Shares = None,
) -> Any:
    """Set scenarios beside history."""
    return workspace.check_scenarios(
        reference, spot=spot, load=load, heat=heat, gas=gas, co2=co2, shares=shares
    )


@command(
    app,
    "prune",
    "space.pruned",
    "scenarios prune y2025@1 y2025@2",
    "scenarios prune --before 2025-01-01 --approved --dry-run",
)
def prune_scenarios(
    scenarios: o.Refs = None,
    before: o.Before = None,
    approved: Annotated[
        bool, Option("--approved", help="Also samples that a hedge rests on.")
    ] = False,
    dry_run: o.OnlySay = False,
) -> None:
    """Free the paths of scenarios.

    A sample keeps its seal, model and seed, and its paths are drawn again when they are needed.
    The paths of imported, reduced and derived scenarios are gone for good.
    """


add_catalogue(app, "scenarios", "y2025", ".parquet", TABLES)
