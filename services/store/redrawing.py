"""A sample's paths, drawn again from its sealed model and seed."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from hedgetree.models.records import record
from hedgetree.services.domain import progress
from hedgetree.services.domain.ahead import ahead
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.sampling import FittedModel
from hedgetree.services.scenarios.sampling.drawing import SAMPLER
from hedgetree.services.scenarios.sampling.paths import Draw, OtherPathsError
from hedgetree.services.store import pruning, versions
from hedgetree.services.store.digests import Digest
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.versions import Version


class Redrawn(NamedTuple):
    """`is_exact` if the paths have the version's digest, and do not only match its sums."""

    draw: Draw
    is_exact: bool


def started_digest(scenarios: ScenarioSet) -> Digest:
    """All of a set's digest but its values."""
    arrays = (scenarios.times, scenarios.probabilities)
    digest = Digest(
        ["scenarios", scenarios.labels, scenarios.components], *arrays, scenarios.blocks
    )
    for array in arrays:
        digest.add(array)
    return digest


def scenarios_digest(scenarios: ScenarioSet) -> str:
    digest = started_digest(scenarios)
    for block in ahead(scenarios.blocks.read()):
        digest.add(block)
    return digest.hexdigest()


def load_model(connection: Connection, version: Version) -> tuple[FittedModel, date]:
    """A sample's model, and the end of its horizon."""
    arrays = load_arrays(connection, version.record_id, "model/")
    model = FittedModel.from_arrays(arrays, version.facts["timezone"])
    return model, date.fromisoformat(version.facts["end"])


def redraw(connection: Connection, version: Version) -> Redrawn | None:
    """None if this program and this processor draw other paths than those that were sealed."""
    sealed = load_arrays(connection, version.record_id, "check/")
    if sealed and (sampler := sealed["sampler"].item()) > SAMPLER:
        raise InputError(
            f"scenarios {version} were drawn by sampler {sampler}, but this hedgetree has "
            f"sampler {SAMPLER}: upgrade hedgetree"
        )
    options = connection.scalar(select(record.c.options).filter_by(record_id=version.record_id))
    draw = Draw(*load_model(connection, version), options["count"], options["seed"])
    if draw.shape[1] != version.facts["steps"]:
        return None
    draw.sums[:] = sealed.get("sums", draw.sums)
    try:
        is_exact = scenarios_digest(draw.unheld().scenarios) == version.digest
    except OtherPathsError:
        return None
    return Redrawn(draw, is_exact) if is_exact or sealed else None


def of_pruned(connection: Connection, record_id: int) -> Draw | None:
    """The paths of a pruned sample, checked. None if the scenarios are not pruned."""
    if not pruning.is_pruned(connection, record_id):
        return None
    version = versions.by_record(connection, record_id)
    if not version.facts.get("has_model"):
        pruning.require_whole(connection, record_id)
    if (found := redraw(connection, version)) is None:
        if not pruning.has_sums(connection, record_id):
            pruning.require_whole(connection, record_id)
        raise JobError(
            f"scenarios {version} were pruned, and drawing them again gives other paths than were "
            f"sealed: run 'hedgetree audit verify', and compare the software that 'hedgetree "
            f"scenarios show {version}' names with yours"
        )
    say_if_inexact(version, found)
    return found.draw


def say_if_inexact(version: Version, found: Redrawn) -> None:
    if not found.is_exact:
        progress.notice(
            f"scenarios {version} were drawn again and match their sealed sums, but not to the "
            "bit: this processor or NumPy rounds differently"
        )
