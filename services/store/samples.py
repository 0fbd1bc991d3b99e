"""Samples with the model that they were drawn from."""

from datetime import date

from sqlalchemy import Connection

from hedgetree.services.domain.errors import InputError
from hedgetree.services.scenarios.sampling import FittedModel, Sample
from hedgetree.services.store import versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Arrays, load_arrays
from hedgetree.services.store.scenarios import load_scenarios, scenarios_content
from hedgetree.services.store.versions import Content, Version


def sample_content(sample: Sample, quoted: bool) -> Content:
    arrays = {f"model/{name}": array for name, array in sample.model.to_arrays().items()}
    found = digest(["model", sample.model.zone, str(sample.end), list(arrays)], *arrays.values())
    arrays |= {f"state/{name}": array for name, array in sample.state.items()}
    facts = {"start": str(sample.model.start), "end": str(sample.end), "quoted": quoted}
    return scenarios_content(
        sample.scenarios, facts | {"has_model": True, "model_digest": found}, arrays
    )


def load_sample(connection: Connection, version: Version, first: int | None = None) -> Sample:
    """The whole sample, or its `first` paths."""
    if not version.facts.get("has_model"):
        raise InputError(
            f"scenarios {version} were imported or reduced, so no model gives their forward "
            "prices: use scenarios from 'hedgetree scenarios sample', or build a tree"
        )
    arrays = load_arrays(connection, version.record_id)
    scenarios = load_scenarios(connection, version.record_id, first)
    model = FittedModel.from_arrays(_under("model/", arrays), scenarios.timezone)
    sample = Sample(model, scenarios, _under("state/", arrays))
    return sample if first is None else sample.part(slice(first))


def load_model(connection: Connection, version: Version) -> tuple[FittedModel, date]:
    """A sample's model, and the end of its horizon."""
    arrays = _under("model/", load_arrays(connection, version.record_id))
    model = FittedModel.from_arrays(arrays, version.facts["timezone"])
    return model, date.fromisoformat(version.facts["end"])


def origin(connection: Connection, version: Version) -> Version:
    """The sample or import that a tree or a reduced set goes back to."""
    while source := dict(versions.inputs_of(connection, version.record_id)).get("scenarios"):
        version = versions.by_record(connection, source)
    return version


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {n.removeprefix(prefix): array for n, array in arrays.items() if n.startswith(prefix)}
