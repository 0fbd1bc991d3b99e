import gzip
import random
import re

import pytest

from hedgetree.services.domain.errors import InputError, SolveError
from support.smps_cases import CORE, INDEP, TIME, cost, read

BLOCKS = "BLOCKS DISCRETE\n BL B THREE .5\n Z COST 1\n BL B THREE .5\n UP BND Z 9\n"
SCENARIOS = "SCENARIOS\n SC A ROOT .5 TWO\n RHS NEED2 4\n SC B A .5 THREE\n RHS NEED3 8\n"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("INDEP NORMAL\n RHS NEED2 4 TWO 1\n", "line 2: INDEP NORMAL is not supported"),
        ("BLOCKS LINTR\n", "BLOCKS LINTR is not supported"),
        ("CHANCE\n", r"line 2: the section CHANCE \(chance constraints\)"),
        (INDEP + SCENARIOS, "line 5: SCENARIOS beside INDEP"),
        (INDEP.replace("0.5", "0.4"), "line 3: the probabilities of RHS/NEED2 sum to 0.8"),
        (INDEP.replace("0.5", "-.5"), "line 3: the probability -.5 is not between"),
        (INDEP.replace("4.0", "nan"), "line 3: 'nan' is not a number"),
        (INDEP.replace("NEED2", "NEDE2"), r"line 3: .* no row 'NEDE2' \(did you mean 'NEED2'"),
        (INDEP.replace("RHS", "RSH"), "line 3: .* no column or vector 'RSH'"),
        (INDEP.replace("TWO", "SIX"), "line 3: the time file has no period 'SIX'"),
        (INDEP.replace("TWO  ", "THREE"), "becomes known in THREE, but is needed in TWO"),
        ("INDEP\n X COST 1 .5\n X COST 2 .5\n", "random in the first period"),
        ("INDEP\n Z NEED2 1 1\n", "line 3: the row NEED2 of TWO uses the column Z"),
        (INDEP + "BLOCKS\n BL B TWO 1\n RHS NEED2 1\n", "line 6: RHS/NEED2 is random both"),
        ("BLOCKS\n RHS NEED2 1\n", "line 3: BLOCKS must start with"),
        (SCENARIOS.replace("B A", "B C"), "line 5: the parent 'C' is neither"),
        (SCENARIOS.replace("NEED3", "NEED2"), "line 5: the scenario B changes RHS/NEED2 in TWO"),
        (SCENARIOS + " X COST 7\n", "changes X/COST in ONE"),
    ],
)
def test_faults_in_a_stoch_file(tmp_path, body, message):
    with pytest.raises(InputError, match=r"small\.sto, .*" + message.removeprefix("line")):
        read(tmp_path, body)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"core": CORE.replace("ENDATA", "QUADOBJ\n X X 1\nENDATA")}, "quadratic terms"),
        ({"core": CORE + "NAME\nQSECTION\n X X 1\nENDATA"}, "quadratic terms"),
        ({"core": CORE.replace("ENDATA", "BOUNDS\n SC BND X 1\nENDATA")}, "bound type 'SC'"),
        ({"core": CORE.replace("ENDATA", " RHS CAP 3\nENDATA")}, "another value in line 13"),
        (
            {"core": CORE.replace("ENDATA", "BOUNDS\n LO B1 X 1\n UP B2 X 2\nENDATA")},
            "vector B2 gives UP/X, which the first, B1, does not",
        ),
        ({"core": CORE.replace("4.0            NEED3", "4 CAP")}, "line 11: the row CAP of ONE"),
        ({"core": CORE.replace(" N ", " G ")}, "needs an objective"),
        ({"core": gzip.compress(CORE.encode())}, "is an archive: unpack it"),
        ({"core": TIME}, "line 1: 'TIME' is no section of a core file"),
        ({"time": TIME.replace("Z   ", "X   ")}, "line 5: the column X stands before Y"),
        ({"time": "TIME\nPERIODS\n A\nROWS\n CAP A\nENDATA"}, "the row NEED2 has no period"),
        ({"time": CORE}, r"small\.tim, line"),
    ],
)
def test_faults_in_core_and_time_files(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **files)


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("", " OTHER CAP 0\n"),
        ("RANGES\n R1 CAP 100\n", " R2 CAP 0\n"),
        ("BOUNDS\n LO B1 X 1\n", " LI B2 X 7.5\n"),
    ],
)
def test_only_the_first_vector_counts(tmp_path, caplog, first, later):
    alone = cost(read(tmp_path, core=CORE.replace("ENDATA", f"{first}ENDATA")))
    assert cost(read(tmp_path, core=CORE.replace("ENDATA", f"{first}{later}ENDATA"))) == alone
    assert "only the first is used" in caplog.text


