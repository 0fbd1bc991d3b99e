"""How long each reading lasts, and whether its stamp marks its start or its end."""

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, sorted_unique
from hedgetree.services.files.tables.table import Table
from hedgetree.services.files.tables.units import units_in
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.stamps import DAY
from hedgetree.services.files.times.time_columns import Timeline
from hedgetree.services.files.times.zones import wall_text

HOUR = 3600
_SHORTEST_COARSE_RUN = 6 * HOUR


def stamps_are_ends(table: Table, timeline: Timeline, wanted: str | None) -> bool:
    """Whole days of ends run from one step after midnight to midnight."""
    stamps = timeline.stamps
    if (timeline.length != UNKNOWN).any():
        if wanted == "end":
            raise table.error("the file gives whole intervals, not their ends: drop --stamps end")
        return False
    if wanted or timeline.are_ends is not None:
        return wanted == "end" if wanted else bool(timeline.are_ends)
    wall = sorted_unique(stamps.wall)
    step = int(np.diff(wall[:3]).min()) if len(wall) > 1 else 0
    is_universal = timeline.zone.name == "UTC" or (stamps.offset == 0).all()
    is_shifted = is_universal and 0 < step < HOUR and wall[0] % DAY != step
    if is_shifted:
        wall = wall + zones.offsets(wall, zones.calendar_zone(table, timeline.zone))
    if not 0 < step <= HOUR or wall[0] % DAY != step:
        return bool((stamps.start == DAY).any() and not (stamps.start == 0).any())
    first, is_whole = wall_text(wall[0]), wall[-1] % DAY == 0
    is_exact = is_universal or _may_be_utc_days(table, timeline)
    if (stamps.start == DAY).any() or (is_whole and not (is_exact and step == HOUR)):
        table.notice(
            f"the stamps run from {first} to a midnight, so each was read as the end of its "
            "interval; --stamps start overrides that"
        )
        return True
    if step < HOUR and (is_shifted or not is_universal):
        raise table.error(
            f"the first stamp, {first}, may be the end of the day's first interval or the start of "
            "its second: give --stamps end or --stamps start"
        )
    if step < HOUR or not is_universal:
        table.notice(f"the first stamp is {first}; if it marks an end, give --stamps end")
    return False


def _may_be_utc_days(table: Table, timeline: Timeline) -> bool:
    """Those too run from 01:00 to midnight at UTC+1. A file in kW or kWh is rather a meter's."""
    stamps = timeline.stamps
    named = {unit.name for column in table.columns[:50] for unit in units_in(column.title)}
    outer = stamps.offset[[stamps.wall.argmin(), stamps.wall.argmax()]]
    return bool((outer == HOUR).all()) and not named & {"kW", "kWh"}


def stated_lengths(table: Table, timeline: Timeline, utc: Ints) -> Ints:
    """The intervals' lengths. Near a clock change, portals get the ends wrong by whole hours."""
    length = timeline.length.copy()
    for short in (1, 60):  # ends such as 00:14:59 and 00:59 belong to the interval
        length += short * (((length + short) % 300 == 0) & (length > 120))
    seconds = (length - 1) % HOUR + 1
    odd = np.flatnonzero((seconds != length) & (length != seconds - DAY))
    zone = timeline.zone.name if timeline.zone.name != "UTC" else calendar.DEFAULT_ZONE
    earlier, later = (zones.offsets(utc[odd] + shift, zone) for shift in (-2 * HOUR, 2 * HOUR))
    wrong = (HOUR % seconds != 0) | (timeline.length == UNKNOWN)
    wrong[odd[earlier == later]] = True
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(
            "the interval does not last an hour or an even part of one: correct its end, or "
            "download the data by hour or quarter-hour",
            row,
        )
    return seconds


def inferred_lengths(table: Table, starts: Ints) -> Ints:
    """The length of each of some sorted, distinct starts, from their spacing.

    The resolution may change within a file. Only a run of equal steps counts as a resolution,
    and a coarser one must last for hours, so that a gap is not taken for a long reading.
    """
    steps = np.diff(starts)
    if not len(steps):
        return np.array([HOUR])
    fitting, counts = np.unique(steps[HOUR % steps == 0], return_counts=True)
    if not len(fitting):
        raise table.error(
            f"its readings lie {steps.min() / HOUR:.4g} hours or more apart, but a series needs "
            "hours or even parts of an hour: download the data by hour or quarter-hour"
        )
    usual = int(fitting[np.argmax(counts)])
    run_starts = np.flatnonzero(np.diff(steps, prepend=0))
    run_sizes = np.diff(run_starts, append=len(steps))
    size = np.repeat(run_sizes, run_sizes)
    is_lasting = np.where(steps > usual, size * steps >= _SHORTEST_COARSE_RUN, size >= 3)
    is_settled = np.append((HOUR % steps == 0) & (is_lasting | (steps == usual)), False)
    settled = np.flatnonzero(is_settled)
    last = np.searchsorted(settled, np.arange(len(starts)), "right") - 1
    previous = steps[settled[np.maximum(last, 0)]]
    following = steps[settled[np.minimum(last + 1, len(settled) - 1)]]
    fits = (starts % previous == 0) & (previous <= np.append(steps, HOUR))
    return np.where(fits, previous, following)


def widened(table: Table, rows: Ints, all_stamps: Ints, seconds: Ints, energies: Floats) -> Ints:
    """The lengths of some rows, where a few of them lie evenly further apart than the others.

    They are longer readings if they are as much larger than their neighbours, or else have gaps.
    """
    grid, stamps, seconds = np.unique(all_stamps), all_stamps[rows], seconds.copy()
    steps = np.diff(grid) if len(grid) > 1 else seconds
    spacing = steps.take(np.searchsorted(grid, stamps), mode="clip")
    is_wide = (spacing > seconds) & (HOUR % spacing == 0) & (stamps % spacing == 0)
    wide = np.flatnonzero(is_wide)
    runs = np.split(wide, np.flatnonzero((np.diff(wide) > 1) | (np.diff(spacing[wide]) != 0)) + 1)
    for run in (run for run in runs if len(run) > 1):
        near = slice(max(run[0] - 6, 0), run[-1] + 7)
        rates = np.abs(energies[near] / seconds[near])[~is_wide[near]]
        step, short = int(spacing[run[0]]), int(seconds[run[0]])
        if len(rates):
            is_long = np.median(np.abs(energies[run])) > np.median(rates) * (step * short) ** 0.5
            seconds[run] = step if is_long else short
            table.notice(
                f"{len(run)} readings lie {duration(step)} apart, and by their size were taken to "
                f"last {duration(step if is_long else short)} each",
                rows[run].min(),
            )
    return seconds


def duration(seconds: int) -> str:
    if seconds == HOUR:
        return "1 h"
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
