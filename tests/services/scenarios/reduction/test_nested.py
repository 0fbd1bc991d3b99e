import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.scenarios.reduction import (
    Metric,
    TreeSpec,
    build_tree,
    nested,
    nested_distance,
)
from support import reduction_cases as cases


def random_tree(seed, steps=4):
    """Up to four children a node, in no particular order within a step."""
    random = np.random.default_rng(seed)
    parent, step, probability, level = [-1], [0], [1.0], [0]
    for now in range(1, steps):
        children = [
            (node, probability[node] * chance)
            for node in level
            for chance in random.dirichlet(np.full(random.integers(1, 6 - now), 4))
        ]
        level = range(len(parent), len(parent) + len(children))
        for index in random.permutation(len(children)):
            parent.append(children[index][0])
            probability.append(children[index][1])
            step.append(now)
    values = random.normal(size=(len(parent), 2)) * [1, 5]
    arrays = map(np.array, (parent, step, probability))
    return ScenarioTree(*arrays, values, ("x", "y"), np.arange(len(parent)))


def exact_tree(paths):
    return build_tree(cases.scenario_set(paths), TreeSpec(tolerance=0))[0]


def by_one_program(a, b, metric):
    """The definition: one plan over pairs of leaves, with both trees' conditional marginals."""
    costs = cases.cost_table(a.values[a.paths], b.values[b.paths], metric)

    def below(tree, node):
        return 1.0 * (tree.paths[:, tree.step[node]] == node)

    def surplus(tree, node):
        chance = tree.probability[node] / tree.probability[tree.parent[node]]
        return below(tree, node) - chance * below(tree, tree.parent[node])

    rows = [np.ones(costs.shape)]
    for step in range(1, a.steps):
        for i, j in itertools.product(a.nodes_at(step), b.nodes_at(step - 1)):
            rows.append(np.outer(surplus(a, i), below(b, j)))
        for i, j in itertools.product(a.nodes_at(step - 1), b.nodes_at(step)):
            rows.append(np.outer(below(a, i), surplus(b, j)))
    matrix = np.reshape(rows, (len(rows), -1))
    return linprog(costs.ravel(), A_eq=matrix, b_eq=np.eye(len(rows))[0]).fun ** (
        1 / metric["order"]
    )


@given(st.integers(0, 999), cases.metrics)
def test_the_recursion_equals_one_big_program(seed, metric):
    a, b, metric = random_tree(seed), random_tree(seed + 1), metric | {"scale": "none"}
    assert nested_distance(a, b, Metric(**metric)) == pytest.approx(by_one_program(a, b, metric))


@given(st.integers(0, 999), cases.metrics)
def test_it_is_symmetric_and_zero_on_the_same_tree(seed, metric):
    a, b, metric = random_tree(seed), random_tree(seed + 1), Metric(**metric)
    assert nested_distance(a, b, metric) == pytest.approx(nested_distance(b, a, metric), rel=1e-10)
    swapped = replace(a, values=a.values[:, ::-1], components=("y", "x"))
    assert nested_distance(a, swapped, metric) == 0


def test_it_sees_information_that_values_hide():
    early = exact_tree([[2, 2.001, 3], [2, 1.999, 1]])
    late = exact_tree([[2, 2, 3], [2, 2, 1]])
    assert nested_distance(early, late, Metric(order=1, norm=1, scale="none")) == pytest.approx(
        1.001
    )


def test_scales_come_from_both_trees():
    narrow, wide = exact_tree([[0, -1], [0, 1]]), exact_tree([[0, -7], [0, 7]])
    assert nested_distance(narrow, wide, Metric()) == pytest.approx(6 / np.sqrt((1 + 49) / 4))
    assert nested_distance(narrow, wide, Metric(scale="max")) == pytest.approx(6 / 7)


def test_trees_that_cannot_be_compared_are_refused(monkeypatch):
    tree = random_tree(0)
    with pytest.raises(InputError, match="4 and 3 steps"):
        nested_distance(tree, random_tree(0, 3), Metric())
    with pytest.raises(InputError, match="the same components"):
        nested_distance(tree, replace(tree, components=("x", "z")), Metric())
    monkeypatch.setattr(nested, "MOST_LEAF_PAIRS", 200)
    fan = exact_tree(np.arange(15)[:, None] * [0, 1])
    with pytest.raises(InputError, match="pairs of leaves"):
        nested_distance(fan, fan, Metric())
