import json

import pytest

from hedgetree.services import InputError
from support.files import WINTER, assert_readings, moments, read
from support.messages import energy_charts

VALUES = [80, 1.234, -5]
MILLISECONDS = [int(time.timestamp()) * 1000 for time in moments(WINTER, 4)]
KINDS = [
    {"name": name, "data": data}
    for name, data in (
        ("Residual load", [1, 2, 3]),
        ("Load", VALUES),
        ("Renewable share of load", VALUES),
    )
]
RECORDS = [
    {"start_timestamp": start, "end_timestamp": end, "marketprice": value, "unit": "Eur/MWh"}
    for start, end, value in zip(MILLISECONDS, MILLISECONDS[1:], VALUES, strict=False)
]
NESTED = [
    {"timestamp": time.isoformat(), "values": {"price": value}}
    for time, value in zip(moments(WINTER, 3), VALUES, strict=True)
]


@pytest.mark.parametrize(
    ("content", "column", "unit"),
    [
        (energy_charts(price=VALUES, unit="EUR / MWh", deprecated=False), None, "EUR/MWh"),
        (energy_charts(4, price=[*VALUES, None], unit="EUR/MWh").encode("utf-16"), None, "EUR/MWh"),
        (energy_charts(production_types=KINDS), "Load", "MW"),
        (energy_charts(production_types=KINDS), "share", "%"),
        (energy_charts(forecast_values=VALUES, production_type="solar"), None, "MW"),
        (
            json.dumps([{"name": [{"en": "DE"}], "xAxisValues": MILLISECONDS[:3], "data": VALUES}]),
            None,
            "",
        ),
        (json.dumps({"object": "list", "data": RECORDS}, indent=2), None, "EUR/MWh"),
        (json.dumps({"unit": "EUR / MWh", "data": NESTED}), None, "EUR/MWh"),
        ("\r\n".join(map(json.dumps, RECORDS)), None, "EUR/MWh"),
        (json.dumps({"series": list(zip(MILLISECONDS, VALUES, strict=False))}), None, ""),
        (json.dumps({"xAxisValues (Unix)": MILLISECONDS[:3], "Load (MW)": VALUES}), None, "MW"),
        (
            json.dumps(
                {"columns": ["MW"], "index": MILLISECONDS[:3], "data": [[v] for v in VALUES]}
            ),
            None,
            "MW",
        ),
    ],
)
def test_lists_and_records(tmp_path, content, column, unit):
    series = read(tmp_path, content, column=column)
    assert_readings(series, WINTER, VALUES)
    assert series.unit == unit


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (energy_charts(price=VALUES)[:-2], "cut off"),
        (energy_charts(price=VALUES[:2]), "3 times, but 2 values of 'price'"),
        (energy_charts(price=[1, True, 2]), "entry 2: 'true'"),
        (energy_charts(production_types=KINDS), "--column"),
        ('{"detail": "no content available"}', "neither"),
        ("[" * 100_000, "neither"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