def test_a_random_entry_of_a_later_vector_is_refused(tmp_path):
    core = CORE.replace("ENDATA", " OTHER CAP 3\nENDATA")
    with pytest.raises(InputError, match="OTHER is not the first RHS vector"):
        read(tmp_path, INDEP.replace("RHS  ", "OTHER"), core=core)


def test_a_bound_after_a_scenario_changes_nothing(tmp_path):
    with_bounds = SCENARIOS.replace("TWO\n", "TWO -10.0\n").replace("THREE\n", "THREE 0\n")
    assert cost(read(tmp_path, with_bounds)) == cost(read(tmp_path, SCENARIOS))


def test_a_huge_tree_is_refused_before_it_is_made(tmp_path):
    rows = [f"R{k}" for k in range(400)]
    core = CORE.replace("COLUMNS", "".join(f" G {row}\n" for row in rows) + "COLUMNS")
    body = "INDEP\n" + "".join(f" RHS {row} {k} .1\n" for row in rows for k in range(10))
    with pytest.raises(InputError, match=r"1\.0e\+400 scenarios .* the limit is 200,000"):
        read(tmp_path, body, core=core)


def files_with(body):
    return {"core": CORE, "time": TIME, "stoch": f"STOCH\n{body}ENDATA\n"}


@pytest.mark.parametrize("kind", ["core", "time", "stoch"])
def test_every_truncation_names_the_file_and_a_line(tmp_path, kind):
    files = files_with(INDEP)
    for length in range(len(files[kind]) - 1):
        with pytest.raises(InputError, match=rf"small\.{kind[:3]}, line \d+: "):
            read(tmp_path, **files | {kind: files[kind][:length]})


def garbled(text, chance):
    pieces = re.split(r"(\s+)", text)
    words = [*pieces, "", "\n", "1e999", "-1e30", "0", "'MARKER'", "BOUNDS", "\x00", "é", "$", "UP"]
    for _ in range(chance.randint(1, 3)):
        pieces[chance.randrange(len(pieces))] = chance.choice(words)
    return "".join(pieces)


@pytest.mark.parametrize("body", [INDEP + BLOCKS, SCENARIOS])
def test_garbled_files_are_read_or_refused_with_a_line(tmp_path, body):
    chance, files, refusals = random.Random(0), files_with(body), []
    for _ in range(500):
        kind = chance.choice(list(files))
        try:
            cost(read(tmp_path, **files | {kind: garbled(files[kind], chance)}))
        except InputError as error:
            refusals.append(str(error))
        except SolveError:
            continue
    assert len(refusals) > 250
    assert all(re.search(r"small\.\w+, line \d+: ", message) for message in refusals)


def test_whole_scenarios_need_no_endata(tmp_path, caplog):
    files = files_with(SCENARIOS)
    open_ended = files["stoch"].removesuffix("ENDATA\n")
    assert cost(read(tmp_path, **files | {"stoch": open_ended})) == cost(read(tmp_path, **files))
    assert "ends without ENDATA" in caplog.text
    with pytest.raises(InputError, match="if it is whole, add that line"):
        read(tmp_path, **files | {"stoch": open_ended[:-2]})
    with pytest.raises(InputError, match="sum to"):
        read(tmp_path, **files | {"stoch": open_ended.rpartition(" SC ")[0]})
