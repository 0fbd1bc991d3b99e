"""Estimate the model from history, by weighted least squares.

A few years of history cannot tell everything, so some numbers are fixed. Those of levels, patterns,
turbulence and the weight of history were chosen in hindsight, with Germany's 2015 to 2024 in view.
In a short history a price trend looks like a season, so with n years spot's season counts n/(n+3).
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling.days import (
    DAY_KINDS,
    HOURS,
    YEAR,
    Days,
    calendar_terms,
    harmonics,
)
from hedgetree.services.scenarios.sampling.fuel_fitting import (
    LARGEST_SCALE,
    PRIOR_YEARS,
    RECENT_HALF_LIFE_DAYS,
    fit_index,
    recency,
    wandering,
)
from hedgetree.services.scenarios.sampling.fuels import CostIndex
from hedgetree.services.scenarios.sampling.history import FuelPast, History, Past, usable_past
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import Course, Process, season_on
from hedgetree.services.scenarios.sampling.volatility import Volatility

SHOCK_DAYS = 1826
LOCAL_DAYS = 29
PRICE_SHOCK_RANGE = (-3.0, 10.0)
"""Shocks are cut at these multiples of the level. They were set by judgement."""
PRICE_LIMITS = (-500.0, 4000.0)
"""EUR/MWh, unless history goes beyond them."""
GAS_TO_POWER_RANGE = (0.1, 3.0)
LARGEST_PERSISTENCE = 0.95
HEADROOM = 0.05
PATTERN_GAIN = 0.03
"""The share of a day's surprise that the patterns take up. They let peak move apart from base."""
PATTERN_HALF_LIFE_DAYS = 180
TURBULENCE_SWING = 0.25
MOST_TURBULENCE = 2.5
"""The ceiling on the size of spot's shocks, as a multiple of the usual."""


@dataclass(frozen=True)
class Recipe:
    """What is assumed about a component, where a few years of history cannot tell.

    The level takes up `gain` of a day's deviation, and reverts to the median of `anchor_years`.
    Spot's profile forgets history fastest, because solar changes the price's shape quickly.
    """

    harmonics: int
    gain: float
    reversion_half_life_years: float
    anchor_years: int
    profile_half_life_years: float = 2.0
    patterns: int = 0


RECIPES = {
    "spot": Recipe(
        harmonics=2,
        gain=0.035,
        reversion_half_life_years=0.35,
        anchor_years=2,
        profile_half_life_years=0.5,
        patterns=2,
    ),
    "load": Recipe(harmonics=3, gain=0.035, reversion_half_life_years=1.0, anchor_years=1),
    "heat": Recipe(harmonics=4, gain=0.003, reversion_half_life_years=0.5, anchor_years=3),
}
SHARE = Recipe(harmonics=3, gain=0.003, reversion_half_life_years=0.5, anchor_years=3)


def fit(history: History, start: date, zone: str) -> FittedModel:
    """The model for paths from local midnight of `start`, from the history before it only."""
    pasts, fuels = usable_past(history, start, zone)
    spot = pasts[0]
    if np.median(spot.values) <= 0:
        raise InputError(
            "most hours of the spot history have no positive price, so there is no price level to "
            "model: check that --spot names the right series"
        )
    if history.gas is not None:
        _check_gas_level(fuels["gas"].prices, spot.values, history.gas.unit)
    price, index = _fit_price(spot, fuels, start)
    processes = {"spot": price} | {past.name: _fit_volume(past) for past in pasts[1:]}
    dates = spot.shared.dates[-len(price.shocks) :]
    ends = np.array([past.days.dates[-1] + 1 for past in pasts])
    weights, turbulence = recency(len(dates)), _fit_turbulence(price.shocks)
    return FittedModel(start, zone, processes, ends, dates, weights, index, turbulence)


def _fit_turbulence(shocks: Floats) -> Volatility:
    """The size of the last months' shocks, against that of all that can be drawn."""
    sizes = np.abs(shocks).mean(axis=1) + 1e-9
    recent = np.average(sizes, weights=recency(len(sizes), RECENT_HALF_LIFE_DAYS))
    recent /= np.average(sizes, weights=recency(len(sizes)))
    return wandering(recent, 1.0, MOST_TURBULENCE, TURBULENCE_SWING)


