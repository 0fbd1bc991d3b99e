"""The assets together. They meet only at the balances of power and heat.

The spot market closes the power balance and the boiler the heat balance, so neither needs a
variable: each asset's power is priced where it flows.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from hedgetree.services.assets.base import Asset, Flows, Site, Term
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid

S = TypeVar("S", bound=Site)


class Entry(NamedTuple):
    """An asset at one step. `cash` is in EUR, and `sells` is what it leaves to sell per hour, by
    the price that this fetches."""

    asset: Asset
    flows: Flows
    sells: Mapping[str, Term]
    cash: Term


def write_business(
    portfolio: Portfolio, site_of: Callable[[Asset, Term], S]
) -> Iterator[tuple[S, Entry]]:
    """Write each asset at the site that `site_of(asset, heat left)` makes for it."""
    heat_left: Term = 0.0
    for asset in portfolio.assets:
        site = site_of(asset, heat_left)
        flows = asset.write(site)
        heat_left = heat_left if is_none(flows.heat) else heat_left - flows.heat
        sells = {name: rate for name, rate in {"spot": flows.power}.items() if not is_none(rate)}
        cash = sum((site.data(name) * rate for name, rate in sells.items()), flows.cash)
        hours = site.grid.step_hours
        yield site, Entry(asset, flows, sells, cash if hours == 1 else hours * cash)


def is_none(term: Term) -> bool:
    """Whether it is the plain number 0, which saves work on arrays."""
    return isinstance(term, int | float) and term == 0


def refuse_negative_heat(heat: Floats, where: Callable[[int], str]) -> None:
    """`where` describes a flat index into `heat`."""
    if heat.min() < 0:
        raise InputError(
            f"heat demand is {heat.min():.6g} MW on {where(int(heat.argmin()))}, but it cannot be "
            "negative: correct the scenarios or the tree"
        )


def refuse_excess_heat(
    portfolio: Portfolio, grid: Grid, heat: Floats, where: Callable[[int, int], str]
) -> None:
    """`heat` is (paths, steps), and `where` describes a path and a step."""
    capacity = sum((asset.heat_capacity(grid) for asset in portfolio.assets), np.zeros(len(grid)))
    step = int((heat.max(axis=0) - capacity).argmax())
    if (demand := heat[:, step].max()) > capacity[step] + 1e-9:
        remedies = list(filter(None, (asset.heat_remedy() for asset in portfolio.assets)))
        raise InputError(
            f"heat demand is {demand:.6g} MW on {where(int(heat[:, step].argmax()), step)}, but "
            f"the plant delivers at most {capacity[step]:.6g} MW: "
            + " or ".join(["add a [chp]"] * (len(remedies) == 1) + remedies)
        )
