import json

import numpy as np
import pyomo.environ as pyo
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.optimization.compiled import TABLES
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.placing import Fan, placed
from hedgetree.services.optimization.own.stored import from_stored, to_stored
from support.lattice_cases import markov_chain, scenario_set, tree_of
from support.own_models import EXAMPLES, everything_random, example_tree


def every_operation(model):
    today, part = model.part("today", 0), model.part("part", slice(1, None))
    price, first = part.data("price"), today.data("demand")
    part.x = pyo.Var(bounds=(-abs(price), None))
    part.cap = pyo.Constraint(expr=part.x <= pyo.Expr_if(pyo.inequality(10, price, 20), 9, 7))
    late = part.previous(price, lag=2) + part.previous(part.previous(price), initial=3) / first
    part.c = pyo.Constraint(expr=(-pyo.log(price), pyo.exp(late / 50) * part.x, price**2))
    part.gain = pyo.Expression(expr=pyo.Expr_if(price < first, part.x, pyo.atan(price)))
    part.cash = part.gain - part.data([1, np.pi, 3, 4], by_step=True) * part.x


def test_stored_formulas_give_on_other_data_what_compiling_there_gives():
    one, other = (tree_of(markov_chain(np.random.default_rng(seed), 4, 3)) for seed in (0, 1))
    description, arrays = to_stored(compile_model(every_operation, one))
    found = placed(from_stored(json.loads(json.dumps(description, allow_nan=False)), arrays), other)
    direct = compile_model(every_operation, other)
    assert to_stored(direct)[0] == description
    for own, theirs in zip(
        found.parts + found.expressions, direct.parts + direct.expressions, strict=True
    ):
        for name in TABLES:
            assert np.array_equal(getattr(own, name).expanded(), getattr(theirs, name).expanded())


def test_data_on_which_a_formula_has_no_value_are_named():
    good = scenario_set(price=np.full((2, 4), 5), demand=np.ones((2, 4)))
    model = compile_model(every_operation, Fan.of(good))
    good.values[1, 2, 0] = -1
    with pytest.raises(InputError, match=r"no finite value at step 2 \(scenario 1\)"):
        placed(model, Fan.of(good))


def test_a_model_that_looks_at_the_nodes_is_not_portable():
    tree = example_tree("hydro")
    assert not compile_model(everything_random, tree).is_portable
    with pytest.raises(InputError, match=r"line \d+: model.tree.numbers holds for one tree"):
        compile_model(everything_random, tree, must_be_portable=True)


def test_a_balance_without_its_first_row_gets_a_notice_and_a_ramp_does_not(caplog):
    def build(model):
        lake = model.part("lake")
        lake.level, lake.release = pyo.Var(bounds=(0, 80)), pyo.Var(bounds=(0, 9))
        lake.balance = pyo.Constraint(expr=lake.level <= lake.previous(lake.level) - lake.release)
        lake.ramp = pyo.Constraint(expr=lake.release - lake.previous(lake.release) <= 2)
        lake.cash = lake.release + 0

    compile_model(EXAMPLES / "financial_planning.py", example_tree("financial_planning"))
    compile_model(build, example_tree("hydro"))
    [notice] = caplog.messages
    assert "lake.balance is left out at step 0" in notice
