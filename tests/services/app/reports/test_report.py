import re
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import pytest

from hedgetree.services import InputError, SolveError
from hedgetree.services.app.reports import pictures as report_paths
from support.report_cases import (
    HOSTILE,
    MODELS,
    Page,
    report_of,
    values,
    write_flat_tree,
)
from support.shared_data import DATA, needs_data


@pytest.fixture(scope="module")
def page(planned):
    return Page(Path(planned.answer["report"]).read_text(encoding="utf-8"))


def test_the_first_screen_shows_the_recommended_runs_stored_figures(planned, page):
    [advice] = planned.answer["recommended"]
    run = planned.workspace.show_run(advice["run"])
    assert re.search(rf"(Recommended:|best plan,) run {run['id']} ", page.first_screen)
    assert ("volume hedge does better" in page.first_screen) == advice["volume_is_better"]
    for trade in run["trades"]:
        assert f"{abs(trade['trade']):.2f} {trade['price']:.2f}" in page.first_screen
    for strategy, outcome in run["evaluation"]["strategies"].items():
        figures = outcome["expected_wealth"], advice["worst_tail"][strategy], outcome["shortfall"]
        assert " ".join(f"{figure / 1e3:,.0f}" for figure in figures) in page.first_screen


def test_wealth_is_drawn_on_shared_axes_with_its_stored_extremes(planned, page):
    figures = page.with_axis("Wealth")
    assert len(figures) == 3
    neutral, avar, rule = (figure["layout"]["yaxis"]["range"] for figure in figures)
    assert neutral == avar != rule
    [stored] = planned.workspace.sql("SELECT min(wealth), max(wealth) FROM run_nodes WHERE run = 2")
    drawn = values(figures[1], "Scenario")
    assert [np.nanmin(drawn), np.nanmax(drawn)] == pytest.approx([stored["min"], stored["max"]])
    expected = planned.workspace.show_run(2)["expected_wealth"]
    assert values(figures[1], "Mean")[-1] == pytest.approx(expected)


def test_a_rules_wealth_is_of_all_its_scenarios_or_says_of_how_many(
    planned, page, tmp_path, monkeypatch
):
    figure = page.with_axis("Wealth")[-1]
    expected = planned.workspace.show_run(3)["expected_wealth"]
    assert values(figure, "Mean")[-1] == pytest.approx(expected)
    assert re.search(r"of 100 paths. Lowest [^.]*(\.\d+[^.]*)*, in all of them", page.text)
    monkeypatch.setattr(report_paths, "RULE_VALUES", 10_100)
    text = report_of(planned.workspace, 3, tmp_path).text
    assert re.search(r"10 of 100 paths. Lowest .{20,50}, in the first 10 only", text)


@pytest.mark.parametrize("run", [2, 3])
def test_futures_start_at_the_value_of_todays_positions_and_end_at_zero(planned, page, run):
    hours = {"base": 743, "peak": 252}
    trades = planned.workspace.show_run(run)["trades"]
    today = sum(each["position"] * each["price"] * hours[each["profile"]] for each in trades)
    mean = values(page.with_axis("Futures held")[run - 1], "Mean")
    assert (mean[0], mean[-1]) == pytest.approx((today, 0))


def test_the_week_of_dispatch_is_a_stored_path(planned, tmp_path):
    [figure] = report_of(planned.workspace, 2, tmp_path).with_axis("Power (MW)")
    rows = planned.workspace.sql("SELECT * FROM run_nodes WHERE run = 2 AND step < 168")
    for name, column in {"CHP plant": "chp_power", "Spot market": "spot_purchase"}.items():
        drawn, steps = values(figure, name), np.array([row["step"] for row in rows])
        matches = np.isclose(drawn[steps], [row[column] for row in rows], atol=1e-3)
        assert len(set(steps[matches])) == 168


def test_every_kind_of_run_shares_one_valid_report(varied, tmp_path):
    workspace = varied.workspace
    page = report_of(workspace, varied.answer, tmp_path)
    for words in (
        "Pruned, and so not drawn: run 1.",
        "No solution: failed.",
        "It was imported, so there are no scenarios",
        "The frontier",
        "There is no history of futures prices",
        f"Note on run 5 {HOSTILE}",
        f"UTC {HOSTILE}",
        workspace.sql("SELECT hash FROM audit_log ORDER BY seq DESC LIMIT 1")[0]["hash"],
        *(row["digest"] for row in workspace.sql("SELECT digest FROM versions")),
        *(row["sha256"] for row in workspace.sql("SELECT sha256 FROM version_files")),
    ):
        assert words in page.text
    assert "img" not in page.tags
    for figure in page.figures:
        layout = go.Figure(figure).layout
        for axis in (layout.xaxis, layout.yaxis):
            assert axis.type == "category" or re.search(r"\(.+\)|EUR", axis.title.text)


def test_an_own_model_claims_no_euros_and_no_calendar(workspace, tmp_path):
    workspace.import_tree("farmer", MODELS / "farmer.csv")
    workspace.solve(tree="farmer", model=MODELS / "farmer.py")
    page = report_of(workspace, 1, tmp_path)
    assert "108,390" in page.first_screen
    assert "EUR" not in page.text + str(page.figures)
    assert page.with_axis("Time (steps)")
    assert page.with_axis("Final wealth (model units)")


