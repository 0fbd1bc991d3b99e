"""Scenarios as a lattice (a Markov chain): a few states at each step, which recombine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.scenario_set import ScenarioSet, component_index

_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class States:
    """Those of one step. A feature is a component and how many steps before this one it is read.

    `centres` is (states, features). A path is in the state that is nearest by `weights`.
    """

    features: tuple[tuple[str, int], ...]
    weights: Floats
    centres: Floats

    def __len__(self) -> int:
        return len(self.centres)

    def values(self, scenarios: ScenarioSet, step: int) -> Floats:
        """Each scenario's features."""
        return _values(scenarios, step, self.features)

    def nearest(self, scenarios: ScenarioSet, step: int) -> Ints:
        used = np.flatnonzero(self.weights)
        values = _values(scenarios, step, [self.features[k] for k in used])
        return _nearest(values * self.weights[used], (self.centres * self.weights)[:, used])


@dataclass(frozen=True, eq=False)
class Lattice:
    """`members[t]` is each scenario's state, and `transitions[t]` leads from step t to t + 1."""

    states: Sequence[States]
    members: Sequence[Ints]
    probabilities: Sequence[Floats]
    transitions: Sequence[Floats]

    @classmethod
    def of(cls, states: Sequence[States], scenarios: ScenarioSet) -> "Lattice":
        members = [each.nearest(scenarios, step) for step, each in enumerate(states)]
        chances = scenarios.probabilities / scenarios.probabilities.sum()
        shares = [
            np.bincount(own, chances, len(each)).astype(np.float64)
            for own, each in zip(members, states, strict=True)
        ]
        transitions = []
        for step in range(len(states) - 1):
            moved = np.zeros((len(states[step]), len(states[step + 1])))
            np.add.at(moved, (members[step], members[step + 1]), chances)
            transitions.append(moved / np.maximum(shares[step], 1e-300)[:, None])
        return cls(states, members, shares, transitions)

    def means(self, step: int, values: Floats, chances: Floats) -> Floats:
        """Each state's mean of its scenarios' rows. Where they agree, it is exactly their value."""
        found = np.zeros((len(self.states[step]), values.shape[1]))
        for state in np.flatnonzero(self.probabilities[step]):
            own = self.members[step] == state
            mean = chances[own] @ values[own] / chances[own].sum()
            found[state] = np.clip(mean, values[own].min(axis=0), values[own].max(axis=0))
        return found

    @property
    def paths(self) -> float:
        """How many lead through it."""
        counts = np.ones(1)
        for moves in self.transitions:
            counts = np.minimum(counts @ (moves > 0), 1e100)
        return float(counts.sum())


def clustered(
    scenarios: ScenarioSet, read: Iterable[tuple[int, int, int]], most: int
) -> list[States]:
    """At most so many states at each step, by k-means. `read` is what `data_read` gives.

    An earlier value that the model has yet to read is a feature too.
    """
    earlier: list[set[tuple[int, int]]] = [set() for _ in range(scenarios.steps)]
    is_read = np.zeros(len(scenarios.components), dtype=bool)
    for step, component, source in set(read):
        is_read[component] = True
        for between in range(source + 1, step + 1):
            earlier[between].add((component, between - source))
    chances, found = scenarios.probabilities / scenarios.probabilities.sum(), []
    for step, more in enumerate(earlier):
        pairs = [(k, 0) for k in range(len(is_read))] + sorted(more)
        features = tuple((scenarios.components[k], lag) for k, lag in pairs)
        values = _values(scenarios, step, features)
        standard, weights = _standardised(values, chances)
        centres = np.unique(values, axis=0)
        if len(centres) > most:
            counts = np.array([is_read[k] for k, _ in pairs])
            coming = scenarios.values[:, step + 1 : step + 2, is_read].reshape(len(chances), -1)
            worth = _worth(standard, counts, _standardised(coming, chances)[0], chances)
            weights, member = weights * worth, _k_means(standard * worth, chances, most)
            centres = _centres(values, chances, member)
        centres = centres[np.unique(States(features, weights, centres).nearest(scenarios, step))]
        found.append(States(features, weights, centres[np.lexsort(centres.T[::-1])]))
    return found


def _values(scenarios: ScenarioSet, step: int, features: Sequence[tuple[str, int]]) -> Floats:
    steps = np.array([step - lag for _, lag in features], np.int64)
    places = np.array(
        [component_index(name, scenarios.components) for name, _ in features], np.int64
    )
    return scenarios.values[:, steps, places]


def _standardised(values: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """With mean 0 and deviation 1, and the factors that make them so: 0 for a constant."""
    centred = values - chances @ values
    spread, varies = np.sqrt(chances @ centred**2), np.ptp(values, axis=0) > 0
    factors = np.divide(1.0, spread, out=np.zeros(len(spread)), where=varies & (spread > 0))
    return centred * factors, factors


def _worth(standard: Floats, is_read: Floats, coming: Floats, chances: Floats) -> Floats:
    """1 for what the model reads. Another component counts as far as it tells more of the next
    step's data, so that a forecast shapes the states and mere noise does not."""
    worth, root, unread = np.ones(len(is_read)), np.sqrt(chances)[:, None], is_read == 0
    if unread.any():
        known, rest = root * standard[:, ~unread], root * np.hstack([standard[:, unread], coming])
        rest -= known @ np.linalg.lstsq(known, rest)[0]
        rest /= np.maximum(np.linalg.norm(rest, axis=0), 1e-6)
        told = np.abs(rest[:, : unread.sum()].T @ rest[:, unread.sum() :]).max(axis=1, initial=0.0)
        worth[unread] = np.where(told > 4 * np.linalg.norm(chances), told, 0.0)
    return worth


def _nearest(points: Floats, centres: Floats) -> Ints:
    distances = np.zeros((len(points), len(centres)))
    for own, theirs in zip(points.T, centres.T, strict=True):
        distances += (own[:, None] - theirs) ** 2
    return np.asarray(distances.argmin(axis=1))


def _centres(points: Floats, chances: Floats, member: Ints) -> Floats:
    totals = np.zeros((member.max() + 1, points.shape[1]))
    np.add.at(totals, member, chances[:, None] * points)
    mass = np.bincount(member, chances)
    return np.asarray(totals[mass > 0] / mass[mass > 0, None])


def _k_means(points: Floats, chances: Floats, most: int) -> Ints:
    """Halve the widest cluster along its main axis until there are enough; then Lloyd's rounds."""
    member = np.zeros(len(points), np.int64)
    for count in range(1, most):
        offsets = points - _centres(points, chances, member)[member]
        errors = np.bincount(member, chances * (offsets**2).sum(axis=1))
        if errors.max() < 1e-20:
            break
        own = np.flatnonzero(member == errors.argmax())
        axis = np.linalg.eigh(offsets[own].T @ (chances[own, None] * offsets[own]))[1][:, -1]
        member[own[offsets[own] @ axis > 0]] = count
    for _ in range(_ROUNDS):
        before, member = member, _nearest(points, _centres(points, chances, member))
        if (before == member).all():
            break
    return member
