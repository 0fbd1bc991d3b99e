"""The tree of a stoch file. Its components are the random entries."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.smps.core import Core, Entry
from hedgetree.services.files.smps.periods import Periods
from hedgetree.services.files.smps.stoch import Outcome, Stoch

SUM_TOLERANCE = 0.002
"""Files round their probabilities, to as few as three decimals."""


class Level(NamedTuple):
    """The nodes of one period; `parent` counts within the period before."""

    parent: Ints
    probability: Floats
    values: Floats


class Block(NamedTuple):
    """`values` is (outcomes, entries), for the components at `positions`."""

    period: int
    positions: list[int]
    values: Floats
    probability: Floats


@dataclass(frozen=True)
class _Components:
    """A node holds the core's value for each entry that is not known yet."""

    position: dict[Entry, int]
    core_values: Floats
    periods: Periods


def event_tree(
    stoch: Stoch, core: Core, periods: Periods, check_size: Callable[[list[int], int], None]
) -> tuple[ScenarioTree, list[Entry]]:
    """`check_size` gets each period's nodes and the number of entries, before any node is made."""
    outcomes = [*stoch.scenarios.values(), *(o for block in stoch.blocks.values() for o in block)]
    entries = list(dict.fromkeys(entry for outcome in outcomes for entry in outcome.numbers))
    core_values = np.array([core.value(entry) for entry in entries])
    components = _Components({entry: k for k, entry in enumerate(entries)}, core_values, periods)
    if stoch.scenarios:
        levels = _scenario_levels(stoch.scenarios, components, check_size)
    else:
        levels = _product_levels(_blocks(stoch, components), components, check_size)
    widths = [len(level.parent) for level in levels]
    before = np.cumsum([0, 0, *widths])
    parent = np.concatenate([level.parent + before[k] for k, level in enumerate(levels)])
    parent[0] = -1
    tree = ScenarioTree(
        parent=parent,
        step=np.repeat(np.arange(len(levels)), widths),
        probability=np.concatenate([np.ones(1), *(level.probability for level in levels[1:])]),
        values=np.concatenate([level.values for level in levels]),
        components=tuple(map(str, entries)),
        numbers=np.arange(len(parent)),
    )
    return tree, entries


def _probabilities(name: str, outcomes: list[Outcome]) -> Floats:
    given = np.array([outcome.probability for outcome in outcomes])
    first, total = outcomes[0].header, math.fsum(given)
    problem = f"the probabilities of {name} sum to {total:.10g}"
    if abs(total - 1) > SUM_TOLERANCE:
        raise first.error(f"{problem}, not to 1: look for a missing or a mistyped outcome")
    if abs(total - 1) > 1e-6:
        remark = "an optimum published for the unscaled ones will differ slightly"
        progress.notice(str(first.error(f"{problem}, and are scaled to 1; {remark}")))
    if not given.all():
        progress.notice(str(first.error(f"outcomes of {name} with probability 0 are left out")))
    return np.asarray(given / total)


def _blocks(stoch: Stoch, components: _Components) -> list[Block]:
    blocks, owner = [], dict[Entry, str]()
    for name, outcomes in stoch.blocks.items():
        entries = list(dict.fromkeys(entry for outcome in outcomes for entry in outcome.numbers))
        for entry in entries:
            if owner.setdefault(entry, name) != name:
                raise outcomes[0].header.error(
                    f"{entry} is random both here and as {owner[entry]}, which is not supported"
                )
        positions = [components.position[entry] for entry in entries]
        # An outcome lists only what differs from its block's first one.
        first = dict(zip(entries, components.core_values[positions], strict=True))
        first |= outcomes[0].numbers
        values = np.array([list((first | outcome.numbers).values()) for outcome in outcomes])
        probability = _probabilities(name, outcomes)
        possible = probability > 0
        period = _period_of_block(name, outcomes, entries, components.periods)
        blocks.append(Block(period, positions, values[possible], probability[possible]))
    return blocks


