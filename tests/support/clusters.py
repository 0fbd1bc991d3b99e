"""A Dask cluster on loopback: the scheduler in this process, and each worker in its own."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from distributed import LocalCluster

from support.commands import wait_for


@contextmanager
def cluster(folder, *installations):
    """Its address and workers. Each worker has the package versions that its installation names."""
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **local) as head,
        ExitStack() as stack,
    ):
        command = [sys.executable, "-m", "dask", "worker", head.scheduler_address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = []
        for number, versions in enumerate(installations):
            site = folder / f"worker-{number}"
            site.mkdir()
            for name, version in versions.items():
                (about := site / f"{name}-{version}.dist-info").mkdir()
                (about / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
            options = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": site}
            workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
            stack.enter_context(workers[-1])
            stack.callback(workers[-1].kill)
        wait_for(lambda: len(head.scheduler.workers) == len(workers))
        yield head.scheduler_address, workers
