"""What some portals' downloads leave unsaid. They are known by their headers."""

import re

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.files.tables.table import Column, Table

_SMARD_AMOUNT = re.compile(
    r"\[MWh?\] \w+ ?([Aa]uflösungen|resolutions)$|^(Gesamt|Total)( \(.*\))?\[MWh\]$"
)


def is_german_smard(table: Table) -> bool:
    """Its whole MWh have thousands points."""
    header = ";".join(column.name for column in table.columns)
    return bool(re.match(r"Datum( von)?;.*(\S\[MWh\]|\[MWh?\] .*[Aa]uflösung)", header))


def is_entsoe_extract(table: Table) -> bool:
    """The monthly files of ENTSO-E's library are in UTC, which the older ones do not say."""
    return all(
        any(column.is_called((name,)) for column in table.columns[:20])
        for name in ("datetime", "resolutioncode", "areacode")
    )


def puts_day_first(table: Table) -> bool:
    """ENTSO-E's platform and the Iberian exchange do, in every language."""
    words = (*table.notes, *(column.name for column in table.columns[:20]))
    return any(re.match(r"MTU \(|OMIE\b|Fecha\b", text) for text in words)


def refuse_lost_thousands(table: Table, column: Column, values: Floats) -> None:
    """SMARD gives two decimals at most, so a third one was a digit after a thousands mark."""
    if table.options.decimal or not _SMARD_AMOUNT.search(column.name):
        return
    has_third = (np.round(values, 3) == values) & (np.round(values, 2) != values)
    if 2 * has_third.sum() > (np.round(values) != values).sum() and np.abs(values).max() < 1000:
        value = values[np.argmax(has_third)]
        raise table.error(
            f"{column.label!r} holds {value:g}, which SMARD would give as {value * 1000:.0f}: a "
            "spreadsheet in another language seems to have taken thousands marks for decimal "
            "marks. Import the download as it came, or confirm the values with --decimal"
        )
