"""Set scenarios beside history: are their statistics alike, and did reality stay in their bands?"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import deliveries
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.sampling.history import ROLES, History

BANDS = (0.5, 0.9)
LAGS = {"1 hour": 1, "1 day": 24, "1 week": 168}
MOST_PATHS = 500
_YEAR_OF_WEEKS = 52 * 168 * calendar.HOUR


@dataclass(frozen=True)
class Statistic:
    """`sample` is the mean over the scenarios of each one's own figure, and 90 % of those figures
    lie from `low` to `high`. A figure that does not exist is None."""

    component: str
    statistic: str
    sample: float | None
    history: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Coverage:
    """Of the real `months` in the horizon, so many had their mean `inside` the central `band`."""

    component: str
    band: float
    months: int
    inside: int
    below: int
    above: int


@dataclass(frozen=True)
class Check:
    """The history column covers the hours from `history_first` to `history_last` (UTC)."""

    rows: tuple[Statistic, ...]
    coverage: tuple[Coverage, ...]
    history_first: str
    history_last: str


def check(scenarios: ScenarioSet, history: History) -> Check:
    """History is taken from the latest stretch before the scenarios that has their season."""
    times, names = _hourly_times(scenarios), _shared_components(scenarios, history)
    then, past = _comparable_history(history.hourly(scenarios.timezone), times, names)
    # Evenly spaced quantiles of the probabilities stand for a large set.
    paths, chances = np.arange(scenarios.count), scenarios.probabilities
    if scenarios.count > MOST_PATHS:
        paths = np.searchsorted(np.cumsum(chances), (np.arange(MOST_PATHS) + 0.5) / MOST_PATHS)
        chances = np.full(MOST_PATHS, 1 / MOST_PATHS)
    drawn = {name: scenarios.component(name)[paths] for name in names}
    rows = []
    for (name, label, ours), (_, _, theirs) in zip(_figures(drawn), _figures(past), strict=True):
        exists = np.isfinite(ours)
        mean = low = high = None
        if exists.any():
            weights = chances[exists] / chances[exists].sum()
            mean = float(weights @ ours[exists])
            low, high = _band(ours[exists], weights, 0.9)
        real = theirs.item() if np.isfinite(theirs).all() else None
        rows.append(Statistic(name, label, mean, real, low, high))
    return Check(tuple(rows), coverage(scenarios, history), *map(calendar.iso, then[[0, -1]]))


def coverage(scenarios: ScenarioSet, history: History) -> tuple[Coverage, ...]:
    """One row for each component and band, over the whole months that history also has."""
    times, hourly, rows = _hourly_times(scenarios), history.hourly(scenarios.timezone), []
    months = [
        delivery
        for delivery in deliveries(Grid.of(times, scenarios.timezone))
        if delivery.product.profile == "base" and delivery.tradable
    ]
    for name in _shared_components(scenarios, history):
        real = _values_at(times, *hourly[name])
        known = [month for month in months if np.isfinite(month.mean(real))]
        means = np.array([month.mean(real) for month in known])
        drawn = [month.mean(scenarios.component(name)) for month in known]
        for band in BANDS if known else ():
            low, high = np.transpose([_band(one, scenarios.probabilities, band) for one in drawn])
            below, above = int(np.sum(means < low)), int(np.sum(means > high))
            rows.append(Coverage(name, band, len(known), len(known) - below - above, below, above))
    return tuple(rows)


def _figures(paths: dict[str, Floats]) -> Iterator[tuple[str, str, Floats]]:
    """Each statistic of each path, from (paths, steps) with NaN for a missing hour."""
    for name, values in paths.items():
        yield name, "mean", np.nanmean(values, axis=1)
        yield name, "standard deviation", np.nanstd(values, axis=1)
        low, high = np.nanquantile(values, [0.01, 0.99], axis=1)
        yield name, "1 % quantile", low
        yield name, "99 % quantile", high
        for label, lag in LAGS.items():
            yield name, f"autocorrelation, {label}", _correlation(values[:, lag:], values[:, :-lag])
        if name not in ROLES and "spot" in paths:
            yield name, "price earned, against base", _earned(values, paths["spot"])
        if name == "spot":
            yield name, "share of negative hours", (values < 0).sum(1) / np.isfinite(values).sum(1)
    for one, other in combinations(paths, 2):
        yield one, f"correlation with {other}", _correlation(paths[one], paths[other])
        changes = (paths[name][:, 168:] - paths[name][:, :-168] for name in (one, other))
        yield one, f"correlation of weekly changes with {other}", _correlation(*changes)


def _earned(share: Floats, spot: Floats) -> Floats:
    """The mean spot price weighted by a share, over the plain mean."""
    both = np.isfinite(share[0]) & np.isfinite(spot[0])
    share, spot = share[:, both], spot[:, both]
    base = share.mean(axis=1) * spot.mean(axis=1)
    return np.asarray((share * spot).mean(axis=1) / np.where(base > 0, base, np.nan))


def _correlation(one: Floats, other: Floats) -> Floats:
    both = np.isfinite(one[0]) & np.isfinite(other[0])
    if both.sum() < 3:
        return np.full(len(one), np.nan)
    one, other = (
        v - v.mean(axis=1, keepdims=True) for v in (one.compress(both, 1), other.compress(both, 1))
    )
    spread = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return np.asarray(np.einsum("ps,ps->p", one, other) / np.where(spread > 1e-9, spread, np.nan))


def _band(values: Floats, probabilities: Floats, share: float) -> tuple[float, float]:
    levels = [(1 - share) / 2, (1 + share) / 2]
    low, high = np.quantile(values, levels, weights=probabilities, method="inverted_cdf")
    return float(low), float(high)


def _comparable_history(
    hourly: dict[str, tuple[Times, Floats]], times: Times, names: list[str]
) -> tuple[Times, dict[str, Floats]]:
    """The horizon moved back by years of 52 weeks, until history has nearly all of it."""
    first = max(int(len(times) * calendar.HOUR // _YEAR_OF_WEEKS), 1)
    choices = []
    for years in [*range(first, first + 30), 0]:
        then = times - years * _YEAR_OF_WEEKS
        values = {name: _values_at(then, *hourly[name])[None] for name in names}
        present: Ints = np.flatnonzero(np.isfinite(list(values.values())).all(axis=(0, 1)))
        choices.append((len(present), then[present], values))
        if len(present) >= 0.9 * len(times):
            break
    hours, then, values = max(choices, key=lambda choice: choice[0])
    if not hours:
        raise InputError(
            "the history has no hours from the scenarios' season, in their year or before: "
            "import history that does"
        )
    return then, values


def _values_at(times: Times, hours: Times, values: Floats) -> Floats:
    found = np.where(np.isin(times, hours), np.searchsorted(hours, times), -1)
    return np.append(values, np.nan)[found]


def _hourly_times(scenarios: ScenarioSet) -> Times:
    if scenarios.times is None or np.any(np.diff(scenarios.times) != calendar.HOUR):
        raise InputError(
            "only scenarios with hourly times can be set beside history: import them with a time "
            "column that has every hour"
        )
    return scenarios.times


def _shared_components(scenarios: ScenarioSet, history: History) -> list[str]:
    names = [name for name in history.series if name in map(str.lower, scenarios.components)]
    if not names:
        raise InputError(
            f"the scenarios have {', '.join(scenarios.components)}, but history has "
            f"{', '.join(history.series)}: import them with at least one column of those names"
        )
    return names
