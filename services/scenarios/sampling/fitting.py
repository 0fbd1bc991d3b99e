"""Estimate the model from history, by weighted least squares and one matched moment."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling.days import HOURS, YEAR, Days, calendar_terms, harmonics
from hedgetree.services.scenarios.sampling.history import History, Past, usable_past
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.process import Course, Process, season_on

HALF_LIFE_YEARS = 2.0
"""A day of history counts half as much as the same day this much later."""
SHOCK_DAYS = 1826
LOCAL_DAYS = 29
QUARTER_DAYS = 91
PRIOR_VOLATILITY = 0.45
PRIOR_YEARS = 3.0
VOLATILITY_RANGE = (0.35, 0.7)
PRICE_GAIN_RANGE = (0.03, 0.3)
PRICE_SHOCK_RANGE = (-3.0, 10.0)
PRICE_LIMITS = (-500.0, 4000.0)
"""EUR/MWh, unless history goes beyond them."""
LARGEST_SCALE = 4.0
LARGEST_PERSISTENCE = 0.95
DEMAND_HEADROOM = 0.05


@dataclass(frozen=True)
class Recipe:
    """What is assumed about a component, where a few years of history cannot tell."""

    harmonics: int
    gain: float
    reversion_half_life_years: float
    anchor_years: int


RECIPES = {
    "spot": Recipe(harmonics=2, gain=0.04, reversion_half_life_years=3.0, anchor_years=5),
    "load": Recipe(harmonics=3, gain=0.02, reversion_half_life_years=1.0, anchor_years=1),
    "heat": Recipe(harmonics=4, gain=0.003, reversion_half_life_years=0.5, anchor_years=3),
}


def fit(history: History, start: date, zone: str) -> FittedModel:
    """The model for paths from local midnight of `start`, from the history before it only."""
    spot, *demands = pasts = usable_past(history, start, zone)
    if np.median(spot.values) <= 0:
        raise InputError(
            "most hours of the spot history have no positive price, so there is no price level to "
            "model: check that --spot names the right series"
        )
    processes = (_fit_price(spot), *map(_fit_demand, demands))
    dates = spot.shared.dates[-len(processes[0].shocks) :]
    ends = np.array([past.days.dates[-1] + 1 for past in pasts])
    return FittedModel(start, zone, processes, ends, dates, _recency(dates))


def _fit_price(past: Past) -> Process:
    """Set the gain so that the level is as volatile as `_volatility` says."""
    spot, days = past.shared_values, past.shared
    years = len(days) / YEAR
    # In a short history a trend looks like a season, so the season earns trust by the year.
    season = _fit_season(spot, days, RECIPES["spot"], most=2.0) * years / (years + PRIOR_YEARS)
    process = _fit_shapes(spot, days, season, RECIPES["spot"])
    daily = days.summarise(spot)[:, 0] / season_on(days.dates, season)
    volatility = _volatility(daily, process.scale_range[0])
    for _ in range(3):
        trial = _fit_dynamics(process, spot, days)
        gain = volatility / max(_volatility_per_gain(trial, days), 1e-9)
        process = replace(process, gain=float(np.clip(gain, *PRICE_GAIN_RANGE)))
    process = _up_to_date(_fit_dynamics(process, spot, days), past)
    floor = process.scale_range[0]
    cap = LARGEST_SCALE * max(process.state[0], process.anchor, floor)
    shocks = np.clip(process.shocks, *PRICE_SHOCK_RANGE)
    limits = np.sort([past.values.min(), past.values.max(), *PRICE_LIMITS])[[0, -1]]
    return replace(process, shocks=shocks, scale_range=np.array([floor, cap]), value_range=limits)


def _fit_demand(past: Past) -> Process:
    name, days = past.name, past.shared
    if negative := np.sum(past.values < 0):
        if past.values.mean() <= 0:
            raise InputError(
                f"the {name} history is negative on average, but demand is counted positive: "
                "import it again with --scale -1"
            )
        progress.notice(f"{negative:,} negative hours of the {name} history count as 0")
        past = replace(past, values=np.maximum(past.values, 0))
    values = past.shared_values
    season = _fit_season(values, days, RECIPES[name], most=np.inf)
    process = _fit_dynamics(_fit_shapes(values, days, season, RECIPES[name]), values, days)
    process, seen = _up_to_date(process, past), np.array([past.values.min(), past.values.max()])
    limits = seen * [1 - DEMAND_HEADROOM, 1 + DEMAND_HEADROOM]
    floor = process.scale_range[0]
    return replace(
        process, scale_range=np.array([floor, max(limits[1], floor)]), value_range=limits
    )


def _fit_season(values: Floats, days: Days, recipe: Recipe, most: float) -> Floats:
    """Regress each day's ratio to the year around it, cut at `most`, on yearly harmonics."""
    daily = days.summarise(values)[:, 0]
    ratio = daily / np.maximum(_moving_mean(daily, round(YEAR)), _floor(values))
    terms = np.column_stack([np.ones(len(days)), harmonics(days.dates, recipe.harmonics)])
    return _regress(terms, np.clip(ratio, 0, most), np.ones(len(days)))[1:]


