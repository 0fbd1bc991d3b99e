import pytest

from hedgetree.services.domain.errors import InputError
from support.files import read

GERMAN, ISO, ENGLISH = "15.01.2024 0{}:00", "2024-01-15 0{}:00", "Jan 15, 2024 {}:00 AM"


def lines(cells, stamp=GERMAN, header="Zeit;x"):
    return [header, *(f"{stamp.format(hour)};{cell}" for hour, cell in enumerate(cells, start=2))]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.234", "7"], [1234.5, 1234, 7]),
        (["1,234.5", "1,234", "7"], [1234.5, 1234, 7]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.123"], [1.234, 0.123]),
        (["1,234", "2,345"], [1.234, 2.345]),
        (["1 234,5", "1\u00a0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "1’234"], [1234.5, 1234]),
        (["−1,5", "(2,5)", "3,5-", "+4", "5,0 €", "1,5E+02"], [-1.5, -2.5, -3.5, 4, 5, 150]),
    ],
)
def test_ways_to_write_a_number(tmp_path, cells, values):
    assert read(tmp_path, lines(cells)).values.tolist() == values


@pytest.mark.parametrize("mark", ["", "-", "n/e", "N/A", "NaN", "null", "#NV", "#DIV/0!", "N.A."])
def test_a_missing_value_leaves_a_gap(tmp_path, mark):
    series = read(tmp_path, lines(["1", mark, "3"]))
    assert (series.values.tolist(), series.seconds.tolist()) == ([1, 3], [3600, 3600])


@pytest.mark.parametrize(("cell", "stamp"), [("1.234", GERMAN), ("1.234", ISO), ("1,234", ISO)])
def test_a_mark_that_could_be_either_is_not_guessed(tmp_path, cell, stamp):
    content = lines([cell, cell], stamp)
    with pytest.raises(InputError, match=r"line 2: .* may mean 1\.234 or 1234.*--decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=cell[1]).values[0] == 1.234
    assert read(tmp_path, content, decimal=".,".replace(cell[1], "")).values[0] == 1234


def test_other_columns_settle_the_mark(tmp_path):
    assert read(tmp_path, lines(["1.234;0,5"], header="Zeit;x;y"), column="x").values[0] == 1234


def test_a_portals_language_settles_the_mark_with_a_notice(tmp_path, caplog):
    assert read(tmp_path, lines(["11,554"], ENGLISH)).values[0] == 11554
    assert read(tmp_path, lines(["11.554"], header="Datum;Gesamt[MWh]")).values[0] == 11554
    assert caplog.text.count("as 11554") == 2


@pytest.mark.parametrize("cell", ["ca. 5", "1.5", "1,2,3", "inf", "1e999", "5%", "12,34.5", "5²"])
def test_a_cell_that_is_no_number_is_named(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 4: .* in 'x' is not a"):
        read(tmp_path, lines(["1,5", "2,5", cell]))
