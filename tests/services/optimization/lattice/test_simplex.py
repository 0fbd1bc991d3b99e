import numpy as np
import pytest

from hedgetree.services.optimization.lattice import solving
from hedgetree.services.optimization.lattice.batch import Batch
from hedgetree.services.optimization.lattice.simplex import dual_simplex


def random_batch(random, count=60, width=7, height=4):
    """Small whole numbers, so that ties and infeasible programs are common."""

    def whole(*shape):
        return random.integers(-3, 4, shape).astype(float)

    rows, columns = np.nonzero(random.random((height, width)) < 0.7)
    lower = whole(count, width) - 3
    upper = lower + random.choice([0, 4, 9, 9], lower.shape)
    upper[:, :2] = lower[:, :2]
    lower[:, -1], upper[:, -1] = -np.inf, np.inf
    sides = 3 * whole(count, height)
    planes = [np.column_stack([whole(n, 2), np.ones(n), whole(n)]) for n in (1, 30)]
    return Batch(
        cost=np.column_stack([whole(count, width - 1), np.ones(count)]),
        lower=lower,
        upper=upper,
        integer=np.zeros(width, bool),
        rows=rows,
        columns=columns,
        coefficients=whole(count, len(rows)),
        row_lower=sides - random.choice([0, 9, np.inf], sides.shape),
        row_upper=sides,
        given=2,
        cut_columns=np.array([1, 3, width - 1]),
        planes=planes,
        owner=np.sort(random.integers(2, size=count)),
    )


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_highs_and_proves_nearly_all_by_itself(seed, monkeypatch):
    batch = random_batch(np.random.default_rng(seed))
    with np.errstate(all="ignore"):
        own, is_proven = dual_simplex(batch)
    monkeypatch.setattr(solving, "SMALL", 0)
    theirs = solving.solve(batch)
    assert is_proven.mean() > 0.9
    assert 0 < theirs.feasible.mean() < 1
    assert (own.feasible == theirs.feasible)[is_proven].all()
    both = is_proven & own.feasible
    costs = [(batch.cost * each.values).sum(axis=1)[both] for each in (own, theirs)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-7)
