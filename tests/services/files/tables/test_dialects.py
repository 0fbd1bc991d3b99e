"""Seeded properties: any dialect reads back exactly, and any damage gives a message."""

import csv
import io
import random
from contextlib import suppress
from datetime import UTC, timedelta

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.export import scenario_frame, write_table
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.files import AUTUMN, SPRING, WINTER, moments, write

DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y", "%d-%b-%Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]


def time_cells(choose, minutes):
    """The time columns' names, and a function from a reading's start to their cells."""
    date, clock, step = choose(DATES), choose(CLOCKS), timedelta(minutes=minutes)
    both = f"{date} {clock}"
    return choose(
        [
            (["time"], lambda t: [t.isoformat()]),
            (["Zeit"], lambda t: [t.strftime(both)]),
            (["Zeit"], lambda t: [t.strftime(f"{both} %Z")]),
            (["Zeit"], lambda t: [(t + step).strftime(both)]),
            (["Date", "Time"], lambda t: [t.strftime(date), t.strftime(clock)]),
            (["von", "bis"], lambda t: [t.strftime(both), (t + step).strftime(both)]),
            (["MTU (CET)"], lambda t: [f"{t.strftime(both)} - {(t + step).strftime(both)}"]),
            (["Local", "UTC"], lambda t: [t.strftime(both), t.astimezone(UTC).strftime(both)]),
        ]
    )


def random_file(seed):
    """A file's bytes, and the times, length and values of its readings."""
    source = random.Random(seed)
    choose = source.choice
    start, hours = choose([(WINTER, 48), (SPRING, 47), (AUTUMN, 49)])
    minutes = choose([15, 30, 60])
    times = moments(start, hours * 60 // minutes, minutes)
    values = [source.randint(-50_000, 500_000) / 100 for _ in times]
    absent = set(source.sample(range(len(times)), 2))
    names, spell = time_cells(choose, minutes)
    marks = str.maketrans(".,", choose([".,", ",.", ", ", ".'"]))
    number, missing = choose(["{:.2f}", "{:,.2f}"]), choose(["", "-", "n/e", "NaN"])
    rows = [
        [*spell(time), missing if row in absent else number.format(value).translate(marks)]
        for row, (time, value) in enumerate(zip(times, values, strict=True))
    ]
    header = choose([[[*names, "Größe [€/MWh]"]], [[*names, "x"], [""] * len(names) + ["EUR/MWh"]]])
    title = choose([[], [["Export"], []], [["# a comment"]], [["Stand", "01.11.2024"]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=choose(",;\t|"),
        lineterminator=choose(["\n", "\r\n", "\r"]),
        quoting=choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*title, *header, *rows[:: choose([1, -1])]])
    content = text.getvalue().encode(choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    kept = [row for row in range(len(times)) if row not in absent]
    return content, [times[r].timestamp() for r in kept], minutes * 60, [values[r] for r in kept]


@pytest.mark.parametrize("seed", [*range(50), 826, 845, 2056])
def test_a_series_in_a_random_dialect_reads_back_exactly(tmp_path, seed):
    content, times, seconds, values = random_file(seed)
    series = read_series([write(tmp_path, content)], SeriesOptions()).series
    assert series.times.astype(np.int64).tolist() == times
    assert set(series.seconds) == {seconds}
    assert series.values.tolist() == values
    assert series.unit == "EUR/MWh"


def damaged(content, source):
    at = source.randrange(len(content))
    noise = bytes(source.choices(b'019,;.-:"\n \x00\xffaZ', k=source.randint(1, 3)))
    after = content[at + source.randint(0, 30) :]
    return source.choice([content[:at], content[:at] + noise + after, content[:at] + after])


SCENARIOS = "scenario,time,probability,spot\n" + "".join(
    f"{name},2024-10-27 0{hour}:00,0.5,{hour}.5\n" for name in "ab" for hour in (1, 2, 2, 3)
)
SAMPLES = {
    "long": (read_scenarios, SCENARIOS),
    "wide": (read_scenarios, "step;a;b\nprobability;0,5;0,5\n1;1,5;2\n2;3;4\n"),
    "tree": (read_tree, "node,parent,step,probability,x\n0,,0,1,5\n1,0,1,0.5,6\n2,0,1,0.5,7\n"),
    "quotes": (read_quotes, "month,base,peak\nMar-24,70.5,80\n2024-04-01,60,\n"),
}


def outcomes(folder, reader, content, seed, count):
    """How many of `count` damaged copies were read; anything but an `InputError` escapes."""
    source, read = random.Random(seed), 0
    for _ in range(count):
        with suppress(InputError):
            reader(write(folder, damaged(content, source)))
            read += 1
    return read


def test_a_damaged_series_gets_a_message(tmp_path):
    def reader(path):
        return read_series([path], SeriesOptions())

    read = sum(outcomes(tmp_path, reader, random_file(seed)[0], seed, 4) for seed in range(25))
    assert read < 50


@pytest.mark.parametrize("kind", SAMPLES)
def test_other_damaged_files_get_a_message(tmp_path, kind):
    reader, text = SAMPLES[kind]
    reader(write(tmp_path, text))
    assert outcomes(tmp_path, reader, text.encode(), 0, 30) < 20


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_damaged_container_gets_a_message(tmp_path, suffix):
    path = tmp_path / f"whole{suffix}"
    write_table(scenario_frame(read_scenarios(write(tmp_path, SCENARIOS))), path)
    assert outcomes(tmp_path, read_scenarios, path.read_bytes(), 0, 40) < 20
