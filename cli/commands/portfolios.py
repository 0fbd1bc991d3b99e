"""`hedgetree portfolio`, `quotes` and `model`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.commands.catalogue import TABLES, add_catalogue
from hedgetree.cli.shell import command, group

portfolio = group(
    "portfolio", "Plant, contracts and trading terms.", "portfolio import town portfolio.toml"
)
quotes = group(
    "quotes", "Market prices of futures, by trading day.", "quotes import today quotes.csv"
)
model = group("model", "Own models, as 'run solve' stored them.", "model list")


@command(portfolio, "import", "versions.stored", "portfolio import town portfolio.toml")
def import_portfolio(name: o.Name, file: o.File, note: o.Note = None) -> None:
    """Read a portfolio from a TOML file."""


@command(quotes, "import", "versions.stored", "quotes import today quotes.csv")
def import_quotes(
    name: o.Name,
    file: Annotated[list[Path], Argument(metavar="FILE...")],
    date: Annotated[
        str | None, Option(metavar="DAY", help="The trading day, where the file does not say it.")
    ] = None,
    product: Annotated[
        str | None,
        Option(metavar="LABEL", help="What the file leaves unsaid, such as gas or 'peak Cal-28'."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Read only these rows, or with market=DE one market."),
    ] = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    append: Annotated[
        bool, Option("--append", help="Keep the trading days of the latest version.")
    ] = False,
    dry_run: o.DryRun = False,
    note: o.Note = None,
) -> None:
    """Read prices of power, gas and CO2 futures, for one day or many.

    Exchanges' and brokers' files are read as they come, several at once too. The simplest has the
    columns product, base and peak, with products such as 2027-03, Q2-27 and Cal-28.
    """


add_catalogue(portfolio, "portfolio", "town", ".toml", "as TOML")
add_catalogue(quotes, "quotes", "today", ".csv", TABLES)
add_catalogue(model, "model", "farmer", ".py", "as its source")
