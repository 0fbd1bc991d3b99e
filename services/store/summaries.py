"""What `run show` and the report say of runs and their evaluations, read without the bulk rows."""

from typing import Any, Literal

from sqlalchemy import Connection, text

from hedgetree.models.evaluations import FIGURES
from hedgetree.services.domain.deals import DEFAULT_BOOK, amount, net_positions
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.solution import volumes_in
from hedgetree.services.policies.advice import warnings
from hedgetree.services.store import book, lineage, runs
from hedgetree.services.store.rows import fetch


def run_summary(connection: Connection, number: int) -> dict[str, Any]:
    run = runs.find(connection, number)
    [row] = fetch(connection, "SELECT * FROM runs WHERE run = :run", run=number)
    summary = {"id": number, **row, "risk_options": run.options["risk"]}
    summary |= {"book": run.inputs.book_name, "book_entry": None, "book_value": None}
    horizon = run.inputs.process.facts
    summary |= {"start": horizon["first"], "timezone": horizon["timezone"]}
    for event in fetch(
        connection,
        "SELECT facts FROM run_event JOIN record USING (record_id) WHERE run = :run",
        run=number,
    ):
        summary |= event["facts"]
    origin = lineage.provenance(connection, run.record)
    summary |= {key: origin[key] for key in ("inputs", "software", "audit_seq")}
    summary["held"] = [p.row() | {"position": mw} for p, mw in run.inputs.held.items()]
    summary |= {"delivery": run.inputs.delivery and list(run.inputs.delivery)}
    summary.setdefault("cautions", [])
    summary |= {"orders": [], "trades": [], "decisions": {}, "seconds": None, "method": None}
    if run.result is not None:
        summary |= _result(connection, number, run.result)
    summary["volumes"] = volumes_in(summary["decisions"]) if run.inputs.portfolio else {}
    hedges = fetch(connection, "SELECT hedge FROM hedge WHERE run = :run ORDER BY 1", run=number)
    evaluated = latest_evaluation(connection, number)
    evaluation = None if evaluated is None else evaluation_summary(connection, evaluated)
    return summary | {
        "hedges": [each["hedge"] for each in hedges],
        "evaluation": evaluation,
        "warnings": warnings(number, summary.get("shortfall"), evaluation) if evaluation else [],
        "book_warning": book_warning(connection, run, run.inputs.book_name or DEFAULT_BOOK),
    }


def book_warning(connection: Connection, run: runs.StoredRun, name: str) -> str | None:
    """Say so if other hedges now hold something else than the run started from."""
    others = [h for h in book.standing(book.hedges(connection, name)) if h.run != run.number]
    now, started = net_positions(book.summed(connection, others)), run.inputs.held
    option = "--from-book" if name == DEFAULT_BOOK else f"--book {name}"
    query = "SELECT month, profile FROM run_trades WHERE run = :run ORDER BY 1, 2"
    for product in (Product.monthly(**row) for row in fetch(connection, query, run=run.number)):
        held, assumed = now.get(product, 0.0), started.get(product, 0.0)
        if abs(held - assumed) > 1e-6:
            return (
                f"the book holds {amount(product, held)} of {product}, but run {run.number} "
                f"started from {amount(product, assumed)}, so its trades come on top. To trade "
                f"only the difference, solve again with {option}"
            )
    return None


def _result(connection: Connection, number: int, result: int) -> dict[str, Any]:
    [head] = fetch(connection, "SELECT * FROM run_result WHERE record_id = :id", id=result)
    trades = fetch(
        connection,
        """SELECT month, profile, trade, position, price FROM run_trades
           WHERE run = :run AND (trade <> 0 OR position <> 0) ORDER BY month, profile""",
        run=number,
    )
    variables = fetch(
        connection,
        """SELECT name, at_root FROM run_variable
           WHERE record_id = :id AND at_root IS NOT NULL ORDER BY variable""",
        id=result,
    )
    orders = fetch(
        connection,
        """SELECT product, first, last, profile, trade, price, unit, before, after, price_source
           FROM run_orders WHERE run = :run
           ORDER BY array_position('{base,peak,gas,co2}', profile), first, last DESC""",
        run=number,
    )
    return {
        "orders": orders,
        "trades": trades,
        "decisions": {each["name"]: each["at_root"] for each in variables},
        "method": head["method"],
        "seconds": {phase: head[f"{phase}_seconds"] for phase in ("build", "solve", "store")},
    }


def latest_evaluation(connection: Connection, run: int) -> int | None:
    """The record of the evaluation that speaks for a run: the latest of the most telling kind."""
    query = text("""SELECT record_id FROM evaluation JOIN run_evaluations USING (run, evaluation)
                    WHERE run = :run""")
    found: int | None = connection.scalar(query, {"run": run})
    return found


def evaluation_summary(
    connection: Connection, record_id: int, table: Literal["evaluation", "stress"] = "evaluation"
) -> dict[str, Any]:
    rows = fetch(
        connection,
        f"""SELECT e.{table} AS number, e.run, e.scope, e.scenario_count, e.seed, r.facts, o.*
           FROM {table} e JOIN record r USING (record_id)
           JOIN evaluation_outcome o USING (record_id)
           WHERE record_id = :id ORDER BY o.position""",
        id=record_id,
    )
    strategies = {}
    for row in rows:
        intervals = {figure: [row[f"{figure}_low"], row[f"{figure}_high"]] for figure in FIGURES}
        figures = {figure: row[figure] for figure in (*FIGURES, "objective")}
        strategies[row["strategy"]] = figures | {
            "interval": intervals["shortfall"],
            "intervals": intervals,
        }
    head = rows[0]
    return {
        "id": head["number"],
        "run": head["run"],
        "scope": head["scope"],
        "count": head["scenario_count"],
        "seed": head["seed"],
        **head["facts"],
        "strategies": strategies,
    }
