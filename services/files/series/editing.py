"""Growing a history: joining series, finding gaps and, on request, filling them."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.files.tables.limits import TABLE_ROWS

FillMethod = Literal["linear", "previous", "week"]

_WEEK = np.timedelta64(7 * 86400, "s")


class Revision(NamedTuple):
    """A value that changed. Where the resolutions differ, both are means over the longer span."""

    time: np.datetime64
    old: float
    new: float


def append(old: Series, new: Series) -> tuple[Series, list[Revision]]:
    """Both series in one. Where they overlap, `new` wins."""
    if old.unit != new.unit:
        raise InputError(
            f"the series is in {old.unit or 'no stated unit'}, but the new readings are in "
            f"{new.unit or 'no stated unit'}: give both the same unit with --unit"
        )
    if _kind(old) != _kind(new):
        raise InputError(
            f"the series is by {_kind(old)}, but the new readings are by {_kind(new)}: "
            "import them under another name"
        )
    if new.times[0] >= old.times[-1] + np.timedelta64(old.seconds[-1], "s"):
        return _joined(old, new), []
    covered = _covered_seconds(new, old.times, _ends(old))
    partly = (covered > 0) & (covered < old.seconds)
    if old.is_daily and partly.any():
        raise InputError("the new days start at another time than the series': check --timezone")
    pieces = _split(_take(old, partly), int(np.gcd.reduce(np.append(new.seconds, old.seconds))))
    left = _take(pieces, _covered_seconds(new, pieces.times, _ends(pieces)) == 0)
    return _joined(_take(old, covered == 0), left, new), _revisions(old, new)


def gaps(series: Series) -> list[tuple[np.datetime64, np.datetime64]]:
    """The start and the exclusive end of each stretch without readings."""
    ends = _ends(series)
    return [(ends[i], series.times[i + 1]) for i in _before_gaps(series)]


def fill_gaps(series: Series, method: FillMethod) -> tuple[Series, int]:
    """The series without gaps, and the number of readings made up for that."""
    if method not in ("linear", "previous", "week"):
        raise InputError(f"--fill is {method!r}: give linear, previous or week")
    if series.is_daily:
        raise InputError(
            "daily prices are stored as given, and sampling carries the last one over a gap: "
            "drop --fill"
        )
    before = _before_gaps(series)
    starts = _ends(series)[before]
    lengths = (series.times[before + 1] - starts).astype(np.int64)
    seconds = np.gcd(series.seconds[before], lengths)
    if (lengths // seconds).sum() > TABLE_ROWS:
        raise InputError(f"the gaps span over {TABLE_ROWS:,} readings: import the missing data")
    unknown = np.full(len(starts), np.nan)
    holes = _split(replace(series, times=starts, seconds=lengths, values=unknown), seconds)
    if method == "linear":
        values = np.interp(_middles(holes), _middles(series), series.values)
    elif method == "previous":
        values = series.values[np.searchsorted(series.times, holes.times) - 1]
    else:
        values = _from_other_weeks(series, holes)
    return _joined(series, replace(holes, values=values)), len(values)


def _kind(series: Series) -> str:
    return "gas day" if series.has_gas_days else "day" if series.is_daily else "time of day"


def _ends(series: Series) -> Times:
    return np.asarray(series.times + series.seconds.astype("timedelta64[s]"))


def _middles(series: Series) -> Floats:
    return series.times.astype(np.int64) + series.seconds / 2


def _before_gaps(series: Series) -> Ints:
    return np.flatnonzero(_ends(series)[:-1] < series.times[1:])


def _take(series: Series, rows: Bools | Ints) -> Series:
    return replace(
        series, times=series.times[rows], seconds=series.seconds[rows], values=series.values[rows]
    )


def _joined(*parts: Series) -> Series:
    whole = replace(
        parts[0],
        times=np.concatenate([part.times for part in parts]),
        seconds=np.concatenate([part.seconds for part in parts]),
        values=np.concatenate([part.values for part in parts]),
    )
    return _take(whole, np.argsort(whole.times, kind="stable"))


def _split(series: Series, seconds: int | Ints) -> Series:
    """Each reading cut into pieces of `seconds`."""
    counts = series.seconds // seconds
    source = np.repeat(np.arange(len(counts)), counts)
    lengths = np.broadcast_to(seconds, counts.shape)[source]
    within = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    times = series.times[source] + (within * lengths).astype("timedelta64[s]")
    return replace(series, times=times, seconds=lengths, values=series.values[source])


def _covered_seconds(series: Series, starts: Times, ends: Times) -> Ints:
    """How much of each span the series has readings for."""

    def up_to(times: Times) -> Ints:
        last = np.maximum(np.searchsorted(series.times, times, "right") - 1, 0)
        inside = np.clip((times - series.times[last]).astype(np.int64), 0, series.seconds[last])
        return np.asarray((np.cumsum(series.seconds) - series.seconds)[last] + inside)

    return up_to(ends) - up_to(starts)


def _revisions(old: Series, new: Series) -> list[Revision]:
    starts = np.union1d(old.times, new.times)
    in_old, in_new = _reading_at(old, starts), _reading_at(new, starts)
    shared = (in_old >= 0) & (in_new >= 0)
    starts, in_old, in_new = starts[shared], in_old[shared], in_new[shared]
    weights = (np.minimum(_ends(old)[in_old], _ends(new)[in_new]) - starts).astype(np.int64)
    spans, span = np.unique(np.minimum(old.times[in_old], new.times[in_new]), return_inverse=True)
    shares = weights / np.bincount(span, weights)[span]
    before = np.bincount(span, shares * old.values[in_old])
    after = np.bincount(span, shares * new.values[in_new])
    changed = np.flatnonzero(~np.isclose(before, after, rtol=1e-12, atol=1e-12))
    return [Revision(spans[i], float(before[i]), float(after[i])) for i in changed]


def _reading_at(series: Series, times: Times) -> Ints:
    """The reading that holds at each time, or −1."""
    last = np.searchsorted(series.times, times, "right") - 1
    return np.where((last >= 0) & (times < _ends(series)[last]), last, -1)


def _from_other_weeks(series: Series, holes: Series) -> Floats:
    """The mean at the same local time in the nearest earlier week that has it, or else later."""
    values = holes.values.copy()
    weeks = int((series.times[-1] - series.times[0]) // _WEEK) + 1
    area = np.append(0.0, np.cumsum(series.values * series.seconds))
    for shift in (*range(-1, -weeks - 1, -1), *range(1, weeks + 1)):
        rows = np.flatnonzero(np.isnan(values))
        if not len(rows):
            return values
        times, seconds = holes.times[rows], holes.seconds[rows]
        starts = times + shift * _WEEK
        wanted = calendar.to_local(times, series.timezone) + shift * _WEEK
        starts += wanted - calendar.to_local(starts, series.timezone)
        ends = starts + seconds.astype("timedelta64[s]")
        first, last = _reading_at(series, starts), np.searchsorted(series.times, ends) - 1
        means = (area[last + 1] - area[first]) / seconds
        found = np.where(first == last, series.values[first], means)
        values[rows] = np.where(_covered_seconds(series, starts, ends) == seconds, found, np.nan)
    if np.isnan(values).any():
        time = calendar.local_text(holes.times[np.isnan(values)][0], series.timezone)
        raise InputError(
            f"no other week has a reading for the gap at {time}: use --fill linear or previous"
        )
    return values
