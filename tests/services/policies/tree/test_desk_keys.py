"""Each key of a desk's own business, against a separate LP with variables at every node."""

from datetime import date

import numpy as np
import pytest

from benchmarks.plain_pyomo import plain_objective
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.market import markets
from support.portfolio_cases import GAS_FIRED, market_tree, paths_of, utility, with_fuel

TREE = with_fuel(market_tree(splits=(30, 100)))
SHORT = with_fuel(market_tree(start=date(2025, 1, 30), end=date(2025, 2, 3), splits=(20,)))
AVAR, RHO6 = RiskSpec(), RiskSpec(measure="rho6", every="day")
WAITING = RiskSpec(measure="rho4", every="day")
BASE, GAS = (Product.monthly("2025-02", profile) for profile in ("base", "gas"))
FUTURES = {"gas": {"fee": 0.01, "initial_margin": 2, "limit_mw": 150}}


def by_month(january, february):
    return {"2025": february, "2025-01": january}


def fired(**changes):
    pairs = ((key, GAS_FIRED.get(key, {}), change) for key, change in changes.items())
    merged = {key: old | new if isinstance(new, dict) else new for key, old, new in pairs}
    return utility(**GAS_FIRED | merged)


def heating(sales=None, **futures):
    """A boiler alone keeps the separate LP small."""
    boiler = {"heat_max": 100, "emissions": 0.1}
    futures = FUTURES | {"co2": None} | futures
    return fired(chp=None, contracts=[], boiler=boiler, sales=sales or {}, futures=futures)


def agreed(tree, portfolio, risk=AVAR, held=None):
    problem = PortfolioProblem(tree, portfolio, held or {})
    solution = problem.solve(risk)
    assert solution.objective == pytest.approx(
        plain_objective(tree, portfolio, risk, held), rel=1e-7
    )
    replayed = problem.replay(risk, solution)
    assert replayed.feasible, replayed.worst
    return solution


FLEX = {"name": "flex", "max_mw": 20, "flexibility": 0.25}
PARK = {"name": "park", "component": "wind", "mw": 30}
PRICES = {
    "spot share": {"sales": {"power_price_per_spot": by_month(0.2, 0.6)}},
    "gas clause": {"sales": {"heat_price_per_gas": by_month(0, 0.6)}},
    "co2 clause": {"sales": {"heat_price_per_co2": by_month(0, 0.1)}},
    "own emissions": {"boiler": {"emissions": 0}, "chp": {"emissions": by_month(0.1, 0.3)}},
    "own surcharge": {"boiler": {"surcharge": by_month(9, 0)}, "chp": {"surcharge": 0}},
    "gas terms": {"gas": {"surcharge": by_month(1, 9), "emissions": by_month(0, 0.2)}},
    "unit costs": {
        "chp": {"power_cost": by_month(1, 20), "heat_cost": by_month(5, 0)},
        "boiler": {"cost": by_month(0, 8)},
        "heat_pumps": [{"name": "river", "heat_max": 15, "cop": 3, "surcharge": by_month(0, 40)}],
    },
    "contract term": {
        "contracts": [FLEX | {"delivery": "2025-02..2026", "price": {"2025-02": 60}}]
    },
    "contract over": {"contracts": [FLEX | {"delivery": 2024, "price": 1, "min_mw": 5}]},
    "renewable term": {"renewables": [PARK | {"delivery": "2025-01", "price": by_month(20, 900)}]},
}


@pytest.mark.parametrize("changes", PRICES.values(), ids=PRICES)
def test_own_prices_and_terms(changes):
    usual = PortfolioProblem(SHORT, fired()).solve(AVAR).objective
    assert abs(agreed(SHORT, fired(**changes)).objective - usual) > 100


