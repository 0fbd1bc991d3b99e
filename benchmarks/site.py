"""Every page of the site, on the real plan among 1,000 runs; and a solve beside readers."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from statistics import median
from threading import Event
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil

from benchmarks.measure import DATA, Row, timed
from benchmarks.scratch import command, real_plan, scratch_home
from hedgetree.services import Workspace

TARGET = 1
READERS = 10
MOST_DELAY = 1.5
Get = Callable[[str], None]


def run(quick: bool = False) -> list[Row]:
    with scratch_home() as home:
        count = 30 if quick else 1000
        fill(home, count, quick)
        return list(measure(home, count))


def fill(home: Path, count: int, quick: bool) -> None:
    """Small evaluated runs, and then the plan's five and a rule, which the first page shows."""
    with Workspace(home=home) as workspace:
        for role in ("spot", "load"):
            workspace.import_series(role, DATA / "de_hourly.csv", column=role)
        days = {"start": "2024-02-01", "end": "2024-02-03"}
        workspace.sample_scenarios("days", spot="spot", load="load", **days, count=20)
        workspace.build_tree("days", scenarios="days", leaves=3)
        workspace.import_portfolio("sales", {"sales": {"power_price": 100}})
        weights = np.linspace(0, 1, count - 6).tolist()
        workspace.sweep(tree="days", portfolio="sales", weight=weights, evaluate=20, jobs=1)
        workspace.plan(real_plan(home.parent, quick))
        rule = workspace.solve(scenarios="germany", portfolio="germany-town")
        workspace.evaluate(rule)
        quotes = {"date": ["2023-12-28"], "product": ["2024"], "base": [95.0], "peak": [105.0]}
        workspace.import_quotes("close", quotes)
        workspace.book(workspace.approve(rule, reason="a benchmark"), traded_at="2023-12-28")


def measure(home: Path, count: int) -> Iterator[Row]:
    rule, tree = count, count - 1
    pages = {
        "The first page": "?",
        "The book": "book?",
        "The book on a date": "book?date=2024-07-01",
        "A hedge": "hedge?id=1",
        "Runs, sorted, page 10": "runs?sort=shortfall&page=10",
        "A run": f"run?id={tree}",
        "Two runs compared": f"compare?run={tree}&run={rule}",
        "A tree run over time": f"courses?run={tree}",
        "A rule over time": f"courses?run={rule}",
        "A tree run's dispatch": f"dispatch?id={tree}",
        "Versions": "versions?",
        "A series": "version?kind=series&ref=spot",
        "The sample": "version?kind=scenarios&ref=germany",
        "The tree": "version?kind=tree&ref=germany",
        "Its clusters": "clusters?ref=germany&stage=5",
        "The log": "log?",
        "A query": "sql?q=TABLE+runs",
    }
    on_request = {
        "The sample with all its scenarios": "version?kind=scenarios&ref=germany&all=1",
        "A hedge, verified": "hedge?id=1&verify=1",
        "Its evidence": "evidence?id=1",
    }
    with _served(home) as (get, cpu_seconds):
        for name, page in (pages | on_request).items():
            before = cpu_seconds()
            first = timed(get, page).seconds
            cpu, again = cpu_seconds() - before, timed(get, page).seconds
            aim = (f"{TARGET} s", first <= TARGET) if name in pages else ()
            yield Row(name, f"{first:.2f} s", "", f"{cpu:.2f} s of CPU; again {again:.2f} s", *aim)
        yield _beside_readers(home, get, list(pages.values()))


def _beside_readers(home: Path, get: Get, pages: list[str]) -> Row:
    """The readers never pause. Solves with and without them take turns."""

    def solve() -> float:
        # A new weight each time, or the stored run would be reused.
        options = (
            "--portfolio",
            "germany-town",
            "--weight",
            np.random.default_rng().uniform(0.8, 0.9),
        )
        return command(home, "run", "solve", "--tree", "germany", *options).seconds

    def read(first: int) -> int:
        for done, page in enumerate(cycle(pages[first:] + pages[:first])):
            if solved.is_set():
                return done
            get(page)
        return 0

    alone, beside, answered = [], [], 0
    for _ in range(3):
        alone.append(solve())
        solved = Event()
        with ThreadPoolExecutor(READERS) as pool:
            readers = pool.map(read, range(READERS))
            try:
                beside.append(solve())
            finally:
                solved.set()
            answered += sum(readers)
    ratio = median(beside) / median(alone)
    return Row(
        f"`run solve` beside {READERS} readers",
        f"{median(beside):.1f} s",
        f"{median(alone):.1f} s alone",
        f"{ratio:.2f}× the time, with {answered / sum(beside):.0f} pages a second",
        f"within {MOST_DELAY}×",
        ratio <= MOST_DELAY,
    )


@contextmanager
def _served(home: Path) -> Iterator[tuple[Get, Callable[[], float]]]:
    """How to get a page, and the CPU time so far of the site and the database together."""
    environment = {k: v for k, v in os.environ.items() if k != "HEDGETREE_DB"}
    environment |= {"HEDGETREE_HOME": str(home), "HEDGETREE_STATE": str(home.parent / "state")}
    words = [sys.executable, "-m", "hedgetree.cli", "serve", "--port", "0", "--json"]
    with subprocess.Popen(words, env=environment, stdout=subprocess.PIPE) as process:
        try:
            site, direct = json.loads(process.stdout.readline()), build_opener(ProxyHandler({}))
            postgres = psutil.Process(int((home / "data/postmaster.pid").read_text().split()[0]))

            def get(page: str) -> None:
                with direct.open(site["url"].replace("?", f"{page}&")) as reply:
                    reply.read()

            def cpu_seconds() -> float:
                working = [psutil.Process(process.pid), postgres, *postgres.children()]
                return sum(sum(each.cpu_times()[:4]) for each in working)

            yield get, cpu_seconds
        finally:
            process.terminate()
