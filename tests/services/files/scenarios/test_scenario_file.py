import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.tables import delimited, limits
from hedgetree.services.files.tables.options import TableOptions
from support.files import AUTUMN, WINTER, moments, write

HEADER = "scenario,step,probability,spot"


def read(folder, lines, **keywords):
    return read_scenarios(write(folder, lines), **keywords)


def test_long_rows_in_any_order(tmp_path):
    lines = ["Title", "STEP;Spot;Scenario;Load [kW];note", "2;1,5;NA;1000;x", "1;2;007;2000;"]
    scenarios = read(tmp_path, [*lines, "1;3;NA;3000;", "2;4;007;4000;"])
    assert (scenarios.labels, scenarios.components) == (("NA", "007"), ("spot", "load"))
    assert scenarios.values.tolist() == [[[3, 3], [1.5, 1]], [[2, 2], [4, 4]]]
    assert (scenarios.probabilities.tolist(), scenarios.times) == ([0.5, 0.5], None)


def test_energies_need_steps_of_one_length(tmp_path):
    def days(month):
        return ["scenario,time,load [MWh]", *(f"a,2023-{month}-{day},48" for day in (25, 26, 27))]

    assert read(tmp_path, days("01")).values.ravel().tolist() == pytest.approx([2, 2, 2])
    with pytest.raises(InputError, match="from 23 to 24 hours, so MWh cannot be converted"):
        read(tmp_path, days("03"))


def test_a_column_per_scenario(tmp_path):
    lines = ["time,1,2", "probability,25%,75%", "2024-01-15T01:00Z,3,4", "2024-01-15T00:00Z,1,2"]
    scenarios = read(tmp_path, lines, component="spot")
    assert scenarios.component("spot").tolist() == [[1, 3], [2, 4]]
    assert (scenarios.labels, scenarios.probabilities.tolist()) == (("1", "2"), [0.25, 0.75])
    assert str(scenarios.times[0]) == "2024-01-15T00:00:00"


def test_market_components_without_a_scenario_column_are_one_scenario(tmp_path):
    assert read(tmp_path, ["step,spot,load", "0,1,2", "1,3,4"]).values.shape == (1, 2, 2)


@pytest.mark.parametrize("form", ["%F %R", "%F %R%z", "%d.%m.%Y %R %Z", "%d.%m.%Y,%R"])
@pytest.mark.parametrize("order", ["by scenario", "by time", "newest first", "with steps"])
def test_the_doubled_hour(tmp_path, form, order):
    rows = [(s, t, time) for s in (0, 1) for t, time in enumerate(moments(AUTUMN, 6))]
    rows = sorted(rows, key=lambda row: row[1]) if order == "by time" else rows
    rows = rows[::-1] if order == "newest first" else rows
    header = f"scenario,{'date,' * (',' in form)}time,x{',step' * (order == 'with steps')}"
    lines = [f"{s},{time:{form}},{t}{f',{t}' * (order == 'with steps')}" for s, t, time in rows]
    scenarios = read(tmp_path, [header, *lines])
    assert scenarios.component("x").tolist() == [list(range(6))] * 2
    assert scenarios.times.astype(np.int64).tolist() == [t.timestamp() for t in moments(AUTUMN, 6)]


def test_labels_that_look_like_dates(tmp_path):
    scenarios = read(tmp_path, ["scenario,step,x", "2019-01-01,0,1", "2020-01-01,0,2"])
    assert (scenarios.labels, scenarios.times) == (("2019-01-01", "2020-01-01"), None)


def test_a_date_and_the_number_of_the_hour(tmp_path):
    rows = [f"{name},2024-01-15,{hour},{hour}" for name in "ab" for hour in (1, 2)]
    scenarios = read(tmp_path, ["scenario,date,hour,x", *rows])
    assert (scenarios.components, str(scenarios.times[0])) == (("x",), "2024-01-14T23:00:00")


