import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.shifts import Shift, shifted

ONE = ScenarioSet(np.array([[[10.0, 4.0], [-20.0, 6.0]]]), np.ones(1), ("a",), ("spot", "Load"))


def test_shifts_apply_in_order_to_a_copy():
    shifts = [Shift.parse(text) for text in ("spot=+50%", " SPOT = − 1.5 ", "load=-100 %")]
    assert list(map(str, shifts)) == ["spot=+50%", "SPOT=-1.5", "load=-100%"]
    assert shifted(ONE, shifts).values.tolist() == [[[13.5, 0], [-31.5, 0]]]
    assert ONE.values[0, 0, 0] == 10


@pytest.mark.parametrize(
    "text",
    ["spot=20", "spot=50%", "+20", "spot=+1,000", "spot=+1e999", "spot=-101%", "sopt=+1", "spot="],
)
def test_a_doubtful_shift_is_refused(text):
    with pytest.raises(InputError, match="--shift"):
        shifted(ONE, [Shift.parse(text)])
