"""The rolling backtest on German history, run as a user would: the tables in docs/backtest.md.

`python -m benchmarks.backtest [STUDY ...]` prints them as Markdown.
"""

import resource
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.measure import DATA
from benchmarks.portfolio_inputs import SCALES
from benchmarks.scratch import scratch_home
from hedgetree.services import Workspace

STUDIES: dict[str, dict[str, Any]] = {
    "monthly": {"years": "2017-2024", "every": "month", "months": 6},
    "quarterly": {"years": "2019-2024", "every": "quarter", "months": 3, "hold": True},
}
STRATEGIES = {"plan": "Hedging rule", "volume": "Volume hedge", "unhedged": "No hedge"}


def import_inputs(workspace: Workspace) -> dict[str, str]:
    for name, scale in SCALES.items():
        workspace.import_series(name, DATA / "de_hourly.csv", column=name, scale=scale)
    for name in ("gas", "co2"):
        workspace.import_series(name, DATA / "de_fuel_daily.csv", column=name)
    workspace.import_portfolio("portfolio", Path(__file__).with_name("backtest_town.toml"))
    return {name: name for name in (*SCALES, "gas", "co2", "portfolio")}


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


def cpu_seconds() -> float:
    """Of this process and its workers, once they have ended."""
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in used)


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in STUDIES]:
        sys.exit(f"there is no study {unknown[0]!r}: choose from {', '.join(STUDIES)}")
    if not DATA.is_dir():
        sys.exit(f"the backtest reads the real history from {DATA}: see docs/case-study.md")
    with scratch_home() as home, Workspace(home=home) as workspace:
        inputs = import_inputs(workspace)
        for name in names or STUDIES:
            began, cpu = time.perf_counter(), cpu_seconds()
            found = workspace.backtest(**inputs, **STUDIES[name])
            wall, cpu = time.perf_counter() - began, cpu_seconds() - cpu
            print(f"\n## {name}: {wall:.0f} s, and {cpu:.0f} s of processor time\n")
            show(found)


if __name__ == "__main__":
    main(sys.argv[1:])
