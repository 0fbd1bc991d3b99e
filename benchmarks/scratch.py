"""A store of a benchmark's own, and the real plan to fill it with."""

import compileall
import itertools
import os
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import psutil
import tomli_w

from benchmarks.measure import DATA, ROOT, Measured
from hedgetree.services import Workspace

EXAMPLE = ROOT / "examples/germany"
RELEASE = "e202a90"


@contextmanager
def scratch_home() -> Iterator[Path]:
    """The home of an embedded server that is stopped and removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "home")
        try:
            yield home
        finally:
            Workspace(home=home).stop()


def real_plan(folder: Path, quick: bool) -> Path:
    """A copy of the example plan with fixed fuel, so that its report lands in `folder`."""
    plan = example("fixed-fuel.toml")
    if quick:
        plan["scenarios"] |= {"count": 50, "end": date(2024, 3, 1)}
        plan |= {"tree": {"leaves": 4}, "evaluation": {"count": 200}}
    return written(folder, plan)


def example(name: str, folder: Path = EXAMPLE) -> dict[str, Any]:
    """A plan of examples/germany, to be written to any folder."""
    plan = tomllib.loads((folder / name).read_text())
    for source in plan["history"].values():
        source["file"] = str(DATA / Path(source["file"]).name)
    portfolios = {"town": str(folder / plan["portfolios"]["town"])}
    return plan | {"portfolios": portfolios, "report": "report.html"}


def written(folder: Path, plan: dict[str, Any]) -> Path:
    (folder / "plan.toml").write_text(tomli_w.dumps(plan))
    return folder / "plan.toml"


def released_code(folder: Path) -> Path:
    """The last release, taken from the repository's history."""
    packages = ["cli", "migrations", "models", "services", "examples"]
    archive = subprocess.run(
        ["git", "archive", "--format=zip", "--prefix=hedgetree/", RELEASE, *packages],
        cwd=ROOT,
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        sys.exit(f"the baseline is the commit {RELEASE}, which this checkout lacks: fetch it")
    ZipFile(BytesIO(archive.stdout)).extractall(folder)
    compileall.compile_dir(folder, quiet=2)
    return folder


def command(home: Path, *arguments: object, code: Path | None = None) -> Measured[float]:
    """One `hedgetree` process from start to exit, which may run other `code`. The value is its own
    peak memory, and `megabytes` include the processes that it starts beside it."""
    environment = {k: v for k, v in os.environ.items() if k != "HEDGETREE_DB"}
    environment |= {"HEDGETREE_HOME": str(home)} | ({"PYTHONPATH": str(code)} if code else {})
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen(
            [Path(sys.executable).with_name("hedgetree"), *map(str, arguments)],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=messages,
        )
        together = _PeakMemory(process.pid)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            raise RuntimeError(f"hedgetree {arguments} failed: {messages.read()}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
    return Measured(
        megabytes, seconds, max(megabytes, together.megabytes), usage.ru_utime + usage.ru_stime
    )


class _PeakMemory:
    """Of a process and its Python children together, whose shared libraries count once."""

    def __init__(self, pid: int) -> None:
        self.megabytes = 0.0
        threading.Thread(target=self._watch, args=(psutil.Process(pid),), daemon=True).start()

    def _watch(self, process: psutil.Process) -> None:
        children = []
        for turn in itertools.takewhile(lambda _: process.is_running(), itertools.count()):
            with suppress(psutil.Error):
                if turn % 10 == 0:
                    children = [one for one in process.children() if "python" in one.name().lower()]
                others = (child.memory_info() for child in children)
                size = sum(each.rss - getattr(each, "shared", 0) for each in others)
                self.megabytes = max(self.megabytes, (process.memory_info().rss + size) / 2**20)
            time.sleep(0.05)


def server_seconds(home: Path) -> float:
    """The CPU time of the embedded server and all its processes so far."""
    server = psutil.Process(int((home / "data/postmaster.pid").read_text().split()[0]))
    seconds = sum(server.cpu_times()[:4])
    for child in server.children():
        with suppress(psutil.NoSuchProcess):
            seconds += sum(child.cpu_times()[:2])
    return seconds
