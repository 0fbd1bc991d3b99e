"""Scenario sets, to and from their tables."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select

from hedgetree.models.scenarios import scenario, scenario_image, scenario_path
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Blocks, Floats, Ints
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.store import binary_copy, horizons
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Arrays, Record
from hedgetree.services.store.rows import driver
from hedgetree.services.store.versions import Content

_remembered: ContextVar[dict[int, ScenarioSet] | None] = ContextVar("remembered", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within, a set that was stored from memory stays there, and is not read back."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def scenarios_content(
    scenarios: ScenarioSet,
    facts: Mapping[str, Any] | None = None,
    arrays: Arrays | None = None,
    image: Ints | None = None,
    blocks: Blocks | None = None,
) -> Content:
    """A sample brings its model as `arrays`; a reduction brings each source scenario's `image`.

    `blocks` stand in for values that are too many to hold.
    """

    def write(record: Record) -> None:
        horizons.write(record, scenarios)
        pairs = enumerate(zip(scenarios.labels, scenarios.probabilities.tolist(), strict=True))
        rows = ({"scenario": i, "label": label, "probability": p} for i, (label, p) in pairs)
        record.insert_rows(scenario, rows)
        record.copy(
            scenario_path, _paths(scenarios, blocks.read() if blocks else [scenarios.values])
        )
        if arrays:
            record.add_arrays(arrays)
        if image is not None:
            record.copy(scenario_image, [{"source": np.arange(len(image)), "image": image}])
        if blocks is None and (remembered := _remembered.get()) is not None:
            remembered[record.id] = scenarios

    found = digest(
        ["scenarios", scenarios.labels, scenarios.components],
        scenarios.times,
        scenarios.probabilities,
        blocks or scenarios.values,
    )
    listed = {"count": scenarios.count, **horizons.facts(scenarios), **(facts or {})}
    return Content("scenarios", found, listed, write)


def _paths(scenarios: ScenarioSet, blocks: Iterable[Floats]) -> Iterator[dict[str, Any]]:
    """One row per scenario and component, a few megabytes at a time."""
    width, done = len(scenarios.components), 0
    stride = max(1, 2**18 // (scenarios.steps * width))
    with progress.task("Storing scenarios", scenarios.count) as advance:
        for block in (b[i : i + stride] for b in blocks for i in range(0, len(b), stride)):
            rows = np.arange(len(block) * width)
            paths = block.transpose(0, 2, 1).reshape(-1, scenarios.steps)
            yield {"scenario": done + rows // width, "component": rows % width, "path": paths}
            done += len(block)
            advance(len(block))


def load_scenarios(
    connection: Connection, record_id: int, first: int | None = None, without: Container[str] = ()
) -> ScenarioSet:
    """The whole set, or its `first` scenarios with their probabilities as stored.

    The components named in `without` may be left 0.
    """
    if known := (_remembered.get() or {}).get(record_id):
        some, chances = known.values[:first], known.probabilities[:first]
        return replace(known, values=some, probabilities=chances, labels=known.labels[:first])
    steps, components, times, zone = horizons.load(connection, record_id)
    listed = select(scenario).filter_by(record_id=record_id).order_by("scenario").limit(first)
    rows = connection.execute(listed).all()
    values = np.zeros((len(components), len(rows), steps))
    wanted = [place for place, name in enumerate(components) if name not in without]
    query = SQL(
        "SELECT scenario, component, path FROM scenario_path "
        "WHERE record_id = {} AND scenario < {} AND component = ANY({})"
    ).format(record_id, len(rows), wanted)
    with progress.task("Loading scenarios", len(rows) * len(wanted)) as advance:
        chunks = binary_copy.read_chunks(driver(connection), query, "i4", "i4", ("f8", steps))
        for position, component, paths in chunks:
            values[component, position] = paths
            advance(len(paths))
    probabilities = np.array([row.probability for row in rows])
    labels = tuple(row.label for row in rows)
    return ScenarioSet(values.transpose(1, 2, 0), probabilities, labels, components, times, zone)