def test_corridors_lie_around_what_customers_do_not_bear_and_take_over_by_date():
    corridors = [
        {"delivery": "2025", "ratio": [0.2, 0.4], "commodity": "power"},
        {"delivery": "2025-Q1", "from": date(2025, 1, 30), "ratio": [0.7, 0.8]},
    ]
    portfolio = heating({"power_price_per_spot": 0.3}, corridors=corridors)
    base = agreed(TREE, portfolio).futures[BASE]
    need = PortfolioProblem(TREE, portfolio).volume_hedge()[BASE]
    assert need == pytest.approx(0.7 * PortfolioProblem(TREE, heating()).volume_hedge()[BASE])
    is_early = TREE.times[TREE.step[base.nodes]] < np.datetime64("2025-01-30")
    assert base.position[is_early].max() <= 0.4 * need + 1e-6
    assert base.position[~is_early][: -len(TREE.leaves)].min() >= 0.7 * need - 1e-6


@pytest.mark.parametrize("held", [{}, {BASE: 20.0, GAS: -5.0}])
def test_forwards_post_no_margin_and_pay_as_they_are_delivered(held):
    portfolio = heating(kind="forward", gas=FUTURES["gas"] | {"kind": "forward"})
    solution = agreed(TREE, portfolio, RHO6, held)
    marked = PortfolioProblem(TREE, heating(), held).solve(RHO6)
    assert abs(solution.objective - marked.objective) > 1000
    assert any(path.trade.any() for path in solution.futures.values())


def test_the_simulator_pays_forwards_as_the_tree_does():
    portfolio, held = heating(kind="forward", hedge_ratio=[0.8, 0.8], fee=0.3), {BASE: 20.0}
    solution = PortfolioProblem(TREE, portfolio, held).solve(AVAR)
    bare = PortfolioProblem(TREE, portfolio.model_copy(update={"futures": None})).solve(AVAR)
    [market] = markets(portfolio, paths_of(TREE))
    first = TreePolicy.of(TREE, solution).first_positions
    forwards = {p: np.array(mw) for p, mw in first.items() if p.profile != "gas"}
    paid = settle(market, forwards, held).paid
    marked = heating(hedge_ratio=[0.8, 0.8], fee=0.3)
    final = PortfolioProblem(TREE, marked, held).solve(AVAR).wealth[TREE.leaves]
    assert solution.wealth[TREE.leaves] == pytest.approx(final)
    peak = market.exchange.listings[Product.monthly("2025-02", "peak")].delivery.steps
    night = peak[0] - 2  # no mark falls on it, and only base delivers
    expected = (solution.cash - bare.cash)[TREE.paths[:, night]]
    assert paid[:, night] - paid[:, night - 1] == pytest.approx(expected)
    assert np.abs(expected).min() > 1


def last_trade(tree, solution, month):
    """Under `WAITING`, margin is posted as late as can be."""
    path = solution.futures[month]
    return str(tree.times[tree.step[path.nodes[path.trade != 0]]].max())[:10]


@pytest.mark.parametrize(
    ("terms", "day"), [({"expiry_days": 4}, "2025-01-28"), ({"months": 1}, "2025-01-30")]
)
def test_gas_stops_trading_before_its_month(terms, day):
    tree = with_fuel(market_tree(splits=(130,)))
    portfolio = heating(limit_mw=0, gas={"initial_margin": 0.1, "limit_mw": 150} | terms)
    assert last_trade(tree, agreed(tree, portfolio, WAITING), GAS) == day


def test_a_quarter_stops_trading_three_trading_days_before_it_begins():
    tree = market_tree(0, date(2024, 9, 24), date(2025, 1, 1), splits=(1200,))
    tree.values[:, 1] = 0
    retailer = dict.fromkeys(("chp", "boiler", "contracts")) | {"sales": {"heat_price": 0}}
    terms = {"quarters": 1, "initial_margin": 0.1, "closing_days": [date(2024, 9, 27)]}
    portfolio, month = utility(**retailer, futures=terms), Product.monthly("2024-11", "base")
    assert last_trade(tree, agreed(tree, portfolio, WAITING), month) == "2024-09-25"
    released = utility(**retailer, futures=terms | {"expiry_days": 0})
    for each in (released, portfolio.under(Mandate(edition=1))):
        assert last_trade(tree, PortfolioProblem(tree, each).solve(WAITING), month) == "2024-09-30"
