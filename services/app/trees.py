"""Scenario trees: built, imported, and compared."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from hedgetree.services.app.session import Answer, File, Renames, Session, stated, told
from hedgetree.services.domain import progress
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.scenarios import reduction
from hedgetree.services.scenarios.reduction import Metric, TreeSpec, nested_distance
from hedgetree.services.scenarios.reduction.price_risk import price_moments
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.trees import load_tree, tree_content
from hedgetree.services.store.versions import Content

LEAST_SPREAD = 0.6
"""A tree that keeps less of a price's spread earns a notice."""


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
    emphasis: Mapping[str, float] | str | None = None,
    add_root: bool = False,
    note: str | None = None,
) -> Answer:
    """Cluster scenarios into a tree, by the paper's Algorithm 1 or backwards."""
    source = session.find("scenarios", scenarios)
    quoted = source.facts.get("quoted", False)
    spec = TreeSpec.checked(
        stated(leaves=leaves, tolerance=tolerance, stage_tolerances=stage_tolerances)
        | stated(branch_every=branch_every, branch_at=branch_at, method=method)
        | stated(order=order, norm=norm, scale=scale, emphasis=emphasis)
        | {"node_values": node_values or ("mean" if quoted else "medoid"), "add_root": add_root}
    )
    if quoted and not (spec.node_values == "mean" and source.facts.get("has_model")):
        progress.notice(
            "this tree's expected prices will not equal the quotes: that takes "
            "--node-values mean, and the sample as it was drawn"
        )

    def make() -> Content:
        paths = session.load(load_scenarios, source)
        tree, clustering = reduction.build_tree(paths, spec)
        _compare_prices(paths.with_root() if add_root else paths, tree, spec)
        return tree_content(tree, clustering)

    inputs = (("scenarios", source.record_id),)
    options = spec.model_dump(mode="json", exclude=set() if add_root else {"add_root"})
    provenance = Provenance("tree build", inputs, options, note=note)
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
    rename: Renames = (),
    ignore: Sequence[str] = (),
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read a tree with a row per node."""
    options = stated(timezone=timezone, date_order=date_order, decimal=decimal, sheet=sheet)
    options |= told(rename, ignore)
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


def _compare_prices(scenarios: ScenarioSet, tree: ScenarioTree, spec: TreeSpec) -> None:
    """The tree's futures prices rest on its expected prices, and its hedge on their spread."""
    thin = {}
    for name, (theirs, own) in price_moments(scenarios, tree).items():
        if abs(own.mean - theirs.mean) > 0.01 * abs(theirs.mean):
            progress.notice(
                f"the tree's mean {name} price is {own.mean:,.2f}, and its scenarios' "
                f"{theirs.mean:,.2f}: --node-values mean would keep it, and with it the futures' "
                "fair prices"
            )
        if own.spread < LEAST_SPREAD * theirs.spread:
            thin[name] = f"{100 * own.spread / theirs.spread:.0f} % of the mean {name} price's"
    if thin and spec.scale == "std" and not spec.emphasis and len(tree.components) > 1:
        progress.notice(
            f"the tree keeps {' and '.join(thin.values())} spread, so it understates that risk: "
            f"give more leaves, or --emphasis {','.join(f'{name}=5' for name in thin)} to let "
            "prices decide the branching"
        )
