"""Users' own models in their compiled form, which solves again without running any code."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, select

from hedgetree.models.inputs import model
from hedgetree.models.records import version
from hedgetree.services.optimization.compiled import CompiledModel
from hedgetree.services.optimization.own.stored import from_stored, to_stored
from hedgetree.services.store import versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.records import Record, load_arrays
from hedgetree.services.store.versions import Content, Version


def model_content(
    compiled: CompiledModel, sources: tuple[SourceFile, ...], options: Mapping[str, Any]
) -> Content:
    """`options` has the parameters that it was built with, if any."""
    description, arrays = to_stored(compiled)

    def write(record: Record) -> None:
        record.insert(model, description=description)
        record.add_arrays(arrays)

    texts = [source.content for source in sources]
    kind = "model formulas" if compiled.is_portable else "model"
    stated = [kind, description, list(arrays), texts, *([options] if options else [])]
    found = digest(stated, *arrays.values())
    return Content("model", found, {"parts": [part.name for part in compiled.parts]}, write)


def stored_alike(
    connection: Connection, name: str, content: Content, provenance: Provenance
) -> Version | None:
    """A version of that name with the same content and inputs, be it the latest or not."""
    query = select(version.c.record_id).filter_by(kind="model", name=name, digest=content.digest)
    for record_id in connection.scalars(query.order_by(version.c.version.desc())).all():
        if versions.inputs_of(connection, record_id) == list(provenance.inputs):
            return versions.by_record(connection, record_id)
    return None


def load_compiled(connection: Connection, record_id: int) -> CompiledModel:
    """A portable one is yet to be `placed`."""
    query = select(model.c.description).filter_by(record_id=record_id)
    return from_stored(connection.execute(query).scalar_one(), load_arrays(connection, record_id))
