"""A later series or hedge event stores only what changed, and reads as if it were whole."""

import subprocess
import sys

import numpy as np

from hedgetree.services.store.sharing import Run, shared_runs
from support.released import ROOT
from support.stores import superuser, write_series


def rows(workspace, table):
    return workspace.sql(f"SELECT count(*) FROM {table}")[0]["count"]


def test_runs_break_at_every_gap_on_either_side():
    places = np.array([0, 1, -1, 2, 3, 5, 6, 4, -1])
    assert shared_runs(places, 1, 1) == [Run(0, 0, 1), Run(3, 2, 3), Run(5, 5, 6), Run(7, 4, 4)]
    assert shared_runs(places, 8, 1) == shared_runs(places, 1, 0.5) == []


def test_a_series_stores_its_new_readings_until_they_add_up(workspace, tmp_path):
    values = list(np.random.default_rng(0).normal(50, 9, 2400).round(2))
    changed = [*values[:700], 1.5, None, *values[702:2030]]
    steps = [(values[:2000], 2000), (changed, 31), (values[:1500], 0), (values, 2400)]
    for number, (given, stored) in enumerate(steps, 1):
        before = rows(workspace, "series_reading")
        workspace.import_series("load", write_series(tmp_path / "load.csv", given))
        assert rows(workspace, "series_reading") - before == stored
        found = workspace.sql_frame(
            f"SELECT value FROM series_values WHERE version = {number} ORDER BY time"
        )
        assert found["value"].to_list() == [each for each in given if each is not None]
        assert workspace.frame("series", "load")[:, -1].to_list() == found["value"].to_list()
    assert workspace.verify()["ok"]


def test_a_hedge_rests_on_the_readings_that_its_series_shares(filled, tmp_path):
    workspace = filled.workspace
    file = write_series(tmp_path / "more.csv", [70.0] * 3, start="2024-12-31T23", unit="EUR/MWh")
    workspace.import_series("small-spot", file, append=True)
    span = {"start": "2024-02-26", "end": "2024-03-04", "count": 4}
    workspace.sample_scenarios("s", spot="small-spot", load="small-load", heat="small-heat", **span)
    workspace.approve(workspace.solve(scenarios="s", portfolio="small-town")["id"], reason="x")
    workspace.evidence(1, out=tmp_path / "e.zip", bulk=True)
    assert workspace.check_evidence(tmp_path / "e.zip")["ok"]
    check = [sys.executable, ROOT / "examples/check_evidence.py", tmp_path / "e.zip"]
    assert subprocess.run(check, capture_output=True).returncode == 0
    with superuser(filled.url, triggers=False) as connection:
        connection.execute("""UPDATE series_reading SET value = 0 WHERE time = '2023-01-01'
                              AND record_id IN (SELECT source_id FROM series_kept)""")
    assert not workspace.explain(1)["verified"]


def test_correcting_a_deal_stores_that_deal(workspace, tmp_path):
    def imported(deals, book):
        lines = (
            f"{name},2024-01-05,2025-Q{1 + name % 4} base,{mw},80" for name, mw in deals.items()
        )
        (tmp_path / "deals.csv").write_text("\n".join(["id,trade date,product,MW,price", *lines]))
        workspace.import_deals(tmp_path / "deals.csv", book=book)

    def seen(book, hedge):
        asked = [
            f"SELECT deal, product, trade FROM deals WHERE hedge = {hedge} ORDER BY deal",
            f"""SELECT DISTINCT ON (month) month, position FROM book_changes WHERE book = '{book}'
                ORDER BY month, seq DESC""",
            f"""SELECT deal, month, trade FROM hedge_events
                WHERE seq = (SELECT max(seq) FROM hedge_events WHERE hedge = {hedge})
                ORDER BY 1, 2""",
        ]
        shown = workspace.show_hedge(hedge)["deals"], workspace.positions(book=book)
        return *shown, *map(workspace.sql, asked)

    deals = {name: 1 + name % 7 for name in range(100)}
    imported(deals, "default")
    for change, stored in (({40: 9}, 101), ({0: 2.5}, 103)):
        imported(change, "default")
        deals |= change
        assert rows(workspace, "hedge_trade") == stored
    imported(deals, "whole")
    assert seen("default", 1) == seen("whole", 2)
    assert rows(workspace, "hedges") == 300

    workspace.evidence(1, out=tmp_path / "e.zip")
    assert workspace.check_evidence(tmp_path / "e.zip")["ok"]
    check = [sys.executable, ROOT / "examples/check_evidence.py", tmp_path / "e.zip"]
    assert subprocess.run(check, capture_output=True, text=True).stdout.count(" @ 80") == 300
    assert workspace.verify()["ok"]
