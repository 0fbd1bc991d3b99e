"""A problem cut into SMPS periods, with the same rows and columns at every node of a period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.assembly import Assembly
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.problem import whole_program
from hedgetree.services.optimization.program import Labels, LinearProgram
from hedgetree.services.optimization.risk import LinearForm, RiskNodes, functional, risk_share


class Placed(NamedTuple):
    """Some rows or columns: the node of each, and its name in the core."""

    nodes: Ints
    names: list[str]

    def followed_by(self, name: str, nodes: Ints) -> "Placed":
        return Placed(np.append(self.nodes, nodes), self.names + [name] * len(nodes))


@dataclass(frozen=True, eq=False)
class Staged:
    """A program whose rows use only columns at their own node or above.

    A period is a run of steps without branching; `starts` are their first steps.
    """

    lineage: Lineage
    starts: Ints
    program: LinearProgram
    columns: Placed
    rows: Placed

    @cached_property
    def head(self) -> Ints:
        """Each node's ancestor at the first step of its period."""
        tree = self.lineage.tree
        heads = np.flatnonzero(np.isin(tree.step, self.starts))
        return heads[self.lineage.instances(heads, np.arange(tree.size), 0)]

    def tables(self, placed: Placed) -> list[Ints]:
        """For each period, the positions of its rows or columns: (nodes, rows or columns)."""
        first_node = self.lineage.tree.first_node
        heads = self.head[placed.nodes]
        order = np.argsort(heads, kind="stable")
        cuts = np.searchsorted(heads[order], first_node[self.starts[1:]])
        widths = np.diff(first_node)[self.starts]
        parts = zip(np.split(order, cuts), widths, strict=True)
        return [part.reshape(width, -1) for part, width in parts]

    def padded(self) -> "Staged":
        """With an idle row or column in each period that has none, since those name a period."""
        program, columns, rows = self.program, self.columns, self.rows
        for start, own_columns, own_rows in zip(
            self.starts, self.tables(columns), self.tables(rows), strict=True
        ):
            nodes = self.lineage.tree.nodes_at(start)
            if not own_columns.size:
                program = program.with_columns("idle", len(nodes), 0.0, 0.0)
                columns = columns.followed_by(f"idle[{start}]", nodes)
            if not own_rows.size:
                program = program.with_rows("idle", sparse.csr_array((len(nodes), 0)), upper=0.0)
                rows = rows.followed_by(f"idle[{start}]", nodes)
        return replace(self, program=program, columns=columns, rows=rows)


def staged(assembly: Assembly, lineage: Lineage, risk: RiskSpec, unit: float) -> Staged:
    _refuse_what_joins_scenarios(risk)
    tree = lineage.tree
    widens = np.diff(tree.first_node, 2) > 0
    widens[:1] = True
    starts = np.append(0, np.flatnonzero(widens) + 1)
    program = assembly.program
    columns, rows = _placed(program.columns, lineage), _placed(program.rows, lineage)
    if risk.measure == "neutral" or risk_share(risk) == 0:
        cost = -(lineage.probability @ assembly.cash)
        offset = -float(lineage.probability @ assembly.fixed_cash)
        found = Staged(lineage, starts, replace(program, cost=cost, offset=offset), columns, rows)
    else:
        found = _with_risk(Staged(lineage, starts, program, columns, rows), assembly, risk, unit)
    return _with_constant_column(found).padded()


def _refuse_what_joins_scenarios(risk: RiskSpec) -> None:
    if risk.limit is not None:
        raise InputError(
            "a risk limit is one constraint over all scenarios, which SMPS cannot say: export MPS"
        )
    if risk.min_cash is not None:
        raise InputError(
            "a floor on cash joins all scenarios in one row, which SMPS cannot say: export MPS"
        )
    if risk.measure == "polyhedral":
        raise InputError("the general form of risk is not written as SMPS: export MPS")


def _placed(labels: Labels, lineage: Lineage) -> Placed:
    """From names such as `chp.ramp[318]`, which end in the node's number. The core has its step."""
    tree = lineage.tree
    position = {f"{number}]": node for node, number in enumerate(tree.numbers.tolist())}
    pairs = [name.rsplit("[", 1) for name in labels.names()]
    nodes = np.array([position[number] for _, number in pairs], dtype=np.int64)
    steps = tree.step[nodes].tolist()
    return Placed(nodes, [f"{name}[{t}]" for (name, _), t in zip(pairs, steps, strict=True)])


def _with_risk(plain: Staged, assembly: Assembly, risk: RiskSpec, unit: float) -> Staged:
    """Wealth at the end of each period and at each risk time, and the risk path by path."""
    lineage, tree = plain.lineage, plain.lineage.tree
    steps = lineage.risk_steps(risk)
    fan = RiskNodes.fan(tree.probability[tree.leaves], len(steps))
    stretches = lineage.stretches(np.union1d(steps, plain.starts[1:] - 1))
    stretches = replace(stretches, measured=tree.paths[:, steps].ravel(), risk_nodes=fan)
    program = whole_program(assembly, stretches, risk, unit).program
    column_nodes, row_nodes = _nodes_of_form(functional(risk).linear_form(fan), fan, tree.leaves)
    return replace(
        plain,
        program=program,
        columns=plain.columns.followed_by("wealth", stretches.first).followed_by(
            "risk", column_nodes
        ),
        rows=plain.rows.followed_by("wealth", stretches.first).followed_by("risk", row_nodes),
    )


def _nodes_of_form(form: LinearForm, fan: RiskNodes, leaves: Ints) -> tuple[Ints, Ints]:
    """A row is at its path's leaf. So is a column that one path uses; others are at the root."""
    row_nodes = leaves[form.wealth.indices[form.wealth.indptr[:-1]] // fan.times]
    by_column = sparse.csc_array(form.matrix)
    users = row_nodes[by_column.indices]
    least, most = (pick.reduceat(users, by_column.indptr[:-1]) for pick in (np.minimum, np.maximum))
    return np.where(least == most, least, 0), row_nodes


def _with_constant_column(found: Staged) -> Staged:
    if not found.program.offset:
        return found
    columns = found.columns.followed_by("constant", np.zeros(1, np.int64))
    return replace(found, program=with_constant_column(found.program), columns=columns)


def with_constant_column(program: LinearProgram) -> LinearProgram:
    """Solvers disagree on the sign of an objective's constant in MPS, so a column carries it."""
    return replace(program.with_columns("constant", 1, 1.0, 1.0, program.offset), offset=0.0)
