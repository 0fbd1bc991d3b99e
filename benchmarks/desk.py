"""A desk's routine on German history: the figures in docs/hedging.md and docs/backtest.md.

`python -m benchmarks.desk [STUDY ...]` prints them as Markdown tables.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from benchmarks.backtest import cpu_seconds, import_inputs
from benchmarks.hedging import AVAR, COUNT, town
from benchmarks.measure import ROOT
from benchmarks.portfolio_inputs import real_history
from benchmarks.scratch import scratch_home
from benchmarks.studies import Table, chosen, show
from hedgetree.services import Workspace
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.policies.rule.fitting import solve_rule, trained
from hedgetree.services.scenarios.sampling import FittedModel, History, fit, fresh_samples, sample
from hedgetree.services.scenarios.sampling.volumes import with_volumes

TOWN = ROOT / "examples/germany/portfolio.toml"
FEE = {"fee": 0.15, "gas": {"fee": 0.15}}
PLANTS: dict[str, Mapping[str, Any]] = {
    "The utility": {},
    "With a heat store and a heat pump": {
        "stores": [{"name": "tank", "carrier": "heat", "capacity_mwh": 400, "rate_mw": 40}],
        "heat_pumps": [{"name": "river", "heat_max": 15, "cop": 2.8, "surcharge": 25}],
    },
    "With twice the CHP": {"chp": {"power_max": 120, "ramp": 16}},
    "With a boiler alone": {"chp": [], "boiler": {"heat_max": 200}, "futures": {"limit_mw": 150}},
}


def history() -> History:
    return replace(real_history(with_fuel=True), shares={})


def planned(year: int) -> tuple[FittedModel, date, Mandate]:
    """A year, as seen on 16 November before it."""
    model = fit(history(), date(year - 1, 11, 16), DEFAULT_ZONE)
    return model, date(year + 1, 1, 1), Mandate((f"{year}-01", f"{year}-12"))


def mwh(positions: Positions) -> float:
    volumes = (
        mw * delivery_hours(p, DEFAULT_ZONE) for p, mw in positions.items() if p.profile != "co2"
    )
    return float(sum(map(abs, volumes)))


def volumes() -> Table:
    yield ["Volume of 2024, MWh", "Sample", "2,000 fresh paths", "A retailer's orders, MWh"]
    (model, end, mandate), year = planned(2024), Product.labelled("2024", "base")
    retailer = Portfolio.checked({"sales": {"power_price": 120}, "futures": {"limit_mw": 200}})
    for name, wanted in (("load", 640_000), ("load", 320_000), ("heat", 250_000)):
        own = with_volumes(model, name, end, history().series[name], None, {year: wanted})
        paths, hours = sample(own, end, COUNT, 1), int(delivery_hours(year, DEFAULT_ZONE))
        sums = [
            np.concatenate([s.scenarios.component(name)[:, -hours:].sum(axis=1) for s in some])
            for some in ([paths], fresh_samples(own, end, 2000, 1))
        ]
        ordered = mwh(solve_rule(paths, retailer.under(mandate), AVAR).rule.first_positions)
        missed = (f"{100 * (each.mean() / wanted - 1):+z.2f} %" for each in sums)
        yield [f"{name} {wanted:,}", *missed, f"{ordered:,.0f}" if name == "load" else ""]


def seeds() -> Table:
    yield ["Year", "Orders", "Of ten other seeds, no order", "10 % missing: closed, least and mean"]
    for year in range(2019, 2025):
        model, end, mandate = planned(year)
        first = solve_rule(sample(model, end, COUNT, 1), town(True).under(mandate), AVAR)
        booked, portfolio = (
            first.rule.first_positions,
            town(True).under(replace(mandate, from_book=True)),
        )
        short, quiet, closed = {product: 0.9 * mw for product, mw in booked.items()}, 0, []
        for seed in range(2, 12):
            training = trained(paths := sample(model, end, COUNT, seed), portfolio, AVAR, False)
            again, topped = (
                solve_rule(paths, portfolio, AVAR, held=held, training=training)
                for held in (booked, short)
            )
            quiet += not again.orders
            closed.append(100 * (mwh(topped.rule.first_positions) / mwh(booked) - 0.9) / 0.1)
        shares = f"{min(closed):.0f} %, {np.mean(closed):.0f} %"
        yield [str(year), str(len(first.orders)), str(quiet), shares]


def carried() -> Table:
    yield [
        *("72 months", "Surprise: rule", "Volume hedge", "No hedge"),
        *("GWh traded: rule", "Volume hedge", "Processor time"),
    ]
    with scratch_home() as home, Workspace(home=home) as workspace:
        inputs = import_inputs(workspace)
        for name, changes in PLANTS.items():
            changes = {**changes, "futures": FEE | changes.get("futures", {})}
            workspace.import_portfolio("portfolio", TOWN, changes=changes)
            began = cpu_seconds()
            found = workspace.backtest(**inputs, years="2019-2024", every="month", carry=True)
            rule, volume, unhedged = map(found["summary"].get, ("plan", "volume", "unhedged"))
            yield [
                name,
                *(f"{each['rms_surprise'] / 1e6:.2f}" for each in (rule, volume, unhedged)),
                *(f"{each['turnover'] / 1000:,.0f}" for each in (rule, volume)),
                f"{cpu_seconds() - began:.0f} s",
            ]


STUDIES: dict[str, Callable[[], Table]] = {"volumes": volumes, "seeds": seeds, "carried": carried}

if __name__ == "__main__":
    for study in chosen(STUDIES):
        show(study, STUDIES[study]())
