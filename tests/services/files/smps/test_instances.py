import re

import highspy
import numpy as np
import pytest

from hedgetree.services.files.smps import read_smps
from hedgetree.services.optimization.own.problem import OwnProblem
from support.own_models import PUBLISHED, published_files
from support.shared_data import needs_data
from support.smps_cases import CORE, INDEP, TIME, cost, read


@needs_data
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_optima(name):
    known, (tree, model) = PUBLISHED[name], read_smps(*published_files(name))
    assert (tree.steps, len(tree.leaves)) == (known["stages"], known["scenarios"])
    optimum = pytest.approx(known["published_optimum"], rel=known["relative_tolerance"])
    assert cost((tree, model)) == optimum


def expected(y_cost=3, y=3, z=4):
    """X is always at its cap of 2."""
    return 2 + y_cost * y + 4 * z


STOCH_FILES = {
    "nothing random": ("", expected()),
    "right-hand side": (INDEP, expected(y=4)),
    "no period": ("INDEP DISCRETE\n RHS NEED2 4 .25\n RHS NEED2 8 .75\n", expected(y=5)),
    "cost": ("INDEP DISCRETE\n Y COST 2 TWO .5\n Y COST 8 TWO .5\n", expected(y_cost=5)),
    "matrix": ("INDEP DISCRETE\n X NEED3 0 THREE .5\n X NEED3 1 THREE .5\n", expected(z=5)),
    "entry absent from the core": ("INDEP DISCRETE\n Y NEED3 1 THREE 1\n", expected(y=4, z=0)),
    "add": ("INDEP DISCRETE ADD\n RHS NEED2 -1 TWO .5\n RHS NEED2 5 TWO .5\n", expected(y=5)),
    "multiply": ("BLOCKS DISCRETE MULTIPLY\n BL B TWO 1\n RHS NEED2 2\n", expected(y=8)),
    "bound": ("INDEP DISCRETE\n LO BND Y 1 TWO .5\n LO BND Y 9 TWO .5\n", expected(y=6)),
    "fixed bound": (
        "BLOCKS\n BL B THREE .5\n FX BND Z 5\n BL B THREE .5\n FX BND Z 9\n",
        expected(z=7),
    ),
    "constant": ("INDEP DISCRETE\n RHS COST -2 TWO .5\n RHS COST -8 TWO .5\n", expected() + 5),
    "impossible outcome": (INDEP + " RHS NEED2 99 TWO 0\n", expected(y=4)),
    "rounded": ("INDEP\n" + "".join(f" RHS NEED2 {d} .333\n" for d in (3, 6, 9)), expected(y=4)),
    "a block inherits from its first outcome": (
        "BLOCKS DISCRETE\n BL B TWO .5\n RHS NEED2 4 NEED3 12\n BL B TWO .25\n RHS NEED3 4\n"
        " BL B TWO .25\n RHS NEED2 8\n",
        expected(y=3, z=8),
    ),
    "a scenario inherits from its parent": (
        "SCENARIOS\n SC A 'ROOT' .5 ONE\n RHS NEED2 4 NEED3 12\n SC B A .25 TWO\n RHS NEED2 8\n"
        " SC C B .25 THREE\n RHS NEED3 4\n",
        expected(y=4, z=8),
    ),
    "a scenario adds to the core": (
        "SCENARIOS DISCRETE ADD\n SC A ROOT .5 TWO\n RHS NEED2 1\n SC B A .5 TWO\n RHS NEED2 3\n",
        expected(y=5),
    ),
    "the first scenario sets the first period": (
        "SCENARIOS\n SC A ROOT .5 ONE\n X COST 2\n SC B ROOT .5 TWO\n",
        expected() + 2,
    ),
}


@pytest.mark.parametrize("name", STOCH_FILES)
def test_stoch_files(tmp_path, name):
    body, optimum = STOCH_FILES[name]
    assert cost(read(tmp_path, body)) == pytest.approx(optimum)


def test_the_tree_holds_the_random_entries(tmp_path):
    tree, _ = read(tmp_path, INDEP + " Z COST 1 THREE .1\n Z COST 2 THREE .9\n")
    assert tree.components == ("RHS/NEED2", "Z/COST")
    assert tree.parent.tolist() == [-1, 0, 0, 1, 1, 2, 2]
    assert tree.probability == pytest.approx([1, 0.5, 0.5, 0.05, 0.45, 0.05, 0.45])
    assert tree.values.tolist() == [[5, 4], [4, 4], [8, 4], [4, 1], [4, 2], [8, 1], [8, 2]]


