import numpy as np
import pytest

from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction import TreeSpec
from hedgetree.services.scenarios.reduction.geometry import Points


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("steps", [slice(0, 3000), slice(100, 2900)])
def test_long_paths_lie_as_far_from_their_mean_as_plain_sums_say(order, steps):
    random = np.random.default_rng(1)
    values = 50 + random.normal(size=(100, 3000, 2)) * [1, 30]
    values = np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))
    weights = random.dirichlet(np.ones(100))
    scenarios = ScenarioSet(values, weights, tuple(map(str, range(100))), ("a", "b"))
    points = Points.of(scenarios, TreeSpec(leaves=2, scale="std"))
    points = points.during(steps.start, steps.stop) if steps.start else points
    offsets = (values - np.tensordot(weights, values, 1))[:, steps] / points.scales
    found = points.squares_to_means(np.zeros(100, np.int64))
    assert found == pytest.approx((offsets**2).sum(axis=(1, 2)), rel=1e-12)
