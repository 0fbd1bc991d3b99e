"""The largest input that is read. Anything larger is refused before the work starts."""

from pathlib import Path

from hedgetree.services.domain.errors import InputError

TOML_BYTES = 10_000_000
TABLE_BYTES = 1_000_000_000
"""Of a series, tree or quote file, and of any workbook or archive once it is unpacked."""
ARCHIVE_FILES = 10_000
JSON_BYTES = 100_000_000
JSON_NESTS = 1_000_000
"""Lists and records. JSON is parsed whole, and takes many times its size in memory."""
LINE_CHARACTERS = 10_000_000
TABLE_ROWS = 6_000_000
TABLE_COLUMNS = 5_000
SCENARIO_COLUMNS = 100_000
EMPTY_CELLS = 2_000_000
"""Beyond 20 for each filled one. A file need not spell them out, but they take memory."""
SCENARIO_VALUES = 300_000_000
"""Scenarios × steps × components."""


def enforce(path: Path | str, amount: float, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"{path} is too large: it holds about {amount:,.0f} {what}, and the limit is "
            f"{limit:,}. Split it, or leave out what you do not need"
        )


def enforce_shape(path: Path | str, rows: int, columns: int, filled: int, widest: int) -> None:
    enforce(path, columns, widest, "columns")
    enforce(path, rows * columns - filled, EMPTY_CELLS + 20 * filled, "empty cells")
