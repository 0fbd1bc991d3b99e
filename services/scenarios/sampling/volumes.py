"""Move the model's load or heat to what the desk has sold: an hourly forecast, or MWh by period."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours, end_of
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.sampling.drawing import Stream
from hedgetree.services.scenarios.sampling.fuels import CostIndex
from hedgetree.services.scenarios.sampling.history import values_on
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import fresh_samples
from hedgetree.services.scenarios.sampling.quotes import QuoteShift

DEMANDS = ("load", "heat")
MWh = Mapping[Product, float]
"""By period; its profile means nothing."""

NEAR_HISTORY = 1.25
"""Own volumes beyond this multiple of history's, either way, draw a notice."""
OTHER_UNIT = 100
"""So far from history, a forecast without a unit is not in MW."""
MOST_SWING = 10
"""Where history expects next to nothing, its swings grow at most so much more than elsewhere."""
AGREEMENT = 0.001
PATHS = 400


def with_volumes(
    model: FittedModel, name: str, end: date, past: Series, forecast: Series | None, volumes: MWh
) -> FittedModel:
    """The model whose demand `name` is expected as the `forecast` says, and then scaled to meet the
    `volumes`. Swings are those of the history, `past`, in proportion."""
    grid, own = Grid.between(model.start, end, model.zone), _expected(model, name, end)
    wanted, elsewhere = own.copy(), 1.0
    if forecast is not None:
        steps, values = _forecast_on(grid, name, forecast)
        wanted[steps] = values
        elsewhere = _ratio(f"the {name} forecast", values.sum(), own[steps].sum(), forecast.unit)
    if volumes := _in_reach(name, volumes, grid):
        planned = {str(m): float(wanted[grid.months == m].sum()) for m in np.unique(grid.months)}
        whole = _whole_months(model, name, grid, past, volumes, float(own.mean()))
        whole = {m: planned.get(m, 0.0) + elsewhere * mwh for m, mwh in whole.items()}
        scales = _scales(name, volumes, whole)
        for month, scale in scales.items():
            wanted[grid.months == np.datetime64(month)] *= scale
        _name_parts(name, volumes, grid, wanted)
    most = MOST_SWING * max(wanted.sum() / max(own.sum(), 1e-9), 1.0)
    factor = np.minimum(wanted / np.maximum(own, 1e-9), most)
    shift = QuoteShift(factor, np.maximum(wanted - factor * own, 0.0), means=wanted)
    return replace(model, shifts={**model.shifts, name: shift})


def _expected(model: FittedModel, name: str, end: date) -> Floats:
    """Paths keep within history's range, which moves their mean from the linear expectation. The
    same paths without that range show by how much (common random numbers)."""
    places = [list(model.processes).index(each) for each in ("spot", name)]
    alone = replace(model, index=CostIndex(), shifts={}, history_ends=model.history_ends[places])
    process, expected = model.processes[name], model.expected_prices(end, name)
    free = replace(process, value_range=np.array([-np.inf, np.inf]))
    for sign, each in ((1, process), (-1, free)):
        drawn = replace(alone, processes={"spot": model.processes["spot"], name: each})
        for sample in fresh_samples(drawn, end, PATHS, 0, Stream.VOLUMES):
            expected += sign * sample.scenarios.component(name).sum(axis=0) / PATHS
    return np.maximum(expected, 0.0)


def _forecast_on(grid: Grid, name: str, forecast: Series) -> tuple[slice, Floats]:
    """The steps that it covers, and its MW there."""
    what = f"the {name} forecast"
    if forecast.unit.lower() not in ("", "mw"):
        raise InputError(
            f"{what} is in {forecast.unit}, but must be in MW: check that --forecast names the "
            "right series, or convert it and import it again with --unit MW"
        )
    if forecast.is_daily or not len((known := forecast.hourly())[0]):
        raise InputError(
            f"{what} has no whole hours: import it by hour or quarter-hour, or give MWh by month "
            "with --volume"
        )
    first, last = (calendar.local_text(time, grid.zone) for time in known[0][[0, -1]])
    steps = slice(*np.searchsorted(grid.times, known[0][[0, -1]] + np.array([0, 1])).tolist())
    if not len(times := grid.times[steps]):
        raise InputError(
            f"{what} runs from {first} to {last}, but the horizon has {grid}: import a forecast "
            "of those hours, or leave it out"
        )
    values = values_on(times, grid.zone, f"{name} forecast", *known)
    if values.min() < 0:
        when = calendar.local_text(times[values.argmin()], grid.zone)
        raise InputError(
            f"{what} is {values.min():g} MW on {when}, but demand cannot be negative: correct it, "
            "or import it with --scale -1 if it counts demand as negative"
        )
    if steps.stop < len(grid):
        progress.notice(
            f"{what} ends on {last}, before the horizon does: the {len(grid) - steps.stop:,} hours "
            "after it are expected as history suggests"
        )
    return steps, values


