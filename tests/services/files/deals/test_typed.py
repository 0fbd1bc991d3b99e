from datetime import date

import pytest

from hedgetree.services import InputError
from hedgetree.services.files.deals.typed import read_moment, read_trade


@pytest.mark.parametrize(
    ("typed", "product", "mw", "price", "is_forward"),
    [
        ("2024-03 base 25 @ 81.5", "2024-03 base", 25, 81.5, False),
        ("2024-03/peak:-4@-1e1", "2024-03 peak", -4, -10, False),
        ("2024-03:base=5@1.184", "2024-03 base", 5, 1.184, False),
        ("Mrz 24 Grundlast Verkauf 2,5 @ 1.081,50", "2024-03 base", -2.5, 1081.5, False),
        ("03/2024 base 25 @ 81,5", "2024-03 base", 25, 81.5, False),
        ("buy 25 MW Q2-27 Baseload at 81.5 EUR/MWh", "2027-Q2 base", 25, 81.5, False),
        ("Cal 28 peak sell -5 @ 99 forward", "2028 peak", -5, 99, True),
        ("Win-27 gas 500kW @ 31", "2027-WIN gas", 0.5, 31, False),
        ("2024-03 base 7430 MWh @ 80", "2024-03 base", 10, 80, False),
        ("EUA Dec-27 8760 t @ 70", "2027 co2", 1, 70, False),
        ("2027-12 co2 3 @ 70", "2027-12 co2", 3, 70, False),
        (
            {"month": "2027-12", "profile": "co2", "trade": 3, "price": 7},
            "2027-12 co2",
            3,
            7,
            False,
        ),
        (
            {"product": "Q1-28 gas", "trade": 1, "price": 2, "kind": "forward"},
            "2028-Q1 gas",
            1,
            2,
            True,
        ),
    ],
)
def test_a_trade_is_read_as_dealers_write_it(typed, product, mw, price, is_forward):
    deal = read_trade(typed)
    assert (str(deal.product), deal.price, deal.is_forward) == (product, price, is_forward)
    assert deal.trade == pytest.approx(mw)


def test_tonnes_are_used_up_in_the_months_after_the_trade_date():
    deal = read_trade("Dec-27 co2 2209 t @ 70", date(2027, 9, 14))
    assert (str(deal.product), deal.trade) == ("2027-Q4 co2", 1)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("2024-03 base 2,500 @ 80", "may mean 2.500 or 2500"),
        ("buy 12.000 t Dec-27 co2 @ 70,50", "12.000 may mean 12 or 12000"),
        ("2024-03 base 7,431 MWh @ 80", "may mean 7.4310 or 7431"),
        ("2024-03 base buy -5 @ 80", "its amount is negative"),
        ("2024-03 base buy sell 5 @ 80", "cannot read"),
        ("2024-03 5 @ 80", "profile is not named"),
        ("base Cal 28 @ 80", "not clear"),
        ("2024-03 base 5 7 @ 80", "not understood"),
        ("2024-03 offpeak 5 @ 80", "cannot be held"),
        ("2024-03 base 5 t @ 80", "cannot be traded in t"),
        ("Dec-27 co2 5000 @ 70", "tonnes, lots or tonnes per hour"),
        ("2024-03 base 1e400 @ 80", "give a number"),
        ({"month": "2024-03", "profile": "base", "trade": 1}, "cannot read"),
    ],
)
def test_a_doubtful_trade_is_refused(typed, said):
    with pytest.raises(InputError, match=said):
        read_trade(typed)


@pytest.mark.parametrize(
    ("typed", "moment"),
    [
        ("2024-03-01", "2024-03-01T23:59:59.999999+00:00"),
        ("1.3.2024", "2024-03-01T23:59:59.999999+00:00"),
        ("1. März 2024", "2024-03-01T23:59:59.999999+00:00"),
        ("3/14/2024 2:30 PM", "2024-03-14T14:30:00+00:00"),
        ("14.07.24 09:00 MESZ", "2024-07-14T09:00:00+02:00"),
        ("2024-03-01T12:00+01:00", "2024-03-01T12:00:00+01:00"),
    ],
)
def test_a_time_is_read_as_in_a_file(typed, moment):
    assert read_moment(typed, "--as-of").isoformat() == moment


@pytest.mark.parametrize("typed", ["03/04/2024", "24-03-12", "30.02.2024", "soon", "1.3.2024 x"])
def test_a_doubtful_time_is_refused(typed):
    with pytest.raises(InputError, match=r"--as-of is .* write a date"):
        read_moment(typed, "--as-of")
