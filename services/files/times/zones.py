"""Which zone a file's clock is in, and the instants that its readings can mean."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Ints
from hedgetree.services.files.tables import portals
from hedgetree.services.files.tables.table import Table
from hedgetree.services.files.times.clocks import (
    SUMMER_ZONES,
    WINTER_ZONES,
    ZONE_NAMES,
    offset_seconds,
)
from hedgetree.services.files.times.stamps import DAY

MIDWINTER = np.array(["2024-01-01"], dtype="datetime64[s]").astype(np.int64)

_ZONES = SUMMER_ZONES | WINTER_ZONES
_NAMED = re.compile(rf"(?<![A-Z])({ZONE_NAMES})(?![A-Z])")
_OTHER_NAME = re.compile(r"[(\[]([A-Z]{1,3}[SD]T|[ECMP]P?T|MSK|TRT)\b")
_UNIVERSAL = re.compile(r"(?:UTC|GMT)(?: ?[-+] ?\d\d?(?::?\d\d)?)?")
_REGION = re.compile(r"\b(?:Europe|America|Asia|Australia|Africa|Atlantic)/[A-Z][A-Za-z_]+")
_ABOUT_TIME = re.compile(
    r"(?i)time.?zone|zeitzone|\btimes\b|zeiten|zeitangaben|timestamps|zeitstempel|^\W*tz"
    r"|\b(in|all) (UTC|GMT)|\d:\d\d - .*\d:\d\d"
)


@dataclass(frozen=True)
class Zone:
    """`source` says where the zone is from. Only a `certain` one is known to have summer time.

    A label such as `CET` or `GMT+1` is put on both local time and all-year standard time.
    `fixed` is the offset that a label of the second kind gives.
    """

    name: str
    source: Literal["--timezone", "file", "default"]
    certain: bool = False
    fixed: int | None = None


@dataclass(frozen=True, eq=False)
class Instants:
    """The UTC seconds that each clock reading can mean; they differ in the doubled hour."""

    early: Ints
    late: Ints
    skipped: Bools

    @property
    def doubled(self) -> Bools:
        return np.asarray(self.early != self.late)


def names_utc(title: str) -> bool:
    found = _UNIVERSAL.search(title.upper())
    return found is not None and not offset_seconds(found[0]) and not _NAMED.search(title.upper())


def choose_zone(table: Table, title: str, in_cells: Collection[str]) -> Zone:
    """From the option, the time column's `title`, its cells, or a note about the times."""
    notes = [note for note in table.notes if _ABOUT_TIME.search(note)]
    labels = (_labelled(text) for text in (" ".join(sorted(in_cells)), title, *notes))
    stated = next((zone for zone in labels if zone), None)
    wanted = table.options.timezone
    if not stated and not wanted and portals.is_entsoe_extract(table):
        return Zone("UTC", "file", certain=True)
    if not stated and not wanted and (unknown := _OTHER_NAME.search(title)):
        raise table.error(f"{unknown[1]} names no single zone: give --timezone, as Europe/London")
    if wanted is None or (stated and stated.name == "UTC"):
        return stated or Zone(calendar.DEFAULT_ZONE, "default")
    if stated and offsets(MIDWINTER, stated.name) != offsets(MIDWINTER, wanted):
        table.notice(f"the file gives its zone as {stated.name}, but --timezone says {wanted}")
    return Zone(wanted, "--timezone", certain=True)


def calendar_zone(table: Table, zone: Zone) -> str:
    """The zone of the result's days and months."""
    return table.options.timezone or regional(zone.name)


def regional(name: str) -> str:
    """A clock in UTC or at a fixed offset says nothing about where people live."""
    return name if "/" in name and not name.startswith("Etc/") else calendar.DEFAULT_ZONE


def fixed_zone(offset: int) -> str:
    """IANA's signs are reversed: Etc/GMT-1 is one hour ahead of UTC."""
    return f"Etc/GMT{-offset // 3600:+d}" if offset else "UTC"


def offsets(utc: Ints, zone: str) -> Ints:
    return np.asarray(calendar.to_local(utc.astype("datetime64[s]"), zone).astype(np.int64) - utc)


def instants(wall: Ints, zone: str) -> Instants:
    """A skipped reading gets the offset from before the change."""
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    before = offsets((days - 1) * DAY, zone)[day_of]
    after = offsets((days + 2) * DAY, zone)[day_of]
    near = np.flatnonzero(before != after)
    fits_before, fits_after = np.ones((2, len(wall)), dtype=bool)
    fits_before[near] = offsets((wall - before)[near], zone) == before[near]
    fits_after[near] = offsets((wall - after)[near], zone) == after[near]
    return Instants(
        early=wall - np.where(fits_before | ~fits_after, before, after),
        late=wall - np.where(fits_after, after, before),
        skipped=~fits_before & ~fits_after,
    )


def wall_text(wall: int | np.integer) -> str:
    return str(np.datetime64(int(wall), "s"))[:16].replace("T", " ")


def _labelled(text: str) -> Zone | None:
    if region := _REGION.search(text):
        return Zone(str(calendar.zone_named(region[0])), "file", certain=True)
    if names := _NAMED.findall(text.upper()):
        return Zone(_ZONES[names[0]], "file", certain=any(name in SUMMER_ZONES for name in names))
    if universal := _UNIVERSAL.search(text.upper()):
        offset = offset_seconds(universal[0].replace(" ", ""))
        if offset in (3600, 7200):
            return Zone(calendar.DEFAULT_ZONE, "file", fixed=offset)
        if offset % 3600 == 0:
            return Zone(fixed_zone(offset), "file", certain=True)
    return None
