import csv
import json
from datetime import date

import pytest
import xlsxwriter

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.export import write_table
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.quotes.writer import quote_frame
from support.files import write


def read(tmp_path, text, name="data.csv", **options):
    """The quotes as `DAY PRODUCT PRICE, ...`; `|` ends a line of the file."""
    return said(read_quotes(write(tmp_path, text.split("|"), name=name), **options))


def said(history):
    return ", ".join(
        f"{f'{day:%d.%m.} ' if day else ''}{product} {price:g}"
        for day in history.dates or [None]
        for product, price in sorted(history.days[day].items())
    )


def workbook(path, sheets):
    def typed(cell):
        for read_as in (float, date.fromisoformat):
            try:
                return read_as(cell)
            except ValueError:
                continue
        return cell

    with xlsxwriter.Workbook(path, {"default_date_format": "dd.mm.yyyy"}) as book:
        for name, text in sheets.items():
            sheet = book.add_worksheet(name)
            rows = csv.reader(text.split("|"), delimiter=";" if ";" in text else ",")
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, map(typed, row))
    return path


@pytest.mark.parametrize(
    "month",
    [
        *("2024-03", "202403", "03.2024", "Mär 2024", "2024-03-01", "01.03.2024", "45352"),
        *("2024-02-29T23:00:00Z", "2024-03-15", "31.03.2024"),
    ],
)
def test_ways_to_write_a_month(tmp_path, month):
    for heading in ("Monat", "Datum"):
        found = read(tmp_path, f"{heading};Base;Peak|{month};70,5;80")
        assert found == "2024-03 base 70.5, 2024-03 peak 80"


