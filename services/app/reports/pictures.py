"""A report's pictures of trees and runs. Bulk rows are read and thinned a run at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from sqlalchemy import Connection, text

from hedgetree.services.domain import progress
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.own.placing import Fan
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.policies.tree.members import BranchPolicy, at_cluster_prices
from hedgetree.services.report.bands import bands, drawable
from hedgetree.services.report.bundles import Clock
from hedgetree.services.report.content import Process
from hedgetree.services.report.courses import Course, tree_course, tree_dispatch
from hedgetree.services.report.processes import branching, fans
from hedgetree.services.report.rule_course import rule_course
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.store import pruning, versions
from hedgetree.services.store.plans import load_fitted, load_outlook
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.samples import load_sample
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.solutions import load_solution, load_trades
from hedgetree.services.store.trees import load_tree, positions
from hedgetree.services.store.versions import Version

RULE_VALUES = 5_000_000
"""A rule is applied to as many of its scenarios as have so many steps together."""
MOST_COURSES = 12
MOST_PROCESSES = 3
FAN_VALUES = 30_000_000
MOST_VALUES = 100_000_000


def read_pictures(
    connection: Connection, runs: Sequence[StoredRun], clocks: Mapping[int, Clock]
) -> tuple[list[Process], dict[int, Course]]:
    """The pictures of the first `runs` and of what they were optimised on, in that order.

    `clocks` are by run number.
    """
    solved = [run for run in runs if run.result is not None]
    drawn = [run for run in solved if has_course(connection, run)]
    del drawn[MOST_COURSES:]
    shown = _shown_processes(connection, solved)
    wanted = {run.inputs.process.record_id: run.inputs.process for run in drawn} | shown
    dispatched = next((run for run in drawn if run.inputs.portfolio), None)
    processes, courses = [], {}
    with progress.task("Drawing runs", len(drawn)) as advance:
        for key, version in wanted.items():
            tree = load_tree(connection, key) if version.kind == "tree" else None
            if key in shown:
                first = next(run for run in solved if run.inputs.process.record_id == key)
                processes.append(_process(connection, version, tree, clocks[first.number]))
            for run in (run for run in drawn if run.inputs.process.record_id == key):
                courses[run.number] = (
                    read_model_course(connection, run)
                    if run.inputs.model
                    else read_tree_course(
                        connection, run, tree, clocks[run.number].zone, run is dispatched
                    )
                    if tree and not run.inputs.spec.members
                    else read_rule_course(connection, run)
                )
                advance(1)
    return processes, {run.number: courses[run.number] for run in drawn}


def has_course(connection: Connection, run: StoredRun) -> bool:
    """Whether a solved run's decisions are still there, and what they are followed on."""
    return not (run.pruned or pruning.is_lost(connection, followed_on(connection, run)))


def followed_on(connection: Connection, run: StoredRun) -> int:
    """The record of a run's tree or scenarios, or of its tree's members."""
    process = run.inputs.process.record_id
    if run.inputs.spec.members:
        return dict(versions.inputs_of(connection, process))["scenarios"]
    return process


def _shown_processes(connection: Connection, runs: Sequence[StoredRun]) -> dict[int, Version]:
    """The runs' trees and scenarios, less the scenarios that are drawn behind a tree."""
    found = {run.inputs.process.record_id: run.inputs.process for run in runs}
    found = {key: each for key, each in found.items() if not pruning.is_lost(connection, key)}
    for version in [each for each in found.values() if each.kind == "tree"]:
        if source := source_of(connection, version):
            found.pop(source.record_id, None)
    return dict(list(found.items())[:MOST_PROCESSES])


def source_of(connection: Connection, process: Version) -> Version | None:
    """The scenarios to draw for a process, unless they were pruned for good."""
    source: int | None = process.record_id
    if process.kind != "scenarios":
        source = dict(versions.inputs_of(connection, process.record_id)).get("scenarios")
    if source is None or pruning.is_lost(connection, source):
        return None
    return versions.by_record(connection, source)


