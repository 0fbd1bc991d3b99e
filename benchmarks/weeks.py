"""A year of weekly plans on a history that grows, with an approval a month, and then pruned."""

import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.scratch import command, example, scratch_home, written
from hedgetree.services import Workspace

FIRST = date(2023, 11, 16)


def run(quick: bool = False) -> Iterator[Row]:
    weeks, approvals, count = (4, 2, 40) if quick else (52, 12, 1000)
    with scratch_home() as home:
        with Workspace(home=home) as workspace:
            approved = []
            for week in range(weeks):
                [made] = workspace.plan(_plan(home.parent, week, count))["runs"]
                if (week + 1) * approvals // weeks > len(approved):
                    workspace.approve(made["id"], reason=f"week {week + 1}")
                    approved.append(made["id"])
            head, before = workspace.audit_head()["head"], workspace.space()["bytes"]
            start = time.perf_counter()
            workspace.prune_scenarios(before=date.today() + timedelta(2), approved=True)
            pruning, after = time.perf_counter() - start, workspace.space()["bytes"]
            replays = [workspace.replay(number) for number in approved]
        folder = sum(path.stat().st_size for path in home.rglob("*") if path.is_file())
        yield Row(
            f"{weeks} weekly plans with {len(approved)} approvals, pruned with `--approved`",
            f"{after / 1e6:,.0f} MB; {folder / 1e6:,.0f} MB with the server's own files",
            f"{before / 1e6:,.0f} MB before pruning, which took {pruning:.0f} s",
            target="1 GB",
            met=folder < 1e9,
        )
        held = sum(each["ok"] and each["optimal"] for each in replays)
        shown = f"{held} of {len(replays)}"
        yield Row("Its hedges that replay", shown, target="all", met=held == approvals)
        verifying = command(home, "audit", "verify", "--head", head)
        yield Row.within("`audit verify` of that store", verifying.seconds, 60)
        backup = command(home, "db", "backup", home.parent / "store.backup")
        yield Row.within("`db backup` of it", backup.seconds, 60)


def _plan(folder: Path, week: int, count: int) -> Path:
    """One rule for the next 13 months or more, from the book and the history until that week."""
    plan, today = example("plan.toml"), FIRST + timedelta(weeks=week)
    for file in {Path(source["file"]) for source in plan["history"].values()}:
        header, *lines = file.read_text().splitlines()
        known = (line for line in lines if line[:10] < str(today))
        (folder / file.name).write_text("\n".join([header, *known]) + "\n")
    for source in plan["history"].values():
        source["file"] = Path(source["file"]).name
    del plan["tree"], plan["delivery"]
    end = (today + timedelta(days=425)).replace(day=1)
    plan["scenarios"] |= {"start": today, "end": end, "count": count, "seed": week}
    plan |= {"runs": [{"rule": True, "from_book": True}], "evaluation": {"count": 200}}
    return written(folder, plan)
