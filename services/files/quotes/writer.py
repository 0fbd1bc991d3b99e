"""Stored quotes as a table that imports again unchanged."""

import polars as pl

from hedgetree.services.domain.products import POWER, PROFILES, Product
from hedgetree.services.domain.quotes import QuoteHistory


def quote_frame(history: QuoteHistory) -> pl.DataFrame:
    """A row for each trading day and delivery period, and a column for each profile."""
    parts = {"": history.days.items(), "BoM ": history.balances.items()}
    quoted = {
        (day, p.first, p.last, prefix, p.profile): price
        for prefix, days in parts.items()
        for day, prices in days
        for p, price in prices.items()
    }
    rows = sorted({key[:4] for key in quoted})
    used = {*POWER} if history.is_plain else {key[4] for key in quoted}
    names = {key: key[2] + Product("base", *key[:2]).label for key in {row[1:] for row in rows}}
    return pl.DataFrame(
        [
            *([pl.Series("date", [row[0] for row in rows], pl.Date)] if history.dates else []),
            pl.Series("month" if history.is_plain else "product", [names[row[1:]] for row in rows]),
            *(
                pl.Series(profile, [quoted.get((*row, profile)) for row in rows], pl.Float64)
                for profile in PROFILES
                if profile in used
            ),
        ]
    )