EEX_LINES = (
    "# Prices/Volumes of EEX German Power Future Market|#"
    "|# Data type(ST);Trading Date;Creation Time"
    "|# Data type(PR);Product;Long Name;Maturity;Delivery Start;Delivery End;Open Price;"
    "Timestamp Open Price;Last Price;Settlement Price;Unit of Prices;Lot Size;Unit of Volumes"
    "|# Data type(OT);Product;Long Name;Maturity;Delivery Start;Delivery End;Lot Size"
    "|# Data type(AL);Number of Lines|#|ST;2026-12-18;2026-12-18T19:30:00Z"
    "|PR;DEB1;EEX German Power Base Week Future;2027-01;2027-01-04;2027-01-10;;;;130,00;"
    "EUR/MWh;168;MWh"
    "|PR;DEBQ;EEX German Power Base Quarter Future;2027-01;2027-01-01;2027-03-31;95,00;"
    "2026-12-18T08:01:00Z;97,00;96,00;EUR/MWh;2159;MWh"
    "|PR;DEPY;EEX German Power Peak Year Future;2028-01;2028-01-03;2028-12-29;;;;90,50;"
    "EUR/MWh;3120;MWh"
    "|OT;DEBQ;EEX German Power Base Quarter Future;2027-01;2027-01-01;2027-03-31;2159|AL;12"
)
TWO = "2027-Q1 base 96, 2028 peak 90.5"
DATED = "18.12. 2027-Q1 base 96, 18.12. 2028 peak 90.5"
LAYOUTS = {
    EEX_LINES: DATED,
    "month,base,peak|2024-05,,90|2024-04,-,|2024-03,70": "2024-03 base 70, 2024-05 peak 90",
    "Futures|product,base [ct/kWh],peak ct/kWh|Q1-27,9.6,|2028,,9.05|Source: desk": TWO,
    "Produkt;Lastprofil;Geld;Brief;Einheit|Q1/27;Grundlast;95,5;96,5;€/MWh"
    "|Cal 28;Spitzenlast;9;9,1;ct/kWh": TWO,
    "Product,Base,,Peak,|,Bid,Ask,Bid,Ask|Q1-27,95,97,,|Cal-28,,,90,91": TWO,
    ",Base,,Peak,|Product,Bid,Ask,Bid,Ask|Q1-27,95,97,,|Cal-28,,,90,91": TWO,
    "Product,Bid,Ask,Last,Volume|Baseload,,,,|Q1-27,95,97,1,5|Peakload,,,,|Cal-28,90,91,2,5": TWO,
    "Instrument,Field,Value|Base Q1-27,Bid,95|Base Q1-27,Ask,97|Base Q1-27,Volume,3"
    "|Peak Cal-28,Ask,91|Peak Cal-28,Bid,90": TWO,
    "Profile,Q1-27,Cal-28|Base,96,|Peak,,90.5": TWO,
    "Abrechnungspreise vom 18.12.2026|Lieferperiode;Base;Peak|Q1 2027;96;|2028;;90,5": DATED,
    "Handelstag;DE Base Q1-27;DE Peak Cal-28;DE Base Week 1|18.12.2026;96;90,5;7": DATED,
    "Quoted Date,Base Q1-27,Peak Cal-28|18/12/2026,96,90.5": DATED,
    "Date,Base Q+1,Peak Y+2|2026-12-18,96,90.5": DATED,
    "Product,17.12.2026,18.12.2026|Base Q1-27,95,96": (
        "17.12. 2027-Q1 base 95, 18.12. 2027-Q1 base 96"
    ),
    "Trade date,2027-01-01,2027-02-01|2026-12-18,9,8": (
        "18.12. 2027-01 base 9, 18.12. 2027-02 base 8"
    ),
    "tradeDate,relativeTenor,tenor,maturityType,deliveryStart,shortCode,maturity,settlPx,"
    "totVolTrdd,grossOpenInt,currency,uOM"
    "|2026-12-18,Q+1,2027-Q1,Quarter,2027-01-01,DEBQ,202701,96,5,7,EUR,MWh"
    "|2026-12-18,Y+2,Cal-2028,Year,2028-01-01,DEPY,202801,90.5,5,7,EUR,MWh"
    "|2026-12-18,D+1,2026-12-19,Day,2026-12-19,DB19,202612,50,5,7,EUR,MWh": DATED,
    "TRADE DATE,HUB,PRODUCT,STRIP,CONTRACT,CONTRACT TYPE,STRIKE,SETTLEMENT PRICE,NET CHANGE,"
    "EXPIRATION DATE,PRODUCT_ID"
    "|12/1/2026,TTF,Dutch TTF Natural Gas Futures,2/1/2027,TFM,F,,31.125,-0.2,1/28/2027,4331"
    "|12/1/2026,TTF,Dutch TTF Gas Options,2/1/2027,TFO,C,30,2.5,0.1,1/26/2027,4332"
    "|12/1/2026,EUA,EUA Futures,12/1/2027,ECF,F,,75.5,0.4,12/20/2027,390"
    "|12/1/2026,EUA,EUA Futures,3/1/2027,ECF,F,,74,0.4,3/22/2027,390": (
        "01.12. 2027 co2 75.5, 01.12. 2027-02 gas 31.125"
    ),
    "Dutch TTF Natural Gas Futures|Contract,Last,Time(GMT),% Change,Volume"
    "|Summer27,29.5,17:59,1.2,40|Q4 27,31,17:20,0.3,7": "2027-SUM gas 29.5, 2027-Q4 gas 31",
    "Lieferjahr;Strom Base;THE;EUA [EUR/t]|2028;80;27;78": "2028 base 80, 2028 gas 27, 2028 co2 78",
    "product,price,unit|TTF Cal-28,27,EUR/MWh|EUA Dec-28,78,EUR/t": "2028 gas 27, 2028 co2 78",
    "EEX Base Cal-28|Date,Open,High,Low,Close|2026-12-18,1,2,3,80": "18.12. 2028 base 80",
    "date,contract,daily_fix_eur,bid_eur,ask_eur,open_interest"
    "|2026-12-18,ENOFUTBLYR-28,47.15,,,9": "18.12. 2028 base 47.15",
    "Stadtwerke Gas GmbH|Board pack Q4 2026|product,base,Peak (Mo-Fr 8-20)"
    "|Q1-27,96,|2028,,90.5": TWO,
    "Phelix-DE Base Quarter Future"
    "|Maturity,Settl. Price,Last Time|2027-01,96,17:30": "2027-Q1 base 96",
    "valid from,months,base 18.12.2026|2027-01-01,3,96": "18.12. 2027-Q1 base 96",
    "commodity,tenor,start,end,price|emissions,Y,2027-12-01,2027-12-31,75": "2027 co2 75",
    "Datum;Symbol;Schlusskurs|18.12.2026;DEBQF27;96|18.12.2026;DEPYF28;90,5": DATED,
    "shortCode,maturityDate,tradeDate,totVolTrdd,settlPx"
    "|DEBQ,202701,2026-12-18,5,96|DEPY,202801,2026-12-18,5,90.5": DATED,
    "gv.pricesymbol,gv.displaydate,tradedatetimegmt,gv.eexdeliverystart,close"
    "|/E.DEBQF27,1/1/2027,12/18/2026 12:00:00 PM,1/1/2027 12:00:00 AM,96": "18.12. 2027-Q1 base 96",
    "SymbolKey,ContractName,Settlement|EEX DEB Q1,Q1-2027,96|EEX DEP Y2,Cal-2028,90.5": TWO,
    "Datum;Base;;Peak;|;Q1-27;2028;Q1-27;2028|18.12.2026;96;;;90,5": DATED,
    "Datum;Peak;|;2027;2028|18.12.2026;80;90": "18.12. 2027 peak 80, 18.12. 2028 peak 90",
    "Name,Base|4/27,90|1/28,96": "2027-Q4 base 90, 2028-Q1 base 96",
    "Name,Base|3/27,90|4/27,70": "2027-03 base 90, 2027-04 base 70",
    "Produkt;THE|Cal-28;27,125": "2028 gas 27.125",
    "symbol,close|TTFF27.NYM,31|TTFQ27.NYM,28": "2027-01 gas 31, 2027-08 gas 28",
    "Contract,TTF,Volume|JLY 27,31.125s,5|Downloaded as of 12-18-2026": "2027-07 gas 31.125",
    "product,price|EUA Dec-28,78|EU ETS2 Dec-28,66": "2028 co2 78",
}