def _period_of_block(
    name: str, outcomes: list[Outcome], entries: list[Entry], periods: Periods
) -> int:
    needed = min(map(periods.of, entries), default=len(periods.names) - 1)
    stated = [needed if outcome.period is None else outcome.period for outcome in outcomes]
    for outcome, period in zip(outcomes, stated, strict=True):
        if period != stated[0]:
            raise outcome.header.error(f"the outcomes of {name} are in two periods: keep one")
        if period > needed:
            raise outcome.header.error(
                f"{name} becomes known in {periods.names[period]}, but is needed in "
                f"{periods.names[needed]}: correct the period"
            )
    if stated[0] == 0 and len(outcomes) > 1:
        raise outcomes[0].header.error(
            f"{name} is random in the first period, which is not supported: a tree has one root"
        )
    return stated[0]


def _product_levels(
    blocks: list[Block], components: _Components, check_size: Callable[[list[int], int], None]
) -> list[Level]:
    periods = range(len(components.periods.names))
    widths = [math.prod(len(b.probability) for b in blocks if b.period <= t) for t in periods]
    check_size(widths, len(components.position))
    levels = [Level(np.zeros(1, np.int64), np.ones(1), components.core_values[None])]
    for period, width in enumerate(widths):
        repeats = width // len(levels[-1].parent)
        parent = np.arange(width) // repeats
        probability, values = levels[-1].probability[parent], levels[-1].values[parent]
        for block in (block for block in blocks if block.period == period):
            repeats //= len(block.probability)
            drawn = np.arange(width) // repeats % len(block.probability)
            probability *= block.probability[drawn]
            values[:, block.positions] = block.values[drawn]
        levels.append(Level(parent, probability, values))
    return levels[1:]


def _scenario_levels(
    scenarios: dict[str, Outcome],
    components: _Components,
    check_size: Callable[[list[int], int], None],
) -> list[Level]:
    """Path 0 is the core's own, and `owner[i, t]` the path that made path i's node in period t."""
    probability = np.append(0.0, _probabilities("the scenarios", list(scenarios.values())))
    number = {name: k for k, name in enumerate([None, *scenarios])}
    owner = np.zeros((len(number), len(components.periods.names)), np.int64)
    for name, scenario in scenarios.items():
        owner[number[name]] = owner[number[scenario.parent]]
        owner[number[name], max(scenario.period or 0, 1) :] = number[name]
        if owner[number[name], -1] != number[name] and number[name] > 1:
            raise scenario.header.error("a problem with one period cannot have two scenarios")
    possible = probability > 0
    check_size([len(np.unique(made)) for made in owner[possible].T], len(components.position))
    needed = np.array([components.periods.of(entry) for entry in components.position])
    paths = _paths(scenarios, number, components, needed)
    levels, node = [], np.zeros(possible.sum(), np.int64)
    for period, made in enumerate(owner[possible].T):
        _, member, inverse = np.unique(made, return_index=True, return_inverse=True)
        values = np.where(needed <= period, paths[possible][member], components.core_values)
        masses = np.bincount(inverse, probability[possible]).astype(np.float64)
        levels.append(Level(node[member], masses, values))
        node = inverse
    return levels


def _paths(
    scenarios: dict[str, Outcome],
    number: dict[str | None, int],
    components: _Components,
    needed: Ints,
) -> Floats:
    """Each path's value of each entry. The first scenario sets those of the first period."""
    paths = np.tile(components.core_values, (len(number), 1))
    for name, scenario in scenarios.items():
        parent, path = paths[number[scenario.parent]], paths[number[name]]
        path[:] = parent
        path[[components.position[e] for e in scenario.numbers]] = list(scenario.numbers.values())
        if number[name] == 1:
            parent[needed == 0] = path[needed == 0]
        early = np.flatnonzero((path != parent) & (needed < max(scenario.period or 0, 1)))
        if len(early):
            raise scenario.header.error(
                f"the scenario {name} changes {list(components.position)[early[0]]} in "
                f"{components.periods.names[needed[early[0]]]}, where it still shares a node with "
                "its parent: let it branch earlier, and keep the first period the same for all"
            )
    return paths
