"""Scenarios derived from others: shifted, picked or reweighted."""

from collections.abc import Sequence
from pathlib import Path

from hedgetree.services.app.session import Answer, File, Renames, Session, several, stated, told
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.shifts import Shift, shifted
from hedgetree.services.files.scenarios.weights import read_weights
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import composed
from hedgetree.services.scenarios.derivation import picked
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.scenarios import load_scenarios, scenarios_content
from hedgetree.services.store.versions import Content, Version

ROLE = "derived from"
"""Not `scenarios`, the role by which trees and reductions lead back to a sample's model and
quotes. Neither describes a derived set."""


def derive_scenarios(
    session: Session,
    name: str,
    *,
    scenarios: str,
    shift: str | Sequence[str] = (),
    keep: str | int | Sequence[str | int] | None = None,
    weights: File | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Renames = (),
    ignore: Sequence[str] = (),
    note: str | None = None,
) -> Answer:
    """Shift components (`spot=+20`, `gas=+50%`), keep some scenarios, or weight them anew."""
    shifts = [Shift.parse(text) for text in several(shift)]
    if not shifts and keep is None and weights is None:
        raise InputError("there is nothing to derive: give --shift, --keep or --weights")
    source = session.find("scenarios", scenarios)
    labels = None if keep is None else [str(label) for label in several(keep)]
    reading = stated(decimal=decimal, sheet=sheet)
    reading |= told(rename, ignore)
    shares = None if weights is None else read_weights(Path(weights), TableOptions(**reading))

    def make() -> Content:
        paths = session.load(load_scenarios, source)
        if labels is not None or shares is not None:
            paths = picked(paths, None if labels is None else _split(labels, paths), shares)
        derived = shifted(paths, shifts) if shifts else paths
        _point_out(source, paths, derived, labels)
        return scenarios_content(derived, {"derived_from": str(source)})

    provenance = Provenance(
        "scenarios derive",
        ((ROLE, source.record_id),),
        stated(shift=list(map(str, shifts)), keep=labels) | reading,
        () if weights is None else (SourceFile.at(Path(weights)),),
        note,
    )
    return session.make("scenarios", name, provenance, make)


def _split(given: list[str], scenarios: ScenarioSet) -> list[str]:
    """Commas separate labels, unless the whole text is one."""
    known = {composed(label): label for label in scenarios.labels}
    texts = map(composed, given)
    lists = ([text] if text in known else map(str.strip, text.split(",")) for text in texts)
    return [known.get(label, label) for labels in lists for label in labels]


def _point_out(
    source: Version, before: ScenarioSet, after: ScenarioSet, labels: list[str] | None
) -> None:
    if labels and after.count == 1 and labels[0].isdecimal():
        progress.notice(
            f"--keep names scenarios, so only the one labelled {after.labels[0]} is kept: "
            "'hedgetree scenarios reduce' keeps a number of them"
        )
    if source.facts.get("quoted"):
        progress.notice(
            f"the derived scenarios are not fitted to the quotes of {source}, so a plan on them "
            "need not trade at the market's prices"
        )
    for name in after.components if after is not before else ():
        if before.component(name).min() >= 0 > (least := after.component(name).min()):
            progress.notice(f"{name} was never negative, and now falls to {least:,.4g}")
