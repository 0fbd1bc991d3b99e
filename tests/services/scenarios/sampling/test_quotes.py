from datetime import date

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import FittedModel, ForwardCurve, sample
from support.hedging_cases import END, ZONE, drawn, model

FULL = {
    Product.monthly("2024-02", "base"): 180.0,
    Product.monthly("2024-02", "peak"): 250.0,
    Product.monthly("2024-04", "base"): 230.0,
    Product.monthly("2024-04", "peak"): 210.0,
}


@pytest.mark.parametrize(
    "quotes",
    [FULL, {Product.monthly("2024-03", "peak"): 60.0}, {Product.monthly("2024-04", "base"): -5.0}],
)
@pytest.mark.parametrize("count", [1, 60])
def test_the_model_its_sample_and_a_tree_of_means_meet_the_quotes(quotes, count):
    fitted = FittedModel.from_arrays(model().with_quotes(quotes, END).to_arrays(), ZONE)
    paths, curve = sample(fitted, END, count, seed=1), ForwardCurve(fitted, END)
    tree, _ = build_tree(paths.scenarios, TreeSpec(leaves=min(count, 4), node_values="mean"))
    in_tree = np.bincount(tree.step, tree.probability * tree.component("spot"))
    spot = paths.scenarios.component("spot")
    quoted = [(k, d) for k, d in enumerate(curve.deliveries) if d.product in quotes]
    assert len(quoted) == len(quotes)
    assert not np.ptp(spot[:, 0])
    for row, delivery in quoted:
        found = [curve.today[row], delivery.mean(spot).mean(), delivery.mean(in_tree)]
        assert found == pytest.approx([quotes[delivery.product]] * 3, abs=1e-9)
        last = curve.at(paths, delivery.period[-1:])[row, 0]
        assert np.allclose(last, delivery.mean(spot))


def test_a_missing_month_moves_with_its_neighbours_and_swings_grow_with_the_level(caplog):
    spot = sample(model().with_quotes(FULL, END), END, 300, seed=1).scenarios.component("spot")
    assert "no quote for 2024-03" in caplog.text
    plain = drawn().scenarios.component("spot")
    february, march, april = (spot[:, t].std() / plain[:, t].std() for t in (300, 1000, 1800))
    assert 1.1 < min(february, april) < march < max(february, april)


def test_quoting_again_replaces_the_earlier_quotes():
    twice = (
        model().with_quotes({Product.monthly("2024-03", "base"): 9.0}, END).with_quotes(FULL, END)
    )
    assert np.array_equal(
        twice.expected_prices(END), model().with_quotes(FULL, END).expected_prices(END)
    )


def test_quotes_outside_the_horizon(caplog):
    beyond = {Product.monthly("2024-09", "base"): 80.0}
    model(date(2024, 2, 10)).with_quotes(FULL | beyond, END)
    assert "left out: 2024-09 base" in caplog.text
    model(date(2024, 2, 10)).with_quotes({Product.monthly("2024-04", "base"): 80.0}, END)
    assert "no quote for 2024-02" not in caplog.text
    with pytest.raises(InputError, match="no quote is for a month"):
        model().with_quotes(beyond, END)
