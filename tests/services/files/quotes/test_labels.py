import subprocess
import sys
from datetime import date

import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes.labels import parse_period, parse_product, read_label

SPELLINGS = {
    "2027-03": "2027-03|2027/3|202703|2027.03|2027M03|03/2027|03.2027|03/27|Mar-27|MAR27|Mrz 27"
    "|März 2027|Mar'27|M03-27|MMAR-27|2027 Mar|Month Mar/27|Mär. 27|M-03-27",
    "2027-Q2": "2027-Q2|Q2-27|Q2 27|Q227|Q2/2027|2Q27|2027Q2|2. Quartal 2027|Apr27-Jun27"
    "|Apr-Jun 27|Quarter 2027-04|2027-04..2027-06|Quartal 2 2027|Q-2-27|Q-2027-02",
    "2027-SUM": "2027-SUM|Sum-27|Summer 2027|Sommer27|Season Apr-27",
    "2027-WIN": "2027-WIN|Win-27|Winter 27/28|Winter 2027/2028|Oct-Mar 28|Winter27",
    "2028": "2028|Cal-28|CAL28|Cal 2028|Cal–28|YR-28|Y28|Jahr 2028|Kalenderjahr 2028|Year Jan-28",
    "2027-01..2029-12": "Cal 27-29|Cal 2027-2029",
    "2027-07..2027-12": "H2-27|2H27|2. Halbjahr 2027",
    "2027-02..2028-06": "2027-02..2028-06|Feb-27 bis Jun-28",
}


@pytest.mark.parametrize("label", SPELLINGS)
def test_periods(label):
    for spelling in SPELLINGS[label].split("|"):
        assert parse_product(spelling, "base").label == label, spelling
        assert str(parse_product(f"Peak {spelling}")) == f"{label} peak", spelling


@pytest.mark.parametrize(
    ("text", "product"),
    [
        ("Grundlast Cal-28", "2028 base"),
        ("DE_PEAK_Q1_2027", "2027-Q1 peak"),
        ("BaseCal27", "2027 base"),
        ("TTF Sum-27", "2027-SUM gas"),
        ("THE Baseload Jan-27", "2027-01 gas"),
        ("GY 27/28", "2027-10..2028-09 gas"),
        ("EUA Dec-27", "2027 co2"),
        ("CO₂ 2027", "2027 co2"),
        ("/E.DEBYF27", "2027 base"),
        ("DEPQ 2027-04", "2027-Q2 peak"),
        ("G0BSV27", "2027-WIN gas"),
        ("FEUAZ27", "2027 co2"),
    ],
)
def test_labels_with_their_profile(text, product):
    assert str(parse_product(text)) == product


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Cal-27", "profile is not named"),
        ("Base Q5-27", "not understood"),
        ("Base 2027-13", "not understood"),
        ("Base 2027-03-15", "not understood"),
        ("Base Q2", "not clear"),
        ("Base Quarter 2027-02", "no product of 3 months"),
        ("Base Peak Cal-27", "both base and peak"),
        ("Gas Peak Cal-27", "no peak"),
        ("Base Week 05-27", "weeks"),
        ("Base 16 Nov 26", "days"),
        ("Base Mon 16-Nov-26", "days"),
        ("BL D Sat 14/11/26", "days"),
        ("Base S1 2027", "not clear"),
        ("Base II/2027", "not clear"),
        ("Base Cal27/28", "not clear"),
        ("Off-Peak Jan-27", "off-peak"),
        ("Base Jan27/Feb27", "spreads"),
        ("Base Jun-27..Jan-27", "ends before"),
        ("API2 Cal-27", "other commodities"),
    ],
)
def test_bad_labels(text, message):
    with pytest.raises(InputError, match=message):
        parse_product(text)


def test_products_that_count_from_the_trading_day():
    labels = ["M+1", "M+2", "Q+1", "Season+1", "Cal+2", "Frontjahr", "Month ahead"]
    found = [read_label(text).product("base", date(2026, 11, 16)).label for text in labels]
    assert found == ["2026-12", "2027-01", "2027-Q1", "2027-SUM", "2028", "2027", "2026-12"]


def test_a_period_alone():
    assert parse_period("Win-27") == ("2027-10", "2028-03")


def test_labels_load_no_table_library():
    code = "import sys, hedgetree.services.files.quotes.labels; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("label", "day", "product"),
    [
        ("base Q+1", date(2024, 9, 26), "2024-Q4"),
        ("base Q+1", date(2024, 9, 27), "2025-Q1"),
        ("base M+1", date(2024, 9, 30), "2024-10"),
        ("gas M+1", date(2024, 9, 27), "2024-10"),
        ("gas M+2", date(2024, 9, 30), "2024-12"),
        ("gas M+0", date(2024, 9, 30), "2024-09"),
        ("peak Cal+1", date(2024, 12, 23), "2025"),
        ("peak Cal+1", date(2024, 12, 27), "2026"),
    ],
)
def test_a_relative_label_counts_from_the_first_product_that_still_trades(label, day, product):
    assert read_label(label).product(today=day).label == product
