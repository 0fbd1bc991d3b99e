from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from hedgetree.services.simulation.operations import operate, run
from support.hedging_cases import drawn, portfolio, with_other_future

plants = st.builds(
    lambda boiler, **chp: portfolio(chp, boiler={"heat_max": boiler, "cost": 45}),
    boiler=st.sampled_from([0, 30, 200]),
    power_min=st.sampled_from([0, 10, 55]),
    backpressure=st.sampled_from([0, 0.3, 0.9]),
    power_loss=st.sampled_from([0, 0.15]),
    heat_cost=st.sampled_from([12, 60]),
    ramp=st.sampled_from([0, 1, 8]),
)


def most_heat(plant):
    return plant.chp.most_heat + plant.boiler.heat_max


def week():
    return drawn(10, end=date(2024, 2, 10))


def decisions(plant, scenarios):
    """The unit's power and heat, the boiler's heat, and the heat that is missing."""
    parts = [
        [*chp.decisions.values(), boiler.decisions["heat"], boiler.heat_left - entry.flows.heat]
        for _, [_, (chp, _), (boiler, entry)] in run(plant, scenarios)
    ]
    return np.concatenate(parts, axis=-1)


@given(plants)
def test_dispatch_is_feasible(plant):
    chp, scenarios = plant.chp, week().scenarios
    power, heat, boiler, unmet = decisions(plant, scenarios)
    slacks = [
        power - np.maximum(chp.power_min, chp.backpressure * heat),
        chp.power_max - chp.power_loss * heat - power,
        chp.ramp - np.abs(np.diff(power)),
        *(heat, chp.heat_max - heat, boiler, plant.boiler.heat_max - boiler, unmet),
    ]
    assert min(slack.min() for slack in slacks) > -1e-9
    assert np.allclose(heat + boiler + unmet, scenarios.component("heat"))
    if chp.ramp == 8:
        beyond = np.maximum(scenarios.component("heat") - most_heat(plant), 0)
        assert np.mean(unmet > beyond + 1e-9) < 0.01


@given(plants, st.floats(-200, 500), st.floats(0, 1))
def test_without_a_ramp_an_hour_is_dispatched_as_a_linear_program_would(plant, price, share):
    plant = plant.model_copy(update={"chp": plant.chp.model_copy(update={"ramp": None})})
    chp, demand = plant.chp, share * most_heat(plant)
    costs = np.array([chp.power_cost - price, chp.heat_cost, plant.boiler.cost])
    best = linprog(
        costs,
        A_ub=[[-1, chp.backpressure, 0], [1, chp.power_loss, 0]],
        b_ub=[0, chp.power_max],
        A_eq=[[0, 1, 1]],
        b_eq=[demand],
        bounds=[(chp.power_min, None), (0, chp.heat_max), (0, plant.boiler.heat_max)],
    )
    scenarios = week().scenarios
    hour = replace(scenarios, values=np.array([[[price, 0, demand]]]), times=scenarios.times[:1])
    ours = costs @ decisions(plant, hour).ravel()[:3]
    assert ours == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("step", [1, 30, 96, 150])
@pytest.mark.parametrize("ramp", [0.5, 8])
def test_the_future_does_not_reach_earlier_dispatch(step, ramp):
    plant = portfolio({"ramp": ramp})
    ours, theirs = (
        decisions(plant, paths.scenarios) for paths in (week(), with_other_future(week(), step))
    )
    assert np.array_equal(ours[:, :, :step], theirs[:, :, :step])
    assert not np.array_equal(ours, theirs)


def test_heat_beyond_the_plant_is_counted_and_bought_in():
    scenarios = week().scenarios
    small, large = (
        operate(portfolio(without=["chp"], boiler={"heat_max": most, "cost": 45}), scenarios)
        for most in (70, 200)
    )
    beyond = np.maximum(scenarios.component("heat") - 70, 0).sum(axis=1)
    assert beyond.any()
    assert np.allclose(small.unmet_heat, beyond)
    assert np.allclose(small.cash, large.cash)