@pytest.mark.parametrize("text", LAYOUTS, ids=range(len(LAYOUTS)))
def test_layouts_read_alike_as_text_and_as_workbooks(tmp_path, text):
    assert read(tmp_path, text) == LAYOUTS[text]
    assert said(read_quotes(workbook(tmp_path / "a.xlsx", {"Sheet1": text}))) == LAYOUTS[text]


def test_json_as_the_exchanges_send_it(tmp_path):
    eex = {"header": ["shortCode", "maturityDate", "settlPx"], "data": [["DEBQ", 202701, 96]]}
    assert read(tmp_path, json.dumps(eex | {"uOM": "MWh", "currency": "EUR"})) == "2027-Q1 base 96"
    with pytest.raises(InputError, match="GBP/MWh"):
        read(tmp_path, json.dumps(eex | {"units": {"uOM": "MWh", "currency": "GBP"}}))
    ice = {"marketStrip": "Q1 27", "lastTime": "12/18/2026 10:38 AM GMT", "lastPrice": 31.7}
    found = read(tmp_path, json.dumps({"results": {"items": [ice]}}), product="gas")
    assert found == "18.12. 2027-Q1 gas 31.7"


def test_a_workbook_with_a_sheet_for_each_product(tmp_path, caplog):
    head = "Power Futures History|Prices|Trading Day,Maturity,Settlement Price,Traded Lots"
    sheets = {
        "Legend": "Sheet,Meaning|DEBQ,Quarters",
        "DEBQ": f"{head}|2026-12-18,2027-01,96,5",
        "DEPY": f"{head}|2026-12-18,2028-01,90.5,5",
        "DEB1": f"{head}|2026-12-18,2027-01,130,5",
    }
    assert said(read_quotes(workbook(tmp_path / "a.xlsx", sheets))) == DATED
    assert "left out the sheets 'Legend', 'DEB1'" in caplog.text


def test_a_workbooks_error_cells_are_named(tmp_path, caplog):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["month", "base", "peak"])
        sheet.write_row(1, 0, ["2027-01", 90])
        sheet.write_formula(1, 2, "=1/0", None, "#DIV/0!")
    assert said(read_quotes(tmp_path / "a.xlsx")) == "2027-01 base 90"
    assert "cell C2 has the error #DIV/0!" in caplog.text


MARKETS = "product,price|DE Base Cal-28,80|French Base Cal-29,60|TTF Cal-28,27|THE Cal-28,28"
DAYS = "date,product,base|2026-12-17,Cal-28,79|2026-12-18,Cal-28,80"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (MARKETS, {"where": ["market=Germany", "market=THE"]}, "2028 base 80, 2028 gas 28"),
        (MARKETS, {"where": ["product=DE", "product=TTF"]}, "2028 base 80, 2028 gas 27"),
        (DAYS, {"day": date(2026, 12, 17)}, "17.12. 2028 base 79"),
        ("product,base|Cal-28,80", {"day": date(2026, 12, 17)}, "17.12. 2028 base 80"),
        ("date,close|2026-12-17,27", {"product": "TTF Cal-28"}, "17.12. 2028 gas 27"),
        ("contract,settle|Dec-28,78", {"product": "co2"}, "2028 co2 78"),
    ],
)
def test_options(tmp_path, text, options, expected):
    assert read(tmp_path, text, **options) == expected


