"""A portfolio's stored run as a policy, with the prices and the paths that it was planned for."""

from sqlalchemy import Connection

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.run_spec import Approach
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.outlook import Fresh, Outlook
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.watching import CashRule
from hedgetree.services.policies.tree.members import BranchPolicy
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.policy import FittedPolicy
from hedgetree.services.store import runs, samples
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.samples import origin
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.solutions import load_trades
from hedgetree.services.store.trees import load_tree
from hedgetree.services.store.versions import Version

COUNT, SEED = 2000, 1
"""Of fresh paths, unless others are asked for."""
FITTED: dict[Approach, type[FittedPolicy]] = {
    "rule": Rule,
    "shares": CashRule,
    "volume": Rule,
    "members": BranchPolicy,
}


def portfolio_run(connection: Connection, run: int, purpose: str) -> StoredRun:
    stored = runs.find(connection, run)
    if stored.inputs.portfolio is None:
        raise InputError(f"run {run} solves an own model, but only a portfolio can be {purpose}")
    return stored


def load_outlook(
    connection: Connection, run: StoredRun, count: int = COUNT, seed: int = SEED
) -> Outlook:
    """What the run was planned for."""
    return outlook_of(connection, run.inputs.process, count, seed)


def outlook_of(
    connection: Connection, process: Version, count: int = COUNT, seed: int = SEED
) -> Outlook:
    source = origin(connection, process)
    if source.facts.get("has_model"):
        return Fresh(*samples.load_model(connection, source), count, seed)
    if source.kind == "scenarios":
        return load_scenarios(connection, source.record_id)
    tree = load_tree(connection, source.record_id)
    labels = tuple(map(str, tree.numbers[tree.leaves]))
    paths = tree.values[tree.paths], tree.probability[tree.leaves], labels
    return ScenarioSet(*paths, tree.components, tree.times, tree.timezone)


def load_paths(connection: Connection, source: Version) -> Sample | ScenarioSet:
    if source.facts.get("has_model"):
        return samples.load_sample(connection, source)
    return load_scenarios(connection, source.record_id)


def load_fitted(connection: Connection, run: StoredRun, purpose: str) -> FittedPolicy:
    """The policy of a run that was fitted to many paths."""
    return FITTED[run.inputs.approach].from_arrays(load_arrays(connection, run.solved(purpose)))


def traded_prices(connection: Connection, run: StoredRun) -> Quotes:
    assert run.result is not None
    return {trade.product: trade.price for trade in load_trades(connection, run.result)}
