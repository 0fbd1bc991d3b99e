"""What is drawn of a tree and its scenarios: the branching, and each component's fan."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.run_spec import Period
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.report.bundles import Bundle, bundle

MOST_LEAVES = 120
MOST_COMPONENTS = 9
MOST_PERIODS = 200
LEVELS = (0.0, 0.05, 0.25, 0.75, 0.95, 1.0)
UNITS = {"spot": "EUR/MWh", "load": "MW", "heat": "MW", "gas": "EUR/MWh", "co2": "EUR/t"}


class Branch(NamedTuple):
    """The nodes from step `first` to step `last`, between two branchings. Heights count leaves."""

    first: int
    last: int
    height: float
    parent_height: float
    probability: float


@dataclass(frozen=True)
class Branching:
    branches: tuple[Branch, ...]
    nodes: int
    leaves: int
    drawn: int


@dataclass(frozen=True, eq=False)
class Fan:
    """Means over each `period`, placed at `steps`. `quantiles` is (LEVELS, periods), over `count`
    scenarios."""

    component: str
    unit: str
    period: str
    steps: Ints
    count: int
    quantiles: Floats | None
    tree: Bundle | None


def ordered_paths(tree: ScenarioTree) -> Ints:
    """`tree.paths` in depth-first order, so that relatives are neighbours."""
    branchings = np.flatnonzero(np.diff(np.diff(tree.first_node), prepend=0))
    return tree.paths[np.lexsort(tree.paths[:, branchings].T[::-1])]


def branching(tree: ScenarioTree) -> Branching:
    paths = ordered_paths(tree)
    leaves = len(paths)
    heights = np.linspace(1, leaves, min(leaves, MOST_LEAVES)).round().astype(np.int64)
    paths = paths[heights - 1]
    partings = (paths[1:] != paths[:-1]).argmax(axis=1)
    branches, pending = [], [(0, len(paths), 0, (1 + leaves) / 2)]
    while pending:
        low, high, first, parent_height = pending.pop()
        inner = partings[low : high - 1]
        parting, height = int(inner.min(initial=tree.steps)), heights[[low, high - 1]].mean()
        probability = float(tree.probability[paths[low, first]])
        branches.append(Branch(first, parting - 1, float(height), parent_height, probability))
        if len(inner):
            cuts = (low + 1 + np.flatnonzero(inner == parting)).tolist()
            children = zip([low, *cuts], [*cuts, high], strict=True)
            pending += [(start, end, parting, float(height)) for start, end in children]
    return Branching(tuple(branches), tree.size, leaves, len(paths))


def fans(tree: ScenarioTree | None, scenarios: ScenarioSet | None) -> tuple[Fan, ...]:
    """The first components of a tree, of scenarios, or of a tree and the scenarios behind it."""
    process = tree or scenarios
    assert process is not None
    if scenarios and scenarios.steps == process.steps - 1:
        scenarios = scenarios.with_root()
    period, starts = _periods(process)
    lengths = np.diff(starts, append=process.steps)
    middles = starts + (lengths - 1) // 2
    paths = None if tree is None else ordered_paths(tree)

    found = []
    names = sorted(process.components, key=lambda name: name.lower() not in UNITS)[:MOST_COMPONENTS]
    if scenarios is not None:
        places = [process.components.index(name) for name in names]
        parts = scenarios.blocks.read().results(partial(_means_of, places, starts))
        by_period = dict(zip(names, np.concatenate(list(parts), axis=1), strict=True))
    for name in names:
        quantiles = drawn = None
        if scenarios is not None:
            quantiles = weighted_quantiles(
                by_period[name], scenarios.probabilities, np.array(LEVELS)
            )
        if tree is not None and paths is not None:
            chances = tree.probability[paths[:, -1]]
            drawn = bundle(_means(starts, tree.component(name)[paths]), chances, middles)
        unit = UNITS.get(name.lower(), "as imported")
        count = scenarios.count if scenarios else 0
        found.append(Fan(name, unit, period, middles, count, quantiles, drawn))
    return tuple(found)


def _means(starts: Ints, values: Floats) -> Floats:
    """Each path's, over the periods that begin at `starts`."""
    lengths = np.diff(starts, append=values.shape[1])
    return np.asarray(np.add.reduceat(values, starts, axis=1) / lengths)


def _means_of(places: list[int], starts: Ints, block: Floats) -> Floats:
    """(components, paths, periods)."""
    means = [_means(starts, block[:, :, place]) for place in places]
    return np.reshape(means, (len(places), len(block), len(starts)))


def weighted_quantiles(values: Floats, probabilities: Floats, levels: Floats) -> Floats:
    """Along the first axis."""
    return np.asarray(
        np.quantile(values, levels, axis=0, weights=probabilities, method="inverted_cdf")
    )


def _periods(process: ScenarioTree | ScenarioSet) -> tuple[str, Ints]:
    """The shortest period that a chart can resolve, in words, and the steps that begin one."""
    steps = process.steps
    if steps <= MOST_PERIODS:
        return "", np.arange(steps)
    if process.times is None:
        length = -(-steps // MOST_PERIODS)
        return f"{length}-step", np.arange(0, steps, length)
    choices: dict[str, Period] = {"daily": "day", "weekly": "week", "monthly": "month"}
    for words, every in choices.items():
        starts = np.append(0, calendar.period_starts(steps, process.times, process.timezone, every))
        if len(starts) <= MOST_PERIODS // 2:
            return words, starts
    return "monthly", starts