def _fit_shapes(values: Floats, days: Days, season: Floats, recipe: Recipe) -> Process:
    """A process with its shapes, its anchor and its state on the first day, but no dynamics."""
    grid = days.grid(values) / season_on(days.dates, season)[:, None]
    local = _moving_mean(grid.mean(axis=1), LOCAL_DAYS)
    floor = _floor(values)
    ratio = grid / np.maximum(local, floor)[:, None]
    return Process(
        season=season,
        profile=_regress(calendar_terms(days.dates), ratio, _recency(days.dates)),
        carry=np.zeros((2, HOURS)),
        shocks=np.zeros((0, HOURS)),
        gain=recipe.gain,
        reversion=float(np.log(2) / (recipe.reversion_half_life_years * YEAR)),
        anchor=float(np.median(local[-round(recipe.anchor_years * YEAR) :])),
        scale_range=np.array([floor, np.inf]),
        value_range=np.array([-np.inf, np.inf]),
        state=np.array([local[0], 0.0, 0.0]),
    )


def _fit_dynamics(process: Process, values: Floats, days: Days) -> Process:
    """Filter the level through history; regress each hour's deviation on yesterday's."""
    course = Course(process, days)
    states = course.filter(process.state[None], values[None])[:, 0]
    level, scale = states[:-1, 0], process.scale(states[:-1, :1])
    deviations = days.grid(values - level[days.day] * course.loadings[0])
    deviations /= course.season[:, None] * scale
    before = states[:-1, 1:] / scale
    carry = _regress(before, deviations, _recency(days.dates))
    persistence = np.abs(np.linalg.eigvals(_transition(carry))).max()
    carry *= LARGEST_PERSISTENCE / max(persistence, LARGEST_PERSISTENCE)
    shocks = (deviations - before @ carry)[1:][-SHOCK_DAYS:]
    return replace(process, carry=carry, shocks=shocks)


def _up_to_date(process: Process, past: Past) -> Process:
    """With the state at the end of the component's own history, which may outlast the others'."""
    states = Course(process, past.days).filter(process.state[None], past.values[None])
    return replace(process, state=states[-1, 0])


def _volatility(daily: Floats, floor: float) -> float:
    """The level's yearly volatility: that of quarterly means in history, blended with a prior.

    Successive means of a random walk over T differ with variance ⅔·σ²·T.
    """
    quarters = np.convolve(daily, np.full(QUARTER_DAYS, 1 / QUARTER_DAYS), "valid")
    logs = np.log(np.maximum(quarters, floor))
    seen = np.mean((logs[QUARTER_DAYS:] - logs[:-QUARTER_DAYS]) ** 2) * 1.5 * YEAR / QUARTER_DAYS
    variance = np.average([seen, PRIOR_VOLATILITY**2], weights=[len(daily) / YEAR, PRIOR_YEARS])
    return float(np.clip(np.sqrt(variance), *VOLATILITY_RANGE))


def _volatility_per_gain(process: Process, days: Days) -> float:
    """The spread of a year's summed mean deviations, each shock's echoes included."""
    echo = np.linalg.inv(np.eye(2) - _transition(process.carry))[:, 0]
    shocks = np.clip(process.shocks, *PRICE_SHOCK_RANGE)
    lasting = np.column_stack([shocks.mean(axis=1), shocks[:, -1]]) @ echo
    variance = np.cov(lasting, aweights=_recency(days.dates[-len(shocks) :]))
    return float(np.sqrt(variance * YEAR))


def _transition(carry: Floats) -> Floats:
    """From one day's (mean, last) deviation to the next day's expected ones."""
    return np.column_stack([carry.mean(axis=1), carry[:, -1]])


def _floor(values: Floats) -> float:
    """The least level that anything is divided by."""
    return max(0.2 * float(np.median(np.abs(values))), 0.05 * float(values.mean()), 1e-9)


def _recency(dates: Times) -> Floats:
    age = (dates[-1] - dates).astype(np.int64) / YEAR
    return np.asarray(0.5 ** (age / HALF_LIFE_YEARS))


def _moving_mean(values: Floats, width: int) -> Floats:
    """Centred; near either end, the mean of the nearest whole window."""
    width = min(width, len(values))
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return np.pad(means, (width // 2, (width - 1) // 2), mode="edge")


def _regress(terms: Floats, targets: Floats, weights: Floats) -> Floats:
    weighted = terms.T * weights
    solution = np.linalg.lstsq(weighted @ terms, weighted @ targets, rcond=1e-10)[0]
    return np.asarray(solution, dtype=np.float64)
