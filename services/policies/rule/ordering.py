"""Order only what pays (a no-trade band).

A fitted hedge is uncertain, and another sample would give another. So from a book, positions move
only where that gains more than it costs, and more than chance would show.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.risk import average_value_at_risk, functional, risk_share
from hedgetree.services.policies.fewest import Stakes, fewest, within_listing
from hedgetree.services.policies.orders import Bounds, Placed, place
from hedgetree.services.policies.rule.training import Training, without_mean
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.outcome import FIGURES, Estimate, Record
from hedgetree.services.simulation.policy import FittedPolicy

SAME_RISK = 10
"""Over the number of scenarios, the share of the variance that a least-squares hedge seems to
remove by chance."""
STANDARD_ERRORS = 3
"""Of the gain. The orders were fitted to the same scenarios, which alone is worth about one."""
TAIL_CHANCE = 4
"""Over the number of scenarios in the tail, the share of the variance by which two fits differ."""
SHARE_CHANCE = 0.15
"""Times the root of that chance, how far fits differ in the share of their hedge that they hold
today, if they may build up the rest later."""
MOST_SAME = 0.05
ALIKE = 0.25
"""By so much of their goal, months may differ in what they lack and still be topped up together."""
_OBJECTIVE = FIGURES.index("objective")


@dataclass(frozen=True, eq=False)
class Ordering:
    """Today's orders of one problem. They leave every month within `allowed`."""

    training: Training
    risk: RiskSpec
    held: Positions
    allowed: Bounds

    @property
    def exchange(self) -> Exchange:
        return self.training.market.exchange

    @property
    def is_choosy(self) -> bool:
        """Without a book, lots or a listing, a plan orders its positions as they are."""
        mandate, exchange = self.exchange.portfolio.mandate, self.exchange
        has_choice = exchange.tradable and (mandate.from_book or exchange.restricted)
        return mandate.edition > 1 and bool(has_choice)

    @property
    def is_final(self) -> bool:
        """Whether nothing but final wealth counts."""
        risk = self.risk
        return functional(risk).terminal_only and (risk.limit, risk.min_cash) == (None, None)

    @property
    def is_steady(self) -> bool:
        """Waiting gains nothing at the end, so orders in lots do not count on later ones."""
        return self.is_choosy and self.is_final and bool(self.exchange.restricted)

    def nearest(self, positions: Positions) -> Placed:
        return place(self.exchange, positions, self.held, self.allowed)

    def paying(self, policy: FittedPolicy, wealth: Floats) -> Placed:
        """`wealth` is the policy's final one, on each path.

        A book is first topped up or cut in proportion, which leaves its shape alone. It takes the
        policy's own shape only if that pays again.
        """
        exchange, wanted, held = self.exchange, policy.first_positions, self.held
        chances = self.training.probabilities
        stakes = self._stakes(wealth := wealth - chances @ wealth)
        if not exchange.portfolio.mandate.from_book:
            return fewest(exchange, wanted, held, self.allowed, stakes)
        chance = stakes.same + TAIL_CHANCE * float(chances @ chances) / self.risk.tail
        goal, chosen = within_listing(exchange, wanted, held, self.allowed), self.nearest(held)

        share, whole = self._lacking(goal)
        is_luck = abs(share) < min(SHARE_CHANCE * math.sqrt(chance), MOST_SAME)
        if (
            is_luck
            and not self.is_steady
            and share**2 * (whole @ stakes.covariance @ whole) < stakes.variance
        ):
            wanted, goal = (self._moved(each, -share * whole) for each in (wanted, goal))
            share = 0.0

        def missed(placed: Placed) -> float:
            miss = np.array([placed.positions[month] - goal[month] for month in exchange.tradable])
            return float(miss @ stakes.covariance @ miss)

        loose = stakes._replace(same=min(chance / 2, MOST_SAME), is_loose=True)
        for aim, own in ((self._moved(held, share * whole), stakes), (wanted, loose)):
            placed = fewest(exchange, aim, held, self.allowed, own)
            if (removed := missed(chosen) - missed(placed)) <= stakes.same * stakes.variance:
                continue
            if self.is_final:
                gain, error = self._gain(chosen.positions, placed.positions, policy.volumes)
                # Few scenarios never give so many standard errors, however much is open.
                pays = gain > (0.0 if removed > stakes.variance else STANDARD_ERRORS * error)
            else:
                # Such a plan is not meant to be held, so only its distance from the book can tell.
                pays = stakes.price > 0 and removed > min(chance, 1.0) * float(chances @ wealth**2)
            chosen = placed if pays else chosen
        return chosen

    def _lacking(self, goal: Positions) -> tuple[float, Floats]:
        """The share of the `goal` that the book lacks, and the goal with the book's forwards.

        It is the mean over the months near the median, so that a few that are still wholly open
        top up no others.
        """
        tradable, fixed = self.exchange.tradable, self.exchange.portfolio.mandate.fixed
        lacking = np.array([goal[month] - self.held.get(month, 0.0) for month in tradable])
        whole = np.array([goal[month] + fixed(month) for month in tradable])
        volumes = np.abs(whole) * [each.delivery.hours for each in tradable.values()]
        if not (counts := volumes > 1).any():
            return 0.0, whole
        shares, volumes = lacking[counts] / whole[counts], volumes[counts]
        median = np.quantile(shares, 0.5, weights=volumes, method="inverted_cdf")
        return float(np.average(shares, weights=volumes * (abs(shares - median) < ALIKE))), whole

    def _moved(self, positions: Positions, change: Floats) -> Positions:
        pairs = zip(self.exchange.tradable, change.tolist(), strict=True)
        return {month: positions.get(month, 0.0) + mw for month, mw in pairs}

    def gain(self, policy: FittedPolicy) -> float | None:
        """That of the policy's orders over keeping the book, if it starts from one."""
        mandate = self.exchange.portfolio.mandate
        if not mandate.from_book or mandate.edition < 2:
            return None
        return round(self._gain(self.held, policy.first_positions, policy.volumes)[0], 2) + 0.0

    def _gain(self, before: Positions, after: Positions, volumes: Volumes) -> tuple[float, float]:
        """In the objective, if both are held to delivery, and its standard error (jackknife)."""
        one, other = (self._if_held(positions, volumes) for positions in (before, after))
        gains = (one.replicates - other.replicates)[:, _OBJECTIVE]
        error = math.sqrt(max(len(gains) - 1, 1) * gains.var())
        return float((one.figures - other.figures)[_OBJECTIVE]), error

    def _if_held(self, positions: Positions, volumes: Volumes) -> Estimate:
        """Only the risk that can be hedged today counts, and not what futures gain by luck."""
        training, steps, tradable = self.training, self.training.risk_steps, self.exchange.tradable
        positions = {**positions, **self._unlisted}
        holdings = {product: np.array(positions.get(product, 0.0)) for product in tradable}
        account = settle(training.market, holdings, {p: self.held.get(p, 0.0) for p in tradable})
        running = {product: mw for product, mw in self.held.items() if product not in tradable}
        wealth = training.business(training.wealth, volumes) + account.balance(steps)
        wealth += training.held_cash(running, steps, hedgeable=True)
        wealth[:, -1] -= training.probabilities @ account.gains
        record = Record(wealth, *[wealth[:, -1]] * 3)
        return Estimate.of(record, training.probabilities, self.risk)

    @cached_property
    def _unlisted(self) -> Positions:
        """The months that only later products reach, as if they were hedged as well as can be."""
        exchange, found = self.exchange, {}
        for profile, months in exchange.profiles.items():
            for each, shares in zip(months, exchange.nearest(profile, 0), strict=True):
                if not np.abs(shares).max() > 1e-9:
                    product = each.delivery.product
                    found[product] = self.training.regressed(product.first)[1][product]
        return found

    def _stakes(self, surprise: Floats) -> Stakes:
        chances, gains = (
            self.training.probabilities,
            self.training.surprises(self.exchange.tradable),
        )
        weights, paths = np.sqrt(chances), 1 / float(chances @ chances)
        gains = without_mean(gains, chances) * weights[:, None]
        whole = variance = max(float(chances @ surprise**2), 1.0)
        if (freedom := 1 - gains.shape[1] / paths) > 1 / 2:
            rest = surprise * weights - gains @ np.linalg.lstsq(gains, surprise * weights)[0]
            variance = float(np.clip(rest @ rest / freedom, 1.0, whole))
        shortfall = average_value_at_risk(surprise, chances, self.risk.tail)
        price = risk_share(self.risk) * max(shortfall / math.sqrt(whole), 1.0)
        return Stakes(gains.T @ gains, variance, min(SAME_RISK / paths, MOST_SAME), price)