@needs_data
def test_an_smps_problem_is_reported(workspace, tmp_path):
    files = sorted((DATA / "smps/pltexpA3_6").iterdir(), key=lambda f: "cts".index(f.suffix[1]))
    workspace.solve(smps=files)
    assert "36 leaves" in report_of(workspace, 1, tmp_path).text


def test_weighted_imported_scenarios_and_no_futures(workspace, tmp_path):
    (tmp_path / "sales.toml").write_text("[sales]\npower_price = 100\n")
    workspace.import_portfolio("sales", tmp_path / "sales.toml")
    workspace.import_tree("flat", write_flat_tree(tmp_path / "flat.csv"))
    workspace.solve(tree="flat", portfolio="sales")
    assert "real risk is unknown" in report_of(workspace, 1, tmp_path).first_screen

    times = np.datetime64("2024-03-30T23", "h") + np.arange(48)
    paths = {"dear": (0.25, 90), "cheap": (0.75, 40)}
    rows = [f"{name},{t}:00:00Z,{p},{spot},10" for name, (p, spot) in paths.items() for t in times]
    (tmp_path / "two.csv").write_text("\n".join(["scenario,time,probability,spot,load", *rows]))
    workspace.import_scenarios("two", tmp_path / "two.csv")
    workspace.evaluate(1, scenarios="two")
    page = report_of(workspace, 1, tmp_path)
    assert "The portfolio has no [futures] section" in page.first_screen
    assert "Volume hedge" not in page.first_screen
    assert "was tested on too few scenarios" in page.first_screen
    [figure] = page.with_axis("Probability (%)")
    assert values(figure, "Run 1", "x") == pytest.approx([4800, 4800, 28800])
    assert values(figure, "Run 1") == pytest.approx([0, 25, 100])


def test_runs_rank_only_against_those_evaluated_alike(filled, tmp_path):
    run = filled.workspace.solve(tree="small", portfolio="small-town", risk="neutral")["id"]
    filled.workspace.evaluate(run, scenarios="small")
    text = report_of(filled.workspace, [run, 2, 3], tmp_path).first_screen
    assert text.index("Of 2 runs") < text.index("No recommendation: run 4")
    assert "Not ranked against run 4: it was evaluated on other scenarios" in text


def test_a_run_that_ignores_the_hedge_book_is_flagged(filled, tmp_path):
    workspace = filled.workspace
    workspace.approve(3, reason="agreed")
    again = workspace.solve(tree="small", portfolio="small-town", from_book=True)["id"]
    first, approved, anew = (report_of(workspace, n, tmp_path).first_screen for n in (2, 3, again))
    assert ["hedge twice" in text for text in (first, approved, anew)] == [True, False, False]
    assert "Hedge 1 was approved" in approved
    assert "Before MW After MW" in " ".join(anew.replace("MW", " MW ").split())


def test_quotes_are_named_as_such(filled, tmp_path):
    workspace = filled.workspace
    (tmp_path / "quotes.csv").write_text("date,month,base,peak\n2024-02-01,2024-03,91.25,110.5\n")
    workspace.import_quotes("today", tmp_path / "quotes.csv")
    history = {role: f"small-{role}" for role in ("spot", "load", "heat")}
    span = {"start": "2024-02-19", "end": "2024-04-01"}
    workspace.sample_scenarios("quoted", **history, **span, count=20, quotes="today")
    workspace.build_tree("quoted", scenarios="quoted", leaves=2)
    run = workspace.solve(tree="quoted", portfolio="small-town")["id"]
    text = report_of(workspace, run, tmp_path).first_screen
    assert "91.25" in text
    assert "Prices are the imported market quotes" in text
    assert "stale quotes, of 2024-02-01, 18 days before" in text


def test_a_failed_run_alone_gets_a_report_that_says_so(filled, tmp_path):
    with pytest.raises(SolveError) as failure:
        filled.workspace.solve(tree="small", portfolio="small-town", risk_limit=-1e12)
    page = report_of(filled.workspace, failure.value.run, tmp_path)
    assert "No run has a solution" in page.first_screen
    assert page.figures == []


def test_runs_beyond_the_limit_are_listed_but_not_drawn(planned, tmp_path, monkeypatch):
    monkeypatch.setattr(report_paths, "MOST_COURSES", 1)
    page = report_of(planned.workspace, [1, 2, 3], tmp_path)
    others = [str(n) for n in (1, 2, 3) if n != planned.answer["recommended"][0]["run"]]
    assert len(page.with_axis("Wealth")) == 1
    assert f"Not drawn: run {', '.join(others)};" in page.text


def test_the_default_file_is_in_the_current_folder(planned, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    answer = planned.workspace.report([2, 2])
    assert (answer["report"], answer["runs"]) == (str(tmp_path / "report.html"), [2])
    assert answer["bytes"] == (tmp_path / "report.html").stat().st_size < 10e6


@pytest.mark.parametrize(
    ("runs", "out", "words"),
    [
        ([1, 99], "r.html", "there is no run 99"),
        ([], "r.html", "takes 1 to 500 runs"),
        (1, ".", "is a folder"),
        (1, "missing/r.html", "cannot write"),
    ],
)
def test_bad_input_writes_nothing(planned, tmp_path, runs, out, words):
    with pytest.raises(InputError, match=words):
        planned.workspace.report(runs, out=tmp_path / out)
    assert list(tmp_path.iterdir()) == []
