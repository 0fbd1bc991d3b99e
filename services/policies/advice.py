"""What to tell a user who must choose between runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from hedgetree.services.domain.products import PROFILES

TOO_KIND = 1.5
"""How many times its own shortfall a run must show on fresh scenarios to earn a warning."""


def kindness_warning(run: int, own: float | None, evaluation: Mapping[str, Any]) -> str | None:
    """Say so if even the low end of the evaluated shortfall is far above the run's own figure."""
    plan = evaluation["strategies"]["plan"]
    if own is None or plan["interval"][0] <= TOO_KIND * max(own, 0) + 1:
        return None
    return (
        f"run {run}'s own figure is far too kind: its shortfall is {max(own, 0):,.0f} EUR where it "
        f"was optimised, but {plan['shortfall']:,.0f} EUR on the evaluation's scenarios"
    )


def warnings(run: int, own: float | None, evaluation: Mapping[str, Any]) -> list[str]:
    if measures_risk(evaluation):
        return list(filter(None, [kindness_warning(run, own, evaluation)]))
    return [
        "the evaluation's worst tail holds less than one scenario, so it measures no risk. To "
        f"judge the run on what really happened, see 'hedgetree run review {run}'"
    ]


def measures_risk(evaluation: Mapping[str, Any]) -> bool:
    """Whether its worst tail holds a whole scenario. One real path, say, has no tail."""
    return bool(evaluation["count"] * evaluation["tail"] >= 1 - 1e-9)


def worst_tail(outcome: Mapping[str, Any]) -> float:
    """The mean of the worst tail of final wealth: the one yardstick for runs of all functionals."""
    return float(outcome["expected_wealth"] - outcome["shortfall"])


def volume_is_better(evaluation: Mapping[str, Any]) -> bool:
    """Whether the volume hedge keeps at least a euro more than the plan in the worst tail."""
    plan, volume = (worst_tail(evaluation["strategies"][name]) for name in ("plan", "volume"))
    return bool(evaluation["volume_hedge"]) and volume > plan + 1


def recommend(runs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """An evaluation on too few scenarios recommends nothing."""
    return leaders([run for run in runs if run["evaluation"] and measures_risk(run["evaluation"])])


def leaders(runs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The best of each group of runs that can be compared, given as `run show` gives them.

    Runs compare where their evaluations have the same `basis`: the same assets, holdings, tail and
    scenarios. The volume hedge is named where it beats the best run.
    """
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for run in runs:
        if run["evaluation"]:
            groups.setdefault(run["evaluation"]["basis"], []).append(run)
    advice = []
    for group in groups.values():
        best = max(group, key=lambda run: worst_tail(run["evaluation"]["strategies"]["plan"]))
        tails = {name: worst_tail(o) for name, o in best["evaluation"]["strategies"].items()}
        advice.append(
            {
                "run": best["id"],
                "among": [run["id"] for run in group],
                "tail": best["tail"],
                "worst_tail": tails,
                "volume_is_better": volume_is_better(best["evaluation"]),
            }
        )
    return advice


def frontier(runs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A point per solved run. It is `efficient` unless one of the same problem, functional and
    tail has at least a euro more expected wealth or less risk, and is no worse in the other."""
    problem = [
        f"{role}{end}" for role in ("tree", "scenarios", "portfolio") for end in ("", "_version")
    ]
    problem += ["risk_measure", "tail"]
    curves: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for run in runs:
        if run["objective"] is not None:
            curves.setdefault(tuple(run[key] for key in problem), []).append(run)
    points = []
    for curve in curves.values():
        for run in sorted(curve, key=lambda each: each["weight"]):
            gains = [
                (o["expected_wealth"] - run["expected_wealth"], run["risk"] - o["risk"])
                for o in curve
            ]
            beaten = any(min(gain) > -1e-6 and max(gain) > 1 for gain in gains)
            keys = ("id", *problem, "weight", "expected_wealth", "risk")
            evaluation = run["evaluation"] or {}
            is_telling = evaluation.get("fresh") and measures_risk(evaluation)
            fresh = evaluation["strategies"]["plan"] if is_telling else None
            points.append(
                {key: run[key] for key in keys} | {"efficient": not beaten, "evaluated": fresh}
            )
    return points


def order_sheet(run: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each product that a run or the volume hedge orders. `volume` is the latter's trade,
    or None where no evaluation gives it."""
    theirs = (run["evaluation"] or {}).get("volume_orders")
    idle = {"trade": 0.0, "after": None, "price_source": None}
    rows = {(o["profile"], o["product"]): o | idle | {"volume": o["trade"]} for o in theirs or ()}
    for order in run["orders"]:
        key = order["profile"], order["product"]
        volume = rows[key]["volume"] if key in rows else None if theirs is None else 0.0
        rows[key] = order | {"volume": volume}
    by_length = sorted(rows.values(), key=lambda row: row["last"], reverse=True)
    return sorted(by_length, key=lambda row: (PROFILES.index(row["profile"]), row["first"]))


def whose_prices(orders: Sequence[Mapping[str, Any]]) -> str:
    """In a sentence. Where it speaks of *, a table marks the prices that were quoted."""
    sources = {order["price_source"] for order in orders if order["trade"]}
    if sources == {"quote"}:
        return "Prices are the imported market quotes."
    if None in sources:
        return "Prices are the plan's own fair prices: check them against the market."
    if sources <= {"model"}:
        return "Prices are model prices, not market quotes."
    others = "shaped from quotes by the model" if "model" not in sources else "model prices"
    if "quote" in sources:
        return f"Prices marked * are imported quotes; the others are {others}."
    return f"Prices are {others}, not quotes of these products."
