"""The series that the model learns from, and the checks that they must pass."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.sampling.carrying import carried, known_hours
from hedgetree.services.scenarios.sampling.days import Days

COMPONENTS = ("spot", "load", "heat")
"""Those of every stored model of format 1."""
FUELS = ("gas", "co2")
UNITS = {"spot": "EUR/MWh", "load": "MW", "heat": "MW", "gas": "EUR/MWh", "co2": "EUR/t"}
ROLES = tuple(UNITS)
"""Any other component is a share."""
TAKEN_NAMES: tuple[str, ...] = (*ROLES, "quotes", "scenarios", "portfolio", "tree", "model", "run")
TAKEN_NAMES += ("scenario", "time", "step", "probability", "node", "parent")
FEWEST_DAYS = 364
MOST_DAYS = 3653
LONGEST_DISTANCE_DAYS = 366


@dataclass(frozen=True, eq=False)
class History:
    """`shares` are the output of wind or solar plants, as a share of their capacity."""

    spot: Series
    load: Series
    heat: Series | None = None
    gas: Series | None = None
    co2: Series | None = None
    shares: Mapping[str, Series] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.shares:
            check_share_name(name)

    @classmethod
    def of(cls, series: Mapping[str, Series]) -> "History":
        shares = {name: one for name, one in series.items() if name not in ROLES}
        return cls(**{name: series[name] for name in ROLES if name in series}, shares=shares)

    @property
    def series(self) -> dict[str, Series]:
        """By component, in the model's order."""
        named = {name: one for name in ROLES if (one := getattr(self, name)) is not None}
        return named | dict(self.shares)

    def hourly(self, zone: str | None = None) -> dict[str, tuple[Times, Floats]]:
        """Each component's complete hours. A fuel's last price is carried through its gaps."""
        return {
            name: known_hours(one, zone or one.timezone) if name in FUELS else _hours(name, one)
            for name, one in self.checked().items()
        }

    def on(self, times: Times, zone: str) -> Floats:
        """The values at `times`, (components, steps). A missing hour is an error."""
        rows, local = [], calendar.to_local(times, zone).astype("datetime64[D]")
        for name, one in self.checked().items():
            if name not in FUELS:
                rows.append(values_on(times, zone, f"{name} history", *_hours(name, one)))
                continue
            rows.append(carried(name, one, local, zone)[0])
            if not one.is_daily:
                hours, values = one.hourly()
                rows[-1][np.isin(times, hours)] = values[np.isin(hours, times)]
        return np.array(rows)

    def checked(self) -> dict[str, Series]:
        """The series, once their units are checked."""
        for name, one in self.series.items():
            if name in ROLES and one.unit.lower() not in ("", UNITS[name].lower()):
                raise InputError(
                    f"the {name} series is in {one.unit}, but must be in {UNITS[name]}: check that "
                    f"--{name} names the right series, or convert it and import it again with "
                    f"--unit {UNITS[name]} (--scale multiplies by a fixed rate)"
                )
        return self.series


def check_share_name(name: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(
            f"{name!r} cannot name a share: use up to 40 lower-case letters, digits and _, "
            "beginning with a letter, as in wind or solar_roof"
        )
    if name in TAKEN_NAMES:
        remedy = f"give it with --{name}" if name in ROLES else "choose another, such as wind"
        raise InputError(f"{name!r} cannot name a share, as the name is taken: {remedy}")


def _hours(name: str, series: Series) -> tuple[Times, Floats]:
    try:
        hours, values = series.hourly()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if name not in ROLES and len(outside := np.flatnonzero(np.abs(values - 0.5) > 0.5 + 1e-9)):
        worst = outside[np.abs(values[outside] - 0.5).argmax()]
        raise InputError(
            f"{name} is {values[worst]:g} on {calendar.local_text(hours[worst], series.timezone)}, "
            f"but a share lies from 0 to 1 (hours outside: {len(outside):,}): divide the output by "
            "the capacity, for example with `series import --scale`"
        )
    return hours, values if name in ROLES else np.clip(values, 0, 1)


def values_on(times: Times, zone: str, what: str, hours: Times, values: Floats) -> Floats:
    found = np.searchsorted(hours, times)
    if len(missing := times[found == np.searchsorted(hours, times, "right")]):
        raise InputError(
            f"the {what} has gaps: it lacks {len(missing):,} of the hours needed "
            f"({_describe_gaps(missing, zone)}): import the missing hours, or fill them with "
            "`series import --fill`"
        )
    return values[found]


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


@dataclass(frozen=True, eq=False)
class FuelPast:
    """A price for each day up to the start, of which the last `unseen` are only carried."""

    prices: Floats
    unseen: int


def usable_past(history: History, start: date, zone: str) -> tuple[list[Past], dict[str, FuelPast]]:
    """Each series before `start`, from the first day that all of them have, ten years at most."""
    series = history.checked()
    hourly = {name: _hours(name, one) for name, one in series.items() if name not in FUELS}
    spans = {name: _whole_days(name, hours, start, zone) for name, (hours, _) in hourly.items()}
    end = min(end for _, end in spans.values())
    fuels = {name: _priced_days(name, series[name], start) for name in FUELS if name in series}
    first = max(end - timedelta(MOST_DAYS), *(first for first, _ in (spans | fuels).values()))
    if (end - first).days < FEWEST_DAYS:
        listed = (f"{n} from {a} to {b - timedelta(1)}" for n, (a, b) in (spans | fuels).items())
        raise InputError(
            f"too little history: the series share {max((end - first).days, 0)} whole days before "
            f"{start} ({'; '.join(listed)}), but the model needs a year ({FEWEST_DAYS} days): "
            "import more history or choose a later start"
        )
    for own_end in sorted({end for _, end in spans.values()}):
        _check_distance([name for name in spans if spans[name][1] == own_end], own_end, start)
    days = {last: Days.between(first, last, zone) for last in {b for _, b in spans.values()}}
    pasts = []
    for name, known in hourly.items():
        own = days[spans[name][1]]
        pasts.append(
            Past(name, own, values_on(own.times, zone, f"{name} history", *known), days[end])
        )
    dates = np.arange(np.datetime64(first), np.datetime64(start))
    return pasts, {name: FuelPast(*carried(name, series[name], dates, zone)) for name in fuels}


def _priced_days(name: str, series: Series, start: date) -> tuple[date, date]:
    """The first day with a price, and the day after the last one before `start`."""
    dates = series.dates
    if not len(before := dates[dates < np.datetime64(start)]):
        raise _no_history(name, start)
    return before[0].item(), before[-1].item() + timedelta(1)


def _no_history(name: str, start: date) -> InputError:
    return InputError(
        f"the {name} series has no history before {start}, and the model needs a year of it: "
        "import earlier history or choose a later start"
    )


def _whole_days(name: str, hours: Times, start: date, zone: str) -> tuple[date, date]:
    """The first whole day of a series, and the day after its last one before `start`."""
    before = hours[hours < calendar.local_midnight(start, zone)]
    if not len(before):
        raise _no_history(name, start)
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
