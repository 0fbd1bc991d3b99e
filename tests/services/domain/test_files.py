import subprocess
import sys

import pytest

from hedgetree.services.domain.files import replacing

KILLED = """
import os, pathlib, sys
from hedgetree.services.domain.files import replacing
with replacing(pathlib.Path(sys.argv[1]), unnamed=sys.argv[2] == "True") as partial:
    partial.write_text("half")
    os._exit(9)
"""


@pytest.mark.parametrize("unnamed", [False, True])
def test_a_killed_writer_leaves_the_old_file_and_no_lasting_litter(tmp_path, unnamed):
    (file := tmp_path / "store.backup").write_text("old")
    assert subprocess.run([sys.executable, "-c", KILLED, file, str(unnamed)]).returncode == 9
    assert file.read_text() == "old"
    assert len(list(tmp_path.iterdir())) == (1 if unnamed and sys.platform == "linux" else 2)
    with replacing(file) as living, replacing(file, private=True, unnamed=unnamed) as other:
        other.write_text("other")
        assert living.exists()
        living.write_text("new")
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(file, "new")]
