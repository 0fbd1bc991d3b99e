"""What can be found wrong with a portfolio's inputs before a tree or a rule is solved."""

from collections.abc import Callable

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Positions, deliveries
from hedgetree.services.domain.scenario_tree import ScenarioTree

SMALLEST_TRADE = 1e-6
"""MW; less is a solver's rounding."""


def hourly_times(tree: ScenarioTree) -> Times:
    if tree.times is None:
        raise InputError(
            "a portfolio needs a tree with times, but this one has steps only: import it with a "
            "time column"
        )
    if len(uneven := np.flatnonzero(np.diff(tree.times) != calendar.STEP)):
        step = uneven[0]
        raise InputError(
            f"a portfolio needs steps of {calendar.STEP_HOURS:g} h, but the one at "
            f"{calendar.local_text(tree.times[step], tree.timezone)} lasts "
            f"{(tree.times[step + 1] - tree.times[step]) / calendar.HOUR:g} h: use an hourly tree"
        )
    return tree.times


def planned_deliveries(times: Times, portfolio: Portfolio, held: Positions) -> list[Delivery]:
    """The products that can be traded or are held. Refuses positions that cannot be held."""
    held = {product: position for product, position in held.items() if position}
    if portfolio.futures is None:
        if held:
            raise InputError(
                f"a position in {min(held)} is held, but the portfolio has no [futures]: add that "
                "section, or plan without the held positions"
            )
        return []
    found = [
        d for d in deliveries(Grid.of(times, portfolio.timezone)) if d.tradable or d.product in held
    ]
    for delivery in found:
        position = held.pop(delivery.product, 0.0)
        if not abs(position) <= portfolio.futures.limit_mw + SMALLEST_TRADE:
            excess = (
                f"{position:g} MW of {delivery.product} are held, but futures.limit_mw is "
                f"{portfolio.futures.limit_mw:g}"
            )
            if not (delivery.tradable and np.isfinite(position)):
                raise InputError(f"{excess}, and they can no longer be traded: raise the limit")
            progress.notice(f"{excess}: today's trades bring the position within it")
    if held:
        progress.notice(
            f"the plan leaves out the positions held in {', '.join(map(str, sorted(held)))}: their "
            "delivery is over, or its month does not end within the horizon"
        )
    return found


def has_heat(portfolio: Portfolio) -> bool:
    """A portfolio that neither makes nor sells heat has no heat demand."""
    return bool(portfolio.chp or portfolio.boiler or portfolio.sales.heat_price)


def heat_demand(tree: ScenarioTree, portfolio: Portfolio) -> Floats:
    """h at each node."""
    if not has_heat(portfolio):
        if "heat" in map(str.lower, tree.components) and tree.component("heat").any():
            progress.notice(
                "the portfolio has no [chp], [boiler] or heat_price, so heat demand is left out"
            )
        return np.zeros(tree.size)
    heat = tree.component("heat")
    if heat.min() < 0:
        raise InputError(
            f"heat demand is {heat.min():.6g} MW on {tree.describe(int(heat.argmin()))}, but it "
            "cannot be negative: correct the scenarios or the tree"
        )
    refuse_excess_heat(heat, tree.describe, portfolio)
    return heat


def refuse_excess_heat(heat: Floats, where: Callable[[int], str], portfolio: Portfolio) -> None:
    """`where` describes a flat index into `heat`."""
    chp, boiler = portfolio.chp, portfolio.boiler
    capacity = (chp.most_heat if chp else 0.0) + (boiler.heat_max if boiler else 0.0)
    if heat.max() > capacity + 1e-9:
        raise InputError(
            f"heat demand is {heat.max():.6g} MW on {where(int(heat.argmax()))}, but the plant "
            f"delivers at most {capacity:.6g} MW: {_remedy(portfolio)}"
        )


def _remedy(portfolio: Portfolio) -> str:
    boiler = "raise boiler.heat_max" if portfolio.boiler else "add a [boiler]"
    if portfolio.chp is None:
        return f"add a [chp] or {boiler}"
    limit = "power_max" if portfolio.chp.most_heat < portfolio.chp.heat_max else "heat_max"
    return f"raise chp.{limit} or {boiler}"
