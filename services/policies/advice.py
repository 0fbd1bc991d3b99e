"""What to tell a user who must choose between runs."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def worst_tail(outcome: Mapping[str, Any]) -> float:
    """The mean of the worst tail of final wealth: the one yardstick for runs of all functionals."""
    return float(outcome["expected_wealth"] - outcome["shortfall"])


def recommend(runs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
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
                "volume_is_better": bool(best["evaluation"]["volume_hedge"])
                and tails["volume"] > tails["plan"] + 1,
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
            fresh = evaluation["strategies"]["plan"] if evaluation.get("fresh") else None
            points.append(
                {key: run[key] for key in keys} | {"efficient": not beaten, "evaluated": fresh}
            )
    return points
