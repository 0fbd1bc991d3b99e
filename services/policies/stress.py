"""A plan and both baselines, when the market moves just after today's trades."""

from collections.abc import Mapping
from typing import NamedTuple

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.products import Positions, Quotes
from hedgetree.services.policies.comparison import (
    Evaluation,
    Plan,
    baseline_policies,
    evaluate,
    kept,
)
from hedgetree.services.policies.outlook import Outlook, Paths, Today, first_market


class Effect(NamedTuple):
    """EUR: the `change` of expected wealth, and the variation margin that is called at once."""

    change: float
    margin_call: float


def stress(
    plan: Plan,
    portfolio: Portfolio,
    held: Positions,
    outlook: Outlook,
    shock: Paths,
    traded: Quotes,
) -> tuple[Evaluation, Mapping[str, Effect]]:
    """Each strategy on the paths of the `shock`, beside itself on the run's `outlook`."""
    (policy, risk), today = plan, Today.of(outlook, portfolio, traded, at_once=True)
    after, before = (
        evaluate(policy, portfolio, risk, paths, held=held, today=today)
        for paths in (shock, outlook)
    )
    market = first_market(shock, portfolio).entered_at(today.prices, at_once=True)
    effects, others = {}, baseline_policies(today.baseline, held)[0] | kept(today.baseline, held)
    for name, each in {"plan": policy, **others}.items():
        positions = {**held, **each.first_positions}
        gain = sum(
            (held if listing.is_forward else positions).get(product, 0.0)
            * listing.delivery.hours
            * market.moves[product][0]
            for product, listing in market.exchange.listings.items()
        )
        change = after.strategies[name].expected_wealth - before.strategies[name].expected_wealth
        effects[name] = Effect(change, 0.0 - float(gain))
    return after, effects
