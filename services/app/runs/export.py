"""A run as a workbook, a table of nodes, or the problem itself as MPS or SMPS."""

from pathlib import Path

import polars as pl
from sqlalchemy import Connection

from hedgetree.services.app.runs.execution import load_problem
from hedgetree.services.app.runs.problems import PROBLEMS
from hedgetree.services.app.runs.sheets import sheet
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files import export
from hedgetree.services.store import runs, summaries
from hedgetree.services.store.runs import StoredRun

_SUFFIXES = {"xlsx", "csv", "tsv", "parquet", "mps", "smps"}


def export_run(session: Session, run: int, file: File) -> Answer:
    """Write the format that the suffix names: xlsx, csv, tsv, parquet, mps or smps."""
    path, stored = Path(file), session.read(runs.find, run)
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _SUFFIXES:
        raise InputError(
            f"cannot tell which format {path} should have: end its name in .xlsx (a workbook), "
            ".csv or .parquet (every node), .mps or .smps (the problem)"
        )
    written = [path]
    if suffix in ("mps", "smps"):
        written = session.read(session.read(load_problem, stored.inputs, {}).export, stored, path)
    elif suffix == "xlsx":
        export.write_workbook(session.read(_sheets, stored), path)
    else:
        export.write_table(session.read(PROBLEMS[stored.inputs.approach].table, stored), path)
    return {"id": run, "run": run, "files": list(map(str, written))}


_ORDERS = """
SELECT product, profile, trade, unit, price AS "price [EUR/MWh or EUR/t]", price_source,
       before, after, first, last
FROM run_orders WHERE run = :run ORDER BY profile, first, last DESC"""
_ASSETS = """
SELECT kind, asset, power AS "power [MWh]", heat AS "heat [MWh]", gas AS "gas [MWh]"
FROM evaluation_assets JOIN run_evaluations USING (run, evaluation) WHERE run = :run"""
_TRADES = """
SELECT month, profile, trade AS "trade [MW]", position AS "position [MW]",
       price AS "price [EUR/MWh]", contract, tonnes
FROM run_trades WHERE run = :run ORDER BY month, profile"""
_EVALUATION = """
SELECT strategy, expected_wealth AS "expected wealth [EUR]", shortfall AS "shortfall [EUR]",
       shortfall_low AS "shortfall, low [EUR]", shortfall_high AS "shortfall, high [EUR]",
       lowest_cash AS "lowest cash [EUR]", largest_margin_call AS "largest margin call [EUR]",
       scenario_count AS scenarios, fresh, scope
FROM evaluations WHERE evaluation = (SELECT evaluation FROM run_evaluations WHERE run = :run)
ORDER BY strategy"""


def _sheets(connection: Connection, run: StoredRun) -> dict[str, pl.DataFrame]:
    run.solved("exported")
    shown = summaries.run_summary(connection, run.number)
    about = {
        "run": run.number,
        "status": ": ".join(filter(None, [run.status, run.message])),
        **{role: f"{v} ({v.digest})" for role, v in run.inputs.versions.items()},
        "risk functional": f"{shown.risk_measure}: {shown.risk_in_words}",
        "weight": shown.weight,
        "note": shown.note,
        "created by": shown.created_by,
        "created at": shown.created_at,
        "caution": (
            "Figures on the run's own scenarios understate the risk: see the evaluation sheet."
        ),
    }
    figures = {"objective": shown.objective, "expected wealth": shown.expected_wealth}
    figures |= {"risk": shown.risk, "shortfall": shown.shortfall}
    own: Answer = {"figure": [f"{name} [EUR]" for name in figures]}
    own |= {"on the run's own scenarios": list(figures.values())}
    later = PROBLEMS[run.inputs.approach].sheets(connection, run)
    sheets = {
        "trades": sheet(connection, _TRADES, run),
        **later,
        "wealth": later.get("wealth", pl.DataFrame(own)),
        "evaluation": sheet(connection, _EVALUATION, run),
        "decisions today": pl.DataFrame(
            list(shown.decisions.items()),
            {"decision": pl.String, "value": pl.Float64},
            orient="row",
        ),
        "run": pl.DataFrame(
            {"item": list(about), "value": [None if v is None else str(v) for v in about.values()]}
        ),
    }
    if run.inputs.model:  # its money has the model's own unit
        sheets["wealth"] = sheets["wealth"].rename(lambda name: name.removesuffix(" [EUR]"))
    else:
        sheets["orders"] = sheet(connection, _ORDERS, run)
        sheets["assets"] = sheet(connection, _ASSETS, run)
    return sheets
