"""Values that are numbers but no readings: marks for none, spikes and runs of zeros."""

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, sorted_unique
from hedgetree.services.domain.series import Series
from hedgetree.services.files.tables.table import Table

HOUR = 3600
_NINES = [10.0**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01, 0.001)]
_MARKS = np.round([*(-nines for nines in _NINES), *_NINES[8:]], 3)
"""From −999 and from 99999, to any number of nines: both are beyond the exchanges' price limits."""
_SPIKE_IN_AMOUNTS, _SPIKE_IN_PRICES = 5, 20
"""How many times the size that nine in ten values stay below."""


def without_marks(table: Table, values: Floats) -> Floats:
    """Marks such as −999 as missing values, unless true values come near them."""
    is_mark = np.isin(values, _MARKS)
    others = values[~is_mark & ~np.isnan(values)]
    for mark in np.unique(values[is_mark]):
        rows = np.flatnonzero(values == mark)
        if not (others / mark > (0.8 if mark < 0 else 0.1)).any():
            table.notice(f"read {mark:.12g} as 'missing' ({len(rows):,} in all)", rows[0])
            values = np.where(values == mark, np.nan, values)
        elif mark < 0:
            table.notice(
                f"{mark:.12g} was read as a value; empty it if it means 'missing'", rows[0]
            )
    return values


def remark_on(table: Table, series: Series, rows: Ints) -> None:
    """Say what looks wrong. Only the user can know, so the values stay as they are."""
    _remark_on_spikes(table, series, rows)
    _remark_on_zeros(table, series, rows)
    if not series.is_daily:
        touched = len(sorted_unique(series.times.astype(np.int64) // HOUR))
        if (partial := touched - len(series.hourly()[0])) > touched / 2:
            table.notice(f"{partial:,} of its {touched:,} hours lack readings, and will not count")


def _remark_on_spikes(table: Table, series: Series, rows: Ints) -> None:
    sizes = np.abs(series.values)
    if np.count_nonzero(sizes) < 4:
        return
    usual = np.quantile(sizes[sizes > 0], 0.9, method="lower")
    factor = _SPIKE_IN_AMOUNTS if series.unit == "MW" else _SPIKE_IN_PRICES
    if count := int((sizes / factor > usual).sum()):
        worst = int(np.argmax(sizes))
        table.notice(
            f"the value at {calendar.local_text(series.times[worst], series.timezone)} is over "
            f"{factor} times what nine in ten stay below ({series.values[worst]:.6g} against "
            f"{usual:.6g}{f'; {count:,} such values' * (count > 1)}): empty it if it is wrong",
            rows[worst],
        )


def _remark_on_zeros(table: Table, series: Series, rows: Ints) -> None:
    """Exports fill what is not known yet with zeros. The sun sets too, but does so every day."""
    is_zero = series.values == 0
    starts, stops = np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return
    elapsed = np.append(0, np.cumsum(series.seconds)) / HOUR
    hours, others = elapsed[stops] - elapsed[starts], series.values[~is_zero]
    is_alien = (
        is_zero.mean() <= 0.25 and others.min() > np.quantile(others, 0.5, method="lower") / 4 > 0
    )
    is_last = stops == len(is_zero)
    usual = np.median(np.sort(hours)[:-1]) if len(hours) > 1 else 0
    is_odd = is_alien | ((hours >= np.where(is_last, 3, 24)) & (hours > 2 * usual))
    shown = sorted(np.flatnonzero(is_odd), key=lambda run: (not is_last[run], -hours[run]))
    for run in shown[:3]:
        count = stops[run] - starts[run]
        time = calendar.local_text(series.times[starts[run]], series.timezone)
        which = f"the {'last ' * bool(is_last[run])}{count:,} values from {time} are all"
        table.notice(
            f"{which if count > 1 else f'the value at {time} is'} 0: if that stands for 'missing', "
            "empty the cells",
            rows[starts[run]],
        )
