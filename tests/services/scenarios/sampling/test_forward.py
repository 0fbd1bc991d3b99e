from dataclasses import replace
from datetime import date, timedelta
from itertools import product

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from hedgetree.services.domain.products import POWER, PROFILES, Product
from hedgetree.services.scenarios.sampling import ForwardCurve, fresh_samples, sample
from hedgetree.services.scenarios.sampling.days import day_class
from hedgetree.services.scenarios.sampling.drawing import Pricing, day_chances
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.scenarios.sampling.process import Course
from support.hedging_cases import END, START, ZONE, drawn, history, model, with_other_future
from support.joint_cases import joint_history, joint_model, joint_sample

QUOTES = {Product.monthly("2024-03", "base"): 150.0, Product.monthly("2024-04", "peak"): 40.0}
FUEL_QUOTES = {Product.monthly("2024-03", "gas"): 60.0, Product.monthly("2024-04", "co2"): 50.0}


def curve_of(fitted, end=END):
    return ForwardCurve(fitted, end, PROFILES if "gas" in fitted.components else POWER)


def test_prices_run_from_the_expected_mean_to_the_realised_one():
    curve, paths = curve_of(joint_model()), joint_sample().part(slice(5))
    for row, delivery in enumerate(curve.deliveries):
        name = delivery.product.component
        first, last = curve.at(paths, np.array([0, delivery.period[-1]]))[row]
        assert np.allclose(first, delivery.mean(joint_model().expected_prices(END, name)))
        assert np.allclose(last, delivery.mean(paths.scenarios.component(name)))


@pytest.mark.parametrize("day", [date(2024, 2, 5), date(2024, 3, 31)], ids=str)
@pytest.mark.parametrize(
    ("source", "quotes"),
    [(model, {}), (model, QUOTES), (joint_model, QUOTES | FUEL_QUOTES)],
    ids=["plain", "quoted", "with fuels"],
)
def test_a_price_is_exactly_the_mean_of_tomorrows_over_every_possible_day(day, source, quotes):
    """Enumerate the days of history that tomorrow can draw, with the chance of each.

    The fuels' factors are independent of that draw and enter linearly, so they take their mean.
    """
    fitted = source().with_quotes(quotes, END) if quotes else source()
    [path] = fresh_samples(fitted, END, 1, seed=4)
    grid, process, index = fitted.days(END), fitted.processes["spot"], (day - START).days
    factor, offset = fitted.shift("spot").over(len(grid.times))
    course, steps = Course(process, grid), grid.steps(index)
    costs = Pricing(fitted, grid).daily("spot", path.factors)[0, grid.day]
    ratio = (path.scenarios.values[:, :, 0] - offset) / factor / costs
    state = course.filter(path.state["start"], ratio)
    chances = day_chances(fitted)[day_class(grid.dates)[index]]
    shocks = (process.shocks - chances @ process.shocks)[chances > 0][:, grid.hour[steps]]
    values = np.repeat(path.scenarios.values, len(shocks), axis=0)
    factors = np.repeat(path.factors, len(shocks), axis=0)
    factors[:, index] = fitted.index.transition[:-1, :-1] @ factors[0, index - 1]
    costs = Pricing(fitted, grid).daily("spot", factors)[:, index, None]
    tomorrow = (state[index] @ course.loadings[:, steps] + shocks) * costs
    values[:, steps, 0] = tomorrow * factor[steps] + offset[steps]
    starts = np.repeat(path.state["start"], len(shocks), axis=0)
    state = {**path.state, "start": starts, "factors": factors}
    fan = replace(path, scenarios=replace(path.scenarios, values=values), state=state)
    for name in {"gas", "co2"} & set(fitted.components):
        fan.scenarios.component(name)[:] = Pricing(fitted, grid).daily(name, factors)[:, grid.day]
    prices = curve_of(fitted).at(fan, np.array([steps.start - 1, steps.stop - 1]))
    assert prices[:, 1].std(axis=1).max() > 0.1
    assert np.allclose(prices[:, 1] @ chances[chances > 0], prices[:, 0, 0], rtol=0, atol=1e-9)


def test_a_fuels_factors_have_the_stated_mean_whatever_the_volatility_and_the_level():
    """Gauss-Hermite quadrature over a day's normal draws, also far above the cap."""
    fuel, (nodes, weights) = joint_model().index.fuels["gas"], hermegauss(6)
    draws = np.array(list(product(nodes, repeat=4))).T[None]
    chances = np.prod(list(product(weights / weights.sum(), repeat=4)), axis=1)
    for state in (fuel.state, fuel.state * [30, 2, 0.1]):
        assert fuel.walk(state, draws)[0] @ chances == pytest.approx(fuel.transition @ state, 1e-10)


@pytest.mark.parametrize(
    ("source", "start"),
    [(joint_model, date(2024, 3, 15)), (model, date(2025, 3, 15))],
    ids=["seen", "unseen"],
)
def test_sampled_price_changes_have_mean_zero_and_cannot_be_predicted(source, start):
    end, count = start + timedelta(47), 3000
    paths, curve = sample(source(start), end, count, seed=5), curve_of(source(start), end)
    steps = np.array([0, 23, 200, 400, 700, paths.scenarios.steps - 1])
    prices = curve.at(paths, steps)[[each.tradable for each in curve.deliveries]]
    changes = np.diff(prices, axis=1)
    past = prices[:, 1:-1] - prices[:, :1]
    for bets in (changes, changes[:, 1:] * np.sign(past)):
        assert np.abs(bets.mean(axis=2) / bets.std(axis=2)).max() < 4 / count**0.5


def test_the_future_does_not_reach_earlier_prices():
    curve, steps = ForwardCurve(model(), END), np.arange(0, 1200, 7)
    ours, theirs = (curve.at(p, steps) for p in (drawn(20), with_other_future(drawn(20), 610)))
    assert np.array_equal(ours[:, steps < 610], theirs[:, steps < 610])
    assert not np.allclose(ours[:, steps > 640], theirs[:, steps > 640])


@pytest.mark.parametrize(
    ("source", "past"), [(model, history), (joint_model, joint_history)], ids=["plain", "fuels"]
)
def test_on_real_prices_the_curve_knows_only_the_days_so_far(source, past):
    curve, steps = curve_of(source()), np.arange(0, 2159, 13)
    real = past().on(source().days(END).times, ZONE)
    other = real * np.where(np.arange(real.shape[1]) < 600, 1, 1.5)
    ours, theirs = (curve.at(observed(source(), END, v), steps)[:, :, 0] for v in (real, other))
    assert np.array_equal(ours[:, steps < 623], theirs[:, steps < 623])
    assert np.all(theirs[:, steps > 623] > ours[:, steps > 623])
