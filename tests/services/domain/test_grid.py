"""Steps of less than an hour."""

from dataclasses import replace

import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.export import scenario_frame, tree_frame, write_table
from hedgetree.services.policies.comparison import evaluate
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import solve_portfolio
from support.portfolio_cases import market_tree, paths_of, staged_tree, utility

TREE = market_tree(splits=(30, 400))


def split(tree, parts):
    """The tree with each hour as so many equal steps."""
    branchings = np.ones(tree.steps * parts, int)
    widths = np.diff(tree.first_node)
    branchings[parts::parts] = widths[1:] // widths[:-1]
    fine = staged_tree(branchings[1:], None, tree.components)
    hour = tree.first_node[fine.step // parts] + np.arange(fine.size) - fine.first_node[fine.step]
    times = tree.times[0] + np.arange(fine.steps) * np.timedelta64(3600 // parts, "s")
    return replace(fine, probability=tree.probability[hour], values=tree.values[hour], times=times)


@pytest.mark.parametrize(("parts", "measure"), [(4, "avar"), (2, "rho6")])
def test_without_a_ramp_parts_of_hours_change_neither_the_optimum_nor_its_evaluation(
    parts, measure
):
    portfolio, risk = utility(chp={"ramp": None}), RiskSpec(measure=measure, tail=0.3)
    found = []
    for tree in (TREE, split(TREE, parts)):
        solution = solve_portfolio(
            tree, portfolio, risk, held={Product.monthly("2025-01", "peak"): 3}
        )
        trial = evaluate(TreePolicy.of(tree, solution), portfolio, risk, paths_of(tree))
        figures = [solution.objective, trial.strategies["volume"].shortfall]
        found.append([*figures, *trial.volume_hedge.values(), solution.heat_marginal_cost[0]])
    assert found[1] == pytest.approx(found[0], rel=1e-6)


def test_a_ramp_is_per_hour():
    power = solve_portfolio(split(TREE, 2), utility(), RiskSpec()).decisions["chp_power"].values
    assert np.abs(np.diff(power[split(TREE, 2).paths])).max() == pytest.approx(6 / 2)


def test_imported_quarter_hours_solve_evaluate_and_report(workspace, tmp_path):
    tree = split(market_tree(splits=(30,)), 4)
    write_table(tree_frame(tree), tmp_path / "tree.parquet")
    write_table(scenario_frame(paths_of(tree)), tmp_path / "paths.parquet")
    (tmp_path / "town.toml").write_text("sales.power_price = 90")
    workspace.import_portfolio("town", tmp_path / "town.toml", changes=utility().model_dump())
    workspace.import_tree("fine", tmp_path / "tree.parquet")
    workspace.import_scenarios("fine", tmp_path / "paths.parquet")
    run = workspace.solve(tree="fine", portfolio="town", risk="neutral")
    found = workspace.evaluate(run["id"], scenarios="fine")["strategies"]["plan"]["expected_wealth"]
    assert 0.8 * run["expected_wealth"] < found < run["expected_wealth"]
    assert workspace.report(run["id"], out=tmp_path / "report.html")["bytes"] > 0


@pytest.mark.parametrize("minutes", [[0, 15, 45], [0, 45, 90], [0, 120]])
def test_uneven_steps_and_those_that_fit_no_hour_are_refused(minutes):
    times = np.datetime64("2025-01-01", "s") + np.array(minutes, "timedelta64[m]")
    with pytest.raises(InputError, match="even steps of an hour or a part of one"):
        Grid.of(times, "UTC")
