"""The steps, zone and components that scenario sets and trees both have."""

from typing import Any, NamedTuple

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select

from hedgetree.models.scenarios import horizon, horizon_step
from hedgetree.services.domain.arrays import Times
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.store import binary_copy
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver


class Horizon(NamedTuple):
    steps: int
    components: tuple[str, ...]
    times: Times | None
    timezone: str


def facts(process: ScenarioSet | ScenarioTree) -> dict[str, Any]:
    times = process.times
    return {
        "steps": process.steps,
        "components": list(process.components),
        "first": None if times is None else iso(times[0]),
        "last": None if times is None else iso(times[-1]),
        "timezone": process.timezone,
    }


def write(record: Record, process: ScenarioSet | ScenarioTree) -> None:
    record.insert(horizon, timezone=process.timezone, components=list(process.components))
    record.copy(horizon_step, [{"step": np.arange(process.steps), "time": process.times}])


def load(connection: Connection, record_id: int) -> Horizon:
    head = connection.execute(select(horizon).filter_by(record_id=record_id)).one()
    query = SQL(
        "SELECT time IS NOT NULL, coalesce(time, 'epoch') FROM horizon_step "
        "WHERE record_id = {} ORDER BY step"
    )
    timed, times = binary_copy.read(driver(connection), query.format(record_id), "?", "time")
    return Horizon(len(times), tuple(head.components), times if timed[0] else None, head.timezone)