@pytest.mark.parametrize(
    ("body", "widths"),
    [
        ("INDEP\n RHS NEED3 4 TWO .5\n RHS NEED3 8 TWO .5\n", [1, 2, 2]),
        ("INDEP\n RHS NEED3 4 .5\n RHS NEED3 8 .5\n", [1, 1, 2]),
        ("SCENARIOS\n SC A ROOT .5 THREE\n SC B ROOT .25 THREE\n SC C ROOT .25 TWO\n", [1, 2, 3]),
    ],
)
def test_the_stated_period_is_when_the_tree_branches(tmp_path, body, widths):
    assert np.diff(read(tmp_path, body)[0].first_node).tolist() == widths


LAYOUTS = {
    "names with blanks": lambda text: text.replace("NEED2", "NE D2").replace("    Y  ", "    Y 1"),
    "free": lambda text: re.sub(" +", " ", text).replace("NEED", "a_long_name_for_the_need_"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "no indentation": lambda text: re.sub("(?m)^ +", "", text),
    "lower case": str.lower,
    "Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n") + "\x1a",
    "UTF-16": lambda text: text.encode("utf-16"),
    "comments": lambda text: text.replace("\n", " $ why\n\n* Größe\n").encode("cp1252"),
    "comments after a hash": lambda text: text.replace("\n", "\n# why\n"),
    "indented headers": lambda text: re.sub("(?m)^(?=[A-Z])", " ", text),
    "Fortran numbers": lambda text: text.replace("3.0   ", ".3D+01"),
    "card numbers": lambda text: re.sub("(?m)^ .*", lambda m: m[0].ljust(72) + "00000010", text),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    core, time, stoch = map(LAYOUTS[layout], (CORE, TIME, f"STOCH\n{INDEP}ENDATA"))
    assert cost(read(tmp_path, core=core, time=time, stoch=stoch)) == pytest.approx(expected(y=4))


@pytest.mark.parametrize(
    "periods",
    [
        "PERIODS EXPLICIT\n ONE\n TWO\n THREE\nROWS\n NEED3 THREE\n CAP ONE\n NEED2 TWO\n"
        "COLUMNS\n Z THREE\n X ONE\n Y TWO\n",
        "PERIODS LP\n X COST ONE\n Y NEED2 TWO\n Z NEED3 THREE\n",
        "PERIODS\n X COST ONE\n Y CAP TWO\n Z NEED3 THREE\n",
    ],
)
def test_time_files(tmp_path, periods):
    assert cost(read(tmp_path, time=f"TIME\n{periods}ENDATA")) == pytest.approx(expected(y=4))


def test_a_maximum_is_reported_as_a_cost(tmp_path, caplog):
    core = CORE.replace("ROWS", "OBJSENSE\n    MAX\nROWS").replace("COST      ", "COST      -")
    assert cost(read(tmp_path, core=core)) == pytest.approx(expected(y=4))
    assert "its negative" in caplog.text


def test_ranges_bounds_and_integers_mean_what_they_mean_to_highs(tmp_path):
    columns = "ABCDEFGHIJKL"
    entries = [f" {c} COST {k + 1} R{k % 5} 1\n {c} SPARE 7\n" for k, c in enumerate(columns)]
    core = (
        "NAME\nROWS\n N COST\n N SPARE\n L R0\n G R1\n E R2\n E R3\n E R4\nCOLUMNS\n"
        f" M 'MARKER' 'INTORG'\n{''.join(entries[:3])} M 'MARKER' 'INTEND'\n{''.join(entries[3:])}"
        "RHS\n RHS COST 5 R0 1\n RHS R1 2 R2 3\n RHS R3 4\n"
        "RANGES\n RNG R0 -2 R1 -3\n RNG R2 4 R3 -5\n"
        "BOUNDS\n UP BND B 9\n LO BND C 2\n FR BND D\n MI BND E\n UP BND E -3\n PL BND F\n"
        " BV BND G\n FX BND H 2.5\n LI BND I -4\n UI BND J 6\n UP BND K 1e30\n LO BND L -Inf\n"
        "ENDATA\n"
    )
    instance = read(tmp_path, "", core=core, time="TIME\nPERIODS\n A R0 ONE\nENDATA")
    ours = OwnProblem(*instance).assembly
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str((tmp_path / "small.cor").rename(tmp_path / "small.mps")))
    theirs, program = highs.getLp(), ours.program
    assert program.lower.tolist() == list(theirs.col_lower_)
    assert program.upper.tolist() == list(theirs.col_upper_)
    assert program.row_lower.tolist() == list(theirs.row_lower_)
    assert program.row_upper.tolist() == list(theirs.row_upper_)
    assert program.integer.tolist() == [int(kind) == 1 for kind in theirs.integrality_]
    assert (-ours.cash.toarray()[0]).tolist() == list(theirs.col_cost_)
    assert -ours.fixed_cash[0] == theirs.offset_
