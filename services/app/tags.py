"""Tags: labels such as `approved`, each of which names one version of a name at a time."""

from hedgetree.models.records import version_tag
from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import versions
from hedgetree.services.store.provenance import Provenance, require_text
from hedgetree.services.store.records import new_record

LONGEST_LABEL = 100


def tag(
    session: Session,
    kind: str,
    reference: str,
    label: str,
    *,
    remove: bool = False,
    note: str | None = None,
) -> Answer:
    """Make `NAME@LABEL` mean this version, or with `remove` nothing. Each change is logged."""
    check_label(label)
    with session.database.transaction() as connection:
        versions.lock_name(
            connection, kind_named(kind), require_text(reference, "the name").partition("@")[0]
        )
        version = versions.find(connection, kind_named(kind), reference)
        previous = versions.tags(connection, version.kind, version.name).get(label)
        if remove:
            wanted, version = (
                version,
                versions.find(connection, version.kind, f"{version.name}@{label}"),
            )
            if "@" in reference and wanted != version:
                raise InputError(f"the tag {label!r} is on {version}, not on {wanted}: name that")
        if changed := remove or previous != version.version:
            options = {"label": label, "previous": previous}
            action = f"{kind} {'untag' if remove else 'tag'}"
            provenance = Provenance(action, (("tagged", version.record_id),), options, note=note)
            subject = f"{kind} {version} as {label}"
            with new_record(connection, session.database.actor, provenance, subject) as stored:
                stored.insert(
                    version_tag, version_id=version.record_id, label=label, removed=remove
                )
    done = {"tag": label, "previous": previous, "removed": remove, "changed": changed}
    return version.summary() | done


def check_label(label: str) -> None:
    """A label must not look like a version's number, or promise to be the latest."""
    is_word = all(c.isalnum() or c in "-_." for c in label) and any(map(str.isalpha, label))
    if not is_word or len(label) > LONGEST_LABEL or label.lower() == "latest":
        raise InputError(
            f"{label[:LONGEST_LABEL]!r} cannot be a tag: use up to {LONGEST_LABEL} letters, digits "
            "and - _ . with at least one letter, as in budget-2027, and not 'latest'"
        )
