"""Scenario sets, to and from their tables."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, select

from hedgetree.models.scenarios import scenario, scenario_image, scenario_path, scenario_repeat
from hedgetree.services.domain import progress
from hedgetree.services.domain.ahead import ahead
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.chunks import Blocks
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.store import binary_copy, horizons, redrawing
from hedgetree.services.store.digests import Digest
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver
from hedgetree.services.store.versions import Content

Repeats = Mapping[int, Ints]
"""By component, the lengths of the runs of steps in which no scenario's value changes."""

SHORTEST_RUNS = 4
"""A component is stored by runs if they have this many steps on average."""

_remembered: ContextVar[dict[int, Any] | None] = ContextVar("remembered", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within, a set that was just stored is not read back."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def remember(record_id: int, source: object) -> None:
    """A `ScenarioSet`, or for a sample a function that gives the `Sample`."""
    if (known := _remembered.get()) is not None:
        known[record_id] = source


def remembered(record_id: int) -> Any:
    return (_remembered.get() or {}).get(record_id)


def scenarios_content(
    scenarios: ScenarioSet,
    facts: Mapping[str, Any] | None = None,
    image: Ints | None = None,
    repeats: Repeats | None = None,
) -> Content:
    """A reduction brings each source scenario's `image`. Known `repeats` save looking for them.

    Values that are not held are made once, for the rows and the digest together.
    """
    found: list[str] = []

    def write(record: Record) -> None:
        horizons.write(record, scenarios)
        pairs = enumerate(zip(scenarios.labels, scenarios.probabilities.tolist(), strict=True))
        rows = ({"scenario": i, "label": label, "probability": p} for i, (label, p) in pairs)
        record.insert_rows(scenario, rows)
        runs = _repeats(scenarios.values) if repeats is None else repeats
        record.copy(
            scenario_repeat, ({"component": c, "repeats": n[None]} for c, n in sorted(runs.items()))
        )
        digest = redrawing.started_digest(scenarios)
        record.copy(scenario_path, path_rows(scenarios.blocks, runs, None if found else digest))
        found.append(digest.hexdigest())
        if image is not None:
            record.copy(scenario_image, [{"source": np.arange(len(image)), "image": image}])
        remember(record.id, scenarios)

    def digest() -> str:
        if not found:
            found.append(redrawing.scenarios_digest(scenarios))
        return found[0]

    listed = {"count": scenarios.count, **horizons.facts(scenarios), **(facts or {})}
    return Content("scenarios", digest, listed, write)


def _repeats(values: Floats) -> Repeats:
    """Bits are compared, so that −0 stays apart from 0."""
    found, steps = {}, values.shape[1]
    for place in range(values.shape[2] if values.dtype == np.float64 and steps >= 24 else 0):
        bits, is_first = values[:, :, place].view(np.int64), np.arange(steps) == 0
        for some in np.split(bits, range(1, len(bits), 100)):
            is_first[1:] |= (some[:, 1:] != some[:, :-1]).any(axis=0)
            if is_first.sum() * SHORTEST_RUNS > steps:
                break
        else:
            found[place] = np.diff(np.flatnonzero(is_first), append=steps)
    return found


def path_rows(
    values: Blocks, repeats: Repeats, digest: Digest | None = None
) -> Iterator[binary_copy.Block]:
    """One row per scenario and component, a few megabytes at a time."""
    (count, steps, width), done = values.shape, 0
    stride = max(1, 2**18 // (steps * width))
    firsts = {place: np.cumsum(lengths) - lengths for place, lengths in repeats.items()}
    with progress.task("Storing scenarios", count) as advance:
        made = ahead(values.read())
        for block in (b[i : i + stride] for b in made for i in range(0, len(b), stride)):
            if digest:
                digest.add(block)
            numbers = done + np.arange(len(block))
            if firsts:
                columns = (block[:, firsts.get(c, slice(None)), c] for c in range(width))
                yield [
                    {"scenario": numbers, "component": place, "path": paths}
                    for place, paths in enumerate(columns)
                ]
            else:
                paths = block.transpose(0, 2, 1).reshape(-1, steps)
                places = np.tile(np.arange(width), len(block))
                yield {"scenario": numbers.repeat(width), "component": places, "path": paths}
            done += len(block)
            advance(len(block))


def load_repeats(connection: Connection, record_id: int) -> Repeats:
    rows = connection.execute(select(scenario_repeat).filter_by(record_id=record_id))
    return {row.component: np.array(row.repeats, np.int64) for row in rows}


def load_scenarios(connection: Connection, record_id: int, first: int | None = None) -> ScenarioSet:
    """The whole set, or its `first` scenarios with their probabilities as stored."""
    if known := remembered(record_id):
        whole: ScenarioSet = known().scenarios if callable(known) else known
        return whole.first(first)
    if draw := redrawing.of_pruned(connection, record_id):
        return draw.unheld().scenarios.first(first)
    return read_scenarios(connection, record_id, first)


def read_scenarios(connection: Connection, record_id: int, first: int | None = None) -> ScenarioSet:
    """From rows that are not pruned."""
    steps, components, times, zone = horizons.load(connection, record_id)
    listed = select(scenario).filter_by(record_id=record_id).order_by("scenario").limit(first)
    rows, repeats = connection.execute(listed).all(), load_repeats(connection, record_id)
    values = np.zeros((len(components), len(rows), steps))
    query = SQL(
        "SELECT scenario, component, path FROM scenario_path "
        "WHERE record_id = {} AND scenario < {} AND component = ANY({})"
    )
    plain = [place for place in range(len(components)) if place not in repeats]
    groups: list[tuple[list[int], Ints | None]] = [(plain, None)] if plain else []
    groups += [([place], lengths) for place, lengths in repeats.items()]
    with progress.task("Loading scenarios", len(rows) * len(components)) as advance:
        for places, lengths in groups:
            kind = ("f8", steps if lengths is None else len(lengths))
            wanted = query.format(record_id, len(rows), places)
            for position, component, paths in binary_copy.read_chunks(
                driver(connection), wanted, "i4", "i4", kind
            ):
                if lengths is None:
                    values[component, position] = paths
                else:
                    for row, path in zip(position, paths, strict=True):
                        values[places[0], row] = path.repeat(lengths)
                advance(len(paths))
    probabilities = np.array([row.probability for row in rows])
    labels = tuple(row.label for row in rows)
    return ScenarioSet(values.transpose(1, 2, 0), probabilities, labels, components, times, zone)
