"""`hedgetree series`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.catalogue import TABLES, add_catalogue
from hedgetree.cli.shell import command, group

app = group("series", "Histories of prices, load and heat.", "series import spot prices.csv")


@command(
    app,
    "import",
    "versions.series_read",
    "series import spot prices.csv --column DE-LU",
    "series import load meter-2025.xlsx --append",
    "series import co2 eua-daily.csv --unit EUR/t",
)
def import_series(
    name: o.Name,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Tables or market messages.")],
    column: Annotated[
        list[str] | None, Option(help="The column with the values; repeat for its other names.")
    ] = None,
    timezone: o.Zone = None,
    unit: Annotated[
        str | None, Option(help="The file's unit: kW, kWh, MW, MWh, EUR/MWh, ct/kWh or EUR/t.")
    ] = None,
    scale: Annotated[float, Option(metavar="X", help="Multiply every value by this.")] = 1.0,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    stamps: Annotated[
        Literal["start", "end"] | None, Option(help="Which end of its interval a time marks.")
    ] = None,
    meter: Annotated[
        Literal["total", "interval"] | None,
        Option(help="Whether energies are a running total, or each interval's."),
    ] = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Read only these rows; may be repeated."),
    ] = None,
    append: Annotated[
        bool, Option("--append", help="Add to the latest version, and report revised values.")
    ] = False,
    fill: Annotated[
        Literal["linear", "previous", "week"] | None,
        Option(help="Fill gaps: in a line, with the last value, or from a week before."),
    ] = None,
    dry_run: o.DryRun = False,
    note: o.Note = None,
) -> None:
    """Read a history from downloads, exports or workbooks."""


add_catalogue(app, "series", "spot", ".csv", TABLES)
