"""The scenario model beside real history, and what a large sample costs.

`python -m benchmarks.sampling [STUDY ...]` prints the tables of docs/scenarios.md.
"""

from collections.abc import Callable
from datetime import date
from functools import cache

import numpy as np

from benchmarks.measure import DATA, Row
from benchmarks.portfolio_inputs import SCALES
from benchmarks.scratch import command, scratch_home
from benchmarks.studies import Table, chosen, show
from hedgetree.services import Workspace
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series.reader import read_series
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.scenarios.sampling import (
    FittedModel,
    ForwardCurve,
    History,
    check,
    fit,
    fresh_samples,
    sample,
)
from hedgetree.services.scenarios.sampling.checking import BANDS, coverage

FILES = {
    **dict.fromkeys(SCALES, "de_hourly.csv"),
    **dict.fromkeys(("gas", "co2"), "de_fuel_daily.csv"),
    **dict.fromkeys(("wind", "solar"), "de_renewables_hourly.csv"),
}
PLAIN = ("spot", "load", "heat")
JOINT = (*PLAIN, "gas", "co2")
MODELS = {"with gas and CO2": JOINT, "without": PLAIN}
MOST_GIGABYTES = 0.7
MONTHS_AHEAD, YEARS_AHEAD = (1, 3, 6), (1, 2, 3)
MARKET_CORRELATIONS = (1, 0.89, 0.76, 0.69, 0.45, 0.36)
"""Monthly moves of EEX's German base futures, January 2021 to September 2024, with month +1's."""


@cache
def real_series(name: str) -> Series:
    options = SeriesOptions(column=name, scale=SCALES.get(name, 1.0))
    return read_series([DATA / FILES[name]], options).series


def real_history(names: tuple[str, ...] = JOINT) -> History:
    return History.of({name: real_series(name) for name in names})


def run(quick: bool = False) -> list[Row]:
    """The peak memory of `scenarios sample`, beside the size of what it stores."""
    count, rows = 200 if quick else 10_000, []
    with scratch_home() as home:
        with Workspace(home=home) as workspace:
            for name in JOINT:
                scale = SCALES.get(name, 1.0)
                workspace.import_series(name, DATA / FILES[name], column=name, scale=scale)
        for names in MODELS.values():
            line = f"scenarios sample year --start 2024-01-01 --end 2025-01-01 --count {count}"
            cost = command(home, *line.split(), *(f"--{name}={name}" for name in names))
            gigabytes, whole = cost.megabytes / 1024, count * 8784 * len(names) * 8 / 2**30
            rows.append(
                Row(
                    f"`scenarios sample`, {count:,} years of {', '.join(names)}",
                    f"{cost.seconds:.1f} s, {gigabytes:.2f} GB",
                    f"{whole:.2f} GB of values",
                    f"{gigabytes / whole:.2f}× their size",
                    f"under {MOST_GIGABYTES} GB",
                    gigabytes < MOST_GIGABYTES,
                )
            )
    return rows


def bands(count: int = 400) -> Table:
    """Six months from the start of every month from January 2017 to July 2024."""
    yield ["Model", "Real months of", *(f"Inside the {100 * band:g} % band" for band in BANDS)]
    origins = np.arange("2017-01", "2024-08", dtype="datetime64[M]")
    for label, names in MODELS.items():
        history, found = real_history(names), []
        for seed, origin in enumerate(origins):
            model = fit(history, origin.item(), DEFAULT_ZONE)
            found += coverage(sample(model, (origin + 6).item(), count, seed).scenarios, history)
        for name in names if names is JOINT else ["spot"]:
            own = [[row for row in found if (row.component, row.band) == (name, b)] for b in BANDS]
            shares = [sum(r.inside for r in rows) / sum(r.months for r in rows) for rows in own]
            yield [label, name, *(f"{100 * share:.0f} %" for share in shares)]


def monthly_moves(model: FittedModel, count: int) -> Floats:
    """How base futures move in the model's first month, as logarithms, (products, paths)."""
    month, year = np.datetime64(model.start, "M"), model.start.year
    end = date(year + max(YEARS_AHEAD) + 1, 1, 1)
    curve = ForwardCurve(model, end, ["base"])
    periods = [str(month + ahead) for ahead in MONTHS_AHEAD]
    periods += [str(year + ahead) for ahead in YEARS_AHEAD]
    hours = np.array(
        [[len(d.steps) * d.product.first.startswith(p) for d in curve.deliveries] for p in periods]
    )
    steps = np.array([0, curve.deliveries[0].steps[-1]])
    prices = [curve.at(paths, steps) for paths in fresh_samples(model, end, count, seed=1)]
    before, after = np.einsum("pd,dts->tps", hours, np.concatenate(prices, axis=2))
    return np.asarray(np.log(after / before))


def curve(count: int = 2000) -> Table:
    yield ["", *(f"Month +{n}" for n in MONTHS_AHEAD), *(f"Year +{n}" for n in YEARS_AHEAD)]
    yield ["Correlation, market", *(f"{one:.2f}" for one in MARKET_CORRELATIONS)]
    for label, names in MODELS.items():
        model = fit(real_history(names), date(2024, 6, 1), DEFAULT_ZONE)
        moves = monthly_moves(model, count)
        yield [f"Correlation, {label}", *(f"{one:.2f}" for one in np.corrcoef(moves)[0])]
        yield [f"Volatility, {label}", *(f"{100 * one:.0f} %" for one in moves.std(1) * 12**0.5)]


def capture(count: int = 200) -> Table:
    """What wind and solar earn against the base price, in a sampled year and the year before."""
    yield ["Sampled year", "Wind", "Wind, year before", "Solar", "Solar, year before"]
    history = real_history((*JOINT, "wind", "solar"))
    for year in range(2021, 2026):
        model = fit(history, date(year, 1, 1), DEFAULT_ZONE)
        rows = check(sample(model, date(year + 1, 1, 1), count, seed=1).scenarios, history).rows
        earned = [(r.sample, r.history) for r in rows if r.statistic.startswith("price earned")]
        yield [str(year), *(f"{100 * one:.0f} %" for one in np.ravel(earned))]


STUDIES: dict[str, Callable[[], Table]] = {
    study.__name__: study for study in (bands, curve, capture)
}


if __name__ == "__main__":
    for name in chosen(STUDIES):
        show(name, STUDIES[name]())
