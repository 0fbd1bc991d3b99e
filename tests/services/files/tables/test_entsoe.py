import re

import pytest

from hedgetree.services import InputError
from support.files import WINTER, assert_readings, read
from support.messages import PRICES, document, time_series

HOURS = {1: 80, 2: -1.234, 3: 90}
PLAIN = document(time_series(HOURS))
LOAD = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


def tag(name, text):
    return f"<{name}>{text}</{name}>"


def sequence(number):
    return PRICES + tag("classificationSequence_AttributeInstanceComponent.position", number)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        "This XML file has no style information.\n" + PLAIN.partition("\n")[2],
        re.sub(r"<(/?)(?=\w)", r"<\1ns:", PLAIN).replace("xmlns", "xmlns:ns"),
        re.sub(r">(?=[-\w])", ">\r\n  ", PLAIN),
        PLAIN.replace("PT60M", "PT1H").replace(":00Z", ":00:00+00:00"),
        document(time_series(dict(reversed(HOURS.items())))),
        document(time_series(HOURS), time_series(HOURS)),
        document(time_series({1: 80}), time_series({2: -1.234, 3: 90})),
        document(time_series({1: 5}, head=PRICES + tag("cancelledTS", "A01")), time_series(HOURS)),
    ],
)
def test_prices_however_they_are_saved(tmp_path, content):
    series = read(tmp_path, content)
    assert_readings(series, WINTER, list(HOURS.values()))
    assert series.unit == "EUR/MWh"


def test_a_missing_position_repeats_only_under_curve_type_a03(tmp_path):
    points = {1: 80, 3: 90}
    held = read(tmp_path, document(time_series(points, hours=5, curve="A03")))
    assert_readings(held, WINTER, [80, 80, 90, 90, 90])
    assert read(tmp_path, document(time_series(points, hours=5))).values.tolist() == [80, 90]


@pytest.mark.parametrize(
    ("usual", "other", "minutes", "where"),
    [
        (sequence(1), sequence(2), 60, "sequence=2"),
        (sequence(1), sequence(2), 15, "sequence=2"),
        (PRICES, sequence(2), 60, "sequence=2"),
        (PRICES, PRICES, 15, "resolution=PT15M"),
        (
            PRICES + tag("contract_MarketAgreement.type", "A01"),
            sequence(1) + tag("contract_MarketAgreement.type", "A07"),
            60,
            "contract=A07",
        ),
    ],
)
def test_the_coupled_auction_is_taken(tmp_path, caplog, usual, other, minutes, where):
    second = time_series({1: 7}, minutes, head=other, curve="A03")
    content = document(second, time_series(HOURS, head=usual))
    assert_readings(read(tmp_path, content), WINTER, list(HOURS.values()))
    assert "took the coupled day-ahead auction" in caplog.text
    assert set(read(tmp_path, content, where=(where,)).values) == {7}


def test_generation_by_type_needs_a_choice(tmp_path):
    content = document(
        *(
            time_series(
                {1: mw}, head=LOAD + tag("MktPSRType", tag("psrType", code)), field="quantity"
            )
            for code, mw in (("B16", 10), ("B19", 20))
        )
    )
    with pytest.raises(InputError, match='--where "production type=B16"'):
        read(tmp_path, content)
    series = read(tmp_path, content, where=("production type=B19",))
    assert (series.unit, series.values.tolist()) == ("MW", [20])


def test_other_units(tmp_path):
    assert read(tmp_path, PLAIN.replace("EUR", "PLN")).unit == "PLN/MWh"
    energy = time_series({1: 5, 2: 6}, 30, head=LOAD.replace("MAW", "MWH"), field="quantity")
    assert_readings(read(tmp_path, document(energy)), WINTER, [10, 12], 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:-40], "cut off"),
        (PLAIN.replace("\n", '\n<!DOCTYPE x [<!ENTITY a "b">]>', 1), "no DOCTYPE"),
        (PLAIN.replace("PT60M", "P1D"), "resolution is 'P1D'"),
        (PLAIN.replace("A01", "A05"), "curve type 'A05'"),
        (PLAIN.replace(">3<", ">4<"), "line 8: position 4"),
        (PLAIN.replace(">3<", ">2<"), "position 2 comes twice"),
        (PLAIN.replace("90", "9O"), "line 8: '9O' is not a number"),
        (document(time_series(HOURS), time_series({1: 7})), "has the value 7, but 80"),
        (document(time_series({1: 7}, 1, hours=200_000, curve="A03")), "too large"),
        (document("<a>" * 50), "nested"),
        (
            tag("Acknowledgement_MarketDocument", tag("Reason", tag("text", "No matching data"))),
            "no time series.*No matching data",
        ),
        ('<?xml version="1.0"?><rss/>', "no ENTSO-E market document"),
    ],
)
def test_what_cannot_be_read(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_what_a_plant_consumes_is_not_generation(tmp_path, caplog):
    head = LOAD + tag("MktPSRType", tag("psrType", "B10"))
    drawn, made = (
        time_series(
            points, head=head + tag(f"{way}BiddingZone_Domain.mRID", "FR"), field="quantity"
        )
        for way, points in (("out", {1: 5}), ("in", {2: 7}))
    )
    with pytest.raises(InputError, match='--where "flow=generation"'):
        read(tmp_path, document(drawn, made))
    assert read(tmp_path, document(drawn, made), where=("flow=generation",)).values.tolist() == [7]
    read(tmp_path, document(drawn))
    assert "what the plants consume" in caplog.text


def test_an_intraday_price_does_not_fill_a_gap_of_the_day_ahead(tmp_path):
    heads = [PRICES + tag("contract_MarketAgreement.type", code) for code in ("A01", "A07")]
    content = document(time_series({1: 80}, head=heads[0]), time_series({2: 7}, head=heads[1]))
    assert read(tmp_path, content).values.tolist() == [80]
