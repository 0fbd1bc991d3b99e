import pytest

from hedgetree.services import InputError
from hedgetree.services.domain.fills import orders_left
from hedgetree.services.files.deals.typed import read_trade
from support.commands import answer, invoke
from support.files import write
from support.hindsight import FEBRUARY, MARCH, import_real, solve_retailer

FILLS = [
    "id,trade date,product,side,MW,price",
    "1,2024-01-30,Feb-24 base,buy,10,81",
    "2,2024-01-31,Mar-24 base,buy,4,78",
]
QUOTES = [
    "date,product,base,co2",
    *("2024-01-26,Feb-24,99,", "2024-01-26,Mar-24,99,", "2024-01-26,Cal-24,,60"),
    *("2024-01-29,Feb-24,84,", "2024-01-29,Mar-24,70,", "2024-01-29,Cal-24,,62"),
    *("2024-01-30,Feb-24,86,", "2024-01-30,Mar-24,74,", "2024-01-31,Mar-24,75,"),
]


def test_a_period_is_reviewed_as_it_was_traded(url, workspace, tmp_path):
    solve_retailer(workspace, tmp_path)
    workspace.approve(1, reason="10 MW of both months, at 80")
    [left] = workspace.import_deals(write(tmp_path, FILLS), hedge=1)["left"]
    assert (left["product"], left["trade"], left["price"]) == ("2024-03", 6, 80)
    assert "still to trade" in invoke(url, "hedge", "show", 1).stdout
    own = ["sell Feb-24..Mar-24 base 1 @ 90", "Apr-24 base 5 @ 60", "EUA Dec-24 1000 t @ 50"]
    workspace.book(trades=own, reason="without an approval", traded_at="2024-01-29")
    workspace.import_quotes("eex", write(tmp_path, QUOTES))
    import_real(workspace, tmp_path, spot=50, load=10)

    options = ("hedge", "review", "--quotes", "eex", "--since", "2024-01-29", "--spot", "spot")
    found = answer(url, *options, "--delivery", "Q1-24")
    both = FEBRUARY + MARCH
    by_hand = {
        "2024-02": (10 * FEBRUARY * (50 - 81), 10 * FEBRUARY * 1, 10 * FEBRUARY * (85 - 81)),
        "2024-02..2024-03": (both * 40, 0, both * 90 - FEBRUARY * 85 - MARCH * 72),
        "2024-03": (4 * MARCH * (50 - 78), 4 * MARCH * -2, 4 * MARCH * (73 - 78)),
    }
    keys = ("result", "slippage", "against_even")
    assert {row["product"]: tuple(row[key] for key in keys) for row in found["products"]} == {
        product: pytest.approx(figures) for product, figures in by_hand.items()
    }
    assert [found[key] for key in keys] == pytest.approx(
        [*map(sum, zip(*by_hand.values(), strict=True))]
    )
    assert (found["date"], found["unrealised"]) == ("2024-04-01", 0)
    assert f"{found['slippage']:,.0f}" in invoke(url, *options, "--delivery", "Q1-24").stdout

    march = workspace.review_hedges(delivery="Mar-24", quotes="eex", spot="spot")
    assert [row["volume"] for row in march["products"]] == [-MARCH, 4 * MARCH]
    year = workspace.review_hedges(delivery="2024", quotes="eex", date="2024-01-29")
    [co2] = (row for row in year["products"] if row["profile"] == "co2")
    assert [co2[key] for key in ("volume", *keys)] == pytest.approx([1000, 12_000, 0, 11_000])
    assert (year["result"], year["against_even"], len(year["missing"])) == (None, None, 2)
    with pytest.raises(InputError, match="no trading day from 2025-01-01"):
        workspace.review_hedges(delivery="2024", quotes="eex", since="2025-01-01")


@pytest.mark.parametrize(
    ("filled", "left"),
    [
        (
            ["Cal-27 base 4", "Cal-27 base 3"],
            {"2027 base": 3, "2027-Q1 base": -2, "2027 co2": 5000},
        ),
        (["Cal-27 base 11", "Q1-27 base -2", "Dec-27 EUA 2 lots"], {"2027 co2": 3000}),
        (
            ["Q1-27 base 8", "Q2-27 base 9", "Dec-27 EUA 5 lots"],
            {"2027-Q2 base": 1, "2027-07..2027-12 base": 10},
        ),
    ],
)
def test_the_orders_that_are_left(filled, left):
    approved = ["Cal-27 base 10", "Q1-27 base -2", "Dec-27 EUA 5 lots"]
    deals = ([read_trade(f"{each} @ 80") for each in own] for own in (approved, filled))
    assert {str(order.product): order.trade for order in orders_left(*deals)} == left
