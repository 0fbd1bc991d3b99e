"""The example models, and small ones that use what the examples do not."""

import json

import numpy as np
import pyomo.environ as pyo

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.problem import OwnProblem
from support.shared_data import DATA, ROOT

EXAMPLES = ROOT / "examples" / "models"
NAMES = ["farmer", "financial_planning", "air_conditioners", "hydro"]
NEUTRAL = RiskSpec(measure="neutral")
RISKS = [
    NEUTRAL,
    *(RiskSpec(measure=name, tail=0.3) for name in ("avar", "rho2", "rho4", "rho6")),
    RiskSpec(measure="regret", target=9000),
    RiskSpec(measure="utility", utility=((0, 0), (8000, 16000), (9000, 17000), (9500, 17000))),
]
_OPTIMA = DATA / "smps" / "optima.json"
PUBLISHED = json.loads(_OPTIMA.read_text()) if _OPTIMA.exists() else {}


def published_files(name):
    return [DATA / "smps" / name / PUBLISHED[name][kind] for kind in ("core", "time", "stoch")]


def example_tree(name):
    return read_tree(EXAMPLES / f"{name}.csv")


def example(name, build=None):
    """An example's problem, or another model on its tree."""
    tree = example_tree(name)
    return OwnProblem(tree, compile_model(build or EXAMPLES / f"{name}.py", tree))


def everything_random(model):
    """For the hydro tree: random bounds, ranges, constants, and costs on earlier decisions."""
    today = model.part("today's deal", steps=0)
    today.volume = pyo.Var(bounds=(-3, 8), domain=pyo.Integers)
    today.unused = pyo.Var(bounds=(-9, -2))
    later = model.part("later", steps=[2, 3])
    inflow, price = later.data("inflow"), later.data("price")
    later.sale = pyo.Var(
        bounds=(-inflow / 4, later.data(np.where(model.tree.numbers % 2, 30, np.inf)))
    )
    later.debt = pyo.Var(bounds=(None, 2))
    later.band = pyo.Constraint(expr=(-price, later.sale + inflow * today.volume / 7, 9 + inflow))
    later.ramp = pyo.Constraint(expr=later.sale - later.previous(later.sale, lag=1) <= 11)
    later.floor = pyo.Constraint(expr=later.debt >= later.sale / 3 - price)
    later.cash = pyo.Expression(
        expr=(price - 58) * (later.sale + 3 * today.volume) - later.debt + inflow
    )


def knapsacks(model):
    """Good plans are found at once, and a proof takes hours."""
    random = np.random.default_rng(1)
    sizes = random.integers(1, 1000, (20, 120))
    worth = sizes.mean(axis=0) + 500 * random.random(120)
    part = model.part("load", steps=0)
    part.x = pyo.Var(range(120), domain=pyo.Binary)
    part.fits = pyo.ConstraintList()
    for row in sizes.tolist():
        part.fits.add(sum(size * part.x[k] for k, size in enumerate(row)) <= sum(row) // 2)
    part.cash = pyo.Expression(expr=sum(w * part.x[k] for k, w in enumerate(worth.tolist())))