def _check_gas_level(gas: Floats, spot: Floats, unit: str) -> None:
    """Catch ct/kWh and the like, which a series without a unit does not reveal."""
    gas_price, power_price = np.median(gas), np.median(spot)
    if not GAS_TO_POWER_RANGE[0] <= gas_price / power_price <= GAS_TO_POWER_RANGE[1]:
        message = (
            f"gas typically costs {gas_price:.4g} where power costs {power_price:.4g}, which is "
            "unlikely if both are in EUR/MWh: check the unit of the gas series"
        )
        if not unit:
            raise InputError(
                f"{message}, and import it again with --unit EUR/MWh, and --scale if need be"
            )
        progress.notice(message)


def _fit_price(past: Past, fuels: dict[str, FuelPast], start: date) -> tuple[Process, CostIndex]:
    """The cost index, and the process of the price's ratio to it."""
    days, recipe = past.shared, RECIPES["spot"]

    def season_of(values: Floats) -> Floats:
        # In a short history a trend looks like a season, so the season earns trust by the year.
        years, weights = len(days) / YEAR, recency(len(days))
        return _fit_season(values, days, recipe, 2.0, weights) * years / (years + PRIOR_YEARS)

    # Gas has a season too, so beside it the price's own season shows only in the ratio.
    season = np.zeros(2) if "gas" in fuels else season_of(past.shared_values)
    daily = past.days.summarise(past.values)[:, 0] / season_on(past.days.dates, season)
    unseen = {name: fuel.unseen for name, fuel in fuels.items()}
    unseen["spot"] = (start - past.days.dates[-1].item()).days - 1
    prices = {name: fuel.prices for name, fuel in fuels.items()}
    index, costs = fit_index(daily, _floor(past.values), prices, unseen)
    limits = np.sort([past.values.min(), past.values.max(), *PRICE_LIMITS])[[0, -1]]
    past = replace(past, values=past.values / costs[past.days.day])
    ratio = past.shared_values
    process = _fit_shapes(ratio, days, season_of(ratio) if "gas" in fuels else season, recipe)
    process = _up_to_date(_fit_dynamics(process, ratio, days), past)
    floor = process.scale_range[0]
    scales = np.array([floor, LARGEST_SCALE * max(process.state[0], process.anchor, floor)])
    shocks = np.clip(process.shocks, *PRICE_SHOCK_RANGE)
    return replace(process, shocks=shocks, scale_range=scales, value_range=limits), index


def _fit_volume(past: Past) -> Process:
    """A demand, or a share."""
    name, days, recipe = past.name, past.shared, RECIPES.get(past.name, SHARE)
    if negative := np.sum(past.values < 0):
        if past.values.mean() <= 0:
            raise InputError(
                f"the {name} history is negative on average, but demand is counted positive: "
                "import it again with --scale -1"
            )
        progress.notice(f"{negative:,} negative hours of the {name} history count as 0")
        past = replace(past, values=np.maximum(past.values, 0))
    values = past.shared_values
    season = _fit_season(values, days, recipe, np.inf, np.ones(len(days)))
    process = _fit_dynamics(_fit_shapes(values, days, season, recipe), values, days)
    process, seen = _up_to_date(process, past), np.array([past.values.min(), past.values.max()])
    limits = np.minimum(seen * [1 - HEADROOM, 1 + HEADROOM], 1 if recipe is SHARE else np.inf)
    floor = process.scale_range[0]
    return replace(
        process, scale_range=np.array([floor, max(limits[1], floor)]), value_range=limits
    )


def _fit_season(values: Floats, days: Days, recipe: Recipe, most: float, weights: Floats) -> Floats:
    """Regress each day's ratio to the year around it, cut at `most`, on yearly harmonics."""
    daily = days.summarise(values)[:, 0]
    ratio = daily / np.maximum(_moving_mean(daily, round(YEAR)), _floor(values))
    terms = np.column_stack([np.ones(len(days)), harmonics(days.dates, recipe.harmonics)])
    return _regress(terms, np.clip(ratio, 0, most), weights)[1:]


