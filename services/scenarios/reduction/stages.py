"""The stages of a tree: the root, then the runs of steps between branching times."""

from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction.specs import TreeSpec


class Stage(NamedTuple):
    """The steps from `start` up to `end`. Only a stage that `branches` may add clusters."""

    start: int
    end: int
    branches: bool


def stages_of(scenarios: ScenarioSet, spec: TreeSpec) -> list[Stage]:
    if spec.branch_at:
        branching = {_step_named(scenarios, str(when).strip()) for when in spec.branch_at}
    else:
        times, zone = scenarios.times, scenarios.timezone
        every = spec.branch_every or ("step" if times is None else "week")
        branching = {1, *calendar.period_starts(scenarios.steps, times, zone, every).tolist()}
    edges = sorted({0, 1, scenarios.steps} | branching)
    return [Stage(start, end, start in branching) for start, end in pairwise(edges)]


def _step_named(scenarios: ScenarioSet, when: str) -> int:
    is_number = when.removeprefix("-").isdecimal()
    step = int(when) if is_number else _step_at(scenarios, when)
    if not 1 <= step < scenarios.steps:
        raise InputError(
            f"--branch-at {when}: a tree branches after its root, step 0, and no later than its "
            f"last step, {scenarios.steps - 1}: choose a step in between"
        )
    return step


def _step_at(scenarios: ScenarioSet, when: str) -> int:
    times, zone = scenarios.times, scenarios.timezone
    try:
        moment = datetime.fromisoformat(when)
    except ValueError:
        raise InputError(
            f"--branch-at {when!r} is neither a step nor a time: "
            "write 24, 2024-03-01 or 2024-03-01T12:00"
        ) from None
    if times is None:
        raise InputError(f"--branch-at {when}: these scenarios carry no times: give a step number")
    clock = times if moment.tzinfo else calendar.to_local(times, zone)
    offset = np.timedelta64(moment.utcoffset() or 0, "s")
    steps = np.flatnonzero(clock == np.datetime64(moment.replace(tzinfo=None)) - offset)
    if len(steps) > 1:
        raise InputError(f"--branch-at {when} occurs twice in {zone}: add its offset from UTC")
    if not len(steps):
        first, last = (calendar.local_text(time, zone) for time in times[[0, -1]])
        raise InputError(
            f"--branch-at {when}: no step starts then: "
            f"choose the start of a step from {first} to {last}, {zone}"
        )
    return int(steps[0])
