"""A policy on a lattice, to and from its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select

from hedgetree.models.lattices import run_cut, run_state, run_step
from hedgetree.services.domain.errors import JobError
from hedgetree.services.optimization.lattice.cuts import Cuts
from hedgetree.services.optimization.lattice.policy import Policy
from hedgetree.services.optimization.lattice.problem import LatticeSolution
from hedgetree.services.optimization.lattice.stages import Scales
from hedgetree.services.optimization.lattice.states import Lattice, States
from hedgetree.services.store import binary_copy
from hedgetree.services.store.records import Record, load_arrays
from hedgetree.services.store.rows import driver


class StoredPolicy(NamedTuple):
    """The `lattice` is as the run states it, without members."""

    policy: Policy
    lattice: Lattice
    carried: Sequence[Sequence[str]]


def write_policy(record: Record, solution: LatticeSolution) -> None:
    policy = solution.policy
    record.insert_rows(
        run_step,
        (
            {"step": step, "weights": states.weights.tolist(), "carried": list(carried)}
            | {"components": [name for name, _ in states.features]}
            | {"lags": [lag for _, lag in states.features]}
            for step, (states, carried) in enumerate(
                zip(policy.states, solution.carried, strict=True)
            )
        ),
    )
    record.copy(run_state, _states(solution.lattice))
    cuts = (
        {"step": t, "cut": np.arange(len(c)), **vars(c)} for t, c in enumerate(policy.cuts) if c
    )
    record.copy(run_cut, cuts)
    record.add_arrays({"scales": np.array(policy.scales)})


def _states(lattice: Lattice) -> Iterator[dict[str, Any]]:
    transitions = [*lattice.transitions, np.zeros((len(lattice.states[-1]), 0))]
    for step, states in enumerate(lattice.states):
        yield {
            "step": step,
            "state": np.arange(len(states)),
            "probability": lattice.probabilities[step],
            "centre": states.centres,
            "transitions": transitions[step],
        }


def load_policy(connection: Connection, result: int) -> StoredPolicy:
    steps = connection.execute(select(run_step).filter_by(record_id=result).order_by("step")).all()
    rows: list[list[Any]] = [[] for _ in steps]
    states, cuts = [], []
    query = SQL("SELECT {} FROM run_cut WHERE record_id = {} AND step = {} ORDER BY cut")
    columns = SQL(", ".join(each.name for each in fields(Cuts)))
    try:
        for row in connection.execute(
            select(run_state).filter_by(record_id=result).order_by("state")
        ):
            rows[row.step].append(row)
        for step, own in zip(steps, rows, strict=True):
            features = tuple(zip(step.components, step.lags, strict=True))
            centres = np.reshape([row.centre for row in own], (len(own), len(step.weights)))
            states.append(States(features, np.array(step.weights), centres))
            formats = "i4", "i4", "i4", "f8", *[("f8", len(step.carried))] * 2
            chosen = query.format(columns, result, step.step)
            cuts.append(Cuts(*binary_copy.read(driver(connection), chosen, *formats)))
        shares = [np.array([row.probability for row in own]) for own in rows]
        moves = [np.array([row.transitions for row in own]) for own in rows[:-1]]
    except (ValueError, IndexError):
        raise JobError(
            "the run's states and cuts do not fit its steps: run 'hedgetree audit verify'"
        ) from None
    policy = Policy(states, cuts, Scales(*load_arrays(connection, result)["scales"].tolist()))
    return StoredPolicy(policy, Lattice(states, (), shares, moves), [row.carried for row in steps])
