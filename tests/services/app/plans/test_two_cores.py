"""A plan gives the same, to the bit, whichever process worked on which paths."""

import re
import shutil

from hedgetree.services import Workspace
from hedgetree.services.app.plans import plan
from hedgetree.services.app.session import Session
from hedgetree.services.domain import second_core
from hedgetree.services.scenarios.sampling import paths
from hedgetree.services.store import samples
from support.cores import two_cores
from support.stores import FLOOR, SMALL_PLAN

STORED = """
SELECT r.action, a.name, a.reals FROM record_array a JOIN record r USING (record_id)
ORDER BY record_id, position"""


def test_stored_results_and_pictures_do_not_depend_on_the_second_process(
    server, planned, tmp_path, monkeypatch
):
    folder = shutil.copytree(planned.folder, tmp_path / "plan")
    text = SMALL_PLAN.replace("count = 100", "count = 300").replace("count = 200", "count = 300")
    (folder / "plan.toml").write_text(f"{text}\n[[runs]]\nrule = true\nmin_cash = {FLOOR}\n")
    monkeypatch.setattr(samples, "MOST_HELD_VALUES", 0)
    monkeypatch.setattr(paths, "MOST_CHUNK_PATHS", 48)
    # The volume hedge that is worked out ahead would be drawn in chunks of the usual size.
    monkeypatch.setattr(second_core.SecondCore, "foresee", lambda core, call: None)

    def outcome():
        with server.database() as url, Workspace(url) as workspace:
            session = Session(url, None)
            runs = plan.plan(session, folder / "plan.toml")["runs"]
            session.database.close()
            figures = [(run["objective"], run["evaluation"]["strategies"]) for run in runs]
            charts = re.findall(r'application/json">(.*?)</', (folder / "plan.html").read_text())
            return figures, workspace.sql(STORED), charts

    alone = outcome()
    with two_cores() as core:
        assert outcome() == alone
    # Two fits, the volume hedge, the evaluation, the fan and two courses.
    assert core.first_results == [True] * 7
    assert all(alone)
