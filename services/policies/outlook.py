"""Paths of any source alike: those that a run expected, and those that it is tried on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import second_core
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.shifts import Shift, shifted
from hedgetree.services.policies.volume import Baseline, baseline, model_baseline
from hedgetree.services.scenarios.sampling.model import FittedModel
from hedgetree.services.scenarios.sampling.paths import Sample, fresh_samples
from hedgetree.services.simulation.market import Market, markets, model_markets

MOST_FRESH_PATHS = 1_000_000


@dataclass(frozen=True, eq=False)
class Fresh:
    """`count` new paths of a model, which are never all in memory."""

    model: FittedModel
    end: date
    count: int
    seed: int

    def __post_init__(self) -> None:
        if not 2 <= self.count <= MOST_FRESH_PATHS:
            raise InputError(
                f"the count is {self.count:,}, but an evaluation takes 2 to {MOST_FRESH_PATHS:,} "
                "scenarios: 2,000 is a good choice"
            )


Outlook = Fresh | ScenarioSet
"""What a run was planned for: its model, or else the scenarios that it goes back to."""
Paths = Outlook | Sample


def markets_on(paths: Paths, portfolio: Portfolio) -> Chunks[Market]:
    if isinstance(paths, Fresh):
        samples = fresh_samples(paths.model, paths.end, paths.count, paths.seed)
        return model_markets(portfolio, samples)
    return markets(portfolio, paths)


def first_market(paths: Paths, portfolio: Portfolio) -> Market:
    """For the horizon and the fair prices of today."""
    few = replace(paths, count=2) if isinstance(paths, Fresh) else paths
    return next(markets_on(few, portfolio))


def chances(paths: Paths) -> Floats:
    if isinstance(paths, Fresh):
        return np.full(paths.count, 1 / paths.count)
    return (paths.scenarios if isinstance(paths, Sample) else paths).probabilities


def baseline_on(paths: Paths, portfolio: Portfolio) -> Baseline:
    if isinstance(paths, ScenarioSet):
        return baseline(paths, portfolio)
    core = second_core.current.get()
    work = partial(model_baseline, paths.model, paths.end, portfolio)
    return core.result(work) if core else work()


def expected(outlook: Outlook, component: str) -> Floats:
    """(steps,)."""
    if isinstance(outlook, Fresh):
        return outlook.model.expected_prices(outlook.end, component)
    return np.asarray(outlook.probabilities @ outlook.component(component))


def shocked(outlook: Outlook, shifts: Iterable[Shift]) -> Outlook:
    """The same paths, but for the shifts."""
    if isinstance(outlook, ScenarioSet):
        return shifted(outlook, shifts)
    model = outlook.model
    for shift in shifts:
        model = model.shifted(shift, outlook.end)
    return replace(outlook, model=model)


@dataclass(frozen=True, eq=False)
class Today:
    """What a run knew: the prices of its trades, and the baselines that a desk would have chosen.

    Other paths have other fair prices. The market goes there `at_once`, or else hour by hour
    as a product is delivered.
    """

    prices: Quotes
    baseline: Baseline
    at_once: bool = False

    @classmethod
    def of(
        cls, outlook: Outlook, portfolio: Portfolio, traded: Quotes, at_once: bool = False
    ) -> "Today":
        """Where the run `traded` at no price of its own, its outlook's counts."""
        prices = {**first_market(outlook, portfolio).today, **traded}
        return cls(prices, baseline_on(outlook, portfolio), at_once)
