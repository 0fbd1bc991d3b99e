"""A real bash, in which `hedgetree` runs in this process and so loads its libraries only once."""

import os
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

from typer.testing import CliRunner

from hedgetree.cli.main import app

# One line says that a command waits, and one line answers with its exit code.
_STAND_IN = """
hedgetree() {{
    printf '%s\\0' "$PWD" "$@" > {0}/arguments; echo >&{1}; read -r code <&{2}
    cat {0}/stdout; cat {0}/stderr >&2; return "$code"
}}
"""


def shell(script, folder, url):
    """The output of a script that must not fail."""
    (asked, ask), (hear, tell) = os.pipe(), os.pipe()
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as output:
        bash = subprocess.Popen(
            ["bash", "-euc", _STAND_IN.format(name, ask, hear) + script],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            pass_fds=(ask, hear),
        )
        os.close(ask)
        os.close(hear)
        with bash, os.fdopen(asked) as requests, os.fdopen(tell, "w", buffering=1) as replies:
            for _ in requests:
                print(_run(Path(name), url), file=replies)
        output.seek(0)
        printed = output.read()
    assert bash.returncode == 0, printed
    return printed


def _run(exchange, url):
    folder, *arguments = (exchange / "arguments").read_text().split("\0")[:-1]
    with chdir(folder):
        result = CliRunner().invoke(
            app, arguments, env={"HEDGETREE_DB": url}, prog_name="hedgetree"
        )
    (exchange / "stdout").write_bytes(result.stdout_bytes)
    (exchange / "stderr").write_bytes(result.stderr_bytes)
    return result.exit_code
