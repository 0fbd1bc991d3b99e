"""Real databases for tests, and a small plan to fill them with."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from hedgetree.services import Workspace
from hedgetree.services.app.plans.demo import write_history
from hedgetree.services.policies import volume
from hedgetree.services.scenarios.sampling import synthetic_history
from support.commands import wait_for

SMALL_PLAN = """
name = "small"

[history]
spot = { file = "synthetic-history.csv", column = "spot" }
load = { file = "synthetic-history.csv", column = "load" }
heat = { file = "synthetic-history.csv", column = "heat" }

[scenarios]
start = 2024-02-19
end = 2024-04-01
count = 100
seed = 3

[tree]
leaves = 4

[portfolios]
town = "portfolio.toml"

[[runs]]
risk = ["neutral", "avar"]

[[runs]]
rule = true

[evaluation]
count = 200
"""

FIXED_FUEL = """
initial_cash = 8_000_000

[sales]
power_price = 82
heat_price = 30

[chp]
power_min = 8
power_max = 50
heat_max = 75
backpressure = 0.35
power_loss = 0.15
ramp = 10
power_cost = 80
heat_cost = 12

[boiler]
heat_max = 100
cost = 48

[futures]
fee = 0.02
initial_margin = 3
limit_mw = 120
trading_hour = 12
"""

FLOOR = 7_500_000
"""On the small plan it binds, and both a rule and a tree on its members reach it."""

CONTRACT = """
[[contracts]]
name = "flexible"
profile = "peak"
price = 90
max_mw = 10
flexibility = 0.2
"""


def write_small_plan(folder):
    folder.mkdir(parents=True, exist_ok=True)
    write_history(folder, synthetic_history(date(2022, 1, 1), date(2025, 1, 1), 7))
    (folder / "portfolio.toml").write_text(FIXED_FUEL + CONTRACT)
    (folder / "plan.toml").write_text(SMALL_PLAN)
    return folder / "plan.toml"


@contextmanager
def few_paths():
    """A rough volume hedge, where no figure is checked. Its paths are most of a small job."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(volume, "MODEL_PATHS", 30)
        yield


@dataclass
class Planned:
    workspace: Workspace
    url: str
    folder: Path
    answer: dict


class Server:
    """An embedded server that hands out databases. Its own is the template of an empty store."""

    def __init__(self, home):
        self.home = home
        with Workspace(home=home) as workspace:
            self.url = workspace.url()["url"]
        self._admin = psycopg.connect(self.url, dbname="postgres", autocommit=True)
        self._admin.execute("ALTER SYSTEM SET fsync = off")
        self._admin.execute("SELECT pg_reload_conf()")
        self._numbers = itertools.count()
        # A drop mostly sleeps, until the test's connections have gone, so no test waits for it.
        self._dropper = psycopg.connect(self.url, dbname="postgres", autocommit=True)
        self._drops = ThreadPoolExecutor(1)

    @contextmanager
    def database(self, like=None, bare=False):
        name = f"test_{next(self._numbers)}"
        template = "template0" if bare else conninfo_to_dict(like or self.url)["dbname"]
        self._admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        yield self.url.replace("/hedgetree?", f"/{name}?")
        self._drops.submit(self._dropper.execute, f"DROP DATABASE {name} WITH (FORCE)")

    def stop(self):
        self._drops.shutdown(cancel_futures=True)
        self._dropper.close()
        self._admin.close()
        Workspace(home=self.home).stop()
        shutil.rmtree(self.home)


@contextmanager
def superuser(url, triggers=True):
    with psycopg.connect(url, autocommit=True) as connection:
        if not triggers:
            connection.execute("SET session_replication_role = replica")
        yield connection


@contextmanager
def log_held(url):
    """Hold the log's lock. The function waits until a writer, its rows sent, wants it."""

    def wait_for_a_writer(let_one_pass=False):
        waiting = """SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                     WHERE locktype = 'advisory' AND NOT granted AND datname = current_database()"""
        wait_for(lambda: connection.execute(waiting).fetchone()[0])
        if let_one_pass:
            connection.execute(f"SELECT pg_advisory_unlock({key}), pg_advisory_lock({key})")

    key = "1751409765, 0"
    with superuser(url) as connection:
        connection.execute(f"SELECT pg_advisory_lock({key})")
        yield wait_for_a_writer


def write_series(path, values, start="2024-01-01T00", unit="MW"):
    """A clean hourly file; a value of None leaves its hour out."""
    times = np.datetime64(start, "h") + np.arange(len(values))
    lines = (f"{t}:00:00Z,{v}" for t, v in zip(times, values, strict=True) if v is not None)
    path.write_text("\n".join([f"time,value [{unit}]", *lines]) + "\n")
    return path
