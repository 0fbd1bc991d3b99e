import pytest

from hedgetree.services import InputError
from support.commands import answer, invoke
from support.hindsight import FEBRUARY, MARCH, solve_retailer, write_scenarios

HOURS = FEBRUARY + MARCH


def test_a_shock_keeps_todays_prices_and_calls_margin(url, workspace, tmp_path):
    solve_retailer(workspace, tmp_path)
    workspace.import_scenarios("low", write_scenarios(tmp_path / "low.csv", [(30, 10), (50, 10)]))
    shifted = answer(url, "run", "stress", 1, "--shift", "spot=-50%")
    for found in (shifted, workspace.stress(1, scenarios="low")):
        plan, unhedged = (found["strategies"][name] for name in ("plan", "unhedged"))
        assert plan["expected_wealth"] == pytest.approx(HOURS * 10 * (20 - 0.5))
        assert (plan["change"], plan["margin_call"]) == pytest.approx((0, HOURS * 400), abs=1e-3)
        assert plan["largest_margin_call"] == pytest.approx(HOURS * 405, rel=1e-3)
        assert (unhedged["change"], unhedged["margin_call"]) == pytest.approx((HOURS * 400, 0))
    assert workspace.show_run(1)["evaluation"] is None
    rows = workspace.sql("SELECT shock, margin_call FROM stress_tests WHERE strategy = 'volume'")
    assert {row["shock"]: row["margin_call"] for row in rows} == pytest.approx(
        {"spot=-50%": HOURS * 400, "scenarios low@1": HOURS * 400}
    )
    assert workspace.uses("scenarios", "low")["stress_tests"] == [2]
    assert "575,600" in invoke(url, "run", "stress", 1, "--shift", "spot=-50%").stdout
    for said, shock in {"either": {}, "no component 'gas'": {"shift": "gas=+5"}}.items():
        with pytest.raises(InputError, match=said):
            workspace.stress(1, **shock)


@pytest.mark.parametrize("run", [2, 3])
def test_a_shift_of_the_model_is_measured_from_the_runs_evaluation(filled, run):
    shown = filled.workspace.show_run(run)
    found = filled.workspace.stress(run, shift="spot=-20", count=200)["strategies"]
    for name, before in shown["evaluation"]["strategies"].items():
        change = found[name]["expected_wealth"] - before["expected_wealth"]
        assert found[name]["change"] == pytest.approx(change)
    hours = {"base": 743, "peak": 252}
    call = sum(20 * t["position"] * hours[t["profile"]] for t in shown["trades"])
    assert found["plan"]["margin_call"] == pytest.approx(call)
    volumes_gain = found["unhedged"]["change"] - found["volume"]["change"]
    assert volumes_gain == pytest.approx(found["volume"]["margin_call"])
