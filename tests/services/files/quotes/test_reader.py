import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.files.quotes.reader import read_quotes
from support.files import write


@pytest.mark.parametrize(
    "month",
    [
        *("2024-03", "2024/3", "202403", "03/2024", "03.2024", "03/24", "Mar-24", "Mär 2024"),
        *("MRZ 24", "March 2024", "2024-03-01", "01.03.2024", "45352", "2024-02-29T23:00:00Z"),
    ],
)
def test_ways_to_write_a_month(tmp_path, month):
    quotes = read_quotes(write(tmp_path, ["Monat;Base;Peak", f"{month};70,5;80"]))
    assert quotes == {
        Product.monthly("2024-03", "base"): 70.5,
        Product.monthly("2024-03", "peak"): 80,
    }


@pytest.mark.parametrize(
    "lines",
    [
        ["month,base,peak", "2024-05,,90", "2024-04,-,", "2024-03,70"],
        ["month,profile,price", "2024-05,Peakload,90", "2024-03,BASE,70"],
        ["Futures", "month,base [ct/kWh],peak ct/kWh", "2024-03,7,", "2024-05,,9", "Source: desk"],
    ],
)
def test_layouts_with_missing_months_and_cells(tmp_path, lines):
    quotes = read_quotes(write(tmp_path, lines))
    assert list(quotes.items()) == [
        (Product.monthly("2024-03", "base"), 70),
        (Product.monthly("2024-05", "peak"), 90),
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["month,base", "Q2-24,70"], "line 2: 'Q2-24' is not a month"),
        (["month,base", "2024-13,70"], "not a month"),
        (["month,base", "01/03/2024,70"], "--date-order"),
        (["month,base", "2024-03,70", "Mar-24,71"], "line 3: 2024-03 base is quoted at 71"),
        (["month,base [DKK/MWh]", "2024-03,70"], "give the prices in EUR/MWh"),
        (["month,profile,price", "2024-03,offpeak,70"], "write base or peak"),
        (["month,base", "2024-03,"], "no prices"),
        (["month,x", "2024-03,1"], "'base' and 'peak'"),
    ],
)
def test_bad_quotes(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_quotes(write(tmp_path, lines))
