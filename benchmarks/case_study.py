"""The paper's case study on the real history: the tables in docs/case-study.md.

`python -m benchmarks.case_study [STUDY ...]` runs examples/germany/case-study.toml in a scratch
store, and prints them as Markdown. It uses only what users have: `Workspace` and the SQL views.

Traded is the expected volume bought and sold before delivery. Stock is the expected gross value of
the positions on a trading day. A contract's cell is its gain over spot and futures alone, in
expected final wealth and in the mean of its worst 5 %; where nothing is signed, a gain is noise.
"""

import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from time import process_time
from typing import Any

from benchmarks.measure import ROOT
from benchmarks.scratch import scratch_home
from benchmarks.studies import Table, chosen, show
from hedgetree.services import Workspace

Run = dict[str, Any]

PLAN = ROOT / "examples/germany/case-study.toml"
NAME = "case-study"
COSTS = ("normal", "high")
LABELS = {"neutral": "neutral", "avar": "AVaR", "rho2": "ρ2", "rho4": "ρ4", "rho6": "ρ6"}
TRIES = 3
SMALL_SET = {"start": "2024-01-01", "end": "2024-03-01", "count": 100}
TOLERANCES_BY_SEED = {1: (1, 0.8, 0.6, 0.4, 0.2, 0.1, 0), 2: (0,), 3: (0,)}
CONTRACT_PRICES, CONTRACT_MW, FLEXIBILITY = (51, 55, 59), 40, 0.2

SPREAD = """
    WITH hour AS (
        SELECT step, max(wealth) - min(wealth) AS spread, min(wealth) AS lowest
        FROM run_nodes WHERE run = {run} GROUP BY step)
    SELECT (SELECT spread FROM hour ORDER BY step DESC LIMIT 1) AS final,
           max(spread) AS widest, min(lowest) AS lowest
    FROM hour"""

TRADING = """
    WITH clock AS (
        SELECT DISTINCT time, time AT TIME ZONE 'Europe/Berlin' AS local
        FROM tree_nodes JOIN runs USING (tree) WHERE run = {run} AND version = tree_version),
    delivery AS (
        SELECT to_char(local, 'YYYY-MM') AS month, profile, count(*) AS hours, min(time) AS first
        FROM clock, unnest(ARRAY['base', 'peak']) AS profile
        WHERE profile = 'base'
           OR extract(isodow FROM local) <= 5 AND extract(hour FROM local) BETWEEN 8 AND 19
        GROUP BY 1, 2),
    mark AS (
        SELECT sum(probability * hours * abs(trade)) FILTER (WHERE time <= first) AS traded,
               sum(probability * hours * abs(position * price)) AS stock
        FROM run_futures JOIN delivery USING (month, profile) WHERE run = {run} GROUP BY step)
    SELECT coalesce(sum(traded), 0) AS traded, coalesce(max(stock), 0) AS stock FROM mark"""

MEANS = f"""
    SELECT component, in_tree.total / hours AS tree, in_sample.total / hours AS sample
    FROM (SELECT component, sum(probability * value) AS total, max(step) + 1 AS hours
          FROM tree_values JOIN tree_nodes USING (tree, version, node)
          WHERE tree = '{NAME}' GROUP BY 1) AS in_tree
    JOIN (SELECT component, sum(probability * value) AS total
          FROM scenario_values WHERE scenarios = '{NAME}' GROUP BY 1) AS in_sample USING (component)
    ORDER BY 1 DESC"""


@dataclass(frozen=True)
class Case:
    """The store that holds the plan's results, and its runs by fuel costs and functional: those of
    the paper's program, and those on the tree's `members`."""

    workspace: Workspace
    runs: dict[tuple[str, str], Run]
    members: dict[tuple[str, str], Run]

    @classmethod
    def planned(cls, workspace: Workspace) -> "Case":
        case = cls(workspace, {}, {})
        for run in workspace.plan(PLAN)["runs"]:
            key = run["portfolio"].removeprefix(f"{NAME}-"), run["risk_measure"]
            (case.members if run["method"] == "members" else case.runs)[key] = run
        return case

    def figures(self, query: str, run: Run) -> dict[str, float]:
        [row] = self.workspace.sql(query.format(run=run["id"]))
        return row

    def evaluated(self, run: Run) -> dict[str, Any]:
        return self.workspace.evaluate(run["id"])["strategies"]


def means(case: Case) -> Table:
    yield ["Yearly mean", "Scenarios", "Tree"]
    for row in case.workspace.sql(MEANS):
        yield [row["component"], number(row["sample"]), number(row["tree"])]


def tree(case: Case) -> Table:
    yield [
        *("Fuel", "Objective", "Expected final wealth", "Given up, EUR", "Final spread"),
        *("Widest spread", "Lowest wealth", "Futures traded, GWh", "Largest stock"),
    ]
    for (costs, risk), run in case.runs.items():
        neutral = case.runs[costs, "neutral"]["expected_wealth"]
        given_up = neutral - run["expected_wealth"]
        spread, trading = case.figures(SPREAD, run), case.figures(TRADING, run)
        yield [
            *(costs, LABELS[risk], millions(run["expected_wealth"])),
            f"{number(given_up, 0)} ({number(100 * given_up / abs(neutral), 1)} %)",
            *(millions(spread[key]) for key in ("final", "widest", "lowest")),
            *(number(trading["traded"] / 1e3, 0), millions(trading["stock"], 0)),
        ]


