import functools
import gc
import os

# Before NumPy loads. Test processes share the cores, and a library's waiting thread keeps one busy.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")

import pytest
import typer.testing
from hypothesis import settings

from hedgetree.services import Workspace
from support.report_cases import add_every_kind
from support.sites import Site
from support.stores import Planned, Server, write_small_plan

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# As in the command. The libraries are many objects and no garbage.
gc.set_threshold(200_000)
# Typer's runner would build every command anew for each call.
typer.testing._get_command = functools.cache(typer.testing._get_command)


def pytest_collection_modifyitems(items):
    """Long files go first and short ones last, so that no process is left alone at the end."""
    items.sort(key=lambda item: (item.path.parent.name != "tests", "/files/" in item.nodeid))
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _no_store_of_the_user(tmp_path_factory):
    """No test may reach the store that this machine's user really works with."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("HEDGETREE_", "PG")):
                patch.delenv(name)
        patch.setenv("HEDGETREE_HOME", str(tmp_path_factory.mktemp("unused") / "home"))
        patch.setenv("HEDGETREE_STATE", str(tmp_path_factory.mktemp("client")))
        patch.setenv("COLUMNS", "80")
        if not os.environ.get("MANUAL_IN_FULL"):
            patch.setenv("HEDGETREE_ONE_CORE", "1")  # The other one has tests of its own.
        # As for the shared server. No test cuts the power, and every write notes the log's head.
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One real PostgreSQL for all tests that need no server of their own."""
    started = Server(tmp_path_factory.mktemp("server") / "home")
    yield started
    started.stop()


@pytest.fixture
def url(server):
    """An empty store."""
    with server.database() as made:
        yield made


@pytest.fixture
def workspace(url):
    with Workspace(url) as opened:
        yield opened


@pytest.fixture(scope="session")
def planned(server, tmp_path_factory):
    """A store with the small plan: runs 1 (neutral), 2 (avar) and 3 (a rule). Only read it."""
    folder = tmp_path_factory.mktemp("plan")
    with server.database() as made, Workspace(made) as opened:
        yield Planned(opened, made, folder, opened.plan(write_small_plan(folder)))


@pytest.fixture
def filled(server, planned):
    """A copy of `planned` to change."""
    planned.workspace.close()
    with server.database(like=planned.url) as made, Workspace(made) as opened:
        yield Planned(opened, made, planned.folder, planned.answer)


@pytest.fixture(scope="session")
def varied(server, planned, tmp_path_factory):
    """`planned` with every kind of run, and hostile names. `answer` is the runs. Only read it."""
    folder = tmp_path_factory.mktemp("varied")
    planned.workspace.close()
    with server.database(like=planned.url) as made, Workspace(made) as opened:
        yield Planned(opened, made, folder, add_every_kind(opened, folder))


@pytest.fixture(scope="session")
def site(varied):
    with Workspace(varied.url) as serving:
        yield Site(**serving.serve(port=0))


@pytest.fixture
def home(tmp_path):
    """A folder for an embedded server of the test's own, which is stopped afterwards."""
    folder = tmp_path / "my home"
    yield folder
    Workspace(home=folder).stop()
