"""A column that no reader knows changes nothing, unless the import names it."""

import random
import re
import shlex

import pytest

from hedgetree.services import InputError
from hedgetree.services.files.deals.reader import read_deals
from hedgetree.services.files.quotes import words
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.scenarios.weights import read_weights
from hedgetree.services.files.series.reader import read_series
from hedgetree.services.files.tables.options import SeriesOptions
from support.files import write, write_sheets


def deals(path, options):
    found = read_deals(path, options).deals
    return [(d.id, str(d.product), d.trade, d.price, d.is_forward) for d in found]


def quotes(path, options):
    days = read_quotes(path, options).days
    return [(str(day), str(product), x) for day in days for product, x in days[day].items()]


def series(path, options):
    found = read_series([path], options).series
    return [str(found.times[0]), found.unit, *found.values]


def scenarios(path, options):
    found = read_scenarios(path, options)
    return [*found.components, *found.probabilities]


def tree(path, options):
    return read_tree(path, options).probability.tolist()


def read(reader, folder, text, **options):
    return reader(write(folder, text.split("|")), SeriesOptions(**options))


FILES = [
    (deals, "id,date,product,profile,side,MW,price|a,2026-03-02,Jan-27,Base,Buy,5,91|"
            "b,2026-03-02,2027,Peak,Sell,2,99"),
    (deals, "id,date,start,end,commodity,MW,price|a,2026-03-02,2027-01-01,2027-03-31,gas,5,31"),
    (deals, "id,date,instrument,MW,price|a,2026-03-02,DE Base Q1-27,5,91"),
    (quotes, "date,product,base,peak|2026-06-15,Jan-27,95,118|2026-06-15,Q2-27,80,90"),
    (quotes, "maturity,price|2027-01,95|2027-04,80"),
    (quotes, "product,bid,ask|Baseload,,|Q1-27,95,97|Peakload,,|Cal-28,90,91"),
    (quotes, "date,Base Q1-27,TTF Cal-28|2026-06-15,95,30"),
]  # fmt: skip
HEADINGS = ["Asset", "Customer", "Kraftwerk", "Venue", "Tag line", "Class", "Name", "Description"]
WORDS = [
    *(*words.LOADS, *words.COMMODITIES, *words.HUBS, *words.COUNTRIES, *words.LENGTHS),
    *("Gas", "Peak", "Quarter", "Solar", "Call", "Weekend", "Mai", "Cal-27", "Q1", "Winter") * 5,
    *("Buy", "Short", "S", "OTC", "Forward", "Exchange", "Bid", "Last", "Close", "Volume") * 5,
    *("Euro", "USD", "ct/kWh", "Price", "Works", "Northtown", "turbine 2", "cancelled", "") * 5,
]


@pytest.mark.parametrize(("reader", "text"), FILES, ids=range(len(FILES)))
def test_arbitrary_words_change_nothing_unless_the_import_says_so(tmp_path, caplog, reader, text):
    plain, chance, unchanged = read(reader, tmp_path, text), random.Random(text), 0
    for _ in range(20):
        rows = [line.split(",") for line in text.split("|")]
        added = chance.sample(HEADINGS, chance.randint(1, 2))
        for heading in added:
            pool = [" ".join(chance.sample(WORDS, chance.choice([1, 1, 2]))) for _ in range(2)]
            place, pool = chance.randint(0, len(rows[0])), pool[: chance.randint(1, 2)]
            for row in rows:
                row.insert(place, heading if row is rows[0] else chance.choice(pool))
        wider = "|".join(map(",".join, rows))
        caplog.clear()
        try:
            stored, said = read(reader, tmp_path, wider), caplog.text
        except InputError as error:
            stored, said = None, f"{caplog.text} {error}"
        unchanged += stored == plain
        if stored != plain:
            assert any(f"'{heading}'" in said for heading in added), wider
            assert read(reader, tmp_path, wider, ignore=tuple(added)) == plain
    assert unchanged >= 10


DEAL = "id,date,product,profile,MW,price,Asset|a,2026-03-02,Jan-27,Base,-5,91,"
SOLD = [("a", "2027-01 base", -5, 91, False)]


@pytest.mark.parametrize(
    "cell",
    [
        "Gas turbine 2",
        "Peak",
        "Cal-28",
        "Y",
        "Solar Park",
        "Forward Energy",
        "PowerNext",
        "The Energy",
    ],
)
def test_a_known_column_is_not_overruled(tmp_path, caplog, cell):
    assert read(deals, tmp_path, DEAL + cell) == SOLD
    assert "'Asset'" in caplog.text


