import tomllib
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.solution import NodeValues, Reading
from hedgetree.services.optimization.lattice import solving, stopping
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.own import readings
from support.lattice_cases import (
    beside_the_tree,
    demands,
    inventory,
    markov_chain,
    on_lattice,
    reservoir,
    scenario_set,
)
from support.own_models import EXAMPLES, NEUTRAL, example_tree

AVAR = RiskSpec(measure="avar", tail=0.3)


def objections(problem, risk, solution):
    whole = problem.whole
    values = whole.assembly.values(solution.decisions)
    wrong = readings.unsupported(whole.assembly, whole.lineage, values, solution.readings)
    return [*problem.disproved(risk, solution)[0], *wrong]


def check_against_the_tree(seed, chosen):
    for best, found, problem, risk in beside_the_tree(seed, chosen, steps=4):
        assert found.facts["lattice"]["ending"] == "exact"
        assert (found.objective, found.facts["bound"]) == pytest.approx((best, best), 1e-6, 1e-7)
        assert not objections(problem, risk, found)


@pytest.mark.parametrize("seed", range(8))
def test_on_a_markov_chain_bound_and_objective_are_the_trees_optimum(seed):
    """Each functional meets two of the models. `benchmarks/lattice.py` tries many more."""
    check_against_the_tree(seed, slice(seed % 4, None, 4))


def test_large_steps_go_to_highs_with_the_same_result(monkeypatch):
    monkeypatch.setattr(solving, "SMALL", 0)
    check_against_the_tree(2, slice(3, 5))


def test_financial_planning_has_its_textbook_optimum_though_nothing_bounds_the_holdings():
    tree = example_tree("financial_planning")
    paths = {name: tree.component(name)[tree.paths] for name in tree.components}
    found = on_lattice(EXAMPLES / "financial_planning.py", scenario_set(**paths)).solve(NEUTRAL)
    assert (found.objective, found.facts["bound"]) == pytest.approx((1.5140846, 1.5140846))


@pytest.mark.parametrize("size", [1e7, 1e8])
def test_a_fund_of_billions_keeps_its_bounds_of_zero(size):
    def planning(model):
        fund, end = model.part("fund", slice(0, -1)), model.part("end", -1)
        fund.held = pyo.Var(["stocks", "bonds"], bounds=(0, None))
        later, total = model.part("later", slice(1, -1)), sum(fund.held.values())
        model.part("start", 0).paid = pyo.Constraint(expr=total == 55 * size)
        before = later.previous(fund.held)
        later.kept = pyo.Constraint(expr=total == sum(later.data(k) * before[k] for k in fund.held))
        end.over, end.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        worth = sum(end.data(k) * fund.held[k] for k in fund.held)
        end.goal = pyo.Constraint(expr=worth - end.over + end.short == 80 * size)
        end.cash = pyo.Expression(expr=end.over - 4 * end.short)

    tree = example_tree("financial_planning")
    paths = {name: tree.component(name)[tree.paths] for name in tree.components}
    found = on_lattice(planning, scenario_set(**paths)).solve(NEUTRAL)
    assert found.objective == pytest.approx(1.5140846 * size)


