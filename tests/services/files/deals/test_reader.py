from datetime import date, datetime

import pytest

from hedgetree.services import InputError
from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.products import Product
from hedgetree.services.files.deals.reader import read_deals
from hedgetree.services.files.tables.options import TableOptions
from support.files import write, write_sheets

DEALS = [
    Deal(Product("base", "2024-03", "2024-03"), 25, 81.5, False, "1001", date(2024, 1, 15), "EEX"),
    Deal(Product("peak", "2024-04", "2024-06"), -4.5, 97.25, True, "1002", date(2024, 1, 2), "Süd"),
    Deal(Product("gas", "2025-01", "2025-12"), 10, 30, False, "1003", date(2024, 2, 5), "EEX"),
]
ENGLISH = [
    "Deal ID,Trade date,Product,Profile,Side,MW,Price,Counterparty,Kind",
    "1001,2024-01-15,Mar-24,Base,Buy,25,81.50,EEX,Future",
    "1002,2024-01-02,Q2-24,Peak,Sell,4.5,97.25,Süd,Forward",
    "1003,2024-02-05,Cal-25,Gas,Buy,10,30,EEX,Future",
]
GERMAN = [
    "Handelsbuch, Stand 06.02.2024",
    "",
    "Geschäftsnr.;Handelstag;Händler;Lieferbeginn;Lieferende;Lastprofil;K/V;Menge;Einheit;"
    "Preis (ct/kWh);Kontrahent;Geschäftsart;Betrag (EUR)",
    "1001;15.01.2024;Jan;01.03.2024;31.03.2024;Grundlast;K;18.575;MWh;8,15;EEX;Future;1.513.862,50",
    "1002;02.01.2024;Mai;01.04.2024;30.06.2024;Spitzenlast;V;4.500;kW;9,725;Süd;OTC;-341.347,50",
    "1003;05.02.2024;Jan;01.01.2025;31.12.2025;Erdgas;K;10;MW;3;EEX;Future;2.628.000,00",
    "Summe;;;;;;;;;;;;3.800.515,00",
]
SIGNED = [
    "ref,executed at,instrument,volume_mwh,volume_mw,price_eur_mwh,cpty",
    "1001,01/15/2024 10:12,DE Base Future Mar24,18575,25,81.5,EEX",
    "1002,01/02/2024 16:40,DE Peak Forward Q2 2024,-3510,-4.5,97.25,Süd",
    "1003,02/05/2024 09:00,THE Future Cal 25,87600,10,30,EEX",
]


@pytest.mark.parametrize("lines", [ENGLISH, GERMAN, SIGNED], ids=["english", "german", "signed"])
def test_layouts_give_the_same_deals(tmp_path, lines):
    assert read_deals(write(tmp_path, lines, encoding="cp1252")).deals == DEALS


def test_a_workbook_gives_the_same_deals(tmp_path):
    rows = [
        ["Trade No", "Date", "Delivery", "Type", "B/S", "Quantity", "Price", "Partner", "Venue"],
        [
            1001,
            datetime(2024, 1, 15),
            datetime(2024, 3, 1),
            "Base",
            "B",
            25,
            81.5,
            "EEX",
            "Exchange",
        ],
        [1002, datetime(2024, 1, 2), "Q2-24", "Peak", "S", 4.5, 97.25, "Süd", "OTC"],
        [1003, datetime(2024, 2, 5), 2025, "Gas", "B", 10, 30, "EEX", "Exchange"],
    ]
    assert read_deals(write_sheets(tmp_path, Deals=rows)).deals == DEALS


def test_cancelled_and_repeated_rows_do_not_count_and_where_picks_a_book(tmp_path, caplog):
    lines = [
        "id,date,product,MW,price,status,book",
        "a,2024-01-15,Mar-24 base,-1,80,confirmed,Town",
        "a,2024-01-15,Mar-24 base,-1,80,confirmed,Town",
        "b,2024-01-15,Mar-24 base,2,80,Storniert,Town",
        "c,2024-01-15,Mar-24 base,4,80,pending,Works",
    ]
    read = read_deals(write(tmp_path, lines))
    assert ([deal.id for deal in read.deals], read.cancelled) == (["a", "c"], ["b"])
    for said in ("line 3: deal a is repeated", "status 'pending' count", "--where 'book=Town'"):
        assert said in caplog.text
    assert [deal.id for deal in read_deals(tmp_path / "data.csv", where=["book=Works"]).deals] == [
        "c"
    ]


