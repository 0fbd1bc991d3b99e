from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.solution import FEASIBILITY
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver
from support.own_models import NEUTRAL, example


def plants(fixed, running, demand, big):
    """Columns: whether each plant is built, what it makes, and what is bought in at 50."""
    count = len(fixed)
    program = LinearProgram.empty().with_columns("on", count, 0, 1, fixed, integer=True)
    program = program.with_columns("x", count, 0, cost=running).with_columns(
        "buy", 2, 0, cost=[50, -1]
    )
    program = program.with_rows("link", np.hstack([-big * np.eye(count), np.eye(count)]), upper=0)
    meet = np.array([[0] * count + [1] * count + [1, -1]], float)
    return program.with_rows("meet", meet, demand, demand)


@pytest.mark.parametrize("big", [1e3, 1e7, 1e9, 1e12])
def test_a_large_coefficient_gives_the_true_optimum_or_names_its_row(big):
    random = np.random.default_rng(0)
    for _ in range(6):
        fixed, running = random.uniform(50, 200, 3), random.uniform(5, 20, 3)
        demand = random.uniform(1, 9)
        best = min(
            fixed @ on + demand * min([50, *running[np.array(on) > 0]])
            for on in product([0, 1], repeat=3)
        )
        try:
            found = Solver().solve(plants(fixed, running, demand, big)).objective
        except SolveError as error:
            assert big > 1e9 and "breaks link" in str(error)  # noqa: PT017, PT018
        else:
            assert found == pytest.approx(best)


def test_the_other_variables_are_solved_again_on_a_tree():
    def build(model):
        today, later = model.part("today", steps=0), model.part("later", steps=1)
        today.on = pyo.Var(range(2), domain=pyo.Binary)
        today.x = pyo.Var(range(2), bounds=(0, None))
        today.link = pyo.Constraint(range(2), rule=lambda p, k: p.x[k] <= 1e7 * p.on[k])
        today.lake = pyo.Var(bounds=(5e8, 6e8))
        later.buy, later.sell = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        need = later.data(np.array([1.0, 2.0, 3.0]))
        later.meet = pyo.Constraint(expr=sum(today.x.values()) + later.buy - later.sell == need)
        today.cash = pyo.Expression(expr=sum(-110 * today.on[k] - 9 * today.x[k] for k in (0, 1)))
        later.cash = pyo.Expression(expr=later.sell - 50 * later.buy)

    assert example("farmer", build).solve(NEUTRAL).objective == pytest.approx(100)


def test_each_row_is_checked_on_its_own_scale():
    program = plants(np.ones(1), np.ones(1), 3, 1e9).with_columns("lake", 1, upper=5e8)
    assert program.worst_violation(np.array([0, 3, 0, 0, 5e8])) == (3, "link[0]")
    assert program.worst_violation(np.array([1, 3, 0, 0, 5e8 + 0.01]))[0] < FEASIBILITY


@pytest.mark.parametrize(("total", "reason"), [(50, "infeasible"), (31, "unbounded")])
def test_a_model_is_unbounded_only_if_it_has_a_plan(total, reason):
    program = LinearProgram.empty().with_columns("x", 6, 0, 1, integer=True)
    program = program.with_rows("sum", np.array([[6.0, 10, 15, 23, 37, 41]]), total, total)
    with pytest.raises(SolveError) as caught:
        Solver().solve(program.with_columns("gift", 1, 0, cost=-1))
    assert caught.value.reason == reason


@pytest.mark.parametrize("gap", [-0.1, 1, 5, float("nan")])
def test_a_gap_is_a_fraction(gap):
    with pytest.raises(InputError, match=r"0\.01 for 1 %"):
        SolverOptions(gap=gap)
