import re
from urllib.parse import parse_qs, urlsplit

import pytest

from hedgetree.services import Workspace
from hedgetree.services.app.reports import outcomes
from hedgetree.services.app.site import pictures, visit
from hedgetree.services.app.site.routes import PAGES
from hedgetree.services.report import wording
from support.commands import invoke
from support.hindsight import import_real, solve_retailer
from support.report_cases import HOSTILE, report_of
from support.sites import Site
from support.stores import few_paths, superuser, write_series


def test_every_link_leads_to_a_page_on_which_users_text_stays_text(site):
    """Each run's and version's pages, and one of each other sort."""
    odd = {"kind": "portfolio", "first": HOSTILE, "second": "small-town"}
    pending = [site.path(""), site.path("diff", **odd), site.path("compare", run=[1, 5, 6, 7])]
    seen, quoting = set(), set()
    while pending:
        path = pending.pop()
        name, asked = urlsplit(path).path[1:], parse_qs(urlsplit(path).query)
        if name in ("run", "version", "courses", "dispatch"):
            key = name, str(asked)
        else:
            key = name, str(sorted(asked))
        if key not in seen and name in PAGES:
            seen.add(key)
            reply = site.request(path)
            assert reply.status == 200, (path, reply.text)
            assert "<img" not in reply.body, path
            quoting |= {name} if HOSTILE in reply.text else set()
            pending += reply.links
    assert {name for name, _ in seen} == set(PAGES)
    assert quoting >= {"", "book", "hedge", "runs", "run", "versions", "version", "diff", "log"}


@pytest.mark.parametrize(
    ("page", "asked", "words"),
    [
        ("run", {"id": 99}, "There is no run 99"),
        ("run", {"id": "9" * 30}, "give a whole number"),
        ("hedge", {}, "lacks 'id'"),
        ("evidence", {"id": 99}, "There is no hedge 99"),
        ("compare", {"run": 2}, "2 to 12 runs, not 1"),
        ("runs", {"sort": "run; SELECT 1"}, "cannot be sorted"),
        ("book", {"book": "defualt"}, "did you mean 'default'"),
        ("book", {"as_of": "03/04/2024"}, "two orders"),
        ("version", {"kind": "tree", "ref": "<b>"}, "No tree named '<b>'"),
        ("log", {"q": "\0"}, "NUL"),
    ],
)
def test_a_wrong_address_is_explained(site, page, asked, words):
    reply = site.get(page, **asked)
    assert reply.status == 400
    assert words in reply.text


def test_runs_are_filtered_sorted_and_paged(site, varied, monkeypatch):
    def listed(**asked):
        return [int(row[0].removeprefix("run ")) for row in site.get("runs", **asked).rows]

    shown = [varied.workspace.show_run(run) for run in varied.answer]
    shortfalls = {
        run["id"]: run["evaluation"]["strategies"]["plan"]["shortfall"]
        for run in shown
        if run["evaluation"]
    }
    ordered = sorted(sorted(shortfalls, reverse=True), key=shortfalls.get)
    assert listed(sort="shortfall")[: len(ordered)] == ordered
    assert listed(status="failed") == [7]
    assert listed(q="ONERROR") == listed(subject=HOSTILE) == [5]
    assert listed(on="tree", ref="small")[::-1] == varied.workspace.uses("tree", "small")["runs"]
    monkeypatch.setattr(visit, "PAGE_SIZE", 3)
    assert [listed(page=page) for page in (1, 2, 3, 9)] == [[7, 6, 5], [4, 3, 2], [1], [1]]


def test_a_fan_says_how_many_scenarios_it_shows(site, monkeypatch):
    monkeypatch.setattr(pictures, "QUICK_VALUES", 30_500)
    asked = {"kind": "scenarios", "ref": "small"}
    some, whole = site.get("version", **asked), site.get("version", **asked, all=1)
    assert "the first 10 of 100 scenarios" in some.text
    assert "range of 100 scenarios" in whole.text
    assert some.page.figures[0] != whole.page.figures[0]


