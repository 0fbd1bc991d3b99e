import pytest

from hedgetree.services import InputError
from support.commands import answer, invoke
from support.hindsight import FEBRUARY, MARCH, import_real, solve_retailer
from support.stores import write_series

HOURS = FEBRUARY + MARCH
SPLIT = ("from_prices", "from_volumes", "from_hedge")


def test_a_review_agrees_with_a_calculation_by_hand(url, workspace, tmp_path):
    workspace.book(trades=["2024-03 base 4 @ 70 forward", "2024-03 base 1 @ 99"], reason="held")
    run = solve_retailer(workspace, tmp_path, from_book=True)
    assert [order["trade"] for order in run["orders"]] == pytest.approx([10, 5])
    import_real(workspace, tmp_path, spot=50, load=12)
    found = answer(url, "run", "review", 1, "--spot", "spot", "--load", "load")
    fees, futures = 0.5 * (10 * FEBRUARY + 5 * MARCH), (10 * FEBRUARY + 6 * MARCH) * (50 - 80)
    by_hand = {
        "expected_wealth": HOURS * 10 * 20 + 4 * MARCH * (80 - 70) - fees,
        "realised_wealth": HOURS * 12 * 50 + 4 * MARCH * (50 - 70) + futures - fees,
        "futures": futures,
        "forwards": 4 * MARCH * (50 - 80),
        "from_prices": HOURS * 10 * (80 - 50),
        "from_volumes": HOURS * 2 * 50,
        "from_hedge": HOURS * 10 * (50 - 80),
        "percentile": 100,
    }
    assert {key: found[key] for key in by_hand} == pytest.approx(by_hand)
    unhedged = found["strategies"]["unhedged"]
    assert (unhedged["futures"], unhedged["forwards"], unhedged["from_hedge"]) == (0, 0, 0)
    closed = 4 * MARCH * (80 - 70) - 0.5 * MARCH
    assert unhedged["realised_wealth"] == pytest.approx(HOURS * 12 * 50 + closed)
    assert (unhedged["low"], unhedged["high"]) == pytest.approx((closed, HOURS * 400 + closed))
    for each in found["strategies"].values():
        assert each["futures"] + each["forwards"] == pytest.approx(each["from_hedge"])
        assert each["from_prices"] == pytest.approx(by_hand["from_prices"])
    [row] = workspace.sql("SELECT * FROM reviews WHERE strategy = 'plan'")
    assert {key: row[key] for key in by_hand} == pytest.approx(by_hand)
    assert workspace.review(1, spot="spot", load="load") == found
    assert workspace.uses("series", "spot")["reviews"] == [1]
    assert (
        f"{futures:,}" in invoke(url, "run", "review", 1, "--spot", "spot", "--load", "load").stdout
    )

    import_real(workspace, tmp_path, spot=90, load=10, hours=FEBRUARY + 100)
    early = workspace.review(1, spot="spot", load="load")
    assert (early["complete"], early["until"][:16]) == (False, "2024-02-29T23:00")
    assert (early["futures"], early["forwards"]) == pytest.approx((FEBRUARY * 10 * 10, 0))
    assert early["realised_wealth"] == pytest.approx(FEBRUARY * 10 * (20 - 0.5))
    assert early["strategies"]["unhedged"]["percentile"] == 50

    import_real(workspace, tmp_path, spot=90, load=10, hours=FEBRUARY - 1)
    with pytest.raises(InputError, match="before the run's first month, 2024-02, is over"):
        workspace.review(1, spot="spot", load="load")


def test_a_plant_is_reviewed_against_its_model(filled, tmp_path):
    workspace = filled.workspace
    for name, value, unit in (("spot", 20, "EUR/MWh"), ("load", 80, "MW"), ("heat", 50, "MW")):
        workspace.import_series(name, write_series(tmp_path / "a.csv", [value] * 2200, unit=unit))
    with pytest.raises(InputError, match="--heat REF"):
        workspace.review(3, spot="spot", load="load")
    found = workspace.review(3, spot="spot", load="load", heat="heat", count=200)
    run = workspace.show_run(3)
    hours = {"base": 743, "peak": 252}
    assert found["futures"] == pytest.approx(
        sum(t["position"] * hours[t["profile"]] * (20 - t["price"]) for t in run["trades"])
    )
    assert found["from_hedge"] == pytest.approx(found["futures"])
    for name, each in found["strategies"].items():
        stated = run["evaluation"]["strategies"][name]["expected_wealth"]
        assert each["expected_wealth"] == pytest.approx(stated, rel=1e-3)
        assert sum(each[part] for part in SPLIT) == pytest.approx(
            each["realised_wealth"] - each["expected_wealth"]
        )
