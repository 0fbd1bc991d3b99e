"""From clock readings to UTC, through skipped hours, doubled hours and stray offsets."""

from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.files.tables.table import Table
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.stamps import DAY
from hedgetree.services.files.times.time_columns import Timeline
from hedgetree.services.files.times.zones import Instants, Zone, wall_text

_WHICH_ZONE = (
    "say which clock the file uses: --timezone {zone} for local time, --timezone UTC, "
    "or --timezone Etc/GMT-1 for Central European winter time all year"
)


@dataclass(frozen=True, eq=False)
class Located:
    """Each row's stamp in UTC seconds. `skipped` rows lie in an hour that never was.

    `zone` is None where the stamps carry their own offsets.
    """

    utc: Ints
    skipped: Bools
    zone: Zone | None


def locate(table: Table, timeline: Timeline, values: Floats, are_ends: bool = False) -> Located:
    """`values` are NaN in the rows that only hold a place."""
    wall, offset, fold = timeline.stamps.wall, timeline.stamps.offset, timeline.stamps.fold
    if has_offsets(table, timeline):
        utc = wall - _without_strays(table, wall, offset)
        return Located(utc, np.zeros(len(wall), dtype=bool), None)
    # An end at the moment of the change is written by the old clock in some files (02:00 in
    # spring), and by the new one in others (03:00).
    tries = [(shift, _resolved(wall - shift, fold, timeline.zone.name)) for shift in {0, are_ends}]
    shift, (utc, found) = min(tries, key=lambda attempt: _oddities(attempt[1], values))
    zone = timeline.zone
    if not zone.certain and (fold == UNKNOWN).all():
        zone = _checked_zone(table, zone, wall - shift, found, values)
    if zone != timeline.zone:
        utc, found = _resolved(wall - shift, fold, zone.name)
    _check_order(table, wall, found.doubled & (fold == UNKNOWN))
    return Located(utc + shift, found.skipped, zone)


def has_offsets(table: Table, timeline: Timeline) -> bool:
    known = timeline.stamps.offset != UNKNOWN
    if known.any() and not known.all():
        row = int(np.argmax(known != (2 * known.sum() > len(known))))
        raise table.error(
            "some times have an offset from UTC and others have none: give all or none of them one",
            row,
        )
    return bool(known.any())


def is_newest_first(wall: Ints) -> bool:
    return bool(np.sign(np.diff(wall)).sum() < 0)


