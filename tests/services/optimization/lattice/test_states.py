import numpy as np
import pytest

from hedgetree.services.optimization.lattice.states import Lattice, clustered
from support.lattice_cases import scenario_set

READS_PRICE = [(step, 0, step) for step in range(3)]


def test_states_keep_the_mean_and_the_transitions_lead_from_one_step_to_the_next():
    random = np.random.default_rng(0)
    scenarios = scenario_set(random.dirichlet(np.ones(300)), price=random.normal(size=(300, 3)))
    lattice = Lattice.of(clustered(scenarios, READS_PRICE, 5), scenarios)
    means = [
        p @ s.centres[:, 0] for p, s in zip(lattice.probabilities, lattice.states, strict=True)
    ]
    assert means == pytest.approx(scenarios.probabilities @ scenarios.component("price"))
    assert lattice.probabilities[1] @ lattice.transitions[1] == pytest.approx(
        lattice.probabilities[2]
    )
    assert list(map(len, lattice.states)) == [5, 5, 5]


def test_a_forecast_shapes_the_states_and_noise_does_not():
    price, noise = np.random.default_rng(0).normal(size=(2, 500, 3))
    scenarios = scenario_set(price=price, noise=noise, forecast=np.roll(price, -1, axis=1))
    own, idle, told = clustered(scenarios, READS_PRICE, 9)[1].weights
    assert idle == 0
    assert told == pytest.approx(own, rel=0.2)


def test_an_earlier_value_is_a_feature_until_it_is_read():
    scenarios = scenario_set(price=np.random.default_rng(0).normal(size=(20, 5)))
    lags = [[lag for _, lag in each.features] for each in clustered(scenarios, [(3, 0, 1)], 4)]
    assert lags == [[0], [0], [0, 1], [0, 2], [0]]
