"""The first screen: which run to follow, why, what to trade, and what to beware of."""

from dataclasses import dataclass

import numpy as np

from hedgetree.services.domain.summaries import Interval, Verdict
from hedgetree.services.policies.advice.order_sheet import OrderSheet, order_sheet
from hedgetree.services.report.content import HedgeEvent, Report, Run
from hedgetree.services.report.processes import weighted_quantiles


@dataclass(frozen=True, eq=False)
class Decision:
    """`usual` holds 90 % of final wealth, and `hedge` is the latest event of its hedges."""

    run: Run
    verdict: Verdict
    sheet: OrderSheet
    usual: Interval | None
    hedge: HedgeEvent | None


def decisions(report: Report) -> list[Decision]:
    by_number, found = {run.number: run for run in report.runs}, []
    for verdict in report.verdicts:
        run, usual = by_number[verdict.run], None
        if run.evaluation:
            low, high = weighted_quantiles(run.finals["plan"], run.chances, np.array([0.05, 0.95]))
            usual = float(low), float(high)
        sheet = order_sheet(run.orders, run.evaluation.volume_orders if run.evaluation else None)
        events = [event for event in report.hedge_events if event.run == run.number]
        found.append(Decision(run, verdict, sheet, usual, events[-1] if events else None))
    return found
