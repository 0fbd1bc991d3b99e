import pytest

from hedgetree.services import InputError
from support.files import AUTUMN, SPRING, WINTER, assert_readings, read, uneven

VALUES = uneven(25)


def across(count):
    cells = ";".join(f"{value:.2f}".replace(".", ",") for value in VALUES[:count])
    hours = ";".join(str(hour + 1) for hour in range(count))
    return ["", f";{hours};", f"Precio (EUR/MWh);{cells};", f"Energía (MWh);{'1;' * count}", ";;;"]


def down(label):
    return ["Hour;Precio", *(f"{label(hour)};{VALUES[hour]}" for hour in range(24))]


@pytest.mark.parametrize(
    ("lines", "start", "count"),
    [
        (["OMIE;Fecha Emisión :14/01/2024 - 13:00;;15/01/2024;Precio", *across(24)], WINTER, 24),
        (["OMIE;Fecha Emisión :30/03/2024 - 13:00;;31/03/2024;Precio", *across(23)], SPRING, 23),
        (["Auction results 27.10.2024", *across(25)], AUTUMN, 25),
        (["Prices for 15 January 2024", *down(lambda hour: hour + 1)], WINTER, 24),
        (["Prices 2024-01-15, created 2024-01-14", *down("{:02}:00".format)], WINTER, 24),
        (["Auction;14.01.2024", "Delivery day;15.01.2024", *down(lambda h: h + 1)], WINTER, 24),
        (["Liefertag: 15.01.2024", *down(lambda hour: f"{hour:02} - {hour + 1:02}")], WINTER, 24),
    ],
)
def test_the_day_comes_from_the_title(tmp_path, lines, start, count):
    assert_readings(read(tmp_path, lines, column="Precio"), start, VALUES[:count])


@pytest.mark.parametrize("title", ["Exported on 16.01.2024", "Prices 14.01.2024, 15.01.2024"])
def test_a_day_is_not_guessed(tmp_path, title):
    with pytest.raises(InputError, match="none is plainly the day of delivery"):
        read(tmp_path, [title, *down(lambda hour: hour + 1)])