def _fit_shapes(values: Floats, days: Days, season: Floats, recipe: Recipe) -> Process:
    """A process with its shapes, its anchor and its state on the first day, but no dynamics."""
    grid = days.grid(values) / season_on(days.dates, season)[:, None]
    local = _moving_mean(grid.mean(axis=1), LOCAL_DAYS)
    floor = _floor(values)
    ratio = grid / np.maximum(local, floor)[:, None]
    terms = calendar_terms(days.dates)
    if recipe is SHARE:
        terms[:, DAY_KINDS] = 0
    profile = _regress(terms, ratio, recency(len(days), recipe.profile_half_life_years * YEAR))
    learning = [PATTERN_GAIN, 0.5 ** (1 / PATTERN_HALF_LIFE_DAYS)]
    return Process(
        season=season,
        profile=profile,
        carry=np.zeros((2, HOURS)),
        shocks=np.zeros((0, HOURS)),
        gain=recipe.gain,
        reversion=float(np.log(2) / (recipe.reversion_half_life_years * YEAR)),
        anchor=float(np.median(local[-round(recipe.anchor_years * YEAR) :])),
        scale_range=np.array([floor, np.inf]),
        value_range=np.array([-np.inf, np.inf]),
        state=np.append(local[0], np.zeros(2 + recipe.patterns)),
        patterns=_patterns(ratio - terms @ profile, recipe.patterns),
        learning=np.array(learning if recipe.patterns else []),
    )


def _patterns(misfit: Floats, count: int) -> Floats:
    """The first principal components of the profile's monthly misfit, with a mean square of 1."""
    months = misfit[len(misfit) % LOCAL_DAYS :].reshape(-1, LOCAL_DAYS, HOURS).mean(axis=1)
    months -= months.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.svd(months, full_matrices=False).Vh[:count] * np.sqrt(HOURS))


def _fit_dynamics(process: Process, values: Floats, days: Days) -> Process:
    """Filter the level through history; regress each hour's deviation on yesterday's."""
    course = Course(process, days)
    states = course.filter(process.state[None], values[None])[:, 0]
    level, scale = states[:-1, 0], process.scale(states[:-1, :1])
    shapes = np.einsum("tp,pt->t", states[days.day, 3:], course.loadings[3:])
    deviations = days.grid(values - level[days.day] * course.loadings[0] - shapes)
    deviations /= course.season[:, None] * scale
    before = states[:-1, 1:3] / scale
    carry = _regress(before, deviations, recency(len(days)))
    persistence = np.abs(np.linalg.eigvals(_transition(carry))).max()
    carry *= LARGEST_PERSISTENCE / max(persistence, LARGEST_PERSISTENCE)
    shocks = (deviations - before @ carry)[1:][-SHOCK_DAYS:]
    return replace(process, carry=carry, shocks=shocks)


def _up_to_date(process: Process, past: Past) -> Process:
    """With the state at the end of the component's own history, which may outlast the others'."""
    states = Course(process, past.days).filter(process.state[None], past.values[None])
    return replace(process, state=states[-1, 0])


def _transition(carry: Floats) -> Floats:
    """From one day's (mean, last) deviation to the next day's expected ones."""
    return np.column_stack([carry.mean(axis=1), carry[:, -1]])


def _floor(values: Floats) -> float:
    """The least level that anything is divided by."""
    return max(0.2 * float(np.median(np.abs(values))), 0.05 * float(values.mean()), 1e-9)


def _moving_mean(values: Floats, width: int) -> Floats:
    """Centred; near either end, the mean of the nearest whole window."""
    width = min(width, len(values))
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return np.pad(means, (width // 2, (width - 1) // 2), mode="edge")


def _regress(terms: Floats, targets: Floats, weights: Floats) -> Floats:
    weighted = terms.T * weights
    solution = np.linalg.lstsq(weighted @ terms, weighted @ targets, rcond=1e-10)[0]
    return np.asarray(solution, dtype=np.float64)
