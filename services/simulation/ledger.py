"""Apply policies to one chunk of paths, sharing the work that they have in common."""

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.optimization.risk import functional
from hedgetree.services.simulation.account import gains_of, settle
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes, operate
from hedgetree.services.simulation.outcome import Record
from hedgetree.services.simulation.policy import Policy

MOST_RISK_NODES = 20_000_000


class Ledger:
    """Futures gains have mean zero, so swapping a policy's gains for those of a good hedge, the
    `control`, keeps its expected wealth and removes most of the noise."""

    def __init__(
        self, portfolio: Portfolio, market: Market, held: Positions, control: Policy | None = None
    ) -> None:
        self.operations = operate(portfolio, market.scenarios, market.exchange)
        self._market, self._held = market, held
        self._hedge = control.first_positions if control else {}
        self._control = gains_of(market, control.holdings(market), {}) if control else None
        self._physical: tuple[Volumes, Floats, Floats] | None = None

    def record(self, policy: Policy, risk_steps: Ints) -> Record:
        account = settle(self._market, policy.holdings(self._market), self._held)
        physical, lows = self._physical_wealth(policy.volumes)
        wealth = physical[:, risk_steps] + account.balance(risk_steps)
        swap = 0.0 if self._control is None else self._control - account.gains
        return Record(
            wealth,
            steadied=wealth[:, -1] + swap,
            lowest_cash=account.lowest(physical, lows),
            largest_margin_call=np.maximum(-account.cash.min(axis=0), 0) + 0.0,
        )

    def uncovered(self) -> Floats:
        """Each flow's cash where no product covers it, with the gains of futures that are held
        there and of the control's fuel for it, (flows, paths)."""
        exchange = self._market.exchange
        cash: Floats = self.operations.cash[:, :, exchange.uncovered].sum(axis=2)
        running = {p: mw for p, mw in self._held.items() if exchange.is_adrift(p)}
        fuel = {p: np.array(self._hedge.get(p, 0.0)) for p in exchange.partial}
        cash[0] += gains_of(self._market, fuel, running) * exchange.uncovered.any()
        return cash

    def _physical_wealth(self, volumes: Volumes) -> tuple[Floats, Floats]:
        """Each step's wealth without futures, and its lowest value from each mark to the next."""
        if self._physical is None or self._physical[0] != volumes:
            wealth = self.operations.wealth(volumes)
            lows = np.minimum.reduceat(wealth, self._market.exchange.marks, axis=1)
            self._physical = (volumes, wealth, lows)
        return self._physical[1:]


def measured_steps(
    risk: RiskSpec, scenarios: ScenarioSet, zone: str, count: int, most: int = MOST_RISK_NODES
) -> Ints:
    """The risk times that the functional looks at, on `count` paths."""
    steps = calendar.risk_steps(scenarios.steps, scenarios.times, zone, risk.every)
    if functional(risk).terminal_only:
        return steps[-1:]
    if count * len(steps) > most:
        raise InputError(
            f"{count:,} scenarios at {len(steps):,} risk times are too many to measure: choose a "
            f"longer --risk-every, or at most {most // len(steps):,} scenarios"
        )
    return steps
