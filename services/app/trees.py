"""Scenario trees: built, imported, and compared."""

from collections.abc import Sequence
from pathlib import Path

from hedgetree.services.app.session import Answer, File, Session, stated
from hedgetree.services.domain import progress
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.scenarios import reduction
from hedgetree.services.scenarios.reduction import Metric, TreeSpec, nested_distance
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.trees import load_tree, tree_content
from hedgetree.services.store.versions import Content


def build_tree(
    session: Session,
    name: str,
    *,
    scenarios: str,
    leaves: int | None = None,
    tolerance: float | None = None,
    stage_tolerances: Sequence[float] | str | None = None,
    branch_every: str | None = None,
    branch_at: Sequence[int | str] | str | None = None,
    method: str = "forward",
    node_values: str | None = None,
    order: float = 2,
    norm: str | int = "2",
    scale: str = "std",
    note: str | None = None,
) -> Answer:
    """Cluster scenarios into a tree, by the paper's Algorithm 1 or backwards."""
    source = session.find("scenarios", scenarios)
    quoted = source.facts.get("quoted", False)
    spec = TreeSpec.checked(
        stated(leaves=leaves, tolerance=tolerance, stage_tolerances=stage_tolerances)
        | stated(branch_every=branch_every, branch_at=branch_at, method=method)
        | stated(order=order, norm=norm, scale=scale)
        | {"node_values": node_values or ("mean" if quoted else "medoid")}
    )
    if quoted and not (spec.node_values == "mean" and source.facts.get("has_model")):
        progress.notice(
            "this tree's expected prices will not equal the quotes: that takes "
            "--node-values mean, and the sample as it was drawn"
        )

    def make() -> Content:
        paths = session.load(load_scenarios, source)
        tree, clustering = reduction.build_tree(paths, spec)
        _compare_prices(paths, tree)
        return tree_content(tree, clustering)

    inputs = (("scenarios", source.record_id),)
    provenance = Provenance("tree build", inputs, spec.model_dump(mode="json"), note=note)
    return session.make("tree", name, provenance, make)


def import_tree(
    session: Session,
    name: str,
    file: File,
    *,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read a tree with a row per node."""
    options = stated(timezone=timezone, date_order=date_order, decimal=decimal, sheet=sheet)
    with progress.task(f"Reading {name}"):
        tree = read_tree(Path(file), TableOptions(**options))
    provenance = Provenance(
        "tree import", options=options, files=(SourceFile.at(Path(file)),), note=note
    )
    return session.save(name, tree_content(tree), provenance, dry_run)


def tree_distance(
    session: Session,
    first: str,
    second: str,
    *,
    order: float = 2,
    norm: str | int = "2",
    scale: str = "std",
) -> Answer:
    """The exact nested distance, which sees information as well as values."""
    metric = Metric.checked({"order": order, "norm": norm, "scale": scale})
    a, b = session.find("tree", first), session.find("tree", second)
    distance = nested_distance(session.load(load_tree, a), session.load(load_tree, b), metric)
    return {"trees": [str(a), str(b)], "nested_distance": distance, **metric.model_dump()}


def _compare_prices(scenarios: ScenarioSet, tree: ScenarioTree) -> None:
    """Medoids need not keep the expected price, on which the tree's futures prices rest."""
    if "spot" in tree.components:
        theirs = scenarios.probabilities @ scenarios.component("spot").mean(axis=1)
        own = tree.probability @ tree.component("spot") / tree.steps
        if abs(own - theirs) > 0.01 * abs(theirs):
            progress.notice(
                f"the tree's mean spot price is {own:,.2f}, and its scenarios' {theirs:,.2f}: "
                "--node-values mean would keep it, and with it the futures' fair prices"
            )
