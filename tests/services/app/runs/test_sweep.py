from concurrent.futures import ThreadPoolExecutor

import pytest

from hedgetree.services import InputError
from hedgetree.services.domain.software import software
from support.clusters import cluster
from support.commands import start
from support.stores import log_held

WEIGHTS = [n / 4 for n in range(1, 5)]
GRID = {"tree": "small", "portfolio": "small-town", "risk": ["rho4", "rho6"], "weight": WEIGHTS}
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
    with log_held(filled.url) as wait_for_a_writer:
        first = start(*SWEEP, "--db", filled.url, "--jobs", 2)
        wait_for_a_writer(let_one_pass=True)
        first.kill()
        # This returns only once the workers, which share its pipes, are gone too.
        first.communicate(timeout=60)
    done = len(filled.workspace.sql(SWEPT))
    again = filled.workspace.sweep(**GRID, jobs=1)
    assert 0 < done <= again["reused"] < len(EACH_ONCE)
    assert filled.workspace.sql(SWEPT) == EACH_ONCE


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_a_cluster_stores_each_run_once_with_its_workers_software_though_one_dies(filled, tmp_path):
    workspace = filled.workspace
    with cluster(tmp_path, {"scipy": "1.0"}, {"scipy": "2.0"}) as (address, workers):
        with ThreadPoolExecutor(1) as thread, log_held(filled.url) as wait_for_a_writer:
            sweep = thread.submit(workspace.sweep, **GRID, cluster=address)
            wait_for_a_writer(let_one_pass=True)
            stored = workspace.sql(SWEPT)
            workers[0].kill()
        assert sweep.result()["solved"] == len(EACH_ONCE) > len(stored) > 0
    assert workspace.sql(SWEPT) == EACH_ONCE
    assert workspace.verify()["ok"]

    assert {run["software"]["scipy"] for run in sweep.result()["runs"]} <= {"1.0", "2.0"}
    *solved, logged = workspace.sql("""
        SELECT software ->> 'scipy' AS scipy FROM record
        WHERE record_id >= (SELECT record_id FROM run WHERE run = 4) ORDER BY record_id""")
    assert {each["scipy"] for each in solved} <= {"1.0", "2.0"}
    assert logged == {"scipy": software()["scipy"]}
    assert workspace.sweep(**GRID)["solved"] == 0
