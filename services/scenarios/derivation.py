"""Some of a set's scenarios, or all of them with other probabilities."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.scenario_set import ScenarioSet


def picked(
    scenarios: ScenarioSet, keep: Collection[str] | None, weights: Mapping[str, float] | None
) -> ScenarioSet:
    """The scenarios to `keep`, in their old order, with probabilities in proportion to `weights`.

    Without `keep` all stay, and without `weights` the old proportions. A weight of 0 drops one.
    """
    _require_known(scenarios, keep or (), "--keep")
    _require_known(scenarios, weights or (), "--weights")
    wanted = set(scenarios.labels if keep is None else keep)
    rows = np.flatnonzero([label in wanted for label in scenarios.labels])
    shares = scenarios.probabilities[rows]
    if weights is not None:
        labels = [scenarios.labels[row] for row in rows]
        if missing := [label for label in labels if label not in weights]:
            raise InputError(
                f"--weights lacks {len(missing):,} of the scenarios, such as {missing[0]!r}: "
                "give each a weight, and 0 to those to leave out"
            )
        shares = np.array([weights[label] for label in labels])
    if not shares.any():
        raise InputError("no scenario is left: keep at least one, with a weight above 0")
    if not abs(shares.clip(max=2).sum() - 1) < 1e-12:
        shares = shares / shares.max()
        shares /= shares.sum()
    rows = rows[shares > 0]
    return replace(
        scenarios,
        values=scenarios.values[rows],
        probabilities=shares[shares > 0],
        labels=tuple(scenarios.labels[row] for row in rows),
    )


def _require_known(scenarios: ScenarioSet, labels: Iterable[str], option: str) -> None:
    known = set(scenarios.labels)
    for label in labels:
        if label not in known:
            raise InputError(
                f"{option} names the scenario {label!r}{suggestion(label, known)}, which the set "
                f"lacks: its labels run from {scenarios.labels[0]!r} to {scenarios.labels[-1]!r}"
            )
