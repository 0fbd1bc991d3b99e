"""A run as a workbook, a table of nodes, or the problem itself as MPS or SMPS."""

from pathlib import Path

import numpy as np
import polars as pl
from sqlalchemy import Connection, text

from hedgetree.services.app.runs.execution import load_job
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files import export
from hedgetree.services.files.export import tree_frame
from hedgetree.services.optimization.exchange.export import write_mps, write_smps
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.store import runs, summaries
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.solutions import load_solution, load_trades
from hedgetree.services.store.trees import load_tree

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
        written = _export_problem(session, stored, path)
    else:
        if suffix == "xlsx":
            export.write_workbook(session.read(_sheets, stored), path)
        else:
            export.write_table(session.read(decision_table, stored), path)
    return {"id": run, "run": run, "files": list(map(str, written))}


def _export_problem(session: Session, run: StoredRun, path: Path) -> list[Path]:
    if run.inputs.tree is None:
        raise InputError(f"run {run.number} is a hedging rule: only a tree's run is one program")
    problem, risk = load_job(session, run.inputs).problem(), RiskSpec.checked(run.options["risk"])
    if isinstance(problem, PortfolioProblem) and problem.has_lots:
        problem.fix_today(session.read(load_trades, run.solved("exported")))
    if path.suffix.lower() == ".smps":
        return write_smps(problem, risk, path.with_suffix(""))
    write_mps(problem.program(risk), path)
    return [path]


def _frame(connection: Connection, query: str, run: StoredRun) -> pl.DataFrame:
    result = connection.execute(text(query), {"run": run.number})
    rows = [tuple(row) for row in result]
    frame = pl.DataFrame(rows, list(result.keys()), orient="row", infer_schema_length=None)
    if "month" in frame.columns and "co2" in frame["profile"].to_list():
        return frame.rename(_with_tonnes)
    return frame


def _with_tonnes(heading: str) -> str:
    heading = heading.replace("[MW", "[MW (co2: t/h)")
    return heading.replace("price [EUR/MWh]", "price [EUR/MWh (co2: EUR/t)]")


def decision_table(connection: Connection, run: StoredRun) -> pl.DataFrame:
    """A row per node with every decision; for a hedging rule, its coefficients."""

    result = run.solved("exported")
    if run.inputs.tree is None:
        return _rule(connection, run)
    tree = load_tree(connection, run.inputs.tree.record_id)
    solution, frame = load_solution(connection, result, tree), tree_frame(tree)
    columns = {}
    for name, (nodes, values) in solution.decisions.items():
        columns[name] = np.full(tree.size, np.nan)
        columns[name][nodes] = values
    if solution.heat_marginal_cost is not None:
        columns["heat_marginal_cost"] = solution.heat_marginal_cost
    for name, values in [*columns.items(), ("cash", solution.cash), ("wealth", solution.wealth)]:
        while name in frame.columns:
            name += "_"
        frame = frame.with_columns(pl.Series(name, values, nan_to_null=True))
    return frame


def _rule(connection: Connection, run: StoredRun) -> pl.DataFrame:
    """A rule that follows a spread names the fuel in it, and its reference price is the spread."""
    frame = _frame(connection, _RULE, run)
    if any(frame[:, -2]):
        return frame.rename(lambda h: "reference spread [EUR/MWh]" if "reference" in h else h)
    return frame[:, :-2]


_ORDERS = """
SELECT product, profile, trade, unit, price AS "price [EUR/MWh or EUR/t]", price_source,
       before, after, first, last
FROM run_orders WHERE run = :run ORDER BY profile, first, last DESC"""
_ASSETS = """
SELECT kind, asset, power AS "power [MWh]", heat AS "heat [MWh]", gas AS "gas [MWh]"
FROM evaluation_assets JOIN run_evaluations USING (run, evaluation) WHERE run = :run"""
_RULE = """
SELECT month, profile, reset_at, intercept AS "intercept [MW]", slope AS "slope [MW per EUR/MWh]",
       reference_price AS "reference price [EUR/MWh]",
       lowest AS "lowest [MW]", highest AS "highest [MW]",
       gas_weight AS "gas in the spread [MWh/MWh]", co2_weight AS "co2 in the spread [t/MWh]"
FROM run_rules WHERE run = :run ORDER BY month, profile, reset_at"""
_TRADES = """
SELECT month, profile, trade AS "trade [MW]", position AS "position [MW]",
       price AS "price [EUR/MWh]"
FROM run_trades WHERE run = :run ORDER BY month, profile"""
_POSITIONS = """
SELECT month, profile, time, sum(probability * position) AS "expected position [MW]",
       min(position) AS "lowest [MW]", max(position) AS "highest [MW]",
       sum(probability * price) AS "expected price [EUR/MWh]"
FROM run_futures WHERE run = :run GROUP BY month, profile, time ORDER BY month, profile, time"""
_WEALTH = """
SELECT step, time, sum(probability * wealth) AS "expected wealth [EUR]",
       min(wealth) AS "lowest [EUR]", max(wealth) AS "highest [EUR]"
FROM run_nodes WHERE run = :run GROUP BY step, time ORDER BY step"""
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
        "risk functional": f"{shown['risk_measure']}: {shown['risk_in_words']}",
        **{
            key.replace("_", " "): shown[key]
            for key in ("weight", "note", "created_by", "created_at")
        },
        "caution": (
            "Figures on the run's own scenarios understate the risk: see the evaluation sheet."
        ),
    }
    figures = {
        f"{key.replace('_', ' ')} [EUR]": shown[key]
        for key in ("objective", "expected_wealth", "risk", "shortfall")
    }
    own = pl.DataFrame(
        {"figure": list(figures), "on the run's own scenarios": list(figures.values())}
    )
    is_rule = run.inputs.tree is None
    sheets = {
        "trades": _frame(connection, _TRADES, run),
        "positions": _rule(connection, run) if is_rule else _frame(connection, _POSITIONS, run),
        "wealth": own if is_rule else _frame(connection, _WEALTH, run),
        "evaluation": _frame(connection, _EVALUATION, run),
        "decisions today": pl.DataFrame(
            list(shown["decisions"].items()),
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
        sheets["orders"] = _frame(connection, _ORDERS, run)
        sheets["assets"] = _frame(connection, _ASSETS, run)
    return sheets