def test_the_zone_of_plain_times(tmp_path):
    lines = ["scenario,time,x", *(f"a,2024-03-31 0{hour}:00,1" for hour in (1, 2, 3))]
    with pytest.raises(InputError, match=r"line 3: .*skipped.*--timezone"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, options=TableOptions(timezone="UTC")).steps == 3


def test_rounded_probabilities_are_scaled_and_exact_ones_are_left(tmp_path):
    def probabilities(*given):
        return read(
            tmp_path, [HEADER, *(f"{s},0,{p},1" for s, p in enumerate(given))]
        ).probabilities

    assert probabilities(0.333333, 0.333333, 0.333333) == pytest.approx([1 / 3] * 3, rel=1e-15)
    assert probabilities(0.7, 0.2, 0.1).tolist() == [0.7, 0.2, 0.1]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, "a,0,0.5,1", "b,0,0.4,1"], r"sum to 0\.9,"),
        ([HEADER, "a,0,1,1", "b,0,0,1"], "line 3: .*must be positive"),
        ([HEADER, "a,0,1,1", "a,1,0.5,1"], "line 3: .*one probability"),
        ([HEADER, "a,0,1,1", "b,0,,1"], "'b' has no probability"),
        ([HEADER, "a,0,1,NaN"], "line 2: 'spot' is NaN"),
        ([HEADER, "a,0,1,1", "a,1,1,"], "line 3: 'spot' is empty"),
        ([HEADER, "a,0,0.5,1", "a,1,0.5,1", "b,0,0.5,1"], "'b' has no row for step 1"),
        ([HEADER, "a,0,1,1", "a,0,1,2"], "'a' has two rows for step 0"),
        ([HEADER, "a,0,1,1", "a,2,1,2"], "step 1 is missing"),
        ([HEADER, "a,0.5,1,1"], "line 2: the step is 0.5"),
        ([HEADER, "a,0,1,1", ",1,1,1"], "line 3: the row names no scenario"),
        (["scenario,step,probabilty,x", "a,0,1,1"], "--rename .probabilty=probability"),
        (["scenario,step,x,x", "a,0,1,1"], "several columns are named 'x'"),
        (["step,a,b", "0,1,", "1,2,"], "line 2: 'b' is empty"),
        (["scenario,x", "a,1"], "'time' or 'step'"),
        (["scenario,step", "a,1"], "column of values"),
        (["senario,step,x", "1,0,1", "2,0,1"], "--rename .senario=scenario"),
        (["time,a", *(f"2024-01-15T0{hour}:00Z,1" for hour in (0, 1, 3))], "steps are uneven"),
    ],
)
def test_bad_files(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


def test_a_file_of_many_blocks_and_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1000)
    values = np.random.default_rng(0).normal(size=(30, 100))
    stamps = [moment.isoformat() for moment in moments(WINTER, 100)]
    lines = ["scenario,time,x", *(f"s{s},{stamps[t]},{v}" for (s, t), v in np.ndenumerate(values))]
    np.testing.assert_array_equal(read(tmp_path, lines).component("x"), values)
    monkeypatch.setattr(limits, "SCENARIO_VALUES", 2000)
    with pytest.raises(InputError, match="too large"):
        read(tmp_path, lines)


def test_probabilities_as_fractions(tmp_path):
    scenarios = read(tmp_path, [HEADER, "a,0,1/3,1", "b,0,1 / 6,2", "c,0,25 %,3", "d,0,0.25,4"])
    assert scenarios.probabilities.tolist() == [1 / 3, 1 / 6, 0.25, 0.25]


@pytest.mark.parametrize("lines", [[HEADER, "kühl,0,1,5"], ["step,kühl", "0,5"]])
def test_labels_in_a_guessed_encoding_give_a_notice(tmp_path, caplog, lines):
    assert read(tmp_path, lines).labels == ("kühl",)
    assert "Windows-1252" not in caplog.text
    assert read_scenarios(write(tmp_path, lines, encoding="cp1252")).labels == ("kühl",)
    assert "'kühl' were read as Windows-1252" in caplog.text