def test_allowances_are_read_in_tonnes_or_lots(tmp_path):
    lines = [
        "id,trade date,product,side,quantity,unit,price",
        "a,2026-11-02,EUA Dec-27,buy,8760,t,70",
        "b,2026-11-02,EUA Dec-27,sell,876,lots,70",
    ]
    deals = read_deals(write(tmp_path, lines)).deals
    assert [(str(d.product), d.trade) for d in deals] == [("2027 co2", 1), ("2027 co2", -100)]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1002,", ",", "'Deal ID' is empty"),
        ("1002,", "1001,", "also in line 2, with other terms"),
        ("1002,", "1.23457E+11,", "rounded by a spreadsheet"),
        ("2024-01-02", "2024-02-30", "is no date"),
        ("2024-01-02", "", "Trade date"),
        ("Q2-24", "Q5-24", "Q5-24"),
        ("Peak", "", "profile is not named"),
        ("Peak", "Sonder", "no profile: .* or give --where$"),
        ("Sell", "Hold", "write buy or sell"),
        ("Sell", "", "'Side' is empty"),
        ("Sell,4.5", "Buy,-4.5", "its amount is negative"),
        ("4.5", "many", "is not a number"),
        ("97.25", "", "every value is needed"),
        ("97.25", "1e30", "give a number below"),
        ("Forward", "Swap", "write future or forward"),
    ],
)
def test_a_bad_cell_is_refused_with_its_line(tmp_path, old, new, said):
    lines = [*ENGLISH[:2], ENGLISH[2].replace(old, new), ENGLISH[3]]
    with pytest.raises(InputError, match=f"data.csv, line 3: .*({said})"):
        read_deals(write(tmp_path, lines))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("Deal ID", "x", "needs a column 'deal id'"),
        ("MW", "x", "needs a column 'MW'"),
        ("Price", "Price (GBP/MWh)", "GBP/MWh cannot be booked"),
        ("MW,Price,Counterparty", "Quantity,Price,Volume", 'give --ignore "Volume" or'),
    ],
)
def test_a_doubtful_heading_is_refused(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read_deals(write(tmp_path, [ENGLISH[0].replace(old, new), *ENGLISH[1:]]))


@pytest.mark.parametrize(
    ("column", "standing", "gone"),
    [
        (
            "status",
            ["nicht storniert", "NOT_CANCELLED", "Storno beantragt", "cancel rejected", "voidable"],
            ["Cancelled by trader", "Storno", "rejected"],
        ),
        ("cancelled", ["", "0.0", "Nein", "FALSE"], ["1.0", "-1", "X", "storniert"]),
    ],
)
def test_only_a_deal_that_is_cancelled_is_left_out(tmp_path, column, standing, gone):
    rows = [f"d{n},2024-01-15,Mar-24 base,1,80,{cell}" for n, cell in enumerate(standing + gone)]
    read = read_deals(write(tmp_path, [f"id,date,product,MW,price,{column}", *rows]))
    assert read.cancelled == [f"d{len(standing) + n}" for n in range(len(gone))]


def test_an_unclear_mark_of_cancellation_is_refused(tmp_path):
    lines = ["id,date,product,MW,price,cancelled", "a,2024-01-15,Mar-24 base,1,80,maybe"]
    with pytest.raises(InputError, match=r"line 2.*write yes or no"):
        read_deals(write(tmp_path, lines))


@pytest.mark.parametrize(
    ("product", "profile", "mwh"),
    [
        ("Week 47-24", "Base", -4.5 * 168),
        ("Week 43-24", "Base", -4.5 * 169),
        ("25.03.2024 - 31.03.2024", "Base", -4.5 * 167),
        ("2024-W47", "Peak", -4.5 * 60),
        ("Weekend 47-24", "Base", -4.5 * 48),
        ("Day 13.11.2024", "Gas", -4.5 * 24),
        ("Q2-24", "Offpeak", -4.5 * (2184 - 780)),
        ("Week 47-24", "Off-Peak", -4.5 * 108),
        ("BOM", "Base", -4.5 * 24 * 29),
        ("08.04.2024 - 14.04.2024", "Base", -4.5 * 168),
        ("08.04.2024 - 15.04.2024", "Base", -4.5 * 168),
        ("08.04.2024 - 17.04.2024", "Peak", -4.5 * 12 * 8),
    ],
)
def test_a_deal_for_part_of_a_month_is_left_out_and_named(tmp_path, caplog, product, profile, mwh):
    lines = [*ENGLISH[:2], ENGLISH[2].replace("Q2-24,Peak", f"{product},{profile}"), ENGLISH[3]]
    read = read_deals(write(tmp_path, lines))
    assert read.deals == DEALS[::2]
    assert [deal[:3] for deal in read.left_out] == [("1002", f"{product} {profile}", mwh)]
    assert "line 3: left out this row" in caplog.text
    assert f"1002 ({product} {profile}, {mwh:,.1f} MWh)" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("4.5", "0", "deals of 0 MW"),
        ("Forward", "Option", "options"),
        ("Peak", "Fahrplan", "other hours"),
        ("Q2-24,Peak,Sell,4.5,97.25", "Q2-24 Call 90,Peak,Sell,4.5,", "options"),
        ("Q2-24,Peak", "API2 Coal Q2-24,", "other commodities"),
    ],
)
def test_what_the_book_cannot_hold_spoils_no_export(tmp_path, caplog, old, new, reason):
    lines = [line.replace(old, new) for line in ENGLISH]
    read = read_deals(write(tmp_path, lines))
    assert read.deals == DEALS[::2]
    assert [(deal.id, deal.mwh, deal.reason) for deal in read.left_out] == [("1002", None, reason)]
    assert f"line 3: left out this row since the book holds no {reason}: 1002 (" in caplog.text
    assert read_deals(write(tmp_path, lines[::2])).deals == []


