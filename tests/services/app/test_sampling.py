import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.app.session import Session
from hedgetree.services.scenarios.sampling import paths
from hedgetree.services.store import samples
from hedgetree.services.store.scenarios import load_scenarios
from support.joint_cases import joint_history

MARCH = {"start": "2024-03-01", "end": "2024-04-01", "count": 7}
NAMES = ("spot", "load", "gas", "co2", "wind")


@pytest.fixture
def history(workspace, tmp_path):
    for name in NAMES:
        series = joint_history().series[name]
        stamps = series.dates if series.is_daily else (f"{time}Z" for time in series.times)
        rows = (f"{stamp},{value}" for stamp, value in zip(stamps, series.values, strict=True))
        (tmp_path / "series.csv").write_text("\n".join([f"time,{name}", *rows]))
        workspace.import_series(name, tmp_path / "series.csv")
    return {name: name for name in NAMES[:4]} | {"shares": {"wind": "wind"}}


def test_a_joint_sample_is_the_same_held_or_streamed_and_loads_as_stored(
    workspace, url, history, tmp_path, monkeypatch
):
    (tmp_path / "quotes.csv").write_text("product,price\nbase Mar24,70\ngas Mar24,41\n")
    workspace.import_quotes("today", tmp_path / "quotes.csv")
    monkeypatch.setattr(paths, "MOST_CHUNK_PATHS", 3)
    held = workspace.sample_scenarios("held", **history, **MARCH, quotes="today")
    monkeypatch.setattr(samples, "MOST_HELD_VALUES", 0)
    streamed = workspace.sample_scenarios("streamed", **history, **MARCH, quotes="today")
    assert streamed["digest"] == held["digest"]
    means = workspace.sql(
        "SELECT component, avg(value) FROM scenario_values WHERE scenarios = 'streamed' GROUP BY 1"
    )
    means = dict(map(dict.values, means))
    assert means.keys() == set(NAMES)
    assert (means["spot"], means["gas"]) == pytest.approx((70, 41), abs=1e-9)
    session = Session(url, None)
    version = session.find("scenarios", "streamed")
    stored = session.load(load_scenarios, version).values
    for first in (None, 2):
        loaded = session.read(samples.load_sample, version, first).scenarios
        assert np.array_equal(loaded.values, stored[:first])
    session.database.close()


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (["wind"], "write NAME=REF"),
        (["wind=a", "Wind=b"], "names wind twice"),
        (["gas=a"], "give it with --gas"),
        (["my wind=a"], "cannot name a share"),
    ],
)
def test_bad_names_of_shares_are_refused(planned, shares, message):
    with pytest.raises(InputError, match=message):
        planned.workspace.sample_scenarios("x", spot="a", load="b", shares=shares, **MARCH)


def test_a_fuel_needs_a_series_of_its_own(planned):
    named = {"spot": "small-spot", "load": "small-load", "gas": "small-spot@1"}
    with pytest.raises(InputError, match="--spot and --gas both name the series small-spot@1"):
        planned.workspace.sample_scenarios("x", **named, **MARCH)
