"""The example that `hedgetree demo` writes: synthetic market data, a portfolio and a plan."""

from datetime import date
from pathlib import Path

import polars as pl

from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing
from hedgetree.services.files.export import series_frame, write_table
from hedgetree.services.scenarios.sampling import History, synthetic_history

HISTORY = "synthetic-history.csv"
FUELS = "synthetic-fuels.csv"
TODAY = date(2024, 11, 16)
SEED = 7
_TEMPLATES = ("plan.toml", "portfolio.toml", "synthetic-quotes.csv")


def demo(session: Session, folder: File = "hedgetree-demo") -> Answer:
    """Write an editable example with a synthetic history, and run its plan."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    with session.database.setting_up():
        # Nearly all the libraries load here, which takes about as long.
        from hedgetree.services.app.plans.plan import plan

        return plan(session, write_example(folder))


def write_example(folder: Path) -> Path:
    """Write the files that are not there yet, so that edits survive, and return the plan's path."""
    for template in (Path(__file__).with_name(name) for name in _TEMPLATES):
        if (folder / template.name).exists():
            progress.notice(f"using the {template.name} that is already in {folder}")
        else:
            with replacing(folder / template.name) as partial:
                partial.write_bytes(template.read_bytes())
    write_history(folder, synthetic_history(date(2021, 11, 1), TODAY, SEED, fuels=True))
    return folder / "plan.toml"


def write_history(folder: Path, history: History) -> None:
    """The hourly series in one file, and the daily fuel prices in another."""
    named = history.series
    for file, is_daily in {HISTORY: False, FUELS: True}.items():
        some = {name: series for name, series in named.items() if series.is_daily == is_daily}
        if some and not (folder / file).exists():
            values = [
                pl.Series(f"{name} [{s.unit}]", s.values.round(2)) for name, s in some.items()
            ]
            times = series_frame(next(iter(some.values())))[:, :1]
            write_table(times.with_columns(values), folder / file)
