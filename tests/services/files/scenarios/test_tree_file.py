import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.export import tree_frame, write_table
from hedgetree.services.files.scenarios.tree_file import read_tree
from support.files import write

HEADER = "node,parent,step,probability,spot"


def read(folder, *lines):
    return read_tree(write(folder, list(lines)))


def test_rows_in_any_order_keep_their_numbers(tmp_path):
    rows = ["7,20,3,0.25,4", "30,10,2,0.75,3", "5,30,3,0.75,5", "20,10,2,0.25,2", "10,,1,1,1"]
    tree = read(tmp_path, HEADER, *rows)
    assert (tree.numbers.tolist(), tree.labels) == ([10, 20, 30, 5, 7], None)
    assert (tree.parent.tolist(), tree.step.tolist()) == ([-1, 0, 0, 2, 1], [0, 1, 1, 2, 2])
    assert tree.component("spot").tolist() == [1, 2, 3, 5, 4]


def test_named_nodes_and_no_components(tmp_path):
    tree = read(tmp_path, "Node;Parent;Probability", "n10;root;0,5", "root;-;1", "n2;root;0,5")
    assert (tree.labels, tree.numbers.tolist()) == (("root", "n2", "n10"), [0, 1, 2])
    assert tree.values.shape == (3, 0)


@pytest.mark.parametrize("none", ["", "-1", "0", "1", "NULL", "nan"])
def test_ways_to_have_no_parent(tmp_path, none):
    assert read(tmp_path, HEADER, f"1,{none},0,1,1", "2,1,1,1,1").parent.tolist() == [-1, 0]


def test_parents_written_as_floats(tmp_path):
    assert read(tmp_path, HEADER, "0,,0,1,1", "1,0.0,1,1,1").parent.tolist() == [-1, 0]


def test_local_times_through_the_doubled_hour(tmp_path):
    rows = [f"{n},{n - 1},27.10.2024 0{hour}:00,1" for n, hour in enumerate((1, 2, 2, 3))]
    times = read(tmp_path, "node,parent,time,probability", *rows).times
    assert [str(time)[11:13] for time in times] == ["23", "00", "01", "02"]


def test_rounded_probabilities_become_consistent_once(tmp_path):
    thirds = [f"{n},0,1,0.3333,1" for n in (1, 2, 3)]
    sixths = [f"{n},{n // 2 - 1},2,0.1667,1" for n in range(4, 10)]
    tree = read(tmp_path, HEADER, "0,,0,1,1", *thirds, *sixths)
    assert tree.probability == pytest.approx([1] + [1 / 3] * 3 + [1 / 6] * 6, rel=1e-15)
    write_table(tree_frame(tree), tmp_path / "again.csv")
    assert read_tree(tmp_path / "again.csv").probability.tolist() == tree.probability.tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["0,,0,1,1", "1,2,1,1,1", "2,1,2,1,1"], "cycle"),
        (["0,1,0,1,1", "1,0,1,1,1"], "cycle"),
        (["0,,0,1,1", "1,1,1,1,1"], "line 3: .*cycle"),
        (["0,,0,1,1", "1,,0,1,1"], "line 3: nodes 0 and 1 both have no parent"),
        (["0,,0,1,1", "1,9,1,1,1"], "line 3: the parent of node 1 is 9"),
        (["0,,0,1,1", "1,0,1,0.5,1", "1,0,1,0.5,1"], "line 4: node 1 is also in line 3"),
        (["0,,0,1,1", "1,0,1,0.5,1", "2,0,1,0.4,1"], r"node 0's children sum to 0\.9,"),
        (["0,,0,0.5,1"], "root's probability is 0.5"),
        (["0,,0,1,1", "1,0,1,1.5,1", "2,0,1,-0.5,1"], "line 4: .*must be positive"),
        (["0,,0,1,1", "1,0,2,1,1"], "line 3: node 1 has step 2"),
        (["0,,0,1,1", "1,0,1,0.5,1", "2,0,1,0.5,1", "3,1,2,0.5,1"], "line 4: .*no children"),
        (["0,,0,1,1", "1,0,1,1,nan"], "line 3: 'spot' is nan"),
    ],
)
def test_bad_trees(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEADER, *rows)


@pytest.mark.parametrize(
    ("hours", "message"), [((0, 1, 2), "both at step 1"), ((1, 0, 0), "not later")]
)
def test_inconsistent_times(tmp_path, hours, message):
    nodes = ("0,,1", "1,0,0.5", "2,0,0.5")
    rows = [f"{node},2024-01-15T0{hour}:00Z" for node, hour in zip(nodes, hours, strict=True)]
    with pytest.raises(InputError, match=message):
        read(tmp_path, "node,parent,probability,time", *rows)
