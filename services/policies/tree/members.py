"""A tree on its members: the clusters say what is known, and their scenarios what can happen.

Positions belong to the tree's branches. Cash and risk are those of every scenario, with its own
prices and demand. A branch holds the least-squares hedge at its members' mean signal, times a
share: a schedule for the whole tree, from which a branch departs only on evidence.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import Clustering
from hedgetree.services.domain.solution import FuturesPath
from hedgetree.services.domain.words import counted, percent
from hedgetree.services.policies.rule.linear import DECIMALS
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.shares import Design, Shares, Stake, dates, hats
from hedgetree.services.policies.rule.table import outline_arrays, read_outline
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.scenarios.reduction import TreeSpec
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.scenarios.sampling.days import whole_days_seen
from hedgetree.services.simulation.account import at_marks
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import FittedPolicy

DATES = 6
FEWEST_MEMBERS = 20
"""A smaller branch keeps its parent's share."""
MOST_BRANCHES = 60
"""Only so many of the largest have a share of their own."""
NEED_EVIDENCE = 2.0
"""Standard errors by which a branch's need must differ from its parent's."""
FEWEST_IN_TAIL = 5
NO_MODEL = (
    "these scenarios have no model, so their forward prices move only where the tree branches. "
    "Real ones move every day: expect larger margin calls, and a far lower lowest cash"
)


def check_members(spec: TreeSpec, chances: Floats, risk: RiskSpec) -> None:
    """Refuse a tree that knows the future, and scenarios that cannot show their worst tail."""
    if spec.method == "backward":
        raise InputError(
            "a backward tree clusters its scenarios by their future, which no trader knows: for "
            "--members, build the tree again with --method forward"
        )
    # Scenarios of unequal probability tell as much as so many equal ones (Kish).
    count, least = round(1 / float(chances @ chances)), math.ceil(FEWEST_IN_TAIL / risk.tail - 1e-9)
    if count < least:
        worth = f", worth {count:,} equally likely ones" if count < len(chances) else ""
        wider = math.ceil(100 * FEWEST_IN_TAIL / count) / 100
        raise InputError(
            f"the tree was built from {counted(len(chances), 'scenario')}{worth}: too few to show "
            f"the worst {percent(risk.tail)}. For --members, build it from at least {least:,}"
            + (f", or give --tail {wider:g} or more" if wider <= 0.5 else "")
        )


class BranchPolicy(FittedPolicy):
    """From each of `steps` on, hold the positions of the branch that a path is known to be on.

    A path has `seen` so many steps by then. `positions` is (products, cells), with a cell for each
    step and each branch that is live at it. A month that is no longer open keeps its position.
    """

    def __init__(
        self,
        times: Times,
        routes: Routes,
        steps: Ints,
        seen: Ints,
        products: tuple[Product, ...],
        positions: Floats,
        volumes: Volumes,
    ) -> None:
        self.times, self.routes, self.steps, self.seen = times, routes, steps, seen
        self.products, self.positions, self.volumes = products, positions, volumes
        self.first_positions = dict(zip(products, positions[:, 0].tolist(), strict=True))
        live = [reset * len(routes) + routes.live(each) for reset, each in enumerate(seen.tolist())]
        self._cells = np.concatenate(live)

    def starting(self, positions: Positions) -> Self:
        table = self.positions.copy()
        table[:, 0] = [positions[product] for product in self.products]
        return type(self)(
            self.times, self.routes, self.steps, self.seen, self.products, table, self.volumes
        )

    def targets(self, market: Market) -> Holdings:
        return self.on(market.exchange, self.routes.leaves(market.scenarios))

    def on(self, exchange: Exchange, leaves: Ints) -> Holdings:
        """The targets of the paths that end on these branches."""
        resets = np.arange(len(self.steps))[:, None] * len(self.routes)
        cells = np.searchsorted(self._cells, resets + self.routes.ancestors(leaves, self.seen))
        rows = dict(zip(self.products, self.positions, strict=True))
        return {
            product: rows[product][cells[np.searchsorted(self.steps, one.open_steps, "right") - 1]]
            for product, one in exchange.tradable.items()
        }

    def reach(self, exchange: Exchange) -> dict[Product, tuple[Floats, Floats]]:
        targets = self.on(exchange, self.routes.live(len(self.times)))
        return {product: (mw.min(axis=1), mw.max(axis=1)) for product, mw in targets.items()}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        outline = outline_arrays(self.times, self.products, self.volumes)
        own = {"steps": self.steps, "seen": self.seen, "positions": self.positions}
        return outline | own | self.routes.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "BranchPolicy":
        (times, products, volumes), routes = read_outline(arrays), Routes.from_arrays(arrays)
        steps, seen, positions = (arrays[name] for name in ("steps", "seen", "positions"))
        return cls(times, routes, steps, seen, products, positions, volumes)