def test_clusters_are_those_of_the_view(site, varied):
    tree = varied.workspace.show("tree", "small")
    expected = varied.workspace.sql(
        f"""SELECT count(*), min(scenario) FILTER (WHERE is_representative) FROM tree_clusters
            WHERE tree = 'small' AND step = {tree["steps"] - 1} GROUP BY node ORDER BY node"""
    )
    rows = site.get("clusters", ref="small", stage=tree["stages"] - 1).rows
    assert len(rows) == 4
    assert [row[2:4] for row in rows] == [[str(row["count"]), row["min"]] for row in expected]


def test_the_first_page_agrees_with_the_commands_and_follows_the_store(filled, tmp_path):
    workspace, [advice] = filled.workspace, filled.answer["recommended"]
    (tmp_path / "quotes.csv").write_text("date,month,base\n2024-02-16,2024-03,70\n")
    workspace.import_quotes("close", tmp_path / "quotes.csv")
    workspace.book(trades=["2024-03 base 10 @ 65"], reason="a tranche", traded_at="2024-02-01")
    months = workspace.exposure(advice["run"])["months"]
    to_buy = sum(max(month["open_volume"], 0) for month in months) / 1000
    with Workspace(filled.url) as serving:
        site = Site(**serving.serve(port=0))
        assert "Not valued" in site.get("").text
        workspace.value_book(quotes="close", record=True)
        text = site.get("").text
        assert "Value on 16 Feb 2024 37 k EUR" in text  # 10 MW × 743 h × 5 EUR/MWh
        assert "No evaluated run of this book" in text
        chosen = site.get("", run=advice["run"]).text
        assert f"{wording.number(to_buy, 1)} GWh of power to buy" in chosen
        april = sum(max(m["open_volume"], 0) for m in months if m["month"] > "2024-03") / 1000
        later = site.get("", run=advice["run"], date="2024-04-01").text
        assert april < to_buy
        assert (f"{wording.number(april, 1)} GWh of power" if april else "are over") in later
        assert f"run {advice['run']} keeps the most" in text
        assert "Not verified" in text
        assert "you may hedge twice" in site.get("compare", run=[1, 2]).text
        assert "No deal" in site.get("book", date="2024-01-31").text

        entries = workspace.verify()["entries"]
        workspace.import_series("more", write_series(tmp_path / "more.csv", [1, 2]))
        assert f"up to entry {entries} . 1 entry since" in site.get("").text
        assert "Verified just now" in site.get("hedge", id=1, verify=1).text

        with superuser(filled.url, triggers=False) as connection:
            connection.execute("UPDATE hedge_trade SET price = 1")
        assert "a stored value was altered" in site.get("hedge", id=1, verify=1).text
        assert "No evidence is written" in site.get("evidence", id=1).text
        assert not workspace.verify()["ok"]
        assert "Broken 1 problem" in site.get("").text


def test_a_named_book_shows_its_deals_and_breaches_and_what_it_cannot_value(workspace, url):
    workspace.policy(max_mw=5, reason="a small desk", book=HOSTILE)
    deals = {"id": range(60), "trade date": ["2024-01-05"] * 60, "product": ["Q2-24"] * 60}
    deals |= {"profile": ["base"] * 60, "MW": [1.0] * 60, "price": [70.0] * 60}
    workspace.import_deals(deals | {"counterparty": [HOSTILE] * 60}, book=HOSTILE)
    with Workspace(url) as serving:
        site = Site(**serving.serve(port=0))
        assert "It has no hedge yet" in site.get("").text
        book, hedge = site.get("book", book=HOSTILE), site.get("hedge", id=1)
        assert "Not valued" in book.text
        assert "to 60 MW, and the limit is 5 MW" in book.text
        assert "1 breach of the policy" in book.text
        assert "Apr 2024 base 60.00" in book.text
        assert "Imported deals data in memory" in hedge.text
        [rest, *_] = (link for link in hedge.links if "deals" in link)
        assert [row[-1] for row in site.request(rest).rows] == [HOSTILE] * 10
        assert "<img" not in book.body + hedge.body