def test_whole_words_fill_what_is_open_and_a_notice_says_so(tmp_path, caplog):
    assert read(deals, tmp_path, DEAL.replace("Base", "") + "Peak")[0][1] == "2027-01 peak"
    assert read(deals, tmp_path, DEAL + "TTF")[0][1] == "2027-01 gas"
    assert caplog.text.count("took a part of the product from 'Asset'") == 2


def test_one_name_among_others_gives_no_meaning(tmp_path):
    text = f"{DEAL}British Gas|b,2026-03-02,Jan-27,Base,-5,91,Northtown"
    assert [deal[1] for deal in read(deals, tmp_path, text)] == ["2027-01 base"] * 2


def test_a_column_may_tell_power_from_gas_and_peak_from_off_peak(tmp_path):
    text = f"{DEAL}Strom|b,2026-03-02,Jan-27,Base,-5,31,Gas"
    assert [deal[1] for deal in read(deals, tmp_path, text)] == ["2027-01 base", "2027-01 gas"]
    text = "product,Class,price|Cal-27,Peak,95|Cal-27,Off-Peak,75"
    assert read(quotes, tmp_path, text) == [("None", "2027 peak", 95)]


@pytest.mark.parametrize(
    ("reader", "text", "said"),
    [
        (deals, DEAL.replace("Asset", "Location") + "Gas Works Road", "commodity.* 'Location'"),
        (deals, DEAL + "MWh", '--rename "Asset=unit"'),
        (deals, DEAL + "GBP", '--rename "Asset=price unit"'),
        (deals, DEAL.replace("|", "|z,today,March,Base,,,|"), "'z today March Base' for a part"),
        (quotes, "product,base,Gas stored|2027,80,55", "took prices from 'Gas stored'"),
        (quotes, "product,price|DE/AT Base 2027,80|DE-FR Base 2027,15", "line 3: left out spreads"),
        (quotes, "product,price|THE 2027,30|THE/TTF 2028,5", "line 3: left out spreads"),
        (scenarios, "scenario,step,n|a,0,7|a,1,7|b,0,9|b,1,9", "'n' has one value for each"),
    ],
)
def test_what_may_mislead_gets_a_notice(tmp_path, caplog, reader, text, said):
    read(reader, tmp_path, text)
    assert re.search(said, caplog.text)


@pytest.mark.parametrize(
    "rows",
    ["p,0.9,0.1|0,6,6|1,5,9", "0,6,6|1,5,9|Likelihood [%],90%,10%", "0,6,6|1,5,9|share,0.9,0.1"],
)
def test_a_row_of_probabilities_may_have_another_name(tmp_path, rows):
    assert read(scenarios, tmp_path, f"step,a,b|{rows}") == ["value", 0.9, 0.1]


def test_a_varying_component_is_no_probability_whatever_its_name(tmp_path):
    text = "scenario,step,outage_probability|a,0,0.2|a,1,0.3|b,0,0.8|b,1,0.7"
    assert read(scenarios, tmp_path, text) == ["outage_probability", 0.5, 0.5]


SLOTS = "|".join(f"2026-01-01,{hour + 1},{hour % 5}" for hour in range(24))
PATHS = "a,0,0.9,6|a,1,0.9,5|b,0,0.1,6|b,1,0.1,9"
QUOTED = [("2026-06-15", "2027 base", 80)]


