import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from hedgetree.services import InputError
from support.commands import finish, start, wait_for
from support.team_server import free_port

WEIGHTS = [n / 16 for n in range(1, 17)]
SWEEP = ["run", "sweep", "--tree", "small", "--portfolio", "small-town", "--risk", "rho4,rho6"]
SWEEP += ["--weight", ",".join(map(str, WEIGHTS)), "--json"]
SWEPT = "SELECT risk_measure, weight, status FROM runs WHERE run > 3 ORDER BY 1, 2"
EACH_ONCE = [
    {"risk_measure": r, "weight": w, "status": "optimal"} for r in ("rho4", "rho6") for w in WEIGHTS
]


def test_the_frontier_trades_wealth_for_risk_and_stored_runs_are_reused(filled):
    grid = {
        "tree": "small",
        "portfolio": "small-town",
        "risk": ["neutral", "avar"],
        "weight": [0, 0.9, 1],
    }
    found = filled.workspace.sweep(**grid, jobs=1, evaluate=200)
    assert (found["solved"], found["reused"]) == (2, 2)
    curve = [point for point in found["frontier"] if point["risk_measure"] == "avar"]
    assert (
        curve[0]["expected_wealth"] > curve[1]["expected_wealth"] >= curve[2]["expected_wealth"] - 1
    )
    assert curve[0]["risk"] > curve[1]["risk"] >= curve[2]["risk"] - 1
    assert all(point["evaluated"] for point in curve)


def test_bad_input_anywhere_in_the_grid_solves_nothing(filled):
    with pytest.raises(InputError, match="weight"):
        filled.workspace.sweep(tree="small", portfolio="small-town", weight=[0.5, 2])
    assert len(filled.workspace.list_runs()) == 3


def test_a_killed_sweep_goes_on_where_it_stopped(filled):
    first = start(*SWEEP, "--db", filled.url, "--jobs", 2)
    wait_for(lambda: filled.workspace.sql(SWEPT))
    first.kill()
    first.communicate(
        timeout=60
    )  # returns only once the workers, which share its pipes, are gone too
    done = len(filled.workspace.sql(SWEPT))
    again = json.loads(finish(start(*SWEEP, "--db", filled.url, "--jobs", 1))[0])
    assert 0 < done <= again["reused"] < len(EACH_ONCE)
    assert filled.workspace.sql(SWEPT) == EACH_ONCE


def test_every_run_is_stored_once_though_a_cluster_worker_is_killed(filled, tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
            )
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        from distributed import Client

        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        sweep = start(*SWEEP, "--db", filled.url, "--cluster", address)
        stack.callback(sweep.kill)
        stored = wait_for(lambda: filled.workspace.sql(SWEPT))
        workers[0].send_signal(signal.SIGKILL)
        assert len(stored) < len(EACH_ONCE)
        assert json.loads(finish(sweep)[0])["solved"] == len(EACH_ONCE)
    assert filled.workspace.sql(SWEPT) == EACH_ONCE
    assert filled.workspace.verify()["ok"]
