from dataclasses import replace
from datetime import date

import numpy as np
import pyomo.core as pyo
import pytest

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.blocks import Model
from hedgetree.services.optimization.value import model_value
from hedgetree.services.policies.tree.problem import PortfolioProblem, solve_portfolio
from hedgetree.services.policies.tree.value import portfolio_value
from support.portfolio_cases import farmer, market_tree, staged_tree, utility

NEUTRAL = RiskSpec(measure="neutral")


def test_the_farmers_known_values():
    model = farmer()
    value = model_value(model.compile(), model.tree)
    found = value.recourse, value.evpi, value.vss, value.expected_value_solution
    assert found == pytest.approx((-108_390, 7_015.56, 1_150, -107_240), abs=0.01)


def test_no_vss_where_the_mean_plan_cannot_meet_demand(caplog):
    model = Model(staged_tree([2], [0, 1, 3]))
    build, run = model.part("build", 0), model.part("run", 1)
    build.size = pyo.Var(within=pyo.NonNegativeIntegers)
    build.cash = -build.size
    run.enough = pyo.Constraint(expr=build.size >= run.data("x"))
    value = model_value(model.compile(), model.tree)
    assert (value.recourse, value.wait_and_see, value.vss) == (3, 2, None)
    assert "no VSS" in caplog.text


def test_a_portfolios_wait_and_see_is_the_mean_of_its_paths_optima():
    tree, portfolio = market_tree(end=date(2025, 2, 3), splits=(5, 40)), utility()
    chain = market_tree(end=date(2025, 2, 3), splits=())
    alone = [
        solve_portfolio(replace(chain, values=tree.values[path]), portfolio, NEUTRAL).objective
        for path in tree.paths
    ]
    value = portfolio_value(PortfolioProblem(tree, portfolio))
    assert value.wait_and_see == pytest.approx(np.dot(tree.probability[tree.leaves], alone))
    assert value.wait_and_see < value.recourse <= value.expected_value_solution


def test_without_uncertainty_information_is_worthless():
    value = portfolio_value(PortfolioProblem(market_tree(splits=()), utility()))
    assert (value.evpi, value.vss) == pytest.approx((0, 0), abs=1e-4)