def _resolved(wall: Ints, fold: Ints, zone: str) -> tuple[Ints, Instants]:
    found = zones.instants(wall, zone)
    is_late = fold == 1
    unmarked = np.flatnonzero(found.doubled & (fold == UNKNOWN))
    unmarked = unmarked[::-1] if is_newest_first(wall) else unmarked
    for day in np.unique(wall[unmarked] // DAY):
        rows = unmarked[wall[unmarked] // DAY == day]
        marked = np.flatnonzero(found.doubled & (fold != UNKNOWN) & (wall // DAY == day))
        if len(marked):
            is_late[rows] = fold[marked].min() == 0
        else:
            is_late[rows] = _second_pass(wall[rows], wall[rows].min() == wall.min() < wall.max())
    return np.where(is_late, found.late, found.early), found


def _second_pass(wall: Ints, opens_file: bool) -> Bools:
    """Which of one doubled hour's rows, oldest first, come after the clock went back."""
    steps_back = np.flatnonzero(np.diff(wall) <= 0)
    if len(steps_back) == 0:
        return np.full(len(wall), opens_file)
    if len(steps_back) == 1:
        return np.arange(len(wall)) > int(steps_back[0])
    return np.array([(wall[:row] == wall[row]).sum() % 2 == 1 for row in range(len(wall))])


def _oddities(resolved: tuple[Ints, Instants], values: Floats) -> tuple[int, ...]:
    """Values without a place, then empty rows without one, then kinds of step."""
    utc, found = resolved
    present = ~np.isnan(values)
    steps = np.diff(np.sort(utc[present & ~found.skipped]))
    misplaced = int((present & found.skipped).sum() + (steps == 0).sum())
    repeats = int((np.diff(np.sort(utc[~found.skipped])) == 0).sum())
    return misplaced, repeats, len(np.unique(steps))


def _check_order(table: Table, wall: Ints, unmarked: Bools) -> None:
    directions = np.sign(np.diff(wall))
    if unmarked.any() and min((directions > 0).sum(), (directions < 0).sum()) > len(wall) / 4 + 1:
        row = int(np.argmax(unmarked))
        raise table.error(
            f"{wall_text(wall[row])} came twice, and the rows are in no order that tells which is "
            "which: sort them by time, or give the times an offset from UTC",
            row,
        )


def _checked_zone(table: Table, zone: Zone, wall: Ints, found: Instants, values: Floats) -> Zone:
    """The zone, once the file's clock changes bear it out."""
    follows, ignores = _clock_changes(wall, found, values)
    if follows:
        return zone
    differs = zone.fixed is not None and (wall - found.early != zone.fixed).any()
    if zone.fixed is not None and ignores is not None:
        return replace(zone, name=zones.fixed_zone(zone.fixed))
    if ignores is not None and (zone.source == "default" or found.skipped[ignores]):
        change = "skipped" if found.skipped[ignores] else "doubled"
        raise table.error(
            f"the times run evenly through {wall_text(wall[ignores] + 1)}, an hour that "
            f"{zone.name} {change}: {_WHICH_ZONE.format(zone=zone.name)}",
            ignores,
        )
    if differs:
        raise table.error(
            f"the header gives an offset from UTC that {zone.name} did not have at these dates: "
            + _WHICH_ZONE.format(zone=zone.name)
        )
    is_summer = wall - found.early > zones.offsets(zones.MIDWINTER, zone.name)
    if zone.source == "file" and zone.fixed is None and is_summer.any():
        table.notice(
            f"the file names winter time over summer dates, and was read as {zone.name} with "
            "summer time; if its clock never changes, give --timezone, such as Etc/GMT-1"
        )
    return zone


def _clock_changes(wall: Ints, found: Instants, values: Floats) -> tuple[bool, int | None]:
    """Whether the rows follow some clock change, and a row that runs through one, if any."""
    present = ~np.isnan(values)
    doubled = wall[found.doubled]
    order = np.flatnonzero(present & ~found.skipped)
    order = order[np.argsort(wall[order], kind="stable")]
    ignores = None
    for jump in np.flatnonzero(np.diff((wall - found.early)[order]) > 0):
        before, after = order[jump], order[jump + 1]
        inside = np.flatnonzero(present & (wall > wall[before]) & (wall < wall[after]))
        if len(inside) and not _is_filler(values, inside, before, after):
            ignores = int(inside[0])
        elif wall[after] - wall[before] <= 7200:
            return True, None
    if (filled := present & found.skipped).any() and ignores is None:
        ignores = int(np.argmax(filled))
    inner = found.doubled & (wall > wall.min()) & (wall < wall.max())
    if inner.any() and ignores is None:
        ignores = int(np.argmax(inner))
    return len(np.unique(doubled)) < len(doubled), ignores


def _is_filler(values: Floats, inside: Ints, before: int, after: int) -> bool:
    """Whether a skipped hour holds zeros, a copy or an interpolation, and the others do not."""
    line = np.linspace(values[before], values[after], len(inside) + 2)[1:-1]
    copies = [np.take(values, inside + step, mode="clip") for step in (-len(inside), len(inside))]
    fillers = (0.0, values[before], values[after], line, *copies)
    is_regular = np.mean(np.abs(np.diff(values, 2)) < 0.011) > 0.2 or np.mean(values == 0) > 0.2
    return not is_regular and any(np.allclose(values[inside], f, 0, 0.0051) for f in fillers)


def _without_strays(table: Table, wall: Ints, offset: Ints) -> Ints:
    """Trust the wall clock in the few rows whose offset alone puts them out of sequence."""
    changes = np.flatnonzero(np.diff(offset)) + 1
    if len(changes) > 1000 or len(wall) < 4:
        return offset
    offset = offset.copy()
    direction = -1 if is_newest_first(wall) else 1
    spans = [(c - k, c - k + n) for n in range(1, 5) for c in changes.tolist() for k in (0, n)]
    for start, stop in spans:
        if start < 0 or stop > len(wall) or len(set(offset[start:stop])) > 1:
            continue
        near = slice(max(start - 1 - (stop == len(wall)), 0), stop + 1 + (start == 0))
        for better in set(offset[near]):
            tried = offset[near].copy()
            tried[start - near.start : stop - near.start] = better
            if _is_even(wall[near] - tried, direction) and not _is_even(
                wall[near] - offset[near], direction
            ):
                table.notice(
                    f"the offset of {wall_text(wall[start])} puts it out of sequence, so it was "
                    f"read with its neighbours' offset, UTC{better / 3600:+g}",
                    start,
                )
                offset[near] = tried
    return offset


def _is_even(utc: Ints, direction: int) -> bool:
    steps = np.diff(utc) * direction
    return bool(0 < steps.min() == steps.max() <= 3600)
