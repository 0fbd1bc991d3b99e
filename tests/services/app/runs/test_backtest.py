import pytest

from hedgetree.services import InputError

INPUTS = {role: f"small-{role}" for role in ("spot", "load", "heat")} | {"portfolio": "small-town"}


def test_years_are_settled_stored_and_not_done_twice(filled):
    workspace = filled.workspace
    found = workspace.backtest(**INPUTS, years="2023-2024", count=20, jobs=1)
    assert [year["year"] for year in found["years"]] == [2023, 2024]
    assert "model's forward prices" in found["caveat"]
    [real] = workspace.sql("""SELECT avg(value) FROM series_values WHERE series = 'small-spot'
                              AND time >= '2024-01-01 00:00+01'""")
    assert found["years"][1]["realised_price"] == pytest.approx(real["avg"])
    assert workspace.sql("SELECT count(*) FROM backtests") == [{"count": 6}]
    assert workspace.backtest(**INPUTS, years=[2024, 2023], count=20) == found


@pytest.mark.parametrize(
    ("years", "said"), [("2025", "2025 cannot be settled"), ("24", "write 2018-2024")]
)
def test_years_that_cannot_be_settled_are_refused(planned, years, said):
    with pytest.raises(InputError, match=said):
        planned.workspace.backtest(**INPUTS, years=years, jobs=1)
