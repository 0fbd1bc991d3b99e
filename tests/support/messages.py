"""Small market messages. Their times start at `support.files.WINTER`."""

import json
from datetime import timedelta

from support.files import WINTER

PRICES = (
    "<currency_Unit.name>EUR</currency_Unit.name>"
    "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
)


def time_series(points, minutes=60, hours=3, head=PRICES, curve="A01", field="price.amount"):
    """`points` are values by position."""
    end = WINTER + timedelta(hours=hours)
    listed = "".join(
        f"<Point><position>{at}</position><{field}>{value}</{field}></Point>\n"
        for at, value in points.items()
    )
    return (
        f"<TimeSeries><mRID>{minutes}</mRID>{head}<curveType>{curve}</curveType><Period>\n"
        f"<timeInterval><start>{WINTER:%FT%RZ}</start><end>{end:%FT%RZ}</end></timeInterval>\n"
        f"<resolution>PT{minutes}M</resolution>\n{listed}</Period></TimeSeries>\n"
    )


def document(*series):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        "<Publication_MarketDocument "
        'xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        f"\n{''.join(series)}</Publication_MarketDocument>\n"
    )


def load_curve(quantities, obis="1-1?:1.29.0", meter="51234567895", offset=0):
    """The segments of one meter's quarter-hours. A quantity reads like `220:1.5`."""
    segments = ["NAD+DP", f"LOC+172+{meter}", "LIN+1", f"PIA+5+{obis}:SRW"]
    for index, quantity in enumerate(quantities):
        start = WINTER + timedelta(minutes=15 * index, hours=offset)
        segments.append(f"QTY+{quantity}")
        for qualifier, time in ((163, start), (164, start + timedelta(minutes=15))):
            segments.append(f"DTM+{qualifier}:{time:%Y%m%d%H%M}?+{offset:02}:303")
    return segments


def interchange(*messages):
    segments = ["UNA:+.? ", "UNB+UNOC:3+1:500+2:500+240116:0800+7++TL"]
    for number, body in enumerate(messages):
        head = [f"UNH+{number}+MSCONS:D:04B:UN:2.4c", "DTM+137:202401160800?+00:303"]
        segments += [*head, *body, f"UNT+{len(body) + 3}+{number}"]
    return "'".join([*segments, f"UNZ+{len(messages)}+7'"])


def energy_charts(count=3, minutes=60, **fields):
    times = [int(WINTER.timestamp()) + 60 * minutes * index for index in range(count)]
    return json.dumps({"license_info": "CC BY 4.0", "unix_seconds": times, **fields})
