import numpy as np
import pytest

from hedgetree.services import InputError, build_tree, reduce_scenarios

PATHS = np.random.default_rng(2).normal(size=(2, 30, 72)).cumsum(axis=2)
SHARES = np.arange(1, 31) / 465
TIMES = np.arange("2027-01-01T12", "2027-01-04T12", dtype="datetime64[h]")


def test_arrays_give_what_the_store_gives(workspace):
    values = {"spot": PATHS[0], "load": PATHS[1]}
    stored = workspace.import_scenarios("all", values | {"time": TIMES, "probability": SHARES})
    few, same = (
        reduce_scenarios(np.dstack(PATHS), SHARES, keep=4),
        workspace.reduce_scenarios("few", scenarios=stored, keep=4),
    )
    assert (list(map(str, few.kept)), few.probabilities.tolist()) == (
        same["kept"],
        same["probabilities"],
    )

    built = build_tree(values, SHARES, times=TIMES, leaves=np.int64(5), branch_every="day")
    same = workspace.build_tree("tree", scenarios=stored, leaves=5, branch_every="day")
    assert workspace.import_tree("again", built.nodes)["digest"] == same["digest"]
    assert np.bincount(built.leaf, SHARES)[-5:] == pytest.approx(
        built.nodes["probability"][-5:].to_numpy()
    )


@pytest.mark.parametrize(
    ("values", "options", "said"),
    [
        ([[1, 2], [3, np.nan]], {}, r"values\[1, 1\] is missing"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 2), {}, r"values\[0, 1\] is missing"),
        ([[1, 2], [3]], {}, "differ in length"),
        ([1, 2], {}, "has the shape"),
        ("paths.csv", {}, "no array of numbers"),
        ({"time": PATHS[0]}, {}, "cannot be named"),
        (PATHS[0], {"probabilities": 2 * SHARES}, "that sum to 1"),
        (PATHS[0], {"times": TIMES[::-1]}, "ascending"),
        (PATHS[0], {"times": TIMES[1:]}, "has 71 values"),
        (PATHS[0], {"method": 3}, "method"),
    ],
)
def test_bad_arrays_are_refused(values, options, said):
    with pytest.raises(InputError, match=said):
        build_tree(values, leaves=1, **options)
