"""Reduction and tree construction on arrays, with no database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from hedgetree.services.app import sources
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.files.export import tree_frame
from hedgetree.services.files.scenarios import fields
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.scenarios import reduction

Paths = ArrayLike | Mapping[str, ArrayLike]
"""(scenarios, steps), (scenarios, steps, components), or (scenarios, steps) for each name."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """`kept` are rows of the input, ascending. Row i went to `kept[image[i]]`."""

    kept: Ints
    probabilities: Floats
    image: Ints
    distance: float
    relative_distance: float


@dataclass(frozen=True, eq=False)
class Built:
    """`nodes` is what `import_tree` takes. Row i of the input ends at the node `leaf[i]`."""

    nodes: pl.DataFrame
    leaf: Ints
    distance: float
    relative_distance: float
    bound: float


def reduce_scenarios(
    values: Paths,
    probabilities: ArrayLike | None = None,
    *,
    keep: int | None = None,
    tolerance: float | None = None,
    method: str = "forward",
    order: float = 2,
    norm: str | int = "2",
    scale: str = "std",
    emphasis: Mapping[str, float] | None = None,
) -> Reduced:
    """Keep some scenarios, and give each of the others' probability to the nearest kept one."""
    size = _plain(keep=keep, tolerance=tolerance, method=method, emphasis=emphasis)
    spec = reduction.ReductionSpec.checked(size | _plain(order=order, norm=norm, scale=scale))
    found = reduction.reduce_scenarios(_scenarios(values, probabilities), spec)
    shares = found.scenarios.probabilities
    return Reduced(found.kept, shares, found.image, found.distance, found.relative_distance)


def build_tree(
    values: Paths,
    probabilities: ArrayLike | None = None,
    *,
    times: Any = None,
    timezone: str | None = None,
    leaves: int | None = None,
    tolerance: float | None = None,
    stage_tolerances: Sequence[float] | None = None,
    branch_every: str | None = None,
    branch_at: Sequence[int | str] | None = None,
    method: str = "forward",
    node_values: str = "medoid",
    order: float = 2,
    norm: str | int = "2",
    scale: str = "std",
    emphasis: Mapping[str, float] | None = None,
    add_root: bool = False,
) -> Built:
    """Cluster scenarios into a tree. `times` are the steps' starts, read as those of a file."""
    spec = reduction.TreeSpec.checked(
        _plain(leaves=leaves, tolerance=tolerance, stage_tolerances=stage_tolerances)
        | _plain(branch_every=branch_every, branch_at=branch_at, method=method, add_root=add_root)
        | _plain(node_values=node_values, order=order, norm=norm, scale=scale, emphasis=emphasis)
    )
    scenarios = _scenarios(values, probabilities)
    if times is not None:
        scenarios = _with_times(scenarios, times, timezone)
    tree, made = reduction.build_tree(scenarios, spec)
    leaf = tree.leaves[made.cluster[-1]]
    return Built(tree_frame(tree), leaf, made.distance, made.relative_distance, made.bound)


def _plain(**options: Any) -> dict[str, Any]:
    """The options that were given, with NumPy's numbers as Python's."""
    return {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in options.items()
        if value is not None
    }


def _numbers(given: Any, what: str) -> Floats:
    if hasattr(given, "columns"):
        raise InputError(f"{what} is a frame: give a NumPy array with a row per scenario")
    try:
        array = np.asanyarray(given)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length: give each every step") from None
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{what} is no array of numbers: give one, with a row per scenario")
    numbers = np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    if not np.isfinite([numbers.min(), numbers.max()]).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0].tolist()
        raise InputError(f"{what}{place} is missing or infinite: give a finite number")
    return numbers


def _scenarios(values: Paths, probabilities: ArrayLike | None) -> ScenarioSet:
    if isinstance(values, Mapping):
        names = tuple(map(str, values))
        arrays = [_numbers(each, f"values[{name!r}]") for name, each in values.items()]
        if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 2:
            raise InputError("the components must be arrays of one shape, (scenarios, steps)")
        paths = np.stack(arrays, axis=1).transpose(0, 2, 1)
    else:
        paths = _numbers(values, "values")
        if paths.ndim not in (2, 3):
            raise InputError(
                f"values has the shape {paths.shape}: give (scenarios, steps), or "
                "(scenarios, steps, components)"
            )
        names = (
            ("value",) if paths.ndim == 2 else tuple(f"value_{k}" for k in range(paths.shape[2]))
        )
        paths = np.atleast_3d(paths)
    if taken := {"node", "parent", "step", "time", "scenario", "probability"} & set(names):
        raise InputError(f"a component cannot be named {min(taken)!r}: rename it")
    count = len(paths)
    shares = np.full(count, 1 / count) if probabilities is None else _shares(probabilities, count)
    return ScenarioSet(paths, shares, tuple(map(str, range(count))), names)


def _shares(probabilities: ArrayLike, count: int) -> Floats:
    shares = _numbers(probabilities, "probabilities")
    if shares.shape != (count,) or shares.min() <= 0 or abs(shares.sum() - 1) > fields.TOLERANCE:
        raise InputError(
            f"there are {shares.size:,} probabilities from {shares.min():g} up, with a sum of "
            f"{shares.sum():.10g}: give {count:,} positive ones, one per row, that sum to 1"
        )
    return shares if abs(shares.sum() - 1) <= fields.EXACT else shares / shares.sum()


def _with_times(scenarios: ScenarioSet, times: Any, timezone: str | None) -> ScenarioSet:
    steps = np.arange(scenarios.steps)
    with sources.scratch() as folder:
        path = sources.saved({"time": times, "value": steps[None]}, folder / "times")
        read = read_scenarios(path, TableOptions(timezone=timezone))
    if read.times is None or (read.values.ravel() != steps).any():
        raise InputError("times must be dates and times in ascending order, one per step")
    return replace(scenarios, times=read.times, timezone=read.timezone)
