"""Many optimal transport problems of one shape, solved exactly."""

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import SolveError

FLOWS_AT_ONCE = 4000
ROUNDING = 1e-14
"""A flow under this is what rounding leaves of equal probabilities."""
LARGEST_COST = 1e4
"""Each problem's costs are scaled to this, far above the solver's absolute tolerances."""


def least_costs(costs: Floats, supply: Floats, demand: Floats) -> Floats:
    """`costs` is (problems, m, n); `supply` (problems, m) and `demand` (problems, n) sum to 1."""
    problems, sources, sinks = costs.shape
    if sources < sinks:
        return least_costs(costs.transpose(0, 2, 1), demand, supply)
    if sinks == 1:
        flows = supply[:, :, None]
    elif sinks == 2:
        flows = _flows_to_two(costs, supply, demand)
    else:
        batch = FLOWS_AT_ONCE // (sources * sinks) + 1
        parts = [slice(start, start + batch) for start in range(0, problems, batch)]
        flows = np.concatenate([_flows_by_simplex(costs[p], supply[p], demand[p]) for p in parts])
    return np.asarray(np.sum(costs * flows, axis=(1, 2), where=(flows > ROUNDING) | (sinks == 1)))


def _flows_to_two(costs: Floats, supply: Floats, demand: Floats) -> Floats:
    """The first sink fills up from the sources that favour it most."""
    order = np.argsort(costs[:, :, 0] - costs[:, :, 1], axis=1)
    offered = np.take_along_axis(supply, order, axis=1)
    still_needed = demand[:, :1] - (np.cumsum(offered, axis=1) - offered)
    to_first = np.empty_like(supply)
    np.put_along_axis(to_first, order, np.clip(still_needed, 0, offered), axis=1)
    return np.stack([to_first, supply - to_first], axis=2)


def _flows_by_simplex(costs: Floats, supply: Floats, demand: Floats) -> Floats:
    from scipy import sparse
    from scipy.optimize import linprog

    problems, sources, sinks = costs.shape
    leaving = sparse.kron(sparse.eye(problems * sources), np.ones((1, sinks)))
    arriving = sparse.kron(sparse.eye(problems), sparse.hstack([sparse.eye(sinks)] * sources))
    largest = costs.max(axis=(1, 2), keepdims=True)
    result = linprog(
        (costs / np.where(largest > 0, largest, 1) * LARGEST_COST).ravel(),
        A_eq=sparse.vstack([leaving, arriving]),
        b_eq=np.concatenate([supply.ravel(), demand.ravel()]),
        method="highs-ds",
        options={
            "presolve": False,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-9,
        },
    )
    if not result.success:
        raise SolveError(f"a transport problem of the nested distance failed: {result.message}")
    return np.asarray(result.x).reshape(costs.shape)
