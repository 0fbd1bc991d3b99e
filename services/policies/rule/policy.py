"""How a rule acts."""

from dataclasses import dataclass

from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.simulation.account import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import Policy, check_horizon


@dataclass(frozen=True, eq=False)
class RulePolicy(Policy):
    rule: Rule

    @property
    def volumes(self) -> Volumes:
        return self.rule.volumes

    @property
    def first_positions(self) -> Positions:
        return {row.product: row.intercept for row in reversed(self.rule.rows())}

    def holdings(self, market: Market) -> Holdings:
        return self.rule.holdings(market)

    def check(self, scenarios: ScenarioSet) -> None:
        check_horizon(self.rule.times, len(self.rule.times), scenarios)
