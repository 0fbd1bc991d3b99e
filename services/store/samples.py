"""Samples with the model that they were drawn from."""

import math
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.domain.arrays import Blocks
from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import FittedModel, Sample
from hedgetree.services.scenarios.sampling.history import FUELS
from hedgetree.services.scenarios.sampling.paths import Draw
from hedgetree.services.store import versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.scenarios import load_scenarios, scenarios_content
from hedgetree.services.store.versions import Content, Version

MOST_HELD_VALUES = 40_000_000
"""A larger sample is drawn twice, for its digest and for its rows, and never held."""
_PIECE_VALUES = 2**19


def sample_content(draw: Draw, quoted: bool) -> Content:
    model, is_held = draw.model, math.prod(draw.shape) <= MOST_HELD_VALUES
    scenarios = draw.whole().scenarios if is_held else draw.outline()
    arrays = {f"model/{name}": array for name, array in model.to_arrays().items()}
    found = digest(["model", model.zone, str(draw.end), list(arrays)], *arrays.values())
    arrays |= {f"state/{name}": array for name, array in draw.state.items()}
    if (factors := arrays.pop("state/factors", None)) is not None:
        pieces = np.array_split(factors, math.ceil(factors.size / _PIECE_VALUES))
        arrays |= {f"factors/{place}": piece for place, piece in enumerate(pieces)}
    facts = {"start": str(model.start), "end": str(draw.end), "quoted": quoted}
    return scenarios_content(
        scenarios,
        facts | {"has_model": True, "model_digest": found},
        arrays,
        blocks=None if is_held else Blocks(draw.shape, draw.blocks),
    )


def load_sample(connection: Connection, version: Version, first: int | None = None) -> Sample:
    """The whole sample, or its `first` paths."""
    if not version.facts.get("has_model"):
        raise InputError(
            f"scenarios {version} were imported, reduced or derived, so no model gives their "
            "forward prices: use scenarios from 'hedgetree scenarios sample', or build a tree"
        )
    state = load_arrays(connection, version.record_id, "state/")
    if pieces := load_arrays(connection, version.record_id, "factors/"):
        state["factors"] = np.concatenate([pieces.pop(name) for name in list(pieces)])
    model = load_model(connection, version)[0]
    sample = Sample(model, load_scenarios(connection, version.record_id, first, FUELS), state)
    sample = sample if first is None else sample.part(slice(first))
    # The daily factors give the same prices as the stored hours, and much sooner.
    sample.price_fuels()
    return sample


def load_model(connection: Connection, version: Version) -> tuple[FittedModel, date]:
    """A sample's model, and the end of its horizon."""
    arrays = load_arrays(connection, version.record_id, "model/")
    model = FittedModel.from_arrays(arrays, version.facts["timezone"])
    return model, date.fromisoformat(version.facts["end"])


def origin(connection: Connection, version: Version) -> Version:
    """The sample or import that a tree or a reduced set goes back to."""
    while source := dict(versions.inputs_of(connection, version.record_id)).get("scenarios"):
        version = versions.by_record(connection, source)
    return version
