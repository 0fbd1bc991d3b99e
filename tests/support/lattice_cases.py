"""Small Markov chains as scenarios and as trees, and random models for them."""

import runpy
import tomllib
from itertools import product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.lattice.problem import LatticeProblem
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.placing import Fan
from hedgetree.services.optimization.own.problem import OwnProblem
from support.own_models import EXAMPLES


def scenario_set(chances=None, **components):
    values = np.stack([np.asarray(each, float) for each in components.values()], axis=2)
    chances = np.full(len(values), 1 / len(values)) if chances is None else chances
    return ScenarioSet(values, chances, tuple(map(str, range(len(values)))), tuple(components))


def on_lattice(build, scenarios):
    fan = Fan.of(scenarios)
    return LatticeProblem(compile_model(build, fan, must_be_portable=True), fan)


def markov_chain(random, steps, states):
    """All its paths. Some moves are impossible, and the model reads no `regime`."""
    moves = random.random((steps, states, states)) * (random.random((steps, states, states)) > 0.2)
    moves[:, :, 0] += 0.1
    moves /= moves.sum(axis=2, keepdims=True)
    paths = np.array([(0, *rest) for rest in product(range(states), repeat=steps - 1)])
    chances = moves[np.arange(steps - 1), paths[:, :-1], paths[:, 1:]].prod(axis=1)
    paths, at = paths[chances > 0], np.arange(steps)
    ranges = {"price": (5, 30), "demand": (2, 9), "growth": (0.8, 1.3)}
    values = {n: random.uniform(*ends, (steps, states))[at, paths] for n, ends in ranges.items()}
    return scenario_set(chances[chances > 0], **values, regime=paths)


def tree_of(scenarios):
    """Paths share a node for as long as they agree."""
    nodes, parent, step, chances, values = {}, [], [], [], []
    for t, (path, chance) in product(
        range(scenarios.steps), list(zip(scenarios.values, scenarios.probabilities, strict=True))
    ):
        if (key := path[: t + 1].tobytes()) not in nodes:
            nodes[key] = len(nodes)
            for held, value in zip(
                (parent, step, chances, values),
                (nodes.get(path[:t].tobytes(), -1), t, 0.0, path[t]),
                strict=True,
            ):
                held.append(value)
        chances[nodes[key]] += chance
    arrays = map(np.array, (parent, step, chances, values))
    return ScenarioTree(*arrays, scenarios.components, np.arange(len(nodes)))


def random_model(seed):
    """A store with a lead time and no sure recourse; perhaps with a contract and a fund."""

    def build(model):
        random = np.random.default_rng(seed)
        has = dict(
            zip(
                ("lost", "contract", "fund", "memory", "audit"), random.random(5) < 0.5, strict=True
            )
        )
        shop = model.part("shop")
        price, demand = shop.data("price"), shop.data("demand")
        shop.stock = pyo.Var(bounds=(0, None if random.random() < 0.5 else 30))
        shop.order = pyo.Var(bounds=(0, 6 + demand / 2))
        shop.sold = pyo.Var(bounds=(0, 4))
        shop.lost = pyo.Var(bounds=(0, None if has["lost"] else 0))
        lead = int(random.integers(3))
        come = shop.previous(shop.order, initial=5, lag=lead) if lead else shop.order
        if has["contract"]:
            today = model.part("today", steps=0)
            today.volume = pyo.Var(bounds=(0, None))
            today.cash = pyo.Expression(expr=-random.uniform(40, 80) * today.volume)
            come = come + today.volume
        kept = shop.data("growth") * shop.previous(shop.stock, initial=random.uniform(8, 14))
        shop.balance = pyo.Constraint(
            expr=shop.stock <= kept + come + shop.lost - demand - shop.sold
        )
        paid = shop.previous(price, lag=1) if has["memory"] else price
        season = shop.data(random.uniform(0.8, 1.2, model.tree.steps), by_step=True)
        shop.income = pyo.Expression(expr=season * price * shop.sold + 14 * demand)
        shop.cash = shop.income - paid * shop.order - 60 * shop.lost - 0.5 * shop.stock
        if has["fund"]:
            fund = model.part("fund")
            fund.held = pyo.Var(bounds=(0, None))
            fund.drawn = pyo.Var(bounds=(-10, None))
            grown = fund.data("growth") * fund.previous(fund.held, initial=20)
            fund.balance = pyo.Constraint(expr=fund.held == grown - fund.drawn)
            fund.cash = pyo.Expression(expr=fund.drawn)
        if has["audit"]:
            audit = model.part("audit", steps=[1, -1])
            audit.floor = pyo.Constraint(expr=shop.stock >= pyo.Expr_if(price > 15, 3, 1))

    return build


def risks(random):
    """Every named functional, and the general forms that come with the project."""
    shared = {
        "tail": float(random.choice([0.05, 0.3, 0.6, 1])),
        "weight": float(random.choice([0.5, 0.9, 1])),
    }
    found = [
        RiskSpec(measure=name, **shared) for name in ("neutral", "avar", "rho2", "rho4", "rho6")
    ]
    found.append(RiskSpec(measure="regret", target=random.uniform(200, 500), **shared))
    corners = ((0, 0), (250, 1e-3), (400, 1.3e-3), (600, 1.4e-3))
    found.append(RiskSpec(measure="utility", utility=corners, **shared))
    name = random.choice(["avar", "rho2", "rho4", "rho6", "overdraft"])
    form = tomllib.loads((EXAMPLES.parent / "risk" / f"{name}.toml").read_text())
    return [*found, RiskSpec(measure="polyhedral", form=form, **shared)]


def beside_the_tree(seed, chosen=slice(None), steps=5):
    """For a random model and chain, under each functional: the tree's optimum and the policy."""
    random = np.random.default_rng(seed)
    scenarios = markov_chain(random, steps, states=int(random.integers(2, 4)))
    tree, problem = tree_of(scenarios), on_lattice(random_model(seed), scenarios)
    exact = OwnProblem(tree, compile_model(random_model(seed), tree))
    for risk in risks(random)[chosen]:
        yield exact.solve(risk).objective, problem.solve(risk), problem, risk


def store(workspace, name, scenarios):
    paths = {each: scenarios.component(each) for each in scenarios.components}
    return workspace.import_scenarios(name, paths | {"probability": scenarios.probabilities})


def reservoir():
    """The example's names."""
    return SimpleNamespace(**runpy.run_path(EXAMPLES / "reservoir.py"))


def inventory(most=12, penalty=None):
    """Demand must be met, and what one step can make may not be enough for it."""

    def build(model):
        shop = model.part("shop")
        shop.made, shop.stock = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, None))
        shop.lost = pyo.Var(bounds=(0, 0 if penalty is None else None))
        have = shop.previous(shop.stock, initial=6) + shop.made + shop.lost
        shop.balance = pyo.Constraint(expr=shop.stock == have - shop.data("demand"))
        shop.cash = pyo.Expression(expr=-2 * shop.made - shop.stock - (penalty or 0) * shop.lost)

    return build


def demands(count, seed, steps=6):
    paths = np.random.default_rng(seed).uniform(4, 13.5, (count, steps))
    paths[:, 0] = 9
    return scenario_set(demand=paths)
