"""Each asset's equations serve the optimiser and the simulator alike."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from hedgetree.services import JobError
from hedgetree.services.assets.base import KINDS, Asset, Flows, Name, Number, Output
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.simulation.operations import operate, run
from support.portfolio_cases import EVERY_ASSET, market_tree, paths_of, utility, with_fuel

TREE = with_fuel(market_tree(end=date(2025, 2, 3), splits=(24,)))


def test_the_cases_cover_every_kind_of_asset():
    assert {asset.section for each in EVERY_ASSET for asset in each.assets} == set(KINDS)


@pytest.mark.parametrize("portfolio", EVERY_ASSET)
def test_the_simulators_decisions_are_feasible_for_the_optimiser_and_give_the_same_cash(portfolio):
    problem, paths = PortfolioProblem(TREE, portfolio), paths_of(TREE)
    solution, volume, along = problem.solve(RiskSpec(measure="neutral")), 7.0, {}
    for _, entries in run(portfolio, paths):
        for here, entry in entries:
            for output, values in here.decisions.items():
                size = volume if entry.asset.volume_range else 1.0
                along.setdefault(entry.asset.decision(output), []).append(size * values)
    chosen = {}
    for name, given in solution.decisions.items():
        if name.startswith("volume"):
            chosen[name] = given._replace(values=np.array([volume]))
        elif name in along:
            at_nodes = np.empty(TREE.size)
            at_nodes[TREE.paths] = np.hstack(along[name])
            chosen[name] = given._replace(values=at_nodes[given.nodes])
    replayed = problem.replay(
        RiskSpec(), replace(solution, decisions=problem.nodes.decisions(chosen))
    )
    wealth = operate(portfolio, paths).wealth(dict.fromkeys(portfolio.volume_ranges, volume))
    assert replayed.feasible, replayed.worst
    assert np.allclose(wealth, replayed.wealth[TREE.paths], rtol=1e-9)
    assert Lineage(TREE).probability[TREE.leaves] @ wealth[:, -1] < solution.expected_wealth


@pytest.fixture
def toy():
    """A new kind of asset, and all that it takes."""

    class Generator(Asset):
        section, title = "generators", "Generator"
        outputs = {"power": Output("MW")}

        name: Name
        mw: Number
        cost: Number
        overload: Number = 1.0

        def write(self, here):
            power = here.decide("power", 0, self.mw)
            return Flows(power=power, cash=-self.cost * power)

        def act(self, turn):
            return {"power": self.overload * self.mw * (turn.seen.data("spot") > self.cost)}

    yield Generator
    del KINDS[Generator.section]


def test_a_toy_asset_shows_up_everywhere(toy, filled, tmp_path):
    workspace = filled.workspace
    changes = {"generators": [{"name": "toy", "mw": 10, "cost": -1000}]}
    workspace.import_portfolio("more", filled.folder / "portfolio.toml", changes=changes)
    for without, process in ((2, "tree"), (3, "scenarios")):
        before = workspace.show_run(without)
        after = workspace.solve(**{process: "small"}, portfolio="more")
        evaluated = workspace.evaluate(after["id"], count=200)
        gains = [
            after["expected_wealth"] - before["expected_wealth"],
            evaluated["strategies"]["unhedged"]["expected_wealth"]
            - before["evaluation"]["strategies"]["unhedged"]["expected_wealth"],
        ]
        assert gains == pytest.approx([1007 * 10 * 1100] * 2, rel=0.08)
        hedges = [each["volume_hedge"][0]["position"] for each in (before["evaluation"], evaluated)]
        assert hedges[0] - hedges[1] == pytest.approx(10)
    assert workspace.sql(
        "SELECT min(value), max(value) FROM run_decisions WHERE variable = 'power[toy]'"
    ) == [{"min": 10, "max": 10}]
    workspace.export_run(4, tmp_path / "run.parquet")
    assert set(pl.read_parquet(tmp_path / "run.parquet")["power[toy]"]) == {10}
    workspace.report(5, out=tmp_path / "report.html")
    assert "Generator toy" in (tmp_path / "report.html").read_text()


def test_a_controller_that_breaks_its_assets_limits_gives_no_figure(toy):
    broken = utility(generators=[{"name": "toy", "mw": 10, "cost": 0, "overload": 1.01}])
    with pytest.raises(JobError, match="Generator toy breaks its limit on power"):
        operate(broken, paths_of(TREE))
