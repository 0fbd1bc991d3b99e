from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from support import reduction_cases as cases

ZONE = "Europe/Berlin"
AUTUMN = calendar.horizon(date(2024, 10, 23), date(2024, 11, 6), ZONE)

choices = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["forward", "backward"]),
        "node_values": st.sampled_from(["medoid", "mean"]),
    }
)


def nodes_of_scenarios(tree, clustering):
    """(scenarios, steps)."""
    stage = np.searchsorted(clustering.stage_starts, np.arange(tree.steps), side="right") - 1
    return clustering.cluster[stage].T + tree.first_node[:-1]


def branching_steps(tree):
    return (np.flatnonzero(np.diff(tree.first_node, 2)) + 1).tolist()


def check_against_definitions(scenarios, tree, clustering, metric):
    p, order = scenarios.probabilities, metric["order"]
    nodes = nodes_of_scenarios(tree, clustering)
    # Scenarios at one node share its parent: C_t refines C_t−1.
    assert np.array_equal(tree.parent[nodes[:, 1:]], nodes[:, :-1])
    assert tree.probability == pytest.approx(np.bincount(nodes.ravel(), p.repeat(tree.steps)))
    for cluster, representatives in zip(
        clustering.cluster, clustering.representatives, strict=True
    ):
        assert cluster[representatives].tolist() == list(range(cluster.max() + 1))

    offsets = (scenarios.values - tree.values[nodes]) / cases.scales(scenarios, metric["scale"])

    def distance(part):
        return (p @ cases.cost_table(part, 0 * part[:1], metric)[:, 0]) ** (1 / order)

    errors = [distance(part) for part in np.split(offsets, clustering.stage_starts[1:], axis=1)]
    single = (p @ cases.scenario_costs(scenarios, metric)).min() ** (1 / order)
    assert clustering.errors == pytest.approx(errors)
    assert clustering.distance == pytest.approx(distance(offsets))
    assert clustering.distance <= clustering.bound == pytest.approx(sum(errors))
    assert clustering.relative_distance * single == pytest.approx(clustering.distance)


@settings(max_examples=120)
@given(cases.small_sets(), cases.metrics, choices, st.integers(1, 14))
def test_leaves_are_exact_unless_duplicates_forbid(scenarios, metric, choice, leaves):
    leaves = min(leaves, scenarios.count)
    tree, clustering = build_tree(scenarios, TreeSpec(leaves=leaves, **metric, **choice))
    assert len(tree.leaves) == min(leaves, len(np.unique(scenarios.values, axis=0)))
    check_against_definitions(scenarios, tree, clustering, metric)


@settings(max_examples=120)
@given(cases.small_sets(25), cases.metrics, choices, st.floats(0, 1))
def test_a_tolerance_is_met(scenarios, metric, choice, tolerance):
    tree, clustering = build_tree(scenarios, TreeSpec(tolerance=tolerance, **metric, **choice))
    assert clustering.relative_distance <= tolerance + 1e-12
    check_against_definitions(scenarios, tree, clustering, metric)


@given(st.integers(0, 999), cases.metrics)
def test_each_stage_picks_what_a_naive_version_picks(seed, metric):
    scenarios = cases.walks(seed, 16, 7)
    spec = TreeSpec(leaves=9, branch_at=(1, 3, 5), **metric)
    _, clustering = build_tree(scenarios, spec)
    p = scenarios.probabilities
    for stage, start in enumerate([1, 3, 5], 1):
        before, picked = clustering.cluster[stage - 1], clustering.representatives[stage]
        table = cases.scenario_costs(scenarios, metric, slice(start, start + 2))
        groups = [np.flatnonzero(before == k) for k in range(before.max() + 1)]
        medoids = [cases.first_least({u: p[g] @ table[g, u] for u in g}) for g in groups]
        table[before[:, None] != before] = 1e30
        assert sorted(picked) == cases.naive_forward(table, p, len(picked), medoids)


@given(st.integers(0, 999), cases.metrics)
def test_backward_construction_merges_what_a_naive_version_merges(seed, metric):
    scenarios = cases.walks(seed, 16, 7)
    spec = TreeSpec(leaves=9, branch_at=(1, 3, 5), method="backward", **metric)
    _, clustering = build_tree(scenarios, spec)
    image = np.arange(16)
    for stage, end, width in [(3, 7, 9), (2, 5, 6), (1, 3, 3)]:
        alive = np.unique(image)
        table = cases.scenario_costs(scenarios, metric, slice(end))
        gathered = np.bincount(image, scenarios.probabilities)[alive]
        kept = alive[cases.naive_backward(table[np.ix_(alive, alive)], gathered, width)]
        image = kept[table[np.ix_(image, kept)].argmin(axis=1)]
        assert np.array_equal(clustering.representatives[stage][clustering.cluster[stage]], image)


@given(cases.small_sets(25), st.floats(0, 1), st.sampled_from(["medoid", "mean"]))
def test_backward_construction_gives_no_node_two_equal_children(scenarios, tolerance, values):
    spec = TreeSpec(tolerance=tolerance, method="backward", node_values=values)
    tree, _ = build_tree(scenarios, spec)
    assert len(np.unique(np.c_[tree.parent, tree.values], axis=0)) == tree.size


