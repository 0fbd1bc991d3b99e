"""`hedgetree hedge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hedgetree.cli import options as o
from hedgetree.cli.shell import command, group

if TYPE_CHECKING:
    from hedgetree.services import Workspace

app = group("hedge", "The hedge book: approved and traded.", 'hedge approve 7 --reason "Q1 review"')

Hedge = Annotated[int, Argument(metavar="HEDGE", help="The hedge's number.")]
Reason = Annotated[str, Option(help="Why. It is stored for the auditors.")]
AsOf = Annotated[
    str | None,
    Option(metavar="TIME", help="A past time (UTC unless it has an offset), or a day's end."),
]
Month = Annotated[
    str | None, Option(metavar="PERIOD", help="Only this delivery month, quarter or year.")
]
Book = Annotated[
    str | None, Option(metavar="NAME", help="A named book, in place of the default one.")
]


@command(app, "approve", "hedges.hedge", 'hedge approve 7 --reason "risk committee, 3 March"')
def approve(run: o.Run, reason: Reason, book: Book = None) -> None:
    """Enter a run's first trades in the book.

    Without --book, that is the book which the run started from.
    """


@command(
    app,
    "book",
    "hedges.hedge",
    "hedge book 1 --trade '2025-03 base 25 @ 81.5' \\",
    "    --trade 'sell 4 MW Q2-25 peak forward @ 97'",
)
def book(
    workspace: "Workspace",
    hedge: Annotated[
        int | None, Argument(metavar="HEDGE", help="Leave it out for trades that rest on no run.")
    ] = None,
    trade: Annotated[
        list[str] | None,
        Option(
            metavar="'PRODUCT PROFILE MW @ PRICE'",
            help="One trade; negative is sold. Repeat it for more.",
        ),
    ] = None,
    reason: Annotated[
        str | None, Option(help="Needed for a correction, or without a hedge.")
    ] = None,
    traded_at: Annotated[
        str | None, Option(metavar="TIME", help="When the trades were done.")
    ] = None,
    book: Book = None,
) -> Any:
    """Record what was really traded.

    The trades take the place of the approved ones. Without any, the hedge is booked as approved.
    """
    return workspace.book(
        hedge, trades=trade or None, reason=reason, traded_at=traded_at, book=book
    )


@command(
    app, "import", "hedges.imported", "hedge import deals.xlsx", "hedge import today.csv --hedge 4"
)
def import_deals(
    file: o.File,
    book: Book = None,
    hedge: Annotated[
        int | None, Option(metavar="ID", help="The approval that these deals carry out.")
    ] = None,
    reason: Annotated[str | None, Option(help="Why. It is stored for the auditors.")] = None,
    product: Annotated[
        str | None, Option(metavar="LABEL", help="What the file leaves unsaid, such as base.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Read only these rows.")
    ] = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    rename: o.Rename = None,
    ignore: o.Ignore = None,
    dry_run: o.DryRun = False,
) -> None:
    """Book the deals in a trading system's file.

    Each row has an id, a trade date, a product, a profile, a side or signed MW, and a price. A deal
    that the book knows changes nothing, and one that has changed is corrected.
    """


@command(app, "withdraw", "hedges.hedge", 'hedge withdraw 1 --reason "not traded"')
def withdraw(hedge: Hedge, reason: Reason, book: Book = None) -> None:
    """Take a hedge out of the book; its history stays."""


@command(app, "list", "hedges.listing", "hedge list --as-of 2025-02-28 --month 2025-03")
def list_hedges(as_of: AsOf = None, month: Month = None, book: Book = None) -> None:
    """Show the book as it stands, or stood."""


@command(app, "show", "hedges.hedge", "hedge show 1")
def show_hedge(hedge: Hedge, book: Book = None) -> None:
    """Show one hedge as it stands."""


@command(app, "export", "hedges.exported", "hedge export book.xlsx --as-of 2025-02-28")
def export(
    workspace: "Workspace",
    file: o.Target = None,
    out: o.Out = None,
    as_of: AsOf = None,
    book: Book = None,
) -> Any:
    """Write the book to .csv, .parquet or .xlsx."""
    return workspace.export_hedges(o.one_target(file, out), as_of=as_of, book=book)


@command(app, "positions", "hedges.positions", "hedge positions --as-of 2025-02-28")
def positions(
    as_of: AsOf = None,
    traded_by: Annotated[
        str | None,
        Option(
            "--traded-by", "--date", metavar="DAY", help="Only the deals traded up to this day."
        ),
    ] = None,
    month: Month = None,
    book: Book = None,
) -> None:
    """Show the net position in each product.

    --as-of goes by the time of entry, and --traded-by by the trade date.
    """


def _real(what: str) -> Any:
    return Option(metavar="REF", help=f"The series of real {what} prices, for delivered hours.")


Spot = Annotated[str | None, _real("spot")]
Gas = Annotated[str | None, _real("gas")]
Co2 = Annotated[str | None, _real("CO2")]
Zone = Annotated[str, Option(metavar="ZONE", help="The market's zone.")]


@command(
    app,
    "value",
    "valuations.value",
    "hedge value --quotes eex --spot spot --date 2025-03-14",
    "hedge value --quotes eex --since 2025-03-13 --by kind --out v.xlsx",
)
def value_book(
    quotes: Annotated[
        str | None, Option(metavar="REF", help="The quotes, for the hours still to come.")
    ] = None,
    spot: Spot = None,
    gas: Gas = None,
    co2: Co2 = None,
    date: Annotated[
        str | None,
        Option(metavar="DAY", help="The valuation date [default: the quotes' last day, or today]."),
    ] = None,
    since: Annotated[
        str | None, Option(metavar="DAY", help="Add the change since this day, and its causes.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="KEY,...",
            help="Group by kind, counterparty, commodity, profile, year, quarter or month.",
        ),
    ] = None,
    run: Annotated[
        int | None,
        Option(metavar="ID", help="Hedge ratios go by its need [default: the last approved]."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write it to .xlsx, .csv or .parquet.")
    ] = None,
    record: Annotated[
        bool, Option("--record", help="Seal it with its inputs, as for a year's end.")
    ] = False,
    note: o.Note = None,
    as_of: AsOf = None,
    timezone: Zone = "Europe/Berlin",
    book: Book = None,
) -> None:
    """Value the book, and say why that has changed.

    If a price is missing, the rest is shown without a total, and the command exits 1.
    """


@command(
    app,
    "review",
    "valuations.review",
    "hedge review --delivery 2025 --quotes eex --since 2024-01-02",
)
def review_hedges(
    delivery: Annotated[str, Option(metavar="PERIOD", help="The year, quarter or month.")],
    quotes: Annotated[str, Option(metavar="REF", help="The quotes of all the trading days.")],
    since: Annotated[
        str | None,
        Option(metavar="DAY", help="When the even buyer starts [default: the quotes' first day]."),
    ] = None,
    spot: Spot = None,
    gas: Gas = None,
    co2: Co2 = None,
    date: Annotated[
        str | None, Option(metavar="DAY", help="The valuation date [default: where prices end].")
    ] = None,
    timezone: Zone = "Europe/Berlin",
    book: Book = None,
) -> None:
    """Judge a period's deals as they were traded.

    It gives their result, their slippage on the approved prices, and what they saved beside a buyer
    who trades the same MWh evenly over all trading days.
    """


@command(app, "exposure", "valuations.exposure", "hedge exposure 7")
def exposure(
    run: o.Run,
    as_of: AsOf = None,
    book: Book = None,
    date: Annotated[
        str | None,
        Option(
            "--date", metavar="DAY", help="Show this day's corridors [default: the run's start]."
        ),
    ] = None,
) -> None:
    """Show a run's need, what is held and open, and the corridors."""


@command(
    app,
    "policy",
    "hedges.policy",
    "hedge policy",
    'hedge policy --four-eyes --max-mw 150 --reason "risk manual, 4.2"',
)
def policy(
    four_eyes: Annotated[bool | None, Option(help="The approver is not the planner.")] = None,
    current_runs: Annotated[
        bool | None, Option(help="A run must have started from the book as it stands.")
    ] = None,
    max_mw: Annotated[
        float | None, Option(metavar="X", help="The largest position in a month's product.")
    ] = None,
    no_max_mw: Annotated[bool, Option("--no-max-mw", help="Lift the position limit.")] = False,
    reason: Annotated[str | None, Option(help="Why. It is needed for any change.")] = None,
    book: Book = None,
) -> None:
    """Set the book's rules, or show them and their breaches.

    The database refuses an approval that breaks them. A booking is a fact, so it is stored and
    flagged. Only the store's owner sets rules; those that are not named stay as they are.
    """


@command(app, "books", "hedges.books", "hedge books")
def list_books() -> None:
    """List the books."""


@command(app, "explain", "hedges.explanation", "hedge explain 1")
def explain(hedge: Hedge, book: Book = None) -> None:
    """Walk from a hedge back to the source files."""
