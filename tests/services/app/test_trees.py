import numpy as np
import pytest

from hedgetree.services import InputError


def one(workspace, query):
    [row] = workspace.sql(query)
    return next(iter(row.values()))


def test_the_views_agree_on_clusters_probabilities_and_values(planned):
    workspace, tree = planned.workspace, planned.answer["versions"]["tree"]
    assert one(workspace, "SELECT count(*) FROM tree_clusters") == 100 * tree["steps"]
    assert (
        one(workspace, "SELECT count(*) FROM tree_clusters WHERE is_representative")
        == tree["nodes"]
    )
    shares = """SELECT max(abs(n.probability - c.members / 100.0)) FROM tree_nodes n
                JOIN (SELECT node, step, count(*) AS members FROM tree_clusters GROUP BY 1,
                    2) c USING (node, step)"""
    assert one(workspace, shares) < 1e-12
    refines = """SELECT count(*) FROM tree_clusters c JOIN tree_nodes n USING (node, step)
                 JOIN tree_clusters earlier ON (earlier.scenario, earlier.step) = (c.scenario,
                     c.step - 1)
                 WHERE c.step % 24 = 0 AND earlier.node <> n.parent"""
    assert one(workspace, refines) == 0
    medoids = """SELECT max(abs(v.value - s.value)) FROM tree_clusters c JOIN tree_values v USING
        (node)
                 JOIN scenario_values s USING (scenario, step, component)
                     WHERE is_representative AND step > 990"""
    assert one(workspace, medoids) == 0
    assert one(workspace, "SELECT sum(error) FROM tree_stages") == pytest.approx(tree["bound"])


@pytest.mark.parametrize("ids", [(70, 9, 8), ("root", "up", "down")])
def test_an_imported_tree_keeps_its_own_node_names(workspace, tmp_path, ids):
    root, up, down = ids
    text = (
        f"node,parent,step,probability,x\n{up},{root},1,0.25,2\n{root},,0,1,1\n"
        f"{down},{root},1,0.75,3\n"
    )
    (tmp_path / "tree.csv").write_text(text)
    stored = workspace.import_tree("t", tmp_path / "tree.csv")
    query = (
        "SELECT coalesce(label, node::text) AS name, value FROM tree_nodes JOIN tree_values USING "
        "(node)"
    )
    assert dict(map(dict.values, workspace.sql(query))) == {str(root): 1, str(up): 2, str(down): 3}
    workspace.export("tree", "t", tmp_path / "again.csv")
    assert workspace.import_tree("u", tmp_path / "again.csv")["digest"] == stored["digest"]
    assert workspace.tree_distance("t", "u")["nested_distance"] == pytest.approx(0, abs=1e-9)
    assert workspace.verify()["ok"]


def test_the_same_build_is_reused_and_too_many_leaves_are_refused(filled):
    assert not filled.workspace.build_tree("small", scenarios="small", leaves=4)["new"]
    with pytest.raises(InputError, match="101"):
        filled.workspace.build_tree("small", scenarios="small", leaves=101)
    assert len(filled.workspace.list_versions("tree")) == 1


def test_a_tree_that_misses_the_price_risk_says_so_and_emphasis_mends_it(workspace, caplog):
    """Two demands move together, so they outweigh the price and take the one branching."""
    price, demand = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, :, None] * np.array([0.0, 1, 1])
    paths = {"spot": 80 + 20 * price, "load": demand, "heat": 3 * demand}
    workspace.import_scenarios("paths", paths)
    options = {"scenarios": "paths", "leaves": 2, "branch_at": [1], "node_values": "mean"}
    workspace.build_tree("tree", **options)
    assert "keeps 0 % of the mean spot price's spread" in caplog.text
    for emphasis in ("spot=5", {"load": 0, "heat": 0}):
        tree = workspace.build_tree("tree", **options, emphasis=emphasis)
        assert sorted(workspace.frame("tree", tree)["spot"][-2:]) == [80, 100]
    assert tree["distance"] == 0
    for emphasis in ("sopt=2", "spot", "spot=-1", "spot=1,spot=2", "spot=0,load=0,heat=0"):
        with pytest.raises(InputError, match="emphasis"):
            workspace.build_tree("tree", **options, emphasis=emphasis)