def test_the_site_and_the_report_show_all_that_the_terminal_says_of_shocks_and_hindsight(
    workspace, url, tmp_path, monkeypatch
):
    solve_retailer(workspace, tmp_path, tail=0.5)
    import_real(workspace, tmp_path, spot=50, load=12)
    said = invoke(url, "run", "stress", 1, "--shift", "spot=-50%", "--note", HOSTILE).stdout
    said += invoke(url, "run", "review", 1, "--spot", "spot", "--load", "load").stdout
    lines = [" ".join(line.split()) for line in said.splitlines() if re.search(r"\w", line)]
    lines = [line for line in lines if not line.startswith(("Held", "Product"))]
    assert {"Shortfall", "5", "2024-03"} <= {line.split()[0] for line in lines}
    with Workspace(url) as serving:
        served = Site(**serving.serve(port=0)).get("run", id=1).page
    for page in (served, report_of(workspace, 1, tmp_path)):
        assert [line for line in lines if line not in page.text.replace("−", "-")] == []
        assert HOSTILE in page.text
        assert "img" not in page.tags
    monkeypatch.setattr(outcomes, "MOST_OUTCOMES", 1)
    workspace.stress(1, shift="spot=+10%")
    text = report_of(workspace, 1, tmp_path).text
    assert re.search(r"2 stress tests.*spot=\+10%.*These are the latest 1", text)


def test_an_empty_store_gives_the_next_step_and_a_diff_hides_nothing(workspace, url, tmp_path):
    with Workspace(url) as serving:
        site = Site(**serving.serve(port=0))
        for name in ("", "runs", "versions", "log"):
            assert "hedgetree demo" in site.get(name).text
        assert "hedgetree hedge import" in site.get("book").text
        for values in ([1234.56781, 1200], [1234.56789, 1200, 1210, 1220]):
            workspace.import_series("load", write_series(tmp_path / "load.csv", values))
        assert "hedgetree demo" not in site.get("versions", q="absent").text
        served = site.get("diff", kind="series", first="load@1", second="load@2").text
    for text in (served, " ".join(invoke(url, "series", "diff", "load@1", "load").stdout.split())):
        assert "1,234.56781 1,234.56789 +8e-05" in text
        assert "Only in load@2: 2024-01-01 02:00 UTC to 2024-01-01 03:00 UTC (2)" in text


def test_open_orders_stay_until_a_run_has_seen_their_fills(filled):
    workspace = filled.workspace

    def plan_again():
        with few_paths():
            run = workspace.solve(tree="small", portfolio="small-town", from_book=True)
            workspace.evaluate(run["id"], count=20)

    workspace.approve(3, reason="agreed")
    plan_again()
    workspace.book(1, trades=["2024-03 base 1 @ 70"])
    with Workspace(filled.url) as serving:
        site = Site(**serving.serve(port=0))
        assert "Still to trade" in site.get("").text
        plan_again()
        assert "Still to trade" not in site.get("").text


def test_the_first_page_keeps_the_note_of_a_run_once_it_is_approved(filled):
    workspace = filled.workspace
    with few_paths():
        run = workspace.solve(tree="small", portfolio="small-town", tail=0.3, note="SYNTHETIC")
        workspace.evaluate(run["id"], count=20)
    with Workspace(filled.url) as serving:
        site = Site(**serving.serve(port=0))
        assert "Note SYNTHETIC" in site.get("").text
        workspace.approve(run["id"], reason="agreed")
        assert "Note SYNTHETIC" in site.get("").text


def test_pruned_versions_have_pages_that_say_so(filled):
    filled.workspace.prune_scenarios("small")
    filled.workspace.prune_trees("small")
    pictures._kept.clear()
    site = Site(**filled.workspace.serve(port=0))
    for kind, words in (("scenarios", "are drawn again"), ("tree", "its nodes were freed")):
        reply = site.request(site.path("version", kind=kind, ref="small"))
        assert (reply.status, words in reply.text) == (200, True)
    assert site.request(site.path("courses", run=[2, 3])).status == 200
    assert "were pruned" in site.request(site.path("clusters", ref="small", stage=1)).text