@given(st.integers(0, 999), cases.metrics, choices)
def test_a_tolerance_counts_the_steps_before_a_late_first_branching(seed, metric, choice):
    scenarios = cases.walks(seed, 20, 9)
    spec = TreeSpec(tolerance=0.8, branch_at=(2, 4, 7), **metric, **choice)
    tree, clustering = build_tree(scenarios, spec)
    assert clustering.relative_distance <= 0.8 + 1e-12
    check_against_definitions(scenarios, tree, clustering, metric)


@pytest.mark.parametrize("method", ["forward", "backward"])
@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_a_tolerance_is_used_and_not_wasted(norm, method):
    spec = TreeSpec(tolerance=0.6, norm=norm, method=method)
    _, clustering = build_tree(cases.walks(1, 150, 30), spec)
    assert 0.55 < clustering.relative_distance <= 0.6


def test_an_unattainable_tolerance_says_what_is_attainable():
    scenarios = cases.scenario_set([[0, 0], [2, 0]])
    with pytest.raises(InputError, match=r"relative distance of 0\.707107: raise --tolerance"):
        build_tree(scenarios, TreeSpec(tolerance=0.5))
    with pytest.raises(InputError, match="give --add-root"):
        build_tree(cases.scenario_set([[0], [2]]), TreeSpec(tolerance=0.5))


def test_a_differing_root_becomes_the_mean(caplog):
    scenarios = cases.scenario_set([[0, 1], [4, 9]], [0.75, 0.25])
    tree, clustering = build_tree(scenarios, TreeSpec(leaves=2, scale="none"))
    assert tree.values[:, 0].tolist() == [1, 1, 9]
    assert clustering.errors == pytest.approx([3**0.5, 0])
    assert "root is their mean" in caplog.text


@given(cases.small_sets(), st.integers(1, 5))
def test_mean_values_keep_each_steps_expectation(scenarios, leaves):
    spec = TreeSpec(leaves=min(leaves, scenarios.count), node_values="mean")
    tree, _ = build_tree(scenarios, spec)
    means = np.add.reduceat(tree.probability[:, None] * tree.values, tree.first_node[:-1])
    assert means == pytest.approx(np.average(scenarios.values, 0, scenarios.probabilities))


@given(choices)
def test_stage_tolerances_bound_each_stage(choice):
    limits = (1.5, 0.9, 0.0)
    spec = TreeSpec(stage_tolerances=limits, branch_at=(1, 3, 6), **choice)
    tree, clustering = build_tree(cases.walks(2, 40, 8), spec)
    assert np.all(clustering.errors[1:] <= limits)
    assert len(tree.nodes_at(5)) < len(tree.leaves) == 40
    assert len(tree.nodes_at(2)) < len(tree.nodes_at(5))


def test_a_year_of_forty_leaves_has_the_papers_size():
    year = calendar.horizon(date(2024, 1, 1), date(2025, 1, 1), ZONE)
    tree, _ = build_tree(cases.walks(0, 60, len(year), 1, year), TreeSpec(leaves=40))
    assert len(tree.leaves) == 40
    assert 140_000 < tree.size < 160_000
    assert np.histogram(branching_steps(tree), 4, (0, len(year)))[0].min() >= 4


def test_one_leaf_for_each_scenario_loses_nothing():
    assert build_tree(cases.walks(0, 9, 6), TreeSpec(leaves=9))[1].distance == 0


@pytest.mark.parametrize("method", ["forward", "backward"])
def test_branching_moves_forward_when_the_end_is_certain(method):
    paths = np.zeros((12, 9))
    paths[:, 1] = np.arange(12)
    tree, _ = build_tree(cases.scenario_set(paths), TreeSpec(leaves=7, method=method))
    assert len(tree.nodes_at(1)) == len(tree.leaves) == 7


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["2024-10-23 01:00", "2024-10-28 00:00", "2024-11-04 00:00"]),
        ({"branch_every": "month"}, ["2024-10-23 01:00", "2024-11-01 00:00"]),
        ({"branch_at": "2024-11-02, 24"}, ["2024-10-24 00:00", "2024-11-02 00:00"]),
        ({"branch_at": [date(2024, 10, 30)]}, ["2024-10-30 00:00"]),
        ({"branch_at": ["2024-10-27T02:00Z"]}, ["2024-10-27 03:00"]),
    ],
)
def test_trees_branch_only_at_their_branching_times(options, expected):
    tree, _ = build_tree(cases.walks(0, 30, len(AUTUMN), 1, AUTUMN), TreeSpec(leaves=20, **options))
    assert [calendar.local_text(AUTUMN[step], ZONE) for step in branching_steps(tree)] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give --leaves or --tolerance"),
        ({"leaves": 6}, "only 5 scenarios"),
        ({"leaves": 2, "branch_at": [0]}, "branches after its root"),
        ({"leaves": 2, "branch_at": [9999]}, "its last step, 336"),
        ({"leaves": 2, "branch_at": "soon"}, "neither a step nor a time"),
        ({"leaves": 2, "branch_at": "2025-01-01"}, "no step starts then"),
        ({"leaves": 2, "branch_at": "2024-10-27 02:00"}, "occurs twice"),
        ({"leaves": 2, "branch_at": 2, "branch_every": "day"}, "exclude each other"),
        ({"stage_tolerances": "1,2"}, "3 branching times"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_tree(cases.walks(0, 5, len(AUTUMN), 1, AUTUMN), TreeSpec.checked(options))
