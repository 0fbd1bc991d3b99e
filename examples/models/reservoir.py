"""A reservoir under random prices, from own scenarios to a policy, its test and its water values.

It has 27 steps. 5 flow in at each, up to 10 are released, and the level must end where it began.
The price is exp(3.5 + x), where x = 0.67 × the last x + 0.22 × a standard normal. Dynamic
programming on that very process gives the best policy, which the one from 1,000 scenarios must
nearly match on fresh ones.
"""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

STEPS, INFLOW, TURBINE, FIRST_LEVEL, RUNNING_COST = 27, 5, 10, 50, 170
MEMORY, NOISE, LOG_PRICE = 0.67, 0.22, 3.5


def build(model, capacity=100):
    lake = model.part("lake")
    lake.level = pyo.Var(bounds=(0, capacity))
    lake.release = pyo.Var(bounds=(0, TURBINE))
    water = lake.previous(lake.level, initial=FIRST_LEVEL) + INFLOW
    lake.balance = pyo.Constraint(expr=lake.level == water - lake.release)
    lake.revenue = pyo.Expression(expr=lake.data("price") * lake.release)
    lake.cash = pyo.Expression(expr=lake.revenue - RUNNING_COST)

    end = model.part("end", steps=-1)
    end.refilled = pyo.Constraint(expr=lake.level >= FIRST_LEVEL)


def draw_prices(count, seed):
    """(count, STEPS)."""
    x = NOISE * np.random.default_rng(seed).standard_normal((count, STEPS))
    x[:, 0] = 0
    for step in range(1, STEPS):
        x[:, step] += MEMORY * x[:, step - 1]
    return np.exp(LOG_PRICE + x)


def best_wealth(prices):
    """Each path's final wealth under the exact policy, whose levels are multiples of the inflow."""
    grid, levels = np.linspace(-1.8, 1.8, 361), np.arange(0, 101, INFLOW)
    moves = np.exp(-0.5 * ((grid - MEMORY * grid[:, None]) / NOISE) ** 2)
    moves /= moves.sum(axis=1, keepdims=True)
    release = levels[:, None] + INFLOW - levels  # from one level to another
    barred = np.where((release >= 0) & (release <= TURBINE), 0, -1e9)
    later = [np.tile(np.where(levels >= FIRST_LEVEL, 0, -1e9), (len(grid), 1))]
    for _ in range(STEPS - 1):
        gains = np.exp(LOG_PRICE + grid)[:, None, None] * release + barred + later[0][:, None]
        later.insert(0, moves @ gains.max(axis=2))
    level, wealth = np.full(len(prices), FIRST_LEVEL // INFLOW), -RUNNING_COST * STEPS
    for price, worth in zip(prices.T, later, strict=True):
        nearest = np.abs(np.log(price)[:, None] - LOG_PRICE - grid).argmin(axis=1)
        chosen = (price[:, None] * release[level] + barred[level] + worth[nearest]).argmax(axis=1)
        level, wealth = chosen, wealth + price * release[level, chosen]
    return wealth


if __name__ == "__main__":
    from hedgetree.services import Workspace

    fresh = draw_prices(2000, seed=2)
    with Workspace() as workspace:
        workspace.import_scenarios("prices", {"price": draw_prices(1000, seed=1)})
        workspace.import_scenarios("fresh-prices", {"price": fresh})
        run = workspace.solve(scenarios="prices", model=Path(__file__))
        trial = workspace.evaluate(run, scenarios="fresh-prices")
        water = workspace.sql(
            f"""SELECT state, avg(value) AS value FROM run_marginal_values
                WHERE run = {run["id"]} AND step = 13 GROUP BY state ORDER BY state"""
        )
    earned, best = trial["strategies"]["plan"]["expected_wealth"], best_wealth(fresh).mean()
    print(f"the policy earns {earned:.1f}, the best one {best:.1f}")
    print(f"perfect foresight would earn {trial['foresight']:.1f}")
    print("water at step 13, from low prices to high:", *(f"{row['value']:.1f}" for row in water))
    assert trial["infeasible"] == 0
    assert 0.98 * best <= earned <= trial["foresight"]
    assert water[0]["value"] < water[-1]["value"]
