"""Samples with the model that they were drawn from."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from psycopg.sql import SQL
from sqlalchemy import Connection, Table

from hedgetree.models.scenarios import scenario_factor
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import Sample
from hedgetree.services.scenarios.sampling.drawing import SAMPLER
from hedgetree.services.scenarios.sampling.history import FUELS
from hedgetree.services.scenarios.sampling.paths import Draw
from hedgetree.services.store import binary_copy, redrawing, scenarios, versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Record, load_arrays
from hedgetree.services.store.redrawing import load_model as load_model
from hedgetree.services.store.rows import driver
from hedgetree.services.store.versions import Content, Version

MOST_HELD_VALUES = 40_000_000
"""A larger sample is never held as it is drawn, but drawn again for each use."""
MOST_LOADED_VALUES = 100_000_000
"""A larger one is not loaded either, if drawing it again gives the same bits."""


def sample_content(draw: Draw, quoted: bool) -> Content:
    """Whatever later checks paths that are drawn again is sealed now: a head that is kept vouches
    only for what came before it."""
    model, give = draw.model, _giver(draw)
    arrays = {f"model/{name}": array for name, array in model.to_arrays().items()}
    found = digest(["model", model.zone, str(draw.end), list(arrays)], *arrays.values())
    facts = {"start": str(model.start), "end": str(draw.end), "quoted": quoted}
    hours = np.diff(model.days(draw.end).first_step)
    paths = scenarios.scenarios_content(
        give().scenarios,
        facts | {"has_model": True, "model_digest": found},
        repeats={place: hours for place, name in enumerate(model.components) if name in FUELS},
    )

    def write(record: Record) -> None:
        paths.write(record)
        record.copy(scenario_factor, _factor_rows(draw))
        state = {f"state/{name}": draw.state[name] for name in ("start", "offset")}
        checks = {"check/sampler": np.array([SAMPLER]), "check/sums": draw.sums}
        record.add_arrays(arrays | state | checks)
        scenarios.remember(record.id, give)

    return replace(paths, write=write)


def _giver(draw: Draw) -> Callable[[], Sample]:
    """Each use of a large sample gets one of its own, and so frees the values if it needed them."""
    if math.prod(draw.shape) > MOST_HELD_VALUES:
        return draw.unheld
    whole = draw.whole()
    return lambda: whole


def _factor_rows(draw: Draw) -> list[dict[str, Any]]:
    if (factors := draw.state.get("factors")) is None:
        return []
    return [{"scenario": np.arange(len(factors)), "factors": factors.reshape(len(factors), -1)}]


def freed_rows(connection: Connection, record_id: int, table: Table) -> Iterable[binary_copy.Block]:
    """The blocks of rows that a pruned sample had in a table."""
    draw = redrawing.of_pruned(connection, record_id)
    assert draw is not None
    if table is scenario_factor:
        return _factor_rows(draw)
    repeats = scenarios.load_repeats(connection, record_id)
    return scenarios.path_rows(draw.unheld().scenarios.blocks, repeats)


def load_sample(connection: Connection, version: Version, first: int | None = None) -> Sample:
    """The whole sample, or its `first` paths."""
    if not version.facts.get("has_model"):
        raise InputError(
            f"scenarios {version} were imported, reduced or derived, so no model gives their "
            "forward prices: use scenarios from 'hedgetree scenarios sample', or build a tree"
        )
    if give := scenarios.remembered(version.record_id):
        sample: Sample = give()
    elif draw := _to_draw(connection, version, first):
        sample = draw.unheld()
    else:
        sample = _read_sample(connection, version, first)
    return sample if first is None else sample.first(first)


def _to_draw(connection: Connection, version: Version, first: int | None) -> Draw | None:
    if draw := redrawing.of_pruned(connection, version.record_id):
        return draw
    facts = version.facts
    if (first or facts["count"]) * facts["steps"] * len(facts["components"]) <= MOST_LOADED_VALUES:
        return None
    found = redrawing.redraw(connection, version)
    return found.draw if found and found.is_exact else None


def _read_sample(connection: Connection, version: Version, first: int | None) -> Sample:
    (model, end), record_id = load_model(connection, version), version.record_id
    paths = scenarios.read_scenarios(connection, record_id, first)
    state = load_arrays(connection, record_id, "state/")
    if pieces := load_arrays(connection, record_id, "factors/"):
        state["factors"] = np.concatenate([pieces.pop(name) for name in list(pieces)])
    elif model.index.fuels and "factors" not in state:
        shape = ((end - model.start).days, model.index.size)
        query = SQL(
            "SELECT factors FROM scenario_factor WHERE record_id = {} AND scenario < {} "
            "ORDER BY scenario"
        ).format(record_id, paths.count)
        [factors] = binary_copy.read(driver(connection), query, ("f8", math.prod(shape)))
        state["factors"] = factors.reshape(-1, *shape)
    return Sample(model, paths, state)


def origin(connection: Connection, version: Version) -> Version:
    """The sample or import that a tree or a reduced set goes back to."""
    while source := dict(versions.inputs_of(connection, version.record_id)).get("scenarios"):
        version = versions.by_record(connection, source)
    return version
