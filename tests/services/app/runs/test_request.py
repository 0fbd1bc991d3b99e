import inspect

import pytest
import typer.main

from hedgetree.cli.main import app
from hedgetree.services import InputError, Workspace
from hedgetree.services.domain import run_spec
from support.commands import invoke
from support.report_cases import report_of
from support.sites import Site
from support.stores import SMALL_PLAN


@pytest.mark.parametrize("command", ["solve", "sweep", "backtest"])
def test_the_command_and_the_method_take_every_option(command):
    declared = typer.main.get_command(app).commands["run"].commands[command].params
    wanted = run_spec.options(command)
    assert {each.flag for each in wanted} <= {flag for each in declared for flag in each.opts}
    method = inspect.signature(getattr(Workspace, command))
    assert {each.name for each in wanted} < set(method.parameters)


@pytest.mark.parametrize("method", ["solve", "sweep"])
def test_an_option_of_another_kind_of_run_is_refused_alike(planned, method):
    with pytest.raises(InputError, match="--proxy belongs to a rule on --scenarios"):
        getattr(planned.workspace, method)(tree="small", portfolio="small-town", proxy=True)


def test_an_option_at_the_top_of_a_plan_holds_for_each_run_that_does_not_set_it(filled):
    plan = filled.folder / "with-options.toml"
    plan.write_text("tail = 0.1\n" + SMALL_PLAN.replace("rule = true", "rule = true\ntail = 0.05"))
    runs = filled.workspace.plan(plan)["runs"]
    assert [(run["kind"], run["tail"]) for run in runs[1:]] == [("tree", 0.1), ("rule", 0.05)]
    assert runs[2]["id"] == 3


def test_terminal_report_site_and_approval_give_one_verdict(filled, tmp_path, caplog):
    workspace = filled.workspace
    run = workspace.solve(scenarios="small", portfolio="small-town", weight=0.8)["id"]
    verdict = workspace.evaluate(run, count=10)["verdict"]
    assert verdict["headline"].startswith("No recommendation")
    caplog.clear()
    workspace.approve(run, reason="all the same")
    site = Site(**workspace.serve(port=0))
    for text in (
        caplog.text,
        " ".join(invoke(filled.url, "run", "show", run).stdout.split()),
        report_of(workspace, [run], tmp_path).first_screen,
        site.get("run", id=run).text,
    ):
        for words in (verdict["headline"], *verdict["cautions"]):
            assert words[1:] in text
    listed = site.get("runs").rows[0]
    assert (listed[0], listed[-4:-1]) == (f"run {run}", ["–"] * 3)


def test_a_run_or_a_backtest_never_takes_another_functional_from_the_top_unasked(filled):
    plan = filled.folder / "inheriting.toml"
    top = 'risk = ["neutral", "avar"]\n' + SMALL_PLAN.replace("count = 200", "count = 0")
    plan.write_text(top + "[backtest]\nyears = 2024\n")
    with pytest.raises(InputError, match=r"say which in backtest\.risk"):
        filled.workspace.plan(plan)
    plan.write_text(top.replace("rule = true", "target = 8e6"))
    assert filled.workspace.plan(plan)["runs"][2]["risk_measure"] == "regret"