QUARTER = "date,product,base|{0},Jan-27,100|{0},Feb-27,100|{0},Mar-27,100|{0},Q1-27,{1}"


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("month,base,peak|2027-01,90,#N/A", "line 2: '2027-01' has the error #N/A in 'peak'"),
        ("month,base,peak|2027-01,90,0", "2027-01 peak is 0"),
        ("month,base|2027-01,9.1", "is 9.1, which is unusual"),
        ("month,base,offpeak|2027-01,90,80", "left out off-peak, such as 'offpeak'"),
        ("month,base|2027-01,90|Wk02-27,99|BOM,70", "line 3: left out weeks"),
        ("month,base bid,base ask|2027-01,90,91|2027-02,80,", "2027-02 base has only a bid"),
        ("month,base bid,base ask|2027-01,92,91", "bid above its ask"),
        ("month,base,trader|2027-01,90,Kim", "left out the column 'trader'"),
        ("month,base,base forecast|2027-01,90,70", "left out the column 'base forecast'"),
        (QUARTER.format("2026-12-18", 100.5), "the shorter products win"),
        (
            QUARTER.format("2026-12-18", 105) + "|2026-12-17,Q1-27,99",
            "left out 2026-12-18: 2027-Q1",
        ),
        ("product,settle,last|Base Cal-27,86,1|Base Cal-28,,80", "has no price but 'last'"),
        ("name,base|1/27,96|2/27,70", "if it holds quarters"),
        ("month,base|2027-01,90|2027-02,", "line 3: left out this row for lack of a price"),
        ("month,base|Jan-27,|Feb-27,9|Mar-27,-", "price: 'Jan-27' (line 2), 'Mar-27' (line 4)"),
        ("month,base,peak|Jan-27,,99|Feb-27,80,95|Q2-27,70,", "no price for 'Jan-27' (line 2)"),
        ("month,base|Jan-27,90|Cal-XX,80|???,70", "as a footer ('Cal-XX', '???')"),
        ("month,base,peak|Jan-27,90,99|Indicative only|All rights reserved", "('Indicative only')"),
        ("month,base|2027-01,90|2027-01,90", "line 3: 2027-01 base is repeated"),
        (
            "contract,fix|ENOFUTBLYR-27,40|SYMALFUTBLYR-27,15|SYHELYR-27,9",
            "spreads, such as 'SYMALFUTBLYR-27' (likewise 1",
        ),
        ("date,TTF M+1|2026-01-29,38|2026-01-30,36", "2026-03 gas on 2026-01-30 was counted as"),
        ("date,Base Y+2|2026-12-28,80|2026-12-29,81", "2029 base on 2026-12-29 was counted as"),
        ("start,base|2027-04-01,70", "taken as one month"),
        (DAYS + "|2026-12-17,Cal-29,70", "has no quote for 2029 base"),
        (DAYS + "|2026-12-17,Nov-26,70", "its delivery was over"),
    ],
)
def test_notices(tmp_path, caplog, text, notice):
    read(tmp_path, text)
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,base|2024-13,70", "line 2: '2024-13': the delivery period is not clear"),
        ("month,base|Jan-27,70|Qx-27,60|Cal-28,50", "line 3: 'Qx-27': the delivery period is not"),
        ("month,base|01/03/2024,70", "--date-order"),
        ("month,base|2024-03,70|Mar-24,71", "line 3: 2024-03 base is quoted at 71"),
        ("month,base,case|2024-03,70,bull|2024-03,60,bear", '--where "case=bull"'),
        ("month,base [DKK/MWh]|2024-03,70", "give the prices in EUR/MWh"),
        ("Prices in CHF|month,base|2024-03,70", "CHF"),
        ("month,base,ccy|2024-03,70,JPY", "'JPY' is not understood"),
        ("product,price|Base Cal-28 (GBP),70", "GBP"),
        ("product,price|NBP Cal-28,70", "usually in GBP"),
        ("product,co2 [EUR/MWh]|2028,70", "in EUR/t"),
        (MARKETS, r"several markets \('DE', 'FR'\): .* --where market=DE"),
        ("zone,month,base|NO1,2027-01,70|SE3,2027-02,60", "several markets"),
        ("product,price|Foo Base Jan-27,70|Bar Base Feb-27,60", "line 3: .* .'bar', 'foo'"),
        ("start,base,x|2027-01-01,70,Month|2027-04-01,60,Quarter|2028-01-01,50,Yea", "x=product"),
        ("month,base,tenor|2027-01,70,Month|2027-04,60,Qua|2028-01,50,Yea", "not understood"),
        ("month,profile,price|2027-01,peak,70|2027-02,,60", "line 3: .*profile is not named"),
        ("month,base,gültig|2027-01,70,2027-03-31", "dates in 'gültig' could change"),
        ("date,base|2026-12-01,70|2026-12-02,71", "nothing names the product"),
        ("date,product,price|2026-11-30,EUA,75", "nothing names the product"),
        ("date,contract,base|2026-11-30,Foo,75", "nothing names the product"),
        ("start,hours,base|2027-04-01,2184,70", "more than a month has"),
        ("contract,last|TGF27 (Jan '27),31", "profile is not named"),
        ("product,base|M+1,70", "counts from a trading day"),
        ("product,base bid|Cal-28,70", "only one side"),
        (QUARTER.format("2026-12-18", 105), "line 5: 2027-Q1 base is quoted at 105.00"),
        ("month,base|2024-03,", "no prices"),
        ("month,x|2024-03,1", "'base' and 'peak'"),
        ("Jan-27,base,70|Feb-27,base,60", "where a heading should"),
        ("base,peak|70,80", "a column 'month'"),
    ],
)
def test_bad_quotes(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_files_of_several_commodities_come_together(tmp_path):
    power = write(tmp_path, ["country,product,base", "DE,2028,80", "FR,2028,60"], "power.csv")
    gas = write(tmp_path, ["date,product,gas", "2026-12-18,2028,27"], "gas.csv")
    found = read_quotes([power, gas], day=date(2026, 12, 18), where=["country=DE"])
    assert said(found) == "18.12. 2028 base 80, 18.12. 2028 gas 27"
    with pytest.raises(InputError, match=r"power\.csv: it has no trading day"):
        read_quotes([power, gas], where=["country=DE"])
    with pytest.raises(InputError, match="lack that one"):
        read_quotes(gas, day=date(2026, 12, 17))


def test_a_file_named_after_gas_is_not_taken_as_base(tmp_path):
    with pytest.raises(InputError, match="--product"):
        read(tmp_path, "contract,settle|Cal-28,27", name="ttf_2026.csv")


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet", ".xlsx"])
@pytest.mark.parametrize(
    "text",
    [
        "month,base,peak|2024-03,70.125,|2024-05,,-1.234",
        "product,gas,co2|2028,27.125,78|Win-27,31.001,|Feb-27..Jun-27,30,",
        DAYS + "|2026-12-18,2027-10,90",
    ],
)
def test_an_export_comes_back_identical(tmp_path, text, suffix):
    history = read_quotes(write(tmp_path, text.split("|")))
    write_table(quote_frame(history), tmp_path / f"out{suffix}")
    assert read_quotes(tmp_path / f"out{suffix}") == history


@pytest.mark.parametrize(
    ("text", "quotes"),
    [
        (
            "Contract name,Best bid (€/MWh),Best Ask (€/MWh),D (€/MWh),D-1 (€/MWh)"
            "|FTB D Fr06Nov-26,n.a.,n.a.,80,81|FTB WE 07Nov-26,n.a.,n.a.,60,61"
            "|FTB M Dec-26,90,94,91,99|FTK YR-27,n.a.,n.a.,66,65|FTS YR-27,n.a.,n.a.,30,31",
            "2026-12 base 91, 2027 peak 66",
        ),
        (
            "HUB,STRIP,CONTRACT,CONTRACT TYPE,STRIKE,SETTLEMENT PRICE"
            "|EUA,Dec27,C,F,,79|EUA,Dec27,C,C,80,4",
            "2027 co2 79",
        ),
        (
            "Product Name,Delivery Period,Delivery Start,Delivery End,Settlement Price"
            "|F PXE PL BL Q02-27,202706,2027-04-01,2027-06-30,70",
            "2027-Q2 base 70",
        ),
        ("Product,Base 13 Nov 26|Dec-26,100", "13.11. 2026-12 base 100"),
        ("TrdDate,ShortCode,Maturity,Px|2026-11-13,DEBY,202701,87", "13.11. 2027 base 87"),
    ],
)
def test_the_layouts_of_omip_ice_pxe_and_eex(tmp_path, text, quotes):
    assert read(tmp_path, text) == quotes


def test_no_roll_is_suspected_while_the_front_future_trades(tmp_path, caplog):
    read(tmp_path, "date,TTF M+1,Base M+1|2026-01-29,38,90|2026-01-30,,91")
    assert "sources differ" not in caplog.text
