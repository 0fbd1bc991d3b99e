"""A book of 20,000 deals: whole commands, beside the same ones on a book of 20."""

from datetime import date, timedelta
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measure import DATA, Row
from benchmarks.scratch import command, scratch_home
from hedgetree.services import Workspace

FEW = 20
TARGET = 3
YEARS = (2024, 2025, 2026)
MONTHS = [f"{year}-{month:02}" for year in YEARS for month in range(1, 13)]
PERIODS = [
    *MONTHS,
    *(f"{year}-Q{quarter}" for year in YEARS for quarter in range(1, 5)),
    *map(str, YEARS),
]


def run(quick: bool = False) -> list[Row]:
    count, repeats = (2_000, 1) if quick else (20_000, 3)
    many, few = (_seconds(size, repeats) for size in (count, FEW))
    return [
        Row(
            f"{work}, {count:,} deals",
            f"{seconds:.1f} s",
            f"{few[work]:.1f} s with {FEW} deals",
            f"{seconds / few[work]:.1f}× as long",
            f"{TARGET} s" if "value" in work else "",
            seconds < TARGET if "value" in work else None,
        )
        for work, seconds in many.items()
    ]


def _seconds(count: int, repeats: int) -> dict[str, float]:
    with scratch_home() as home:
        deals, quotes = write_deals(home.parent / "deals.csv", count), home.parent / "quotes.csv"
        lines = (f"2024-10-29,{month},85,95" for month in MONTHS if month >= "2024-10")
        quotes.write_text("\n".join(["date,product,base,peak", *lines]))
        with Workspace(home=home) as workspace:
            workspace.import_series("spot", DATA / "de_hourly.csv", column="spot")
            workspace.import_quotes("eex", quotes)

        def typical(*arguments: object) -> float:
            return median(command(home, "hedge", *arguments).seconds for _ in range(repeats))

        return {
            "`hedge import`": command(home, "hedge", "import", deals).seconds,
            "`hedge import` again": typical("import", deals),
            "`hedge positions`": typical("positions"),
            "`hedge value`": typical("value", "--quotes", "eex", "--spot", "spot"),
        }


def write_deals(path: Path, count: int) -> Path:
    """Months, quarters and years of base and peak, traded in 2023."""
    random = np.random.default_rng(0)
    lines = (
        f"D{number},{date(2023, 1, 2) + timedelta(number % 360)},{random.choice(PERIODS)},"
        f"{random.choice(['base', 'peak'])},{random.choice(['buy', 'sell'])},"
        f"{random.integers(1, 26)},{random.uniform(60, 140):.2f}"
        for number in range(count)
    )
    path.write_text("\n".join(["deal id,trade date,product,profile,side,MW,price", *lines]))
    return path