def fresh(case: Case) -> Table:
    yield [
        *("Fuel", "Objective", "Expected final wealth", "Shortfall in the tree"),
        *("Shortfall, fresh (95 % interval)", "Lowest cash, fresh"),
    ]
    for costs in COSTS:
        runs = {label: case.runs[costs, risk] for risk, label in LABELS.items()}
        rows = [
            (label, millions(run["shortfall"]), run["evaluation"]["strategies"]["plan"])
            for label, run in runs.items()
        ]
        rows.append(("volume hedge", "", runs["neutral"]["evaluation"]["strategies"]["volume"]))
        for label, own, outcome in rows:
            interval = " to ".join(millions(end, 1) for end in outcome["interval"])
            yield [
                *(costs, label, millions(outcome["expected_wealth"]), own),
                f"{millions(outcome['shortfall'], 1)} ({interval})",
                millions(outcome["lowest_cash"], 1),
            ]


def members(case: Case) -> Table:
    yield [
        *("Fuel", "Objective", "Given up, EUR", "Shortfall, own", "Shortfall, fresh"),
        *("Lowest cash", "Its ρ", "The volume hedge's", "No hedge's", "Traded, GWh", "Stock"),
    ]
    for (costs, risk), run in case.members.items():
        fresh, trading = run["evaluation"]["strategies"], case.figures(TRADING, run)
        plan = fresh["plan"]
        yield [
            *(costs, LABELS[risk]),
            number(fresh["unhedged"]["expected_wealth"] - plan["expected_wealth"], 0),
            *(millions(x, 1) for x in (run["shortfall"], plan["shortfall"], plan["lowest_cash"])),
            *(millions(fresh[name]["risk"], 1) for name in ("plan", "volume", "unhedged")),
            *(number(trading["traded"] / 1e3, 0), millions(trading["stock"], 0)),
        ]


def seconds(case: Case) -> Table:
    """Each objective is solved alone, since the runs of a plan share their neutral dispatch."""

    def solve(costs: str, risk: str) -> dict[str, float]:
        start = process_time()
        run = case.workspace.solve(tree=NAME, portfolio=f"{NAME}-{costs}", risk=risk)
        return {"solving": run["seconds"]["solve"], "whole run, CPU": process_time() - start}

    yield ["Fuel", "Time", *LABELS.values()]
    for costs in COSTS:
        tries = [[solve(costs, risk) for risk in LABELS] for _ in range(TRIES)]
        for clock in tries[0][0]:
            best = [min(each[clock] for each in column) for column in zip(*tries, strict=True)]
            yield [costs, clock, f"{best[0]:.1f} s", *(f"{s / best[0]:.1f}×" for s in best[1:])]


def convergence(case: Case) -> Table:
    history = {role: f"{NAME}-{role}" for role in ("spot", "load", "heat")}
    yield ["Seed", "Tolerance", "Leaves", "Nodes", "Neutral", "AVaR", "ρ2", "AVaR plan, fresh"]
    for seed, tolerances in TOLERANCES_BY_SEED.items():
        case.workspace.sample_scenarios("small", **history, **SMALL_SET, seed=seed)
        for tolerance in tolerances:
            built = case.workspace.build_tree("small", scenarios="small", tolerance=tolerance)
            neutral, avar, rho2 = (
                case.workspace.solve(tree="small", portfolio=f"{NAME}-normal", risk=risk)
                for risk in ("neutral", "avar", "rho2")
            )
            outcomes = (neutral, avar, rho2, case.evaluated(avar)["plan"])
            yield [
                *(str(seed), str(tolerance), str(built["leaves"]), number(built["nodes"], 0)),
                *(number(outcome["objective"] / 1e3, 0) for outcome in outcomes),
            ]


def contracts(case: Case) -> Table:
    workspace, alone = case.workspace, case.runs["normal", "avar"]
    normal = tomllib.loads(PLAN.read_text())["portfolios"]["normal"]
    without = alone["evaluation"]["strategies"]
    yield ["Contract", "EUR/MWh", "Signed, MW", "In the tree", "Fresh", "Fresh, volume hedge"]
    for kind, flexibility in {"fixed": 0, "flexible": FLEXIBILITY}.items():
        for price in CONTRACT_PRICES:
            offer = {"name": kind, "price": price, "max_mw": CONTRACT_MW}
            changes = normal["changes"] | {"contracts": [offer | {"flexibility": flexibility}]}
            workspace.import_portfolio("offer", PLAN.parent / normal["file"], changes=changes)
            run = workspace.solve(tree=NAME, portfolio="offer", risk="avar")
            outcomes = case.evaluated(run)
            yield [
                *(kind, str(price), number(run["decisions"][f"volume[{kind}]"], 0)),
                gains(run, alone),
                *(gains(outcomes[strategy], without[strategy]) for strategy in ("plan", "volume")),
            ]


def gains(outcome: Run, before: Run) -> str:
    """The rise in expected final wealth, and in the mean of its worst tail."""
    wealth = outcome["expected_wealth"] - before["expected_wealth"]
    return f"{millions(wealth)} / {millions(wealth - outcome['shortfall'] + before['shortfall'])}"


def number(value: float, decimals: int = 2) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def millions(amount: float, decimals: int = 2) -> str:
    return number(amount / 1e6, decimals)


STUDIES: dict[str, Callable[[Case], Table]] = {
    study.__name__: study
    for study in (means, tree, fresh, members, seconds, convergence, contracts)
}


def main(names: Collection[str]) -> None:
    with scratch_home() as home, Workspace(home=home) as workspace:
        case = Case.planned(workspace)
        for name in names:
            show(name, STUDIES[name](case))


if __name__ == "__main__":
    main(chosen(STUDIES))
