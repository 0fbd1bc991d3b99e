"""The example that `hedgetree demo` writes: a synthetic history, a portfolio and a plan."""

from datetime import date
from pathlib import Path

import polars as pl

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing
from hedgetree.services.files.export import series_frame, write_table
from hedgetree.services.scenarios.sampling import synthetic_history

HISTORY = "synthetic-history.csv"
SEED = 7


def write_example(folder: Path) -> Path:
    """Write the files that are not there yet, so that edits survive, and return the plan's path."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for template in Path(__file__).parent.glob("*.toml"):
        if (folder / template.name).exists():
            progress.notice(f"using the {template.name} that is already in {folder}")
        else:
            with replacing(folder / template.name) as partial:
                partial.write_bytes(template.read_bytes())
    if not (folder / HISTORY).exists():
        _write_history(folder / HISTORY)
    return folder / "plan.toml"


def _write_history(path: Path) -> None:

    history = synthetic_history(date(2022, 1, 1), date(2025, 1, 1), SEED)
    columns = {"spot": history.spot, "load": history.load, "heat": history.heat}
    values = [pl.Series(f"{name} [{s.unit}]", s.values.round(2)) for name, s in columns.items()]
    write_table(series_frame(history.spot).select("time").with_columns(values), path)
