"""Storing a run again with one number changed before it is sealed, as a faulty solver might."""

import numpy as np
import pytest

from hedgetree.services.app.runs import execution, replay
from hedgetree.services.store import runs, verification
from hedgetree.services.store.records import Record

NOT_CLAIMS = {"build_seconds", "solve_seconds", "store_seconds", "gap"}
DUALS = {"heat_marginal_cost", "weight"}
"""An optimum has many, so replay does not compare them."""
SETTINGS = {"evidence", "scales", "weights", "point"}
"""A cut may be exact at many points."""
EUROS = {"cash", "shortfall"}
"""These may be near 0, and count as the same within a millionth of the objective."""


def once(work):
    """Later calls get the first one's answer."""
    answers = []

    def answer(*given):
        if not answers:
            answers.append(work(*given))
        return answers[0]

    return answer


class Corruptions:
    """A place is a table's column, with the array or variable that a block of it holds."""

    def __init__(self, workspace, run, seed=0):
        self.workspace, self.session = workspace, workspace._session
        self.inputs = self.session.read(runs.find, run).inputs
        self.problem = self.session.read(execution.load_problem, self.inputs, {})
        self.result = self.problem.solve(self.inputs.spec)
        self.random, self.places, self._target = np.random.default_rng(seed), {}, None
        self._store()

    def replays(self):
        """Each place, and what replay answers once a number in it is wrong."""
        with pytest.MonkeyPatch.context() as patch:
            # The inputs, their seals and their optimum are the same each time.
            patch.setattr(replay, "load_problem", lambda *_: self.problem)
            patch.setattr(self.problem, "solve", once(self.problem.solve))
            patch.setattr(verification, "verify_behind", once(verification.verify_behind))
            for place in list(self.places):
                self._target = place
                yield place, self.workspace.replay(self._store())

    def _store(self):
        figures = execution.further_figures
        with pytest.MonkeyPatch.context() as patch, self.session.database.transaction() as opened:
            number = execution.start(opened, None, self.inputs)
            for name in ("copy", "insert_rows"):
                patch.setattr(Record, name, self._of_rows(getattr(Record, name)))
            patch.setattr(Record, "insert", self._of_row(Record.insert))
            patch.setattr(
                execution, "further_figures", lambda *a: self._changed("facts", [figures(*a)])[0]
            )
            execution.store_outcome(opened, None, number, self.problem, self.inputs, self.result)
        return number

    def _of_rows(self, write):
        return lambda record, table, rows: write(record, table, self._changed(table.name, rows))

    def _of_row(self, write):
        return lambda record, table, **row: write(
            record, table, **self._changed(table.name, [row])[0]
        )

    def _changed(self, table, rows):
        rows, chosen = [dict(row) for row in rows], []
        for row in rows:
            part = row.get("name", row.get("variable", ""))
            for column, value in row.items():
                is_real = np.asarray(value).dtype.kind == "f" and np.size(value)
                if is_real and {column, part}.isdisjoint(NOT_CLAIMS | DUALS | SETTINGS):
                    self.places[place := (table, str(part), column)] = None
                    chosen += [row] if place == self._target else []
        if chosen:
            row, column = chosen[self.random.integers(len(chosen))], self._target[2]
            values = np.array(row[column])
            at = self.random.choice(np.flatnonzero(np.isfinite(values)))
            size = (100 if column in EUROS else 1) + abs(values.flat[at]) / 10
            values.flat[at] += self.random.choice([-size, size])
            row[column] = values if values.ndim else float(values)
        return rows
