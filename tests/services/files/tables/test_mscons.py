import re
import textwrap
from datetime import timedelta

import pytest

from hedgetree.services import InputError
from hedgetree.services.files.tables import mscons
from support.files import AUTUMN, WINTER, assert_readings, moments, read
from support.messages import interchange, load_curve

KWH = ["220:250", "220:1.234", "220:0", "220:500"]
MW = [1, 0.004936, 0, 2]
CURVE = load_curve(KWH)
PLAIN = interchange(CURVE)
STEPPED = ["LOC+172+::87:CH1", "DTM+163:202401150000?+01:303", "DTM+672:15:806", *CURVE[2:4]]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("'", "'\r\n"),
        "\n".join(textwrap.wrap(PLAIN, 80)),
        PLAIN.encode("utf-16"),
        PLAIN.removeprefix("UNA:+.? '"),
        PLAIN.replace("UNA:+.", "UNA:+,").replace("1.234", "1,234"),
        re.sub(r"(?<!\?)\+", "*", PLAIN).replace("?+", "+").replace("'", "~"),
        PLAIN.replace("?+00:303", "00?+00:304"),
        PLAIN + "\n" + PLAIN,
        interchange(load_curve(KWH, offset=1)),
        interchange(load_curve(KWH, offset=1)).replace("?+01:303", ":203"),
        interchange(["DTM+ZZZ:0:805", *CURVE]).replace("?+00:303", ":203"),
        re.sub(
            r"163:(\d+)\?\+00:303'DTM\+164:(\d+)\?\+00:303",
            r"324:\1\2:Z13",
            interchange(["DTM+ZZZ:0:805", *CURVE]),
        ),
        interchange(["NAD+MS+O?'Brien ?+ Söhne??", *CURVE]).encode("latin-1"),
        interchange([*STEPPED, *(f"QTY+{quantity}" for quantity in KWH)]),
        interchange(CURVE[:10], CURVE[:4] + CURVE[10:]),
        interchange(load_curve([f"46:{q[4:]}:KWH" for q in KWH], "1-1?:1.9.0 P.01")),
        interchange(load_curve([f"220:{mw * 1000:.3f}" for mw in MW], "1-1?:1.5.0")),
        interchange(load_curve([f"220:{mw * 1000:.3f}:KWT" for mw in MW], "AUA")),
        interchange([*CURVE, "LIN+2", "PIA+5+1-1?:1.8.0:SRW", "QTY+220:9", "DTM+7:20240115:102"]),
    ],
)
def test_a_load_curve_however_it_is_sent(tmp_path, monkeypatch, content):
    monkeypatch.setattr(mscons, "_BLOCK", 101)
    series = read(tmp_path, content)
    assert_readings(series, WINTER, MW, 15)
    assert series.unit == "MW"


def test_offsets_carry_through_the_doubled_hour(tmp_path):
    times = [f"{t:%Y%m%d%H%M}?{t:%z}"[:-2] + ":303" for t in moments(AUTUMN, 17, 15)]
    body = CURVE[:4]
    for index in range(16):
        body += [f"QTY+220:{index % 5}", f"DTM+163:{times[index]}", f"DTM+164:{times[index + 1]}"]
    expected = [index % 5 / 250 for index in range(16)]
    assert_readings(read(tmp_path, interchange(body)), AUTUMN, expected, 15)


def test_unusable_values_are_left_out_and_substitutes_named(tmp_path, caplog):
    series = read(tmp_path, interchange(load_curve(["20:0", "67:250", "220:500"])))
    assert_readings(series, WINTER + timedelta(minutes=15), [1, 2], 15)
    assert "marked as unusable (1)" in caplog.text
    assert "substitute values like measured ones (1)" in caplog.text


@pytest.mark.parametrize(
    ("other", "hint", "where"),
    [
        ({"meter": "59"}, "meter=51234567895", "meter=51234567895"),
        ({"obis": "1-1?:2.29.0"}, "obis=1-1:1.29.0", "obis=1.29.0"),
        ({"obis": "1-1?:5.29.0"}, "obis=1-1:1.29.0", "obis=1.29.0"),
    ],
)
def test_several_curves_need_a_choice(tmp_path, other, hint, where):
    content = interchange(load_curve(["220:7"], **other), CURVE)
    with pytest.raises(InputError, match=f'--where "{hint}"'):
        read(tmp_path, content)
    assert_readings(read(tmp_path, content, where=(where,)), WINTER, MW, 15)


def test_reactive_energy_is_no_load(tmp_path):
    assert read(tmp_path, interchange(load_curve(KWH, "1-1?:3.29.0"))).unit == "kvarh"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:-3], "cut off"),
        (PLAIN.partition("UNT")[0], "cut off"),
        (PLAIN.partition("UNZ")[0], "cut off"),
        (PLAIN.replace("MSCONS", "INVOIC"), "'INVOIC' message"),
        (PLAIN.replace("220:250", "220:25O"), "segment 8: '25O' is not a number"),
        (PLAIN.replace("163:202401", "163:202413", 1), "segment 9: .* is not a time"),
        (PLAIN.replace("1.29.0", "1.8.0"), "no load curve"),
        (interchange(CURVE, load_curve(["220:7"])), "has the value 7, but 250 in segment 8"),
    ],
)
def test_what_cannot_be_read(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_intervals_that_a_clock_correction_moved_are_evened_out(tmp_path, caplog):
    moved = PLAIN.replace(
        f"{WINTER + timedelta(minutes=30):%Y%m%d%H%M}",
        f"{WINTER + timedelta(minutes=40):%Y%m%d%H%M}",
    )
    assert_readings(read(tmp_path, moved), WINTER, MW, 15)
    assert "too long or short (2)" in caplog.text


@pytest.mark.parametrize(
    ("code", "unit"),
    [("99.31.17", "MW"), ("99.36.17", "MW"), ("99.23.15", "m³"), ("99.41.16", "7-1:99.41.16")],
)
def test_gas_codes_give_the_unit(tmp_path, code, unit):
    assert read(tmp_path, interchange(load_curve(KWH, f"7-1?:{code}"))).unit == unit
    with pytest.raises(InputError, match="register readings"):
        read(tmp_path, interchange(load_curve(KWH, "7-1?:99.33.2")))


@pytest.mark.parametrize("jump", [120, -60, 7])
def test_a_clock_that_jumps_and_returns(tmp_path, caplog, jump):
    minutes = [15 * index + jump * (3 <= index < 7) for index in range(13)]
    times = [f"{WINTER + timedelta(minutes=each):%Y%m%d%H%M}?+00:303" for each in minutes]
    body = CURVE[:4]
    for index in range(12):
        body += [f"QTY+220:{index % 5}", f"DTM+163:{times[index]}", f"DTM+164:{times[index + 1]}"]
    assert_readings(read(tmp_path, interchange(body)), WINTER, [n % 5 / 250 for n in range(12)], 15)
    assert "too long or short (5)" in caplog.text


def test_a_test_message_is_named(tmp_path, caplog):
    read(tmp_path, PLAIN)
    assert not caplog.messages
    read(tmp_path, PLAIN.replace("++TL", "++TL++++1"))
    assert "flagged as a test" in caplog.text
