"""Estimate the fuels, and how much of each the power price carries.

The curve's constants were fitted to the moves of EEX's German futures from 2021 to 2024. Those of
volatility, tracking and the weight of history were chosen in hindsight, with Germany's 2015 to 2024
in view, the gas crisis included. The weights' priors are roughly the costs of gas and coal plants.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.scenarios.sampling.days import YEAR
from hedgetree.services.scenarios.sampling.fuels import HIDDEN, CostIndex, Fuel
from hedgetree.services.scenarios.sampling.volatility import Volatility

CURVE_HALF_LIFE_DAYS = (45, 210)
CURVE_VOLATILITIES = (1.2, 1.2, 0.4)
CURVE_CORRELATION = 0.4
"""Between the shocks of neighbouring factors."""
RECENT_HALF_LIFE_DAYS = 90
VOLATILITY_HALF_LIFE_DAYS = 180
VOLATILITY_SWING = 0.45
"""How far the logarithm of volatility varies about its usual size."""
VOLATILITY_DOUBT = 0.6
"""How far today's volatility may be from the recent one, as a share of the swing."""
MOST_VOLATILITY = 2.5
PRIOR_YEARS = 3.0
"""A recipe's volatility counts as so many years, lest calm years promise a calm future."""
LARGEST_SCALE = 4.0
"""Swings stop growing at this multiple of today's level, or of the usual if higher: a judgement."""
TRACKING = 0.06
MONTH = 28
HALF_LIFE_YEARS = 2.0
"""A day of history counts half as much as the same day this much later."""
BASE_PRIOR = (5.0, 10.0)
MONTHLY_MISFIT = 0.15


@dataclass(frozen=True)
class FuelRecipe:
    """Its volatility is read from changes over `lag` days, and blended with `volatility`.

    `factors` holds the volatility of each factor, as a multiple of that.
    `weight` is what a unit adds to the power price, as a mean and a standard deviation.
    """

    factors: tuple[float, ...]
    lag: int
    volatility: float
    weight: tuple[float, float]


RECIPES = {
    "gas": FuelRecipe(CURVE_VOLATILITIES, lag=7, volatility=0.6, weight=(1.6, 0.4)),
    "co2": FuelRecipe((1.0,), lag=7, volatility=0.45, weight=(0.5, 0.25)),
    HIDDEN: FuelRecipe(CURVE_VOLATILITIES, lag=MONTH, volatility=0.6, weight=(1.0, 0.0)),
}


def fit_index(
    spot: Floats, floor: float, prices: Mapping[str, Floats], unseen: Mapping[str, int]
) -> tuple[CostIndex, Floats]:
    """The cost index, and its value on the days of `spot`, the daily means without their season.

    Each fuel's `prices` run from the first of those days up to the start. In the last `unseen`
    days they are only carried; `unseen["spot"]` days lie between `spot` and the start.
    """
    if "gas" in prices:
        *found, base = _weights(spot, floor, prices)
        index, weights = CostIndex(base=base), dict(zip(prices, found, strict=True))
    else:
        index, weights = CostIndex(base=0.0, tracking=TRACKING, floor=floor), {HIDDEN: 1.0}
        prices = {HIDDEN: index.track(max(float(spot[:MONTH].mean()), floor), spot), **prices}
    seen = {n: p if n == HIDDEN else p[: len(p) - unseen[n]] for n, p in prices.items()}
    first, fuels = next(iter(seen.values())), {}
    for name, own in seen.items():
        fuels[name] = replace(
            _fit_fuel(own, RECIPES[name]),
            link=0.0 if own is first else _link(first, own),
            weight=weights.get(name, 0.0),
            unseen=float(unseen["spot" if name == HIDDEN else name]),
        )
    values = sum(weight * prices[name][: len(spot)] for name, weight in weights.items())
    return replace(index, fuels=fuels), np.asarray(index.base + values)


def recency(count: int, half_life: float = HALF_LIFE_YEARS * YEAR) -> Floats:
    """The weights of `count` successive values, of which the last weighs 1."""
    return np.asarray(0.5 ** (np.arange(count)[::-1] / half_life))


