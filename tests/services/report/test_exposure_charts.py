from hedgetree.services.report.content import Exposure, OpenMonth
from hedgetree.services.report.exposure import exposure_charts


def test_the_bars_end_at_what_is_held_when_an_approval_turns_a_sale_round():
    month = OpenMonth("2025-01", "peak", need=12, held=12, approved=16)
    [chart] = exposure_charts(Exposure("default", (month,), None))
    booked, approved, _ = chart.figure["data"]
    assert (booked["y"], approved["base"], approved["y"]) == ([-4], [-4], [16])
