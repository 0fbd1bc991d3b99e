"""A portfolio's stored run as a policy, with the prices and the paths that it was planned for."""

from collections.abc import Sequence

from sqlalchemy import Connection

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.policies.comparison import Plan
from hedgetree.services.policies.outlook import Fresh, Outlook
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.policy import Policy
from hedgetree.services.store import runs, samples
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.samples import origin
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.solutions import load_futures, load_trades, load_volumes
from hedgetree.services.store.trees import load_tree
from hedgetree.services.store.versions import Version

COUNT, SEED = 2000, 1
"""Of fresh paths, unless others are asked for."""


def portfolio_run(connection: Connection, run: int, purpose: str) -> StoredRun:
    stored = runs.find(connection, run)
    if stored.inputs.portfolio is None:
        raise InputError(f"run {run} solves an own model, but only a portfolio can be {purpose}")
    return stored


def load_outlook(
    connection: Connection, run: StoredRun, count: int = COUNT, seed: int = SEED
) -> Outlook:
    """What the run was planned for."""
    source = origin(connection, run.inputs.process)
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


def traded_prices(connection: Connection, run: StoredRun) -> Quotes:
    assert run.result is not None
    return {trade.product: trade.price for trade in load_trades(connection, run.result)}


def load_plans(connection: Connection, group: Sequence[StoredRun]) -> list[Plan]:
    trees: dict[int, ScenarioTree] = {}
    plans: list[Plan] = []
    for run in group:
        result = run.solved("evaluated")
        policy: Policy
        if run.inputs.tree is None:
            policy = Rule.from_arrays(load_arrays(connection, result))
        else:
            key = run.inputs.tree.record_id
            trees[key] = trees.get(key) or load_tree(connection, key)
            futures = load_futures(connection, result, trees[key])
            policy = TreePolicy(trees[key], futures, load_volumes(connection, result))
        plans.append((policy, RiskSpec.checked(run.options["risk"])))
    return plans