def test_the_cure_for_an_unknown_year_column_names_its_month_too(tmp_path):
    lines = ["id,date,profile,Expiry Year,Expiry Month,mw,price", "1,2024-01-15,base,2024,3,6,91"]
    with pytest.raises(InputError, match='"Expiry Year=year" --rename "Expiry Month=month"'):
        read_deals(write(tmp_path, lines))
    told = TableOptions(rename=("Expiry Year=year", "Expiry Month=month"))
    assert read_deals(write(tmp_path, lines), told).deals[0].product == DEALS[0].product


def test_a_column_kind_may_hold_the_profile_and_product_says_what_no_column_does(tmp_path):
    lines = ["id,date,start,end,kind,mw,price", "1,2024-01-15,2024-03-01,2024-03-31,peak,6,91"]
    assert str(read_deals(write(tmp_path, lines)).deals[0].product) == "2024-03 peak"
    path = write(tmp_path, [lines[0], lines[1].replace("peak", "future")])
    with pytest.raises(InputError, match="give --product"):
        read_deals(path)
    assert str(read_deals(path, product="gas").deals[0].product) == "2024-03 gas"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("EEX", '"', "line 2: 'Counterparty' has a ditto mark, but no row above"),
        ("Buy", '"Buy', "line 2: a quotation mark"),
        (
            "Buy,25,81.50,EEX,Future",
            'Buy,25,81.50,"EEX,Future\n9,9,9,9,9,9,9,9",x',
            "makes one cell",
        ),
        ("1002,", "#1002,Foo,", "line 3: the row has 10 cells"),
    ],
)
def test_no_row_hides_in_a_quotation_or_a_comment(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read_deals(write(tmp_path, [line.replace(old, new) for line in ENGLISH]))


def test_every_line_that_is_no_deal_is_accounted_for(tmp_path, caplog):
    early, other = ENGLISH[1].replace("1001", "9"), ENGLISH[1].replace("EEX", "Nord")
    lines = [early, *ENGLISH[:2], "# checked", ENGLISH[0], other, *ENGLISH[2:], "Total,,,,,30,,,"]
    where = ["Counterparty=EEX", "Counterparty=Süd", "Counterparty="]
    assert read_deals(write(tmp_path, lines), where=where).deals == DEALS
    assert [message.partition("data.csv")[2] for message in caplog.messages] == [
        f": took {early.replace(',', ' ')!r} for a title, since it stands above the header",
        ", line 4: left out this row as a comment",
        ", line 5: left out this row as a repeated header",
        ", line 6: left out this row with another 'Counterparty'",
        ", line 9: left out this row as a footer ('Total')",
    ]


@pytest.mark.parametrize("mark", ['"', '""""', "〃", "„"])
def test_a_ditto_mark_repeats_the_cell_above(tmp_path, caplog, mark):
    rows = ["7,^,^,Peak,^,2,^,^,^", "8,^,Apr-24,^,Sell,^,90,^,Forward"]
    lines = [*ENGLISH[:2], *(row.replace("^", mark) for row in rows)]
    assert [d[:4] + d[5:] for d in read_deals(write(tmp_path, lines)).deals[1:]] == [
        (Product.monthly("2024-03", "peak"), 2, 81.5, False, date(2024, 1, 15), "EEX"),
        (Product.monthly("2024-04", "peak"), -2, 90, True, date(2024, 1, 15), "EEX"),
    ]
    assert "line 3: the ditto marks in 'Counterparty' repeat the cell above" in caplog.text


@pytest.mark.parametrize("name", [",", "\nEEX\n"])
def test_a_quoted_separator_or_line_end_is_no_ditto_mark(tmp_path, name):
    lines = [line.replace("EEX", f'"{name}"') for line in ENGLISH]
    assert read_deals(write(tmp_path, lines)).deals[2].counterparty == name.strip()
