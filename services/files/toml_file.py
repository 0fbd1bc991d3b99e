"""TOML files as editors save them. Importing this module loads no table library."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import open_text

_HINTS = (
    ("^```", "remove the code fence"),
    ("[“”„‘’]", 'write straight quotes (") instead of typographic ones'),
    ("[\u00a0\u202f\u200b]", "replace the non-breaking or invisible space with a plain one"),
    ("[−–]", "write a plain minus sign (-)"),
    (r"=\s*-?[\d.]+,\d", "write numbers with a decimal point and no thousands marks"),
    (r'"[^"]*\\', "write a path with forward slashes, or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d{1,2}[./]\d{1,2}[./]\d", "write a date as 2024-12-31"),
    (r"=\s*[^\W\d]", "put text in quotes"),
)


def read_toml_text(path: Path) -> str:
    """The file's text, without a byte-order mark and with plain line ends."""
    with open_text(path) as source:
        limits.enforce(path, path.stat().st_size, limits.TOML_BYTES, "bytes")
        text = source.read()
    if source.encoding == "Windows-1252":
        progress.notice(f"{path} is not UTF-8, and was read as Windows-1252")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_toml_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not valid TOML: a value is too long or too deep") from None


def _explain(path: Path, text: str, problem: str) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", problem)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    hint = next((hint for sign, hint in _HINTS if re.search(sign, line)), "correct that line")
    cause = problem.rpartition(" (at ")[0] or problem
    return f"{path}, line {number}: {line.strip()[:80]!r} is not valid TOML ({cause}): {hint}"
