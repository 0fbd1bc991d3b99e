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

from benchmarks.measure import DATA
from benchmarks.portfolio_inputs import SCALES
from benchmarks.sampling import FILES, JOINT, real_history
from benchmarks.scratch import scratch_home
from benchmarks.studies import chosen
from hedgetree.services import Workspace
from hedgetree.services.domain.calendar import DEFAULT_ZONE, horizon
from hedgetree.services.scenarios.sampling import fit

TOWN = Path(__file__).with_name("backtest_town.toml")
STUDIES: dict[str, dict[str, Any]] = {
    "monthly": {"years": "2017-2024", "every": "month", "months": 6},
    "quarterly": {"years": "2019-2024", "every": "quarter", "months": 3, "hold": True},
}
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


def cpu_seconds() -> float:
    """Of this process and its workers, once they have ended."""
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in used)


def main(names: Collection[str]) -> None:
    with scratch_home() as home, Workspace(home=home) as workspace:
        inputs = import_inputs(workspace)
        for name in names:
            began, cpu = time.perf_counter(), cpu_seconds()
            found = workspace.backtest(**inputs, **STUDIES[name])
            wall, cpu = time.perf_counter() - began, cpu_seconds() - cpu
            print(f"\n## {name}: {wall:.0f} s, and {cpu:.0f} s of processor time\n")
            show(found)
            print(f"\nThe load's error alone: {load_surprise(found['origins']) / 1e6:.2f}")


if __name__ == "__main__":
    main(chosen(STUDIES))
