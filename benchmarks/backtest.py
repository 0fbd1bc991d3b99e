"""The rolling backtest on German history, run as a user would: the tables in docs/backtest.md.

`python -m benchmarks.backtest [STUDY ...]` prints them as Markdown.
"""

import resource
import time
import tomllib
from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import studies
from benchmarks.hedging import COUNT, millions, town
from benchmarks.measure import DATA
from benchmarks.portfolio_inputs import SCALES
from benchmarks.sampling import FILES, JOINT, real_history
from benchmarks.scratch import scratch_home
from benchmarks.studies import Table, chosen
from hedgetree.services import Workspace
from hedgetree.services.domain.calendar import DEFAULT_ZONE, horizon
from hedgetree.services.domain.errors import FloorError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.backtest import Span
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.rule.watching import WatchingCash
from hedgetree.services.scenarios.sampling import fit, sample
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import markets

TOWN = Path(__file__).with_name("backtest_town.toml")
STUDIES: dict[str, dict[str, Any]] = {
    "monthly": {"years": "2017-2024", "every": "month", "months": 6},
    "quarterly": {"years": "2019-2024", "every": "quarter", "months": 3, "hold": True},
}
FLOOR = 25e6
STRATEGIES = {"plan": "Hedging rule", "volume": "Volume hedge", "unhedged": "No hedge"}


def import_inputs(workspace: Workspace) -> dict[str, str]:
    for name in JOINT:
        workspace.import_series(name, DATA / FILES[name], column=name, scale=SCALES.get(name, 1.0))
    workspace.import_portfolio("portfolio", TOWN)
    return {name: name for name in (*JOINT, "portfolio")}


def show(found: dict[str, Any]) -> None:
    count, volume = len(found["origins"]), found["summary"]["volume"]["rms_surprise"]
    titles = "Root mean square surprise | Against the volume hedge | Worst surprise"
    print(f"| {count} plans | {titles} | Below the 5 % quantile | Inside 90 % | Beyond shortfall |")
    print("|---" * 7 + "|")
    for name, title in STRATEGIES.items():
        row = found["summary"][name]
        rms, worst = row["rms_surprise"], row["worst_surprise"]
        cells = [title, f"{rms / 1e6:.2f}", f"{rms / volume:.2f}×", f"{worst / 1e6:.2f}"]
        for share in (row["below_5"], row["inside_90"], row["beyond_shortfall"]):
            cells.append(f"{round(count * share)} ({100 * share:.0f} %)")
        print(f"| {' | '.join(cells)} |".replace("-", "−"))
    names = list(dict.fromkeys(row["component"] for row in found["coverage"]))
    print(f"\n| Real months inside | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for band in (0.5, 0.9):
        shares = [f"{100 * row['share']:.0f} %" for row in found["coverage"] if row["band"] == band]
        print(f"| The {100 * band:.0f} % band | {' | '.join(shares)} |")


def load_surprise(origins: list[dict[str, Any]]) -> float:
    """The root mean square of what the load's forecast error alone earned, sold at the customers'
    price and bought at spot."""
    history = real_history()
    price, earned = tomllib.loads(TOWN.read_text())["sales"]["power_price"], []
    for each in origins:
        start, end = (date.fromisoformat(each[key]) for key in ("origin", "end"))
        spot, load, *_ = history.on(horizon(start, end, DEFAULT_ZONE), DEFAULT_ZONE)
        expected = fit(history, start, DEFAULT_ZONE).expected_prices(end, "load")
        earned.append((load - expected) @ (price - spot))
    return float(np.sqrt(np.mean(np.square(earned))))


def under_floor(span: Span) -> dict[str, tuple[bool, float, float, float]]:
    """For the rule without and with the floor: whether the floor was in reach, and on the real
    path its lowest cash, the MWh of power and gas that it traded, and its surprise."""
    history, portfolio, found = real_history(), town(), {}
    model = fit(history, span.origin, DEFAULT_ZONE)
    paths, hours = sample(model, span.end, COUNT, 0), horizon(*span, DEFAULT_ZONE)
    market = next(markets(portfolio, observed(model, span.end, history.on(hours, DEFAULT_ZONE))))
    try:
        floored = solve_rule(paths, portfolio, RiskSpec(min_cash=FLOOR), WatchingCash)
        in_reach = True
    except FloorError as error:
        best = RiskSpec(min_cash=error.best)
        floored, in_reach = solve_rule(paths, portfolio, best, WatchingCash), False
    plans = {"Hedging rule": solve_rule(paths, portfolio, RiskSpec()), "With the floor": floored}
    ledger, listings = Ledger(portfolio, market, {}), market.exchange.listings
    for name, plan in plans.items():
        real = ledger.record(plan.rule, np.array([len(hours) - 1]))
        traded = sum(
            np.abs(np.diff(mw, axis=0, prepend=0)).sum() * listings[product].delivery.hours
            for product, mw in plan.rule.holdings(market).items()
            if product.profile != "co2"
        )
        surprise = real.wealth.item() - plan.expected_wealth
        found[name] = in_reach, real.lowest_cash.item(), traded, surprise
    return found


def floor() -> Table:
    """The monthly study's origins, for the utility of examples/germany. It does what `run backtest
    --min-cash` does, and also counts the turnover."""
    firsts = np.arange("2017-01", "2024-08", dtype="datetime64[M]")
    origins = [under_floor(Span(first.item(), (first + 6).item())) for first in firsts]
    yield ["Origins", "Plan", "Below the floor", "GWh traded a plan", "Root mean square surprise"]
    for title, wanted in {"All": (True, False), "In reach": (True,)}.items():
        for name in origins[0]:
            rows = [origin[name] for origin in origins if origin[name][0] in wanted]
            _, cash, traded, surprise = np.array(rows).T
            below = f"{np.sum(cash < FLOOR)} ({100 * np.mean(cash < FLOOR):.0f} %)"
            rms = millions(np.sqrt(np.mean(surprise**2)))
            yield [f"{title}: {len(cash)}", name, below, f"{traded.mean() / 1e3:.0f}", rms]


def cpu_seconds() -> float:
    """Of this process and its workers, once they have ended."""
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in used)


def main(names: Collection[str]) -> None:
    if "floor" in names:
        studies.show("floor", floor())
    with scratch_home() as home, Workspace(home=home) as workspace:
        inputs = import_inputs(workspace)
        for name in (name for name in names if name in STUDIES):
            began, cpu = time.perf_counter(), cpu_seconds()
            found = workspace.backtest(**inputs, **STUDIES[name])
            wall, cpu = time.perf_counter() - began, cpu_seconds() - cpu
            print(f"\n## {name}: {wall:.0f} s, and {cpu:.0f} s of processor time\n")
            show(found)
            print(f"\nThe load's error alone: {load_surprise(found['origins']) / 1e6:.2f}")


if __name__ == "__main__":
    main(chosen([*STUDIES, "floor"]))
