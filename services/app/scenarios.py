"""Scenarios: imported and reduced."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from hedgetree.services.app.session import Answer, File, Renames, Session, reference, stated, told
from hedgetree.services.domain import progress
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.scenarios import reduction
from hedgetree.services.scenarios.reduction import ReductionSpec
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.scenarios import load_scenarios, scenarios_content
from hedgetree.services.store.versions import Content


def import_scenarios(
    session: Session,
    name: str,
    file: File,
    *,
    component: str = "value",
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Renames = (),
    ignore: Sequence[str] = (),
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read scenarios, long or with a column each; `component` names the latter's values."""
    options = stated(timezone=timezone, date_order=date_order, decimal=decimal, sheet=sheet)
    options |= told(rename, ignore)
    with progress.task(f"Reading {name}"):
        scenarios = read_scenarios(Path(file), TableOptions(**options), component=component)
    provenance = Provenance(
        "scenarios import", options=options, files=(SourceFile.at(Path(file)),), note=note
    )
    return session.save(name, scenarios_content(scenarios), provenance, dry_run)


def reduce_scenarios(
    session: Session,
    name: str,
    *,
    scenarios: str,
    keep: int | None = None,
    tolerance: float | None = None,
    method: str = "forward",
    order: float = 2,
    norm: str | int = "2",
    scale: str = "std",
    emphasis: Mapping[str, float] | str | None = None,
    note: str | None = None,
) -> Answer:
    """Keep some scenarios, and give each of the others' probability to the nearest kept one."""
    spec = ReductionSpec.checked(
        stated(keep=keep, tolerance=tolerance, method=method, order=order, norm=norm, scale=scale)
        | stated(emphasis=emphasis)
    )
    source = session.find("scenarios", scenarios)

    def make() -> Content:
        reduced = reduction.reduce_scenarios(session.load(load_scenarios, source), spec)
        facts = {
            "distance": float(reduced.distance),
            "relative_distance": float(reduced.relative_distance),
            "quoted": source.facts.get("quoted", False),
        }
        return scenarios_content(reduced.scenarios, facts, image=reduced.image)

    inputs = (("scenarios", source.record_id),)
    provenance = Provenance("scenarios reduce", inputs, spec.model_dump(mode="json"), note=note)
    answer = session.make("scenarios", name, provenance, make)
    stored = session.find("scenarios", reference(answer))
    query = "SELECT label, probability FROM scenario WHERE record_id = :id ORDER BY scenario"
    kept = session.fetch(query, id=stored.record_id)
    return answer | {
        "kept": [each["label"] for each in kept],
        "probabilities": [each["probability"] for each in kept],
    }