def known_at(scenarios: ScenarioSet, steps: Ints) -> Ints:
    """How many steps a position at each of `steps` may depend on. Hours of the running day do not
    count: forward prices do not know them yet."""
    assert scenarios.times is not None
    return whole_days_seen(scenarios.times, scenarios.timezone, steps) * (steps > 0)


def cluster_means(values: Floats, clusters: Ints, chances: Floats) -> Floats:
    """Each entry's mean over the paths in its cluster; both are (times, paths)."""
    cells = (clusters + np.arange(len(clusters))[:, None] * (clusters.max() + 1)).ravel()
    weights = np.broadcast_to(chances, values.shape).ravel()
    totals, masses = np.bincount(cells, weights * values.ravel()), np.bincount(cells, weights)
    return np.asarray(totals[cells] / masses[cells]).reshape(values.shape)


def at_cluster_prices(market: Market, routes: Routes) -> Market:
    """For scenarios without a model. What is not yet delivered counts at the mean over the last
    complete cluster, so that a month ends at each member's own mean."""
    scenarios, exchange, prices = market.scenarios, market.exchange, {}
    seen = known_at(scenarios, exchange.marks)
    clusters = routes.ancestors(routes.leaves(scenarios), seen)
    for product, delivered in market.prices.items():
        own = clusters[np.searchsorted(exchange.marks, exchange.listings[product].marks)]
        to_come = cluster_means(delivered[-1] - delivered, own, scenarios.probabilities)
        prices[product] = np.vstack([delivered[:1], (delivered + to_come)[1:]])
    return replace(market, prices=prices)


class OnMembers(Design[BranchPolicy]):
    """It is also reset at the first mark at which a branching is known. `clusters` has each path's
    branch at each reset, and `members` says who passes through which branch, (branches, paths)."""

    name = "members"

    def __init__(self, training: Training, routes: Routes, clustering: Clustering) -> None:
        market, self.routes, self._clustering = training.market, routes, clustering
        # A hedge that follows no price misses a plant's curvature most on the extreme paths.
        self._final = replace(training.at_the_end(), is_robust=True)
        if training.chances is not None:
            training = replace(training, market=at_cluster_prices(market, routes))
            self.cautions = (NO_MODEL,) if market.prices else ()
        known = partial(known_at, market.scenarios)
        leaves, marks = routes.leaves(market.scenarios), market.exchange.trading_marks
        firsts = np.searchsorted(known(marks), routes.end)
        super().__init__(training, marks[firsts[firsts < len(marks)]])
        self.seen = known(self.steps)
        self.clusters = routes.ancestors(leaves, self.seen)
        self.members = routes.lineages[leaves].T

    def rule(self, held: Positions, is_hedging: bool, is_steady: bool = False) -> RuleProgram:
        """The trunk's hedge follows no price. Without a model it is fitted as if nothing were known
        before delivery, for between two branchings waiting would look free."""
        self.is_hedging = is_hedging
        still = {
            product: replace(own, signal=np.broadcast_to(own.signal[0], own.signal.shape))
            for product, own in self._final.resets().items()
        }
        return RuleProgram(self._final, still, held, is_hedging, is_steady)

    def shares(self, stakes: Mapping[Product, Stake], volumes: Volumes) -> Shares[BranchPolicy]:
        return _Branches(self, stakes, self._further_needs(volumes))

    def by_node(self, holdings: Holdings, held: Positions) -> dict[Product, FuturesPath]:
        """A node's price is the mean of its members'."""
        market, chances, paths = self.training.market, self.training.probabilities, {}
        everywhere = self._clustering.nodes(market.exchange.marks)
        for product, one in market.exchange.listings.items():
            if product in holdings or held.get(product):
                nodes = everywhere[np.searchsorted(market.exchange.marks, one.marks)]
                positions = at_marks(one, holdings.get(product, 0.0), held.get(product, 0.0))
                trades, positions[-1] = np.diff(positions, axis=0), 0.0
                own, cell = np.unique(nodes, return_inverse=True)
                weights = np.broadcast_to(chances, nodes.shape)
                masses, *totals = (
                    np.bincount(cell.ravel(), (weights * each).ravel())
                    for each in (1.0, positions[1:], trades, market.prices[product])
                )
                means = np.round(totals / masses, DECIMALS) + 0.0
                paths[product] = FuturesPath(own, *means)
        return paths

    def _further_needs(self, volumes: Volumes) -> Floats:
        """What each branch needs beyond the trunk, (branches, products).

        A branch leaves its parent by the difference of their members' mean needs, shrunk by what
        chance would show (James and Stein). A month's products move together, as a spread's legs.
        """
        training, routes = self.training, self.routes
        needs = np.tensordot([1.0, *volumes.values()], training.needs, 1)
        months = np.array([product.first for product in self.resets])
        at_stake = [own.hours**2 * own.prices[-1].var() for own in self.resets.values()]
        by_month = (months[:, None] == months) * np.array(at_stake)[:, None]
        weights = self.members * training.probabilities
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        means, further = weights @ needs, np.zeros((len(routes), len(self.resets)))
        for branch, parent in list(enumerate(routes.parent.tolist()))[1:]:
            further[branch] = further[parent]
            if self.members[branch].sum() >= FEWEST_MEMBERS and self.is_hedging:
                move = means[branch] - means[parent]
                noise = weights[branch] ** 2 @ (needs - means[branch]) ** 2
                chance = NEED_EVIDENCE**2 * (noise @ by_month) / (move**2 @ by_month + 1e-12)
                further[branch] += move * np.maximum(1 - chance, 0.0)
        return further


