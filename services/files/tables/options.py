"""What a user can say about a file that the file does not say itself."""

import re
from dataclasses import dataclass
from math import isfinite
from typing import Literal

from hedgetree.services.domain.calendar import zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]
StampSide = Literal["start", "end"]


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """`timezone` is the zone of times that carry none, and of the result's calendar.

    `rename` holds `OLD=NEW`. Options that are shared by several files may name columns which one
    of them lacks. `is_shared` and `most_columns` are the readers' to set.
    """

    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    rename: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    is_shared: bool = False
    most_columns: int = limits.TABLE_COLUMNS

    @property
    def told(self) -> tuple[str, ...]:
        """The columns that `rename` and `ignore` name."""
        return *self.ignore, *(each.rpartition("=")[0] for each in self.rename)

    @property
    def places(self) -> list[int]:
        """The positions of those that are named like `column 3`."""
        found = (re.fullmatch(r"(?i) *column ?([1-9]\d{0,4}) *", name) for name in self.told)
        return [int(each[1]) - 1 for each in found if each]

    def __post_init__(self) -> None:
        for each in self.rename:
            if not all(part.strip() for part in each.rpartition("=")):
                raise InputError(f"--rename is {each!r}: write it as OLD=NEW")
        if self.timezone is not None:
            zone_named(self.timezone)
        _one_of("--date-order", self.date_order, "dmy", "mdy")
        _one_of("--decimal", self.decimal, ".", ",")


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(TableOptions):
    """`unit` is the unit that the file is in; `where` holds `COLUMN=VALUE` row filters.

    `column` may give the several names that the column has had.
    """

    column: str | tuple[str, ...] | None = None
    unit: str | None = None
    scale: float = 1.0
    stamps: StampSide | None = None
    meter: Literal["total", "interval"] | None = None
    where: tuple[str, ...] = ()

    @property
    def column_names(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column or ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _one_of("--stamps", self.stamps, "start", "end")
        _one_of("--meter", self.meter, "total", "interval")
        if not isfinite(self.scale) or self.scale == 0:
            raise InputError(f"--scale is {self.scale}: give a finite number other than 0")
        for condition in self.where:
            if "=" not in condition:
                raise InputError(f"--where is {condition!r}: write it as COLUMN=VALUE")


def _one_of(flag: str, given: str | None, first: str, second: str) -> None:
    if given not in (None, first, second):
        raise InputError(f"{flag} is {given!r}: give {first!r} or {second!r}")


NO_OPTIONS = TableOptions()
