"""What a plan file asks for, checked and read as far as that needs no store."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hedgetree.services.app.runs.request import OWNERS, requests
from hedgetree.services.app.series import Read, read_files
from hedgetree.services.app.session import Answer
from hedgetree.services.domain import run_spec
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.plan_file import Plan, RunPlan, SeriesSource, TreeFile
from hedgetree.services.files.toml_file import read_toml
from hedgetree.services.scenarios.reduction import TreeSpec
from hedgetree.services.scenarios.sampling.history import ROLES, check_share_name
from hedgetree.services.store.runs import RunInputs


class Asked(NamedTuple):
    plan: Plan
    path: Path
    name: str
    tree_options: dict[str, Any]
    runs: list[tuple[RunPlan, list[RunInputs]]]
    report: Path


def read_plan(path: Path) -> Asked:
    plan, folder = Plan.checked(read_toml(path), str(path)), path.parent
    name = plan.name or path.stem
    tree_options = _tree_options(plan, path)
    try:
        runs = [(run, _requests(plan, run, folder)) for run in plan.runs]
    except InputError as error:
        raise InputError(f"{path}: runs: {error}") from None
    out = folder / (plan.report or f"{path.stem}.html")
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise InputError(f"{path}: cannot write the report to {out}: change the key report")
    return Asked(plan, path, name, tree_options, runs, out)


@contextmanager
def in_a_plans_words() -> Iterator[None]:
    """Say which key stands for an option that an error names."""
    try:
        yield
    except InputError as error:
        keys = {role: f"history.{role}" for role in ROLES}
        keys |= {option: f"scenarios.{option}" for option in ("forecast", "volume")}
        if found := re.search(rf"--({'|'.join(keys)})(?![\w-])", str(error)):
            raise InputError(f"{error} (in a plan file, {found[0]} is {keys[found[1]]})") from None
        if found := re.search(r'--(rename|ignore) (".*?")', str(error)):
            key = f"{found[1]} = [{found[2]}]"
            raise InputError(f"{error} (in a plan file, write {key} beside the file)") from None
        raise


def read_history(asked: Asked) -> dict[str, Read | str]:
    plan, name, folder = asked.plan, asked.name, asked.path.parent
    named, shares = (plan.history.named, plan.history.shares) if plan.history else ({}, {})
    for share in shares:
        check_share_name(share)
    return {
        role: read_source(f"{name}-{role}", one, folder) for role, one in (named | shares).items()
    }


def read_source(name: str, source: SeriesSource, folder: Path) -> Read | str:
    """The files as read, or the reference of a stored series."""
    options = source.model_dump(exclude={"file", "series"})
    return source.series or read_files(name, [folder / each for each in source.file], **options)


def _requests(plan: Plan, run: RunPlan, folder: Path) -> list[RunInputs]:
    """An option at the top must suit some run of the plan, and a run's own must suit that run."""
    inherited: Answer = {"members": plan.options.get("members", False) and run.kind == "tree"}
    run_spec.RunSpec(**inherited | run.options).check([run.kind])
    common = plan.options
    if (common | run.options).get("volume_hedge") and run.rule:
        common = {name: each for name, each in common.items() if name not in run_spec.OPTIMISING}
    elif not run.rule:
        common.pop("volume_hedge", None)
    options = inherited_by(common, run.options) | {"set": (plan.set or {}) | (run.set or {})}
    return requests(options, [run.kind, *(each.kind for each in plan.runs)], folder)


def inherited_by(top: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An own option that describes a functional, such as `target`, displaces the top's `risk`."""
    if own.keys() & OWNERS.values():
        top = {key: value for key, value in top.items() if key not in ("risk", *OWNERS.values())}
    return top | own


def _tree_options(plan: Plan, path: Path) -> dict[str, Any]:
    if plan.tree is None:
        return {}
    kind = TreeFile if "file" in plan.tree else TreeSpec
    return kind.checked(plan.tree, f"{path}: tree").model_dump(exclude_unset=True)