class _Branches(Shares[BranchPolicy]):
    """The numbers are the schedule's shares at some dates, and then what the largest branches add
    to their parents' shares. That fades, in a straight line, by the last reset.

    Without a model prices stand still between branchings, so it would seem safe to sell a hedge,
    save its margin and buy it back. There all branches have one share, which never falls.
    """

    def __init__(self, design: OnMembers, stakes: Mapping[Product, Stake], further: Floats) -> None:
        self._design, self._stakes, routes, steps = design, stakes, design.routes, design.steps
        self.whole = {}
        for (product, own), beyond in zip(design.resets.items(), further.T, strict=True):
            numbers, low, high, bend = stakes[product]
            trunk = own.terms(np.zeros(len(own.steps))) @ numbers + bend
            wanted = trunk[:, None] + beyond[design.clusters[: len(trunk)]]
            self.whole[product] = np.clip(wanted, low[:, None], high[:, None])
        sizes = design.members.sum(axis=1) * (routes.end <= design.seen[-1])
        has_model = design.training.chances is None
        largest = 1 + np.argsort(-sizes[1:], kind="stable")[: MOST_BRANCHES if has_model else 0]
        own_share = np.sort(largest[sizes[largest] >= FEWEST_MEMBERS])
        self._schedule, self._below = (
            hats(dates(steps, DATES), steps),
            routes.lineages[:, own_share],
        )
        left = steps[-1] + 1
        self._fading = np.minimum((left - steps[:, None]) / (left + 1 - routes.end[own_share]), 1)
        self.tested = np.repeat([False, True], [self._schedule.shape[1], len(own_share)])
        self.start = np.where(self.tested, 0.0, 1.0)
        cells = [self._rows(reset, np.unique(known)) for reset, known in enumerate(design.clusters)]
        if not has_model:
            cells.append(np.diff(np.eye(self._schedule.shape[1], len(self.start)), axis=0))
        self.bounded = np.unique(np.vstack(cells), axis=0)

    def _rows(self, reset: int, branches: Ints) -> Floats:
        schedule = np.tile(self._schedule[reset], (len(branches), 1))
        return np.hstack([schedule, self._below[branches] * self._fading[reset]])

    def weights(self, reset: int) -> Floats:
        return self._rows(reset, self._design.clusters[reset])

    def policy(self, numbers: Floats, volumes: Volumes) -> BranchPolicy:
        design = self._design
        shares = np.clip([self.weights(k) @ numbers for k in range(len(design.steps))], 0.0, 1.0)
        # One member speaks for each cell.
        speakers = [np.unique(known, return_index=True)[1] for known in design.clusters]
        resets = np.repeat(np.arange(len(speakers)), list(map(len, speakers)))
        paths, table = np.concatenate(speakers), np.zeros((len(self.whole), len(resets)))
        for positions, (product, whole) in zip(table, self.whole.items(), strict=True):
            least = self._stakes[product].least[:, None]
            held = least + shares[: len(whole)] * (whole - least)
            positions[:] = np.round(held[np.minimum(resets, len(whole) - 1), paths], DECIMALS) + 0.0
        times, products = design.training.market.exchange.grid.times, tuple(self.whole)
        return BranchPolicy(
            times, design.routes, design.steps, design.seen, products, table, volumes
        )
