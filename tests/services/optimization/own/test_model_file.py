import json
import runpy
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.compiled import Table
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.optimization.own.stored import from_stored, to_stored
from hedgetree.services.optimization.value import model_value
from support.own_models import EXAMPLES, NEUTRAL, RISKS, everything_random, example, example_tree

START = """import numpy as np, pyomo.environ as pyo

def build(model):
    part = model.part("part")
    part.x = pyo.Var(bounds=(0, 1))
"""


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("farmer", -108_390), ("financial_planning", 1.5140846), ("air_conditioners", 62_500)],
)
def test_textbook_optima(name, optimum):
    assert example(name).solve(NEUTRAL).objective == pytest.approx(optimum, rel=1e-7)


def test_the_reservoir_agrees_with_dynamic_programming():
    revenue = runpy.run_path(EXAMPLES / "hydro.py")["revenue_by_dynamic_programming"]
    objective = example("hydro").solve(NEUTRAL).objective
    assert -objective == pytest.approx(revenue(EXAMPLES / "hydro.csv"))


def test_the_farmers_value_of_information_and_of_the_stochastic_solution():
    farmer = example("farmer")
    value = model_value(farmer.model, farmer.lineage.tree)
    assert (value.evpi, value.vss) == pytest.approx((7_015.56, 1_150), abs=0.005)


def farmer_with_cash_times(factor):
    tree = example_tree("farmer")
    compiled = compile_model(EXAMPLES / "farmer.py", tree)
    parts = [
        replace(p, cash=Table(factor * p.cash.constant, p.cash.varying, factor * p.cash.values))
        for p in compiled.parts
    ]
    return OwnProblem(tree, replace(compiled, parts=tuple(parts)))


@pytest.mark.parametrize("factor", [1e-11, 1e-8])
def test_tiny_cash_coefficients_give_the_same_plan(factor):
    usual, tiny = farmer_with_cash_times(1), farmer_with_cash_times(factor)
    form = tomllib.loads((EXAMPLES.parent / "risk" / "rho2.toml").read_text())
    for risk in (*RISKS[:2], RiskSpec(measure="polyhedral", form=form, tail=0.5)):
        assert tiny.solve(risk).objective / factor == pytest.approx(usual.solve(risk).objective)
    value = model_value(tiny.model, tiny.lineage.tree)
    assert (value.evpi / factor, value.vss / factor) == pytest.approx((7_015.56, 1_150), abs=0.005)


def test_the_farmer_plants_the_textbooks_acres():
    decisions = example("farmer").solve(NEUTRAL).decisions
    acres = [decisions[f"acres[{crop}]"].values[0] for crop in ("wheat", "corn", "beets")]
    assert acres == pytest.approx([170, 80, 250])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (START + "    part.y = 1 / 0\n", r"own\.py, line 6: ZeroDivisionError"),
        (START + "    part.y = (\n", r"own\.py, line 6: SyntaxError"),
        (START + "    part.data('rain')\n", r"own\.py, line 6: the component 'rain' is needed"),
        (START + "    model.part('late', 7)\n", "line 6: the part late is to stand at the steps 7"),
        (START + "    raise SystemExit(3)\n", "line 6: SystemExit"),
        (START + "    part.c = pyo.Constraint(rule=lambda p: p.y <= 1)\n", "line 6: Attribute"),
        (START + "    part.c = pyo.Constraint(expr=part.x**2 <= 1)\n", r"part\.c is not linear"),
        (START + "    part.goal = pyo.Objective(expr=part.x)\n", "named cash"),
        (START + "    pyo.value(part.data(np.ones(4)))\n", "line 6: what data.. returns stands"),
        (START + "    max(part.data(np.ones(4)), 0)\n", "line 6: .* compute with NumPy first"),
        (START + "    model.cap = pyo.Constraint(expr=part.x <= 0)\n", "holds only parts"),
        (START + "    part.cap = part.x <= 0\n", r"part\.cap is a bare comparison"),
        (START + "    part.cash = part.x * np.ones(4)\n", "is an array"),
        (START + "    part.previous(part.x, initial=2 * part.x)\n", "a number as initial"),
        ("import absent_package\n", "line 1: ModuleNotFoundError"),
        ("x = 1\n", "no function named build"),
        ("def build(model): pass\n", "has no decision"),
        (None, "no such file"),
    ],
)
def test_faults_in_a_file_are_named(tmp_path, capsys, source, message):
    if source:
        (tmp_path / "own.py").write_text(source)
    with pytest.raises(InputError, match=message):
        compile_model(tmp_path / "own.py", example_tree("farmer"))
    assert capsys.readouterr().out == ""


