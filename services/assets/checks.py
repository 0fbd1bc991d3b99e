"""What can be found wrong with a portfolio on some paths, before anything is solved."""

from collections.abc import Callable, Sequence

import numpy as np

from hedgetree.services.assets.base import Need, Reservoir
from hedgetree.services.assets.business import View
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError

Where = Callable[[int, int], str]
"""Describes a path and a step of the business."""


def check_data(view: View, components: Sequence[str], where: Where) -> None:
    """Refuse paths that lack what the assets need, or hold values without a meaning."""
    portfolio, known = view.portfolio, [name.lower() for name in components]
    users = [(asset.caption, asset.needs) for asset in portfolio.assets]
    if portfolio.has_heat:
        users.append(("the heat business", {"heat": Need("heat demand", "--heat REF", 0.0)}))
    if portfolio.gas:
        other = {"gas": "remove [gas], for a fixed fuel cost", "co2": "set gas.emissions = 0"}
        names = ["gas", "co2"] if portfolio.has_co2 else ["gas"]
        fuels = {n: Need(f"the {n} price", f"--{n} REF, or {other[n]}") for n in names}
        portfolio.gas.check_periods(view.grid)
        users.append(("[gas]", fuels))
    for asset in portfolio.assets:
        asset.check_periods(view.grid)
    for user, needs in users:
        for name, need in needs.items():
            if name not in known:
                raise InputError(
                    f"{user} needs {need.what}, but the scenarios or the tree have only "
                    f"{', '.join(components)}: import them with a column {name}, or sample them "
                    f"with {need.remedy}"
                )
            if np.isfinite(need.low):
                _check_range(view.so_far(name), need, user, where)


def _check_range(values: Floats, need: Need, user: str, where: Where) -> None:
    if values.min() < need.low or values.max() > need.high:
        path, step = np.argwhere((values < need.low) | (values > need.high))[0]
        rule = "it cannot be negative"
        if np.isfinite(need.high):
            rule = f"{user} needs it between {need.low:g} and {need.high:g}"
        raise InputError(
            f"{need.what} is {values[path, step]:.6g} on {where(path, step)}, but {rule}: correct "
            "the scenarios or the tree"
        )


def check_heat(view: View, where: Where, demand: bool = True) -> None:
    """Refuse stores that cannot work, and heat `demand` that the plant cannot meet with its stores
    and its outages."""
    grid, assets = view.grid, view.portfolio.assets
    stores = [(a, store) for a in assets if (store := a.reservoir(grid))]
    for asset, store in stores:
        if (store.floor() > store.capacity).any() or store.floor()[0] > store.step(
            store.capacity / 2, np.inf, 0
        ):
            raise InputError(
                f"{asset.caption} cannot end half full, as it must: it loses more than it can "
                "charge. Raise its rate_mw, lower its loss, or end its outage earlier"
            )
    if not (demand and view.portfolio.has_heat):
        return
    heat = view.so_far("heat")
    capacity = sum((asset.heat_capacity(grid) for asset in assets), np.zeros(len(grid)))
    tanks = [store for asset, store in stores if asset.has_heat]
    if found := _first_shortage(heat, capacity, tanks):
        path, step, stored = found
        remedies = list(filter(None, (asset.heat_remedy() for asset in assets)))
        remedies = ["add a [chp]", *remedies] if len(remedies) == 1 else remedies
        out = [
            a.caption for a in assets if np.ndim(most := a.heat_capacity(grid)) and not most[step]
        ]
        counted = ", its stores counted" if tanks else ""
        counted += f", with {' and '.join(out)} out" if out else ""
        raise InputError(
            f"heat demand is {heat[path, step]:.6g} MW on {where(path, step)}, but the plant "
            f"delivers at most {capacity[step] + stored:.6g} MW{counted}: {' or '.join(remedies)}"
        )


def _first_shortage(
    heat: Floats, capacity: Floats, stores: Sequence[Reservoir]
) -> tuple[int, int, float] | None:
    """A path and a step that fall short, and the MW that the stores can give there.

    Several stores count as one with the best of each, so that nothing feasible is refused.
    """
    if not stores:
        step = int((heat.max(axis=0) - capacity).argmax())
        path = int(heat[:, step].argmax())
        return (path, step, 0.0) if heat[path, step] > capacity[step] + 1e-9 else None
    sizes, rates, efficiencies, kept, hours = zip(*stores, strict=True)
    store = Reservoir(sum(sizes), np.sum(rates, axis=0), max(efficiencies), max(kept), hours[0])
    level, floor = np.full(len(heat), store.capacity / 2), store.floor()
    for step, demand in enumerate(heat.T):
        can_give = np.minimum((store.kept * level - floor[step]) / store.hours, store.rate[step])
        can_give = np.where(can_give < 0, can_give / store.efficiency, can_give)
        if (short := demand - capacity[step] - can_give).max() > 1e-9:
            return int(short.argmax()), step, float(can_give[short.argmax()])
        level = store.step(level, capacity[step] - demand, step)
    return None