def test_a_marginal_value_is_what_one_more_unit_earns():
    lake, prices = reservoir(), markov_chain(np.random.default_rng(0), 4, 3)

    def topped_up(model, extra):
        part = model.part("lake")
        part.level, part.release = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, lake.TURBINE))
        gift = part.data(extra * (np.arange(4) == 1), by_step=True)
        water = part.previous(part.level, initial=13) + gift
        part.balance = pyo.Constraint(expr=part.level == water - part.release)
        part.cash = pyo.Expression(expr=part.data("price") * part.release)

    plain, more = (
        on_lattice(lambda m, e=e: topped_up(m, e), prices).solve(NEUTRAL) for e in (0, 0.01)
    )
    today = plain.facts["lattice"]["marginal_values"]["level"]
    assert today == pytest.approx((plain.objective - more.objective) / 0.01)
    nodes, duals = plain.readings[Reading("dual", "balance")]
    assert prices.probabilities @ duals[nodes // prices.count == 1] == pytest.approx(today)


@pytest.fixture(scope="module")
def tight():
    problem = on_lattice(inventory(), demands(150, 0))
    return problem, problem.solve(AVAR, states=6)


def test_states_that_lead_any_scenario_into_infeasibility_are_cut_off(tight):
    """The means of the states would need less stock than their largest demands do."""
    problem, found = tight
    demand = problem.scenarios.component("demand")
    stock = found.decisions["stock"].values.reshape(6, -1)
    assert np.median(stock[4]) == pytest.approx(demand[:, 5].max() - 12)
    assert found.objective == pytest.approx(found.facts["bound"], rel=0.05)
    assert not objections(problem, AVAR, found)


@pytest.mark.parametrize("is_value", [True, False])
@pytest.mark.parametrize("change", [0.5, -0.5])
def test_a_cut_that_is_too_high_or_too_low_is_named(tight, is_value, change):
    problem, found = tight
    cuts = list(found.policy.cuts)
    k = np.flatnonzero((cuts[4].source < 0) == is_value)[-1]
    cuts[4] = replace(
        cuts[4], intercept=cuts[4].intercept + change * (np.arange(len(cuts[4])) == k)
    )
    wrong = replace(found, policy=replace(found.policy, cuts=cuts))
    assert problem.disproved(AVAR, wrong)[0][0].startswith(f"cut {k} at step 4 ")


def test_feasible_decisions_that_the_cuts_would_not_take_are_named(tight):
    problem, found = tight
    more = {name: each.values.copy() for name, each in found.decisions.items()}
    node = 5 * 150 + more["made"][5 * 150 :].argmin()
    more["made"][node] += 1
    more["stock"][node] += 1
    wrong = replace(found, decisions={n: NodeValues(np.arange(900), v) for n, v in more.items()})
    [finding] = problem.disproved(AVAR, wrong)[0]
    assert f"step 5 (scenario {node - 750}) are not the best" in finding


def test_what_no_policy_can_meet_is_named():
    with pytest.raises(SolveError, match=r"infeasible at step 0.*shop.balance at step \d") as error:
        on_lattice(inventory(most=9), demands(150, 0)).solve(NEUTRAL)
    assert error.value.reason == "infeasible"


def test_a_gain_without_end_is_named():
    def speculating(model):
        fund = model.part("fund")
        fund.held = pyo.Var(bounds=(0, None))
        sold = fund.previous(fund.held, initial=0)
        fund.cash = pyo.Expression(expr=fund.data("price") * (sold - fund.held))

    with pytest.raises(SolveError, match=r"unbounded.*fund.held"):
        on_lattice(speculating, scenario_set(price=[[1, 2], [1, 3]])).solve(NEUTRAL)


def test_a_carried_amount_far_beyond_the_models_numbers_is_reached():
    def growing(model):
        fund = model.part("fund")
        fund.held = pyo.Var(bounds=(0, None))
        fund.grows = pyo.Constraint(
            expr=fund.held <= fund.data("rate") * fund.previous(fund.held, 1)
        )
        model.part("end", -1).cash = pyo.Expression(expr=fund.held)

    found = on_lattice(growing, scenario_set(rate=[[30, 30, 30, 10], [30, 30, 30, 20]])).solve(
        NEUTRAL
    )
    assert found.expected_wealth == pytest.approx(30**3 * 15)


def test_the_search_says_how_it_ended(monkeypatch):
    problem = on_lattice(inventory(penalty=30), demands(60, 0, steps=8))
    with pytest.raises(SolveError, match="no policy was found within the time limit"):
        problem.solve(AVAR, options=SolverOptions(time_limit=1e-9))
    rough = problem.solve(AVAR, options=SolverOptions(gap=0.5))
    assert (rough.facts["lattice"]["ending"], rough.unfinished[0]) == ("gap", "gap")
    assert problem.solve(NEUTRAL).unfinished is None
    with monkeypatch.context() as patch:
        patch.setattr(stopping.Rule, "_wanted", lambda *_: 1e6)
        patch.setattr(stopping.Rule, "gap", 1e7)
        assert "the search stalled about" in problem.solve(NEUTRAL).unfinished[1]
    clock = iter(range(100))
    monkeypatch.setattr(
        stopping, "time", type("Clock", (), {"monotonic": lambda: next(clock) // 12 * 1e12})
    )
    assert problem.solve(AVAR, options=SolverOptions(time_limit=60)).unfinished[0] == "time_limit"


def test_a_form_that_weighs_the_past_by_its_age_is_refused():
    text = (EXAMPLES.parent / "risk" / "rho4.toml").read_text()
    form = tomllib.loads(text.replace('past]" = "1 / J"', 'past]" = "0.9 ** tau / J"'))
    with pytest.raises(InputError, match=r"cannot carry .* level\[past\].*--tree"):
        on_lattice(inventory(), demands(9, 0)).check(RiskSpec(measure="polyhedral", form=form), 10)