def wandering(recent: float, usual: float, most: float, swing: float) -> Volatility:
    memory = 0.5 ** (1 / VOLATILITY_HALF_LIFE_DAYS)
    return Volatility(*map(float, (recent, usual, most, VOLATILITY_DOUBT * swing, swing, memory)))


def _fit_fuel(prices: Floats, recipe: FuelRecipe) -> Fuel:
    size, per_day = len(recipe.factors), 1 / np.sqrt(YEAR)
    pulls = np.log(2) / np.array(CURVE_HALF_LIFE_DAYS[: size - 1])
    transition = np.diag(np.append(1 - pulls, 1)) + np.diag(pulls, 1)
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    mixing = np.diag(recipe.factors) @ np.linalg.cholesky(CURVE_CORRELATION**apart)
    squares = _changes(prices, recipe.lag) ** 2 * YEAR / recipe.lag
    evidence = recency(len(squares)) / YEAR
    usual = (evidence @ squares + PRIOR_YEARS * recipe.volatility**2) / (
        evidence.sum() + PRIOR_YEARS
    )
    recent = np.average(squares, weights=recency(len(squares), RECENT_HALF_LIFE_DAYS))
    fuel = Fuel(
        state=np.full(size, prices[0]),
        transition=transition,
        mixing=mixing,
        gain=_gain(transition, mixing),
        volatility=wandering(
            np.sqrt(max(recent, usual / 9)) * per_day,
            np.sqrt(usual) * per_day,
            MOST_VOLATILITY * per_day,
            VOLATILITY_SWING,
        ),
        cap=float(LARGEST_SCALE * max(prices[-1], np.median(prices))),
        link=0.0,
        weight=0.0,
        unseen=0.0,
    )
    return replace(fuel, state=fuel.follow(fuel.state, prices)[-1])


def _gain(transition: Floats, mixing: Floats) -> Floats:
    """The steady gain of Kalman's filter, where the first factor is seen exactly."""
    doubt = np.zeros_like(transition)
    for _ in range(round(YEAR)):
        doubt = transition @ doubt @ transition.T + mixing @ mixing.T
        gain = doubt[0] / doubt[0, 0]
        doubt -= np.outer(gain, doubt[0])
    return np.asarray(gain)


def _link(one: Floats, other: Floats) -> float:
    """The correlation of monthly changes."""
    days = min(len(one), len(other))
    changes = np.array([_changes(prices[:days], MONTH) for prices in (one, other)])
    moments = (changes * recency(changes.shape[1])) @ changes.T + 1e-9 * np.eye(2)
    return float(moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]))


def _weights(spot: Floats, floor: float, prices: Mapping[str, Floats]) -> list[float]:
    """Regress monthly spot prices on the fuels' and on 1, from the priors; none is negative."""
    daily = np.array([spot, *(own[: len(spot)] for own in prices.values()), np.ones(len(spot))])
    months = daily[:, len(spot) % MONTH :].reshape(len(daily), -1, MONTH).mean(axis=2)
    prior, spread = np.array([*(RECIPES[name].weight for name in prices), BASE_PRIOR]).T
    guess = prior @ months[1:]
    misfit = MONTHLY_MISFIT * np.maximum(guess * months[0].mean() / guess.mean(), floor)
    trust = np.sqrt(recency(months.shape[1], HALF_LIFE_YEARS * YEAR / MONTH)) / misfit
    terms = np.vstack([(months[1:] * trust).T, np.diag(1 / spread)])
    targets, is_free = np.append(months[0] * trust, prior / spread), np.ones(len(prior), bool)
    while True:
        weights = np.zeros(len(prior))
        weights[is_free] = np.linalg.lstsq(terms[:, is_free], targets)[0]
        if weights.min() >= 0:
            return [float(weight) for weight in weights] if weights.any() else prior.tolist()
        is_free[(weights / spread).argmin()] = False


def _changes(prices: Floats, lag: int) -> Floats:
    return np.asarray(np.log(prices[lag:] / prices[:-lag]))
