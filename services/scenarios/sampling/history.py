"""The three series that the model learns from, and the checks that they must pass."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.sampling.days import Days

COMPONENTS = ("spot", "load", "heat")
UNITS = {"spot": "EUR/MWh", "load": "MW", "heat": "MW"}
FEWEST_DAYS = 364
MOST_DAYS = 3653
LONGEST_DISTANCE_DAYS = 366


@dataclass(frozen=True, eq=False)
class History:
    spot: Series
    load: Series
    heat: Series

    def hourly(self) -> dict[str, tuple[Times, Floats]]:
        """Each component's complete hours, once its unit is checked."""
        series = dict(zip(COMPONENTS, (self.spot, self.load, self.heat), strict=True))
        for name, one in series.items():
            if one.unit and one.unit.lower() != UNITS[name].lower():
                raise InputError(
                    f"the {name} series is in {one.unit}, but must be in {UNITS[name]}: check that "
                    f"--{name} names the right series, or import it again with --unit and --scale"
                )
        return {name: one.hourly() for name, one in series.items()}

    def on(self, times: Times, zone: str) -> Floats:
        """The values at `times`, (components, steps). A missing hour is an error."""
        return np.array([values_on(times, zone, n, *known) for n, known in self.hourly().items()])


def values_on(times: Times, zone: str, name: str, hours: Times, values: Floats) -> Floats:
    if len(missing := times[~np.isin(times, hours)]):
        raise InputError(
            f"the {name} history has gaps: it lacks {len(missing):,} of the hours needed "
            f"({_describe_gaps(missing, zone)}): import the missing hours, or fill them with "
            "`series import --fill`"
        )
    return values[np.searchsorted(hours, times)]


@dataclass(frozen=True, eq=False)
class Past:
    """One component's `values` on its own whole `days`. The first `shared` days are everyone's."""

    name: str
    days: Days
    values: Floats
    shared: Days

    @property
    def shared_values(self) -> Floats:
        return self.values[: len(self.shared.times)]


def usable_past(history: History, start: date, zone: str) -> list[Past]:
    """Each series before `start`, from the first day that all three have, ten years at most."""
    hourly = history.hourly()
    spans = {name: _whole_days(name, hours, start, zone) for name, (hours, _) in hourly.items()}
    end = min(end for _, end in spans.values())
    first = max(end - timedelta(MOST_DAYS), *(first for first, _ in spans.values()))
    if (end - first).days < FEWEST_DAYS:
        listed = "; ".join(f"{n} from {a} to {b - timedelta(1)}" for n, (a, b) in spans.items())
        raise InputError(
            f"too little history: the series share {max((end - first).days, 0)} whole days before "
            f"{start} ({listed}), but the yearly shapes need a year ({FEWEST_DAYS} days): import "
            "more history or choose a later start"
        )
    for own_end in sorted({end for _, end in spans.values()}):
        _check_distance([name for name in spans if spans[name][1] == own_end], own_end, start)
    shared, pasts = Days.between(first, end, zone), []
    for name, known in hourly.items():
        days = Days.between(first, spans[name][1], zone)
        pasts.append(Past(name, days, values_on(days.times, zone, name, *known), shared))
    return pasts


def _whole_days(name: str, hours: Times, start: date, zone: str) -> tuple[date, date]:
    """The first whole day of a series, and the day after its last one before `start`."""
    before = hours[hours < calendar.local_midnight(start, zone)]
    if not len(before):
        raise InputError(
            f"the {name} series has no history before {start}, and the model needs a year of it: "
            "import earlier history or choose a later start"
        )
    edges = calendar.to_local(before[[0, -1]] + np.array([-1, 1]) * calendar.HOUR, zone)
    first, end = edges.astype("datetime64[D]").tolist()
    return first + timedelta(1), end


def _check_distance(names: list[str], end: date, start: date) -> None:
    distance = (start - end).days
    ends = (
        f"the history of {', '.join(names)} ends on {end - timedelta(1)}, "
        f"{distance:,} day{'s' * (distance != 1)} short of {start}"
    )
    if distance > LONGEST_DISTANCE_DAYS:
        raise InputError(
            f"{ends}, and says little about that time: import newer history, or start by "
            f"{end + timedelta(LONGEST_DISTANCE_DAYS)}"
        )
    if distance:
        progress.notice(
            f"{ends}: the level evolves unseen in between, which widens the bands; newer history "
            "narrows them"
        )


def _describe_gaps(missing: Times, zone: str, most: int = 3) -> str:
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > calendar.HOUR) + 1)
    named = [f"{len(gap):,} h from {calendar.local_text(gap[0], zone)}" for gap in gaps[:most]]
    return ", ".join(named) + (f" and {len(gaps) - most:,} more gaps" if len(gaps) > most else "")
