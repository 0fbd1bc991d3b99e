from contextlib import contextmanager

import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.domain import progress
from hedgetree.services.policies import volume as baselines

INPUTS = {role: f"small-{role}" for role in ("spot", "load", "heat")} | {"portfolio": "small-town"}
SHORT = INPUTS | {"months": 1, "count": 20, "jobs": 1}
ORIGINS = "SELECT count(*) FROM audit_log WHERE action = 'run backtest origin'"


@pytest.fixture(autouse=True)
def few_baseline_paths(monkeypatch):
    monkeypatch.setattr(baselines, "MODEL_PATHS", 40)


@contextmanager
def interrupting(description, total):
    def advance(amount):
        if description == "Backtesting":
            raise KeyboardInterrupt

    yield advance


def test_origins_are_settled_stored_and_not_done_twice(filled, tmp_path):
    workspace = filled.workspace
    token = progress.display.set(interrupting)
    with pytest.raises(KeyboardInterrupt):
        workspace.backtest(**SHORT, years="2024", every="quarter")
    progress.display.reset(token)
    assert workspace.sql(ORIGINS) == [{"count": 1}]
    assert workspace.sql("SELECT * FROM backtest_origins") == []

    found = workspace.backtest(**SHORT, years="2024", every="quarter", out=tmp_path / "page.html")
    assert workspace.sql(ORIGINS) == [{"count": 4}]
    assert [each["origin"][5:7] for each in found["origins"]] == ["01", "04", "07", "10"]
    for name, summary in found["summary"].items():
        rows = [each["strategies"][name] for each in found["origins"]]
        real, expected, low, high = (
            np.array([row[key] for row in rows])
            for key in ("realised_wealth", "expected_wealth", "low", "high")
        )
        assert summary["rms_surprise"] == pytest.approx(np.sqrt(np.mean((real - expected) ** 2)))
        assert summary["below_5"] == np.mean(real < low)
        assert summary["inside_90"] == np.mean((low <= real) & (real <= high))
    assert [row["months"] for row in found["coverage"]] == [4] * 6
    assert "of 4 plans ended below" in (tmp_path / "page.html").read_text()
    [orders] = workspace.sql("SELECT count(*) FROM backtest_orders")
    assert orders["count"] == sum(len(each["orders"]) for each in found["origins"]) > 0
    assert found["years"] == workspace.sql("SELECT * FROM backtests") == []

    yearly = workspace.backtest(**SHORT, years="2023-2024")
    assert workspace.sql(ORIGINS) == [{"count": 5}]
    assert [year["year"] for year in yearly["years"]] == [2023, 2024]
    assert "model's forward prices" in yearly["caveat"]
    [real] = workspace.sql("""SELECT avg(value) FROM series_values WHERE series = 'small-spot'
                              AND time >= '2024-01-01 00:00+01' AND time < '2024-02-01 00:00+01'""")
    assert yearly["years"][1]["realised_price"] == pytest.approx(real["avg"])
    assert workspace.sql("SELECT count(*) FROM backtests") == [{"count": 6}]
    assert workspace.backtest(**SHORT, years=[2024, 2023]) == yearly


def test_a_plan_file_asks_for_a_backtest_at_its_quotes(filled, tmp_path):
    (tmp_path / "quotes.csv").write_text(
        "date,product,profile,price\n2023-12-29,2024-01,base,95\n2024-02-16,2024-03,base,90\n"
    )
    (tmp_path / "plan.toml").write_text(f"""
        history.spot.series = "small-spot"
        history.load.series = "small-load"
        history.heat.series = "small-heat"
        scenarios = {{ start = 2024-02-19, end = 2024-04-01, count = 20, quotes = "quotes.csv" }}
        portfolios.town = "{(filled.folder / "portfolio.toml").as_posix()}"
        runs = [{{ rule = true }}]
        evaluation.count = 0
        backtest = {{ years = "2023-2024", months = 1, count = 20, quotes = true, jobs = 1 }}
    """)
    found = filled.workspace.plan(tmp_path / "plan.toml")["backtest"]
    assert [each["quote_date"] for each in found["origins"]] == [None, "2023-12-29"]
    assert found["origins"][1]["expected_price"] == pytest.approx(95)
    assert "1 of the 2 origins had no quotes" in (tmp_path / "plan.html").read_text()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"years": "2025"}, "2025 cannot be settled"),
        ({"years": "24"}, "write 2018-2024"),
        ({"every": "week"}, "every should be 'month'"),
        ({"months": 0}, "months should be greater"),
        ({"heat": None}, "--heat REF"),
        ({"out": "no/such/page.html"}, "cannot write"),
    ],
)
def test_bad_input_is_refused(planned, options, said):
    with pytest.raises(InputError, match=said):
        planned.workspace.backtest(**INPUTS | {"years": "2024"} | options)
