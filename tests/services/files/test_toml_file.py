import subprocess
import sys

import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.toml_file import read_toml, read_toml_text
from support.files import write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = write(tmp_path, 'name = "Süd €"\r\n', "a.toml", encoding)
    assert (read_toml(path), read_toml_text(path)) == ({"name": "Süd €"}, 'name = "Süd €"\n')


@pytest.mark.parametrize(
    ("line", "hint"),
    [("b = 1,5", "decimal point"), ("b = “x”", "straight quotes"), ('b = "C:\\data"', "slashes")],
)
def test_a_syntax_error_names_the_line_and_the_remedy(tmp_path, line, hint):
    with pytest.raises(InputError, match=rf"a\.toml, line 2: .*{hint}"):
        read_toml(write(tmp_path, ["a = 1", line], "a.toml"))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_toml(tmp_path / "absent" / "a.toml")


def test_no_table_library_is_loaded():
    code = "import sys, hedgetree.services.files.toml_file; print('polars' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
