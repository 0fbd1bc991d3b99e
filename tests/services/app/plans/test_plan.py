import _thread
import itertools
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from hedgetree.services import InputError, JobError, Workspace
from hedgetree.services.app.plans import plan
from hedgetree.services.app.runs.problems.base import Bench
from hedgetree.services.policies import volume
from hedgetree.services.store import solutions
from support.commands import answer
from support.cores import two_cores
from support.stores import SMALL_PLAN, log_held


@pytest.fixture
def folder(planned, tmp_path):
    return shutil.copytree(planned.folder, tmp_path / "plan")


def test_a_plan_evaluates_recommends_and_reports(planned):
    runs, [advice] = planned.answer["runs"], planned.answer["recommended"]
    outcomes = {run["id"]: run["evaluation"]["strategies"]["plan"] for run in runs}
    assert advice["run"] == max(
        outcomes, key=lambda n: outcomes[n]["expected_wealth"] - outcomes[n]["shortfall"]
    )
    assert advice["among"] == [1, 2, 3]
    assert Path(planned.answer["report"]).stat().st_size > 0


def test_only_what_changed_is_done_again(filled, folder):
    workspace, head = filled.workspace, filled.workspace.audit_head()
    assert workspace.plan(folder / "plan.toml")["reused"] == 3
    assert workspace.audit_head() == head

    (folder / "plan.toml").write_text(SMALL_PLAN.replace("leaves = 4", "leaves = 3"))
    again = workspace.plan(folder / "plan.toml")
    assert [role for role, version in again["versions"].items() if version["new"]] == ["tree"]
    assert [run["id"] for run in again["runs"]] == [4, 5, 3]


def test_a_plans_tree_is_the_one_that_its_stored_scenarios_give(filled):
    again = filled.workspace.build_tree("again", scenarios="small", leaves=4)
    assert again["digest"] == filled.answer["versions"]["tree"]["digest"]


def test_a_failed_run_is_listed_and_the_command_exits_1(filled, folder):
    (folder / "plan.toml").write_text(SMALL_PLAN + "[[runs]]\nrisk_limit = -1e12\n")
    found = answer(filled.url, "plan", folder / "plan.toml", code=1)
    assert [run["status"] for run in found["runs"]] == ["optimal"] * 3 + ["failed"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("leaves", "leafs", "did you mean 'leaves'"),
        ('"avar"', '"cvar"', "measure should be"),
        ("rule = true", 'portfolio = "city"', "names the portfolio 'city'"),
        ("portfolio.toml", "absent.toml", "absent.toml"),
        ("end = 2024-04-01", "", "needs the key delivery, or an end"),
        ("end = 2024-04-01", "end = 2024-01-01", "must lie after the start"),
        ("heat = {", "# heat = {", "--heat is history.heat"),
        ("count = 200", "count = 1", "one scenario shows no risk"),
        ('name = "small"', 'report = "absent/report.html"', "cannot write the report"),
        ("leaves = 4", "leaves = 400", "only 100 scenarios"),
        ('column = "heat"', 'column = "steam"', "steam"),
    ],
)
def test_a_bad_plan_stores_nothing(workspace, folder, old, new, said):
    head, *hours = (history := folder / "synthetic-history.csv").read_text().splitlines(True)
    history.write_text("".join([head, *(h for h in hours if "2023-02" < h < "2024-02-20")]))
    (folder / "plan.toml").write_text(SMALL_PLAN.replace(old, new))
    with pytest.raises(InputError, match=said):
        workspace.plan(folder / "plan.toml")
    assert workspace.audit_log() == []


def test_a_misspelt_plan_makes_no_server(home, folder):
    (folder / "plan.toml").write_text(SMALL_PLAN.replace("leaves", "leafs"))
    with pytest.raises(InputError, match="did you mean 'leaves'"):
        Workspace(home=home).plan(folder / "plan.toml")
    assert not home.exists()


def test_a_demo_without_a_folder_makes_no_server(home, folder):
    with pytest.raises(InputError, match="cannot make the folder"):
        Workspace(home=home).demo(folder / "plan.toml/demo")
    assert not home.exists()


