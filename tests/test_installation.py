"""The package as users install it, run far from the checkout on this Python's libraries."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support.shared_data import ROOT
from support.stores import SMALL_PLAN

SOURCES = ("cli", "migrations", "models", "services")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(*arguments):
    return run(
        sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-build-isolation", "--no-index"
    )


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_package(way, home, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in (*SOURCES, "tests"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, source)
    if way == "wheel":
        pip("wheel", source, "--wheel-dir", tmp_path)
        [package] = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *step)
        package = f"git+{source.as_uri()}"
        # The demo keeps a plan that is already there; one run at full size is enough.
        (tmp_path / "hedgetree-demo").mkdir()
        (tmp_path / "hedgetree-demo/plan.toml").write_text(f'note = "SYNTHETIC"\n{SMALL_PLAN}')
    pip("install", package, "--target", site)
    shutil.rmtree(source)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "hedgetree"}
    assert {path.name for path in (site / "hedgetree").iterdir()} == set(SOURCES)

    # -S keeps the checkout's editable install out of reach.
    paths = os.pathsep.join([str(site), *filter(None, sys.path)])
    environment = os.environ | {"PYTHONPATH": paths, "HEDGETREE_HOME": str(home)}
    answer = json.loads(
        run(
            sys.executable,
            "-S",
            site / "bin/hedgetree",
            "demo",
            "--json",
            cwd=tmp_path,
            env=environment,
        )
    )
    assert {each["status"] for each in answer["runs"]} == {"optimal"}
    assert "SYNTHETIC" in (tmp_path / answer["report"]).read_text()