def most_held(scenarios: Version, values: int = MOST_VALUES) -> int:
    """How many of the scenarios have at most so many values."""
    facts = scenarios.facts
    return int(min(facts["count"], values // (facts["steps"] * max(len(facts["components"]), 1))))


def load_fan(connection: Connection, scenarios: Version) -> ScenarioSet:
    """A sample's scenarios are independent, so its first ones give its fan."""
    first = most_held(scenarios, FAN_VALUES) if scenarios.facts.get("has_model") else None
    return load_scenarios(connection, scenarios.record_id, first)


def _process(
    connection: Connection, version: Version, tree: ScenarioTree | None, clock: Clock
) -> Process:
    source = source_of(connection, version)
    scenarios = load_fan(connection, source) if source else None
    process = tree or scenarios
    assert process is not None
    return Process(
        str(version),
        clock,
        str(source) if source else None,
        branching(tree) if tree else None,
        fans(tree, scenarios),
        len(process.components),
        version.facts.get("relative_distance") if tree else None,
    )


def read_rule_course(connection: Connection, run: StoredRun) -> Course:
    """Of any fitted policy, on as many of its own scenarios as are quickly followed."""
    policy = load_fitted(connection, run, "drawn")
    source = versions.by_record(connection, followed_on(connection, run))
    portfolio, facts = planned_portfolio(connection, run.inputs), source.facts
    count = min(facts["count"], RULE_VALUES // facts["steps"])
    if facts.get("has_model"):
        chunks = markets(portfolio, load_sample(connection, source, count))
        chances = np.full(count, 1 / count)
    else:
        members = load_scenarios(connection, source.record_id)
        market = Market.joined(list(markets(portfolio, members)), members)
        if isinstance(policy, BranchPolicy):
            # The prices are means over all the members.
            market = at_cluster_prices(market, policy.routes)
        chunks, chances = Chunks(market.first, [count]), members.probabilities[:count]
    if (exchange := chunks.peek().exchange).corridors and exchange.restricted:
        need = baseline_on(load_outlook(connection, run), portfolio).need
        chunks = chunks.then(partial(Market.needing, need=need))
    course, rest = rule_course(policy, chunks, chances, run.inputs.futures), facts["count"] - count
    futures = course.futures and replace(course.futures, left_out=rest)
    return replace(course, wealth=replace(course.wealth, left_out=rest), futures=futures)


def read_model_course(connection: Connection, run: StoredRun, names: Sequence[str] = ()) -> Course:
    """With the bands of the decisions that are named, or else of the first few."""
    key = run.inputs.process.record_id
    nodes = (
        load_tree(connection, key) if run.inputs.tree else Fan.of(load_scenarios(connection, key))
    )
    solution = load_solution(connection, run.solved("drawn"), nodes)
    course, known = tree_course(nodes, solution.wealth, {}, nodes.timezone), drawable(solution)
    return replace(course, bands=bands(nodes, known, names), drawable=list(known))


def read_tree_course(
    connection: Connection, run: StoredRun, tree: ScenarioTree, zone: str, with_dispatch: bool
) -> Course:
    result = run.solved("drawn")
    [wealth] = _by_node(connection, tree, "run_node", "wealth", result).values()
    marks = _by_node(connection, tree, "run_future", "held * price", result, "product")
    held = {trade.product: marks[i] for i, trade in enumerate(load_trades(connection, result))}
    course = tree_course(tree, wealth.values, held, zone)
    if not with_dispatch:
        return course
    solution = load_solution(connection, result, tree)
    return replace(
        course, dispatch=tree_dispatch(tree, solution, planned_portfolio(connection, run.inputs))
    )


def _by_node(
    connection: Connection,
    tree: ScenarioTree,
    table: str,
    value: str,
    result: int,
    group: str = "record_id",
) -> dict[int, NodeValues]:
    """One value per node. The server packs each group, which is far faster than a row per node."""
    query = f"""SELECT {group}, string_agg(int8send(node) || float8send({value}), '')
                FROM {table} WHERE record_id = :id GROUP BY 1"""
    found = {}
    for key, packed in connection.execute(text(query), {"id": result}):
        rows = np.frombuffer(packed, [("node", ">i8"), ("value", ">f8")])
        nodes = positions(tree.numbers, rows["node"])
        order = np.argsort(nodes)
        found[key] = NodeValues(nodes[order], rows["value"][order].astype(np.float64))
    return found
