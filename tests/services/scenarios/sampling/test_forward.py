from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from hedgetree.services.domain.products import Product
from hedgetree.services.scenarios.sampling import ForwardCurve, fresh_samples, sample
from hedgetree.services.scenarios.sampling.days import day_class
from hedgetree.services.scenarios.sampling.drawing import Pricing, day_chances
from hedgetree.services.scenarios.sampling.process import Course
from support.hedging_cases import END, START, drawn, model, with_other_future

QUOTES = {Product.monthly("2024-03", "base"): 150.0, Product.monthly("2024-04", "peak"): 40.0}


def test_prices_run_from_the_expected_mean_to_the_realised_one():
    curve, spot = ForwardCurve(model(), END), drawn().scenarios.component("spot")
    for row, delivery in enumerate(curve.deliveries):
        first, last = curve.at(drawn(), np.array([0, delivery.period[-1]]))[row]
        assert np.allclose(first, delivery.mean(model().expected_prices(END)))
        assert np.allclose(last, delivery.mean(spot))


@pytest.mark.parametrize("day", [date(2024, 2, 5), date(2024, 3, 31)], ids=str)
@pytest.mark.parametrize("quotes", [{}, QUOTES], ids=["plain", "quoted"])
def test_a_price_is_exactly_the_mean_of_tomorrows_over_every_possible_day(day, quotes):
    """Enumerate the days of history that tomorrow can draw, with the chance of each."""
    fitted = model().with_quotes(quotes, END) if quotes else model()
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
    tomorrow = (state[index] @ course.loadings[:, steps] + shocks) * factors[:, index, :1]
    values[:, steps, 0] = tomorrow * factor[steps] + offset[steps]
    starts = np.repeat(path.state["start"], len(shocks), axis=0)
    state = {**path.state, "start": starts, "factors": factors}
    fan = replace(path, scenarios=replace(path.scenarios, values=values), state=state)
    prices = ForwardCurve(fitted, END).at(fan, np.array([steps.start - 1, steps.stop - 1]))
    assert prices[-1, 1].std() > 0.1
    assert np.allclose(prices[:, 1] @ chances[chances > 0], prices[:, 0, 0], rtol=0, atol=1e-9)


@pytest.mark.parametrize("start", [date(2024, 3, 15), date(2025, 3, 15)], ids=["seen", "unseen"])
def test_sampled_price_changes_have_mean_zero_and_cannot_be_predicted(start):
    end, count = start + timedelta(47), 3000
    paths = sample(model(start), end, count, seed=5)
    steps = np.array([0, 23, 200, 400, 700, paths.scenarios.steps - 1])
    prices = ForwardCurve(model(start), end).at(paths, steps)[2:]
    changes = np.diff(prices, axis=1)
    past = prices[:, 1:-1] - prices[:, :1]
    for bets in (changes, changes[:, 1:] * np.sign(past)):
        assert np.abs(bets.mean(axis=2) / bets.std(axis=2)).max() < 4 / count**0.5


def test_the_future_does_not_reach_earlier_prices():
    curve, steps = ForwardCurve(model(), END), np.arange(0, 1200, 7)
    ours, theirs = (curve.at(p, steps) for p in (drawn(20), with_other_future(drawn(20), 610)))
    assert np.array_equal(ours[:, steps < 610], theirs[:, steps < 610])
    assert not np.allclose(ours[:, steps > 640], theirs[:, steps > 640])
