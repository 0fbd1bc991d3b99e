import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes.columns import KEYWORDS, at_row, product_columns, read_clues
from hedgetree.services.files.quotes.days import with_date_order
from hedgetree.services.files.quotes.strangers import with_strangers
from hedgetree.services.files.tables.options import NO_OPTIONS
from hedgetree.services.files.tables.table_file import read_table
from support.files import write


def products(tmp_path, text):
    table = read_table(write(tmp_path, text.split("|")), NO_OPTIONS, KEYWORDS)
    table = with_date_order(table)
    named = read_clues(table, product_columns(table, table.columns))
    named, found = with_strangers(table, named, table.columns), []
    for row, code in enumerate(named.codes):
        with at_row(table, row, named.columns):
            found.append(str(named.clues[code].product("base")))
    return found


@pytest.mark.parametrize(
    "text",
    [
        "product,mw|Oct-27,1|Q2-27,2",
        "first,last|2027-10,2027-10|2027-04,2027-06",
        "first,last|2027-10-01,2027-10-01|2027-04-01,2027-06-01",
        "Lieferbeginn;Lieferende|01.10.2027;31.10.2027|01.04.2027;30.06.2027",
        "start,end|01/10/2027,31/10/2027|01/04/2027,30/06/2027",
        "Begin,End|2027-09-30T22:00Z,2027-10-31T23:00Z|2027-03-31T22:00Z,2027-06-30T22:00Z",
        "from,to|2027-10-01 06:00,2027-11-01 06:00|2027-04-01 06:00,2027-07-01 06:00",
        "delivery,mw|01.10.2027 - 31.10.2027,1|01.04.2027 - 30.06.2027,2",
        "year,quarter,month|2027,,10|2027,2,",
        "anything,maturity|Month,2027.1|Quarter,2027.04",
        "code,maturity|DEBM,202710|DEBQ,202704",
    ],
)
def test_ways_to_name_a_month_and_a_quarter(tmp_path, text):
    assert products(tmp_path, text) == ["2027-10 base", "2027-Q2 base"]


def test_peak_may_run_from_the_first_weekday_to_the_last(tmp_path):
    assert products(tmp_path, "profile,start,end|peak,2028-01-03,2028-12-29") == ["2028 peak"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("profile,start,end|base,2028-01-03,2028-12-29", "line 2: .*parts of months"),
        ("start,end|2027-02-01,2027-02-07", "parts of months"),
        ("product,start,end|Q1-27,2027-01-01,2027-01-31", "both 3 and 1"),
        ("product,year|Cal-27,2028", "both 2027 and 2028"),
        ("month,mw|2026-01-27,1", "a spreadsheet seems"),
        ("month,mw|2027.1,1|2027.11,1", "January, or October"),
        ("month,tenor|2027-01,3", "no period"),
        ("month,profile|2027-01,shoulder", "no profile"),
    ],
)
def test_doubtful_products_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        products(tmp_path, text)
