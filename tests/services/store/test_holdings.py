from dataclasses import replace

import pytest

from hedgetree.services.domain.deals import Holding
from hedgetree.services.domain.products import Product
from hedgetree.services.store import holdings, runs
from hedgetree.services.store.database import Database
from support.commands import answer, invoke

MARCH = Product.monthly("2024-03", "base")


def test_a_run_takes_a_named_book_with_its_prices_and_is_checked_against_it(filled):
    workspace = filled.workspace
    trades = ["Q1-24 base 10 @ 60", "2024-03 base 5 @ 70 forward", "2024-03 base -5 @ 90 forward"]
    workspace.book(trades=trades, reason="held", book="works")
    run = answer(
        filled.url,
        "run",
        "solve",
        "--tree",
        "small",
        "--portfolio",
        "small-town",
        "--book",
        "works",
    )
    february, march = (t["price"] for t in run["trades"] if t["profile"] == "base")
    futures = 10 * (11 * 24 * (february - 60) + 743 * (march - 60))
    assert run["book_value"] == pytest.approx(
        {"futures": futures, "forwards": 743 * 100, "total": futures + 743 * 100}
    )
    assert "count only through initial_cash" in " ".join(
        invoke(filled.url, "run", "show", run["id"]).stdout.split()
    )
    assert workspace.approve(run["id"], reason="on top")["book"] == "works"
    assert workspace.positions() == []

    database = Database(filled.url)
    with database.transaction() as connection:
        stored = runs.find(connection, run["id"])
        assert stored.inputs.holdings[MARCH] == Holding(10, 500, 0, -100)
        assert holdings.departures(connection, stored) == []
        for said, false in {
            "started from 11.00 MW of 2024-03 base": Holding(11, 500, 0, -100),
            "deal prices or forwards in 2024-03 base": Holding(10, 500, 0, 0),
        }.items():
            inputs = replace(stored.inputs, holdings={**stored.inputs.holdings, MARCH: false})
            [found] = holdings.departures(connection, replace(stored, inputs=inputs))
            assert said in found
    database.close()