def _ratio(what: str, own: float, usual: float, unit: str = "MW") -> float:
    """Own MWh over the `usual` ones, with a word if they are far apart."""
    ratio = own / max(usual, 1e-9)
    said = f"{what} is {own:,.0f} MWh, where {usual:,.0f} MWh would be expected without it"
    if not unit and own and not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
        raise InputError(
            f"{said}, and it names no unit: import it again with its unit, such as --unit kW, or "
            "with --unit MW if that is right"
        )
    if not 1 / NEAR_HISTORY <= ratio <= NEAR_HISTORY:
        progress.notice(f"{said}: that is far from history, so check its unit and its customers")
    return ratio


def _in_reach(name: str, volumes: MWh, grid: Grid) -> MWh:
    """Those that touch the horizon, and those that say something about their other months."""
    horizon = Product("base", str(grid.months[0]), str(grid.months[-1]))
    near = [period for period in volumes if period.overlaps(horizon)]
    kept = {p: mwh for p, mwh in volumes.items() if any(map(p.overlaps, near))}
    if left := ", ".join(period.label for period in volumes if period not in kept):
        progress.notice(f"the {name} volume of {left} lies outside the horizon, and is left out")
    return kept


def _whole_months(
    model: FittedModel, name: str, grid: Grid, past: Series, volumes: MWh, usual: float
) -> dict[str, float]:
    """The MWh that each of the volumes' months has outside the horizon: history's before it, and
    the model's after it. Hours that history lacks count with the `usual` MW."""
    far = max(model.start, *map(end_of, volumes))
    later, (hours, values) = Grid.between(model.start, far, model.zone), past.hourly()
    coming = model.expected_prices(far, name) * (np.arange(len(later)) >= len(grid))
    before = calendar.to_local(hours[hours < grid.times[0]], grid.zone).astype("datetime64[M]")
    found = {}
    for month in {month for period in volumes for month in period.months}:
        own = np.datetime64(month.first)
        over = delivery_hours(month, grid.zone) - delivery_hours(month, grid.zone, model.start)
        known = values[: len(before)][before == own]
        mwh = known.sum() + usual * (over - len(known)) + coming[later.months == own].sum()
        found[month.first] = float(mwh)
    return found


def _scales(name: str, volumes: MWh, expected: Mapping[str, float]) -> dict[str, float]:
    """Each month's factor. Shorter periods come first, and a longer one takes what they leave."""
    scales: dict[str, float] = {}
    for period in sorted(volumes, key=lambda period: (len(period.months), period)):
        months, mwh = [month.first for month in period.months], volumes[period]
        what = f"the {name} volume of {period.label}"
        taken = sum(scales[month] * expected[month] for month in months if month in scales)
        free = [month for month in months if month not in scales]
        if taken - mwh > AGREEMENT * mwh + 1e-6 or (not free and mwh - taken > AGREEMENT * mwh):
            others = (p.label for p in sorted(volumes) if p != period and p.overlaps(period))
            raise InputError(
                f"{what} is {mwh:,.0f} MWh, but those of {', '.join(others)} put {taken:,.0f} MWh "
                f"into {'a part of ' if free else ''}it: correct one, or leave it out"
            )
        if free:
            rest, usual = max(mwh - taken, 0.0), sum(expected[month] for month in free)
            if rest and usual < 1e-6:
                raise InputError(
                    f"{what} is {mwh:,.0f} MWh, but no {name} is expected then that could be "
                    "scaled to it: give a --forecast of those hours"
                )
            part = f"what the shorter periods leave of {what}" if taken else what
            scales |= dict.fromkeys(free, _ratio(part, rest, usual))
    return scales


def _name_parts(name: str, volumes: MWh, grid: Grid, expected: Floats) -> None:
    for period, mwh in volumes.items():
        hours = period.weights(grid)
        if 0 < hours.sum() < delivery_hours(period, grid.zone):
            progress.notice(
                f"the {name} volume of {period.label}, {mwh:,.0f} MWh, is for that whole period: "
                f"{hours @ expected:,.0f} MWh of it fall within the horizon"
            )
