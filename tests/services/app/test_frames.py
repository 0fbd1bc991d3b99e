from datetime import UTC, datetime

import pytest


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_a_frame_imports_again_with_the_same_digest(planned, workspace, library):
    for kind, name in (("series", "small-heat"), ("scenarios", "small"), ("tree", "small")):
        frame = planned.workspace.frame(kind, name, library=library)
        assert type(frame).__module__.startswith(library)
        stored = getattr(workspace, f"import_{kind}")("again", frame)
        assert stored["digest"] == planned.workspace.show(kind, name)["digest"]


def test_decisions_and_queries_keep_their_types(planned):
    workspace = planned.workspace
    query = "SELECT node, time, wealth FROM run_nodes WHERE run = 2 ORDER BY node"
    assert (
        workspace.decisions(2).select("node", "time", "wealth").equals(workspace.sql_frame(query))
    )
    query = """SELECT 1.5 AS x, timestamptz '2027-01-01 01:00+01' AS x, '{"a": 1}'::json AS j
               UNION ALL SELECT 2, NULL, NULL"""
    assert workspace.sql_frame(query).to_dict(as_series=False) == {
        "x": [1.5, 2],
        "x_2": [datetime(2027, 1, 1, tzinfo=UTC), None],
        "j": ['{"a": 1}', None],
    }
    assert workspace.sql_frame("SELECT 1 AS x WHERE false", library="pandas").shape == (0, 1)


def test_a_chart_is_a_figure_in_local_time(planned):
    figure = planned.workspace.chart(series="small-spot", scenarios="small", tree="small", run=3)
    titles = " ".join(note.text for note in figure.layout.annotations)
    assert all(words in titles for words in ("small-spot@1", "Heat demand", "4 leaves", "Run 3"))
    assert figure.data[-1].x[0] == "2024-02-19T00:00"