@pytest.mark.parametrize(
    ("reader", "text", "expected"),
    [
        (deals, DEAL + "Gas", SOLD),
        (deals, DEAL + "Annual", SOLD),
        (deals, DEAL + "British Gas", SOLD),
        (deals, DEAL + "Asian Option", SOLD),
        (deals, DEAL + "ICE TTF Std", SOLD),
        (deals, DEAL + "x,spare", SOLD),
        (deals, DEAL.replace("Asset", "Year") + "2026", SOLD),
        (deals, DEAL.replace("Asset", "Direction") + "Inbound", SOLD),
        (quotes, "date,product,base,NBP p/therm|2026-06-15,2027,80,70", QUOTED),
        (quotes, "date,product,base,baseload|2026-06-15,2027,80,81", QUOTED),
        (quotes, "date,product,base,unit|2026-06-15,2027,80,MW", QUOTED),
        (quotes, "date,product,base,Name|2026-06-15,2027,80,EPAD Helsinki", QUOTED),
        (quotes, "Cal-27,80|Cal-28,70", [("None", "2027 base", 80), ("None", "2028 base", 70)]),
        (scenarios, "scenario,step,q,spot|a,0,90%,6|b,0,10%,7", ["spot", 0.9, 0.1]),
        (scenarios, "scenario,step,x,spot|a,0,3,6|b,0,,7", ["spot", 0.5, 0.5]),
        (deals, DEAL.replace("Asset", "Price") + "7", SOLD),
        (deals, DEAL.replace("Asset", "Kind") + "Swap", SOLD),
        (deals, "Key,Done,What,Rate (ct/kWh),Vol_MWh|a,2026-03-02,Jan-27 x base,9.1,-3720", SOLD),
        (deals, "id,date,A,B,profile,MW,price|a,2026-03-02,2027-01-01,2027-01-31,base,-5,91", SOLD),
        (quotes, "Seen,Series,Fixed!|2026-06-15,Base Cal-27 x,80", QUOTED),
        (quotes, "date,product,base,Peak Energy|2026-06-15,2027,80,yes", QUOTED),
        (quotes, "date,product,base bid|2026-06-15,2027,80", QUOTED),
        (series, "clock,MW|1767225600,1|1767229200,2", ["2026-01-01T00:00:00", "MW", 1, 2]),
        (scenarios, f"run,t,p,spot|{PATHS}", ["spot", 0.9, 0.1]),
        (scenarios, f"scenario,step,sample_weight,spot|{PATHS}", ["spot", 0.9, 0.1]),
        (scenarios, f"scenario,step,scenario_probability,spot|{PATHS}", ["spot", 0.9, 0.1]),
        (tree, "n,up,p|0,,1|1,0,0.4|2,0,0.6", [1, 0.4, 0.6]),
        (read_weights, "which,share|a,1|b,3", {"a": 1, "b": 3}),
    ],
)
def test_the_option_that_a_refusal_prints_cures_it(tmp_path, reader, text, expected):
    told = {"rename": (), "ignore": ()}
    for _ in range(6):
        try:
            found = read(reader, tmp_path, text, **told)
            break
        except InputError as error:
            pasted = shlex.split(re.search(r"""( --(rename|ignore) (["']).*?\3)+""", str(error))[0])
        for flag, value in zip(pasted[::2], pasted[1::2], strict=True):
            told[flag[2:]] += (value,)
    assert any(told.values())
    assert found == expected


def test_hours_under_an_unknown_heading_and_tonnes_without_a_unit_are_cured(tmp_path):
    with pytest.raises(InputError, match='--rename "Slot=period"'):
        read(series, tmp_path, f"date,Slot,MW|{SLOTS}", column="MW")
    found = read(series, tmp_path, f"date,Slot,MW|{SLOTS}", rename=("Slot=period",))
    assert found == ["2025-12-31T23:00:00", "MW", *(hour % 5 for hour in range(24))]
    text = "id,date,product,Qty,price|a,2026-03-02,EUA Dec-27,8760,70|b,2026-03-02,Base 2027,5,80"
    with pytest.raises(InputError, match=re.escape('--rename "Qty=quantity [MW, t]"')):
        read(deals, tmp_path, text)
    assert [deal[2] for deal in read(deals, tmp_path, text, rename=("Qty=quantity [MW, t]",))] == [
        1,
        5,
    ]


def test_a_renamed_column_keeps_its_unit_and_zone_unless_it_gets_others(tmp_path):
    text = "ts_utc,E_kWh,x|2027-01-01 00:00,1000,7|2027-01-01 01:00,2000,7"
    found = read(series, tmp_path, text, rename=("ts_utc=time", "e kwh=load"), ignore=("x",))
    assert found == ["2027-01-01T00:00:00", "MW", 1, 2]
    assert read(series, tmp_path, text, rename=("E_kWh=E [MW]",), column="E")[2:] == [1000, 2000]


def test_a_component_may_look_like_probabilities(tmp_path):
    found = read(scenarios, tmp_path, f"scenario,step,p,spot|{PATHS}", rename=("p=p",))
    assert found == ["p", "spot", 0.5, 0.5]


def test_a_workbooks_column_is_ignored_with_its_numbers(tmp_path):
    rows = [
        ["Delivery day 15.01.2024"],
        ["hour", "MW", "x"],
        *([h + 1, h * h, 7] for h in range(24)),
    ]
    found = series(write_sheets(tmp_path, a=rows), SeriesOptions(ignore=("x",)))
    assert found == ["2024-01-14T23:00:00", "MW", *(h * h for h in range(24))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": ("Aset",)}, "no column 'Aset' .did you mean 'Asset'"),
        ({"rename": ("Asset",)}, "write it as OLD=NEW"),
        ({"rename": ("Asset=x",), "ignore": ("asset",)}, "name 'Asset' twice"),
    ],
)
def test_a_mistaken_option_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(deals, tmp_path, DEAL + "x", **options)


def test_one_of_several_files_may_lack_the_column(tmp_path, caplog):
    old = write(tmp_path, ["product,Fixed", "Base Cal-27,80"], "old.csv")
    new = write(tmp_path, ["product,price", "Base Cal-28,70"], "new.csv")
    assert [x for *_, x in quotes([old, new], SeriesOptions(rename=("Fixed=price",)))] == [80, 70]
    assert "new.csv: it has no column 'Fixed'" in caplog.text