def test_a_delivery_that_is_over_is_named(workspace, folder):
    text = 'delivery = "2023"' + SMALL_PLAN.replace("end = 2024-04-01", "")
    (folder / "plan.toml").write_text(text)
    with pytest.raises(InputError, match="the delivery, 2023, is over"):
        workspace.plan(folder / "plan.toml")


def test_a_run_that_only_states_a_utility_function_uses_it(filled, folder):
    (folder / "plan.toml").write_text(
        SMALL_PLAN + "[[runs]]\nutility = [[0, 0], [8e6, 8e6], [9e6, 8.5e6]]\n"
    )
    assert filled.workspace.plan(folder / "plan.toml")["runs"][-1]["risk_measure"] == "utility"


def test_a_plan_renames_and_ignores_columns(filled, folder):
    told = 'rename = { spot = "x" }, ignore = ["load", "heat"], column = "x"'
    (folder / "plan.toml").write_text(SMALL_PLAN.replace('column = "spot"', told))
    assert filled.workspace.plan(folder / "plan.toml")["reused"] == 3
    (folder / "plan.toml").write_text(SMALL_PLAN.replace('column = "spot"', 'ignore = "spott"'))
    with pytest.raises(InputError, match="no column 'spott'"):
        filled.workspace.plan(folder / "plan.toml")


def test_pyomo_is_not_loaded_before_a_program_needs_it():
    code = "import sys, hedgetree.services.app.plans.plan; print('pyomo' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_volume_hedge_of_the_evaluation_is_worked_out_ahead(
    workspace, planned, folder, monkeypatch
):
    def not_here(*arguments):
        raise AssertionError("the first process estimated it")

    monkeypatch.setattr(volume, "estimated", not_here)
    with two_cores():
        runs = plan.plan(workspace._session, folder / "plan.toml")["runs"]
    assert [run["evaluation"]["strategies"] for run in runs] == [
        run["evaluation"]["strategies"] for run in planned.answer["runs"]
    ]


@pytest.mark.parametrize(
    ("owner", "step", "error", "statuses"),
    [
        (Bench, "solve", KeyboardInterrupt, ["optimal", "interrupted"]),
        (solutions, "write_result", JobError, ["optimal", "failed", "optimal"]),
    ],
)
def test_a_plan_that_stops_at_its_second_run_keeps_the_first_and_leaves_none_open(
    filled, folder, monkeypatch, owner, step, error, statuses
):
    (folder / "plan.toml").write_text(
        SMALL_PLAN.replace('"neutral", "avar"', '"rho2", "rho4", "rho6"')
    )
    real, calls = getattr(owner, step), itertools.count(1)

    def second_fails(*arguments):
        if next(calls) == 2:
            raise error("stopped")
        return real(*arguments)

    monkeypatch.setattr(owner, step, second_fails)
    with pytest.raises(error, match="stopped"):
        filled.workspace.plan(folder / "plan.toml")
    found = filled.workspace.sql("SELECT status FROM runs WHERE run > 3 ORDER BY run")
    assert [row["status"] for row in found] == statuses
    assert filled.workspace.verify()["ok"]


def test_ctrl_c_ends_a_plan_whose_run_waits_for_another_writer(filled, folder, monkeypatch):
    (folder / "plan.toml").write_text(SMALL_PLAN.replace('"neutral", "avar"', '"rho2"'))
    monkeypatch.setenv("HEDGETREE_WAIT", "30")
    waits, times = [], []

    def holding(*arguments):
        waits.append(stack.enter_context(log_held(filled.url)))

    def press():
        times.append(time.monotonic())
        _thread.interrupt_main()

    def solve(*arguments):
        waits[0]()
        threading.Timer(0.3, press).start()

    with ExitStack() as stack:
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGINT, before)
        monkeypatch.setattr(plan, "foresee_evaluation", holding)
        monkeypatch.setattr(Bench, "solve", solve)
        with pytest.raises(KeyboardInterrupt):
            filled.workspace.plan(folder / "plan.toml")
        assert time.monotonic() - times[0] < 30 / 2
    assert not filled.workspace.sql("SELECT run FROM runs WHERE run > 3")