def test_a_file_may_print_and_import_its_neighbours(tmp_path, capsys):
    (tmp_path / "neighbouring_prices.py").write_text("PRICE = 4\n")
    (tmp_path / "own.py").write_text(
        f"from neighbouring_prices import PRICE\n{START}"
        "    print('hello')\n    part.cash = pyo.Expression(expr=PRICE * part.x)\n"
    )
    assert example("farmer", tmp_path / "own.py").solve(NEUTRAL).objective == pytest.approx(-8)
    assert capsys.readouterr().out == ""


def test_a_model_without_cash_gets_a_notice(tmp_path, caplog):
    (tmp_path / "own.py").write_text(START)
    compile_model(tmp_path / "own.py", example_tree("farmer"))
    assert "no part has an expression named cash" in caplog.text


def test_what_has_no_effect_gets_a_notice(tmp_path, caplog):
    (tmp_path / "own.py").write_text(
        f"{START}    part.sales = pyo.Expression(expr=3 * part.x)\n    part.cash = 2 * part.sales\n"
        "    part.cost = pyo.Expression(expr=part.x)\n    model.part('late', slice(7, None))\n"
    )
    compile_model(tmp_path / "own.py", example_tree("farmer"))
    assert "part.cost is in no constraint" in caplog.text
    assert "late stands at no step" in caplog.text
    assert "part.sales" not in caplog.text


@pytest.mark.parametrize("risk", RISKS, ids=lambda risk: risk.measure)
def test_the_stored_form_replays_a_solution(risk):
    tree = example_tree("hydro")
    compiled = compile_model(everything_random, tree)
    description, arrays = to_stored(compiled)
    loaded = from_stored(json.loads(json.dumps(description, allow_nan=False)), arrays)
    solution = OwnProblem(tree, compiled).solve(risk)
    replay = OwnProblem(tree, loaded).replay(risk, solution)
    assert replay.feasible
    assert replay.objective == solution.objective == OwnProblem(tree, loaded).solve(risk).objective


def test_the_first_stored_format_stays_readable():
    """x ≤ 2 + the previous x, which starts at 1; each unit earns 1, 2, 3 or 4."""
    part = {
        "name": "p",
        "variables": ["x"],
        "constraints": ["c"],
        "references": ["p"],
        "integers": [4, 1, 2, 2, 1, 1, 0, 0, 0, 0, 0, 1],
        "floats": [1, 1, 0, 1, 0, 1, 0, 1, 0, 2, 0, 3, 4],
    }
    arrays = {
        "integers": np.array([0, 1, 2, 3, 0, 0, 0, 0, 1, 0, 1, 0]),
        "floats": np.array([1, 0, np.inf, -np.inf, 2, 1, -1, 0, 0, 0, 1, 2, 3, 4]),
    }
    model = from_stored({"format": 1, "unit": 1.0, "parts": [part]}, arrays)
    assert OwnProblem(example_tree("farmer"), model).solve(NEUTRAL).objective == pytest.approx(-18)
    with pytest.raises(InputError, match="upgrade hedgetree"):
        from_stored({"format": 3}, arrays)
