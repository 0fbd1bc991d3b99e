"""A model cut into one program for each step. A variable that later steps read is carried."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.assembly import public_names
from hedgetree.services.optimization.compiled import TABLES, CompiledModel, Part, Table
from hedgetree.services.optimization.lattice.batch import Batch
from hedgetree.services.optimization.lattice.carrying import Carried, Key, carried
from hedgetree.services.optimization.lineage import Lineage
from hedgetree.services.optimization.own.placing import Fan
from hedgetree.services.optimization.risk import risk_share

TIE_BREAK = 1e-6
"""The least weight of expected wealth. Without it, a policy would not care outside the tail."""


class Scales(NamedTuple):
    """The programs count money in `unit`s. A carried variable without a bound is kept within
    `reach` of 0, since the first cuts say nothing of what lies beyond their points."""

    unit: float
    reach: float

    @classmethod
    def of(cls, model: CompiledModel, steps: int) -> "Scales":
        parts = [part for part in model.parts if len(part.nodes)]

        def sizes(table: Table) -> Floats:
            found = np.abs(table.constant)
            found[table.varying] = np.abs(table.values).mean(axis=1)
            return found

        prices = np.concatenate([sizes(part.cash)[:-1] for part in parts])
        unit = 2.0 ** np.round(np.median(np.log2(prices[prices > 0]))) if prices.any() else 1.0
        listed = [sizes(getattr(part, name)) for part in parts for name in TABLES[:4]]
        listed += [np.abs([each.initial for each in part.references]) for part in parts]
        amounts = np.concatenate([*listed, [sizes(part.cash)[-1] / unit for part in parts], [1.0]])
        amounts = amounts[np.isfinite(amounts) & (amounts > 0)]
        # A huge bound mostly stands for none.
        largest = min(amounts.max(), 1e4 * np.median(amounts))
        return cls(float(unit), float(10 * steps * largest))


@dataclass(frozen=True, eq=False)
class Stage:
    """One step. Its columns are what it receives, the initial values that it reads, its own
    variables, and last the cost of all later steps. `keys` name all but that one.

    A path's numbers are `constant + data[path] @ spread`, and `fields` says which is what.
    """

    keys: tuple[Key, ...]
    received: int
    given: int
    outgoing: Ints
    integer: Bools
    reached: Ints
    constraints: tuple[tuple[str | None, str], ...]
    cash_shares: Floats
    rows: Ints
    columns: Ints
    fields: dict[str, slice]
    constant: Floats
    spread: sparse.csr_array
    data: Floats

    def numbers(self, data: Floats) -> dict[str, Floats]:
        found = self.constant + (self.spread @ data.T).T
        return {name: found[:, place] for name, place in self.fields.items()}

    def batch(
        self, numbers: dict[str, Floats], received: Floats, planes: Sequence[Floats], owner: Ints
    ) -> Batch:
        """The later cost is 0 where no plane bounds it."""
        lower, upper = numbers["lower"].copy(), numbers["upper"].copy()
        lower[:, : self.received] = upper[:, : self.received] = received
        is_bounded = np.array([bool(each[:, -2].any()) for each in planes])[owner]
        lower[is_bounded, -1], upper[is_bounded, -1] = -np.inf, np.inf
        return Batch(
            **{name: numbers[name] for name in ("cost", "coefficients", "row_lower", "row_upper")},
            lower=lower,
            upper=upper,
            integer=self.integer,
            rows=self.rows,
            columns=self.columns,
            given=self.given,
            cut_columns=np.append(self.outgoing, len(self.keys)),
            planes=planes,
            owner=owner,
        )

    @property
    def no_planes(self) -> list[Floats]:
        return [np.zeros((0, len(self.outgoing) + 2))]


class Stages:
    """A model that is placed on a `fan`, under a risk functional.

    The programs minimise the objective over `size`. One unit of cash lowers that by `base` at
    least. `names` are those of the model's variables as users know them, by part and name.
    """

    def __init__(self, model: CompiledModel, fan: Fan, risk: RiskSpec, scales: Scales) -> None:
        self.model, self.fan, self.risk, self.scales = model, fan, risk, scales
        self.risk_steps = Lineage(fan).risk_steps(risk)
        self._form: Carried = carried(risk, self.risk_steps)
        share, self._count = risk_share(risk), fan.scenarios.count
        self.size = scales.unit * 2.0 ** round(np.log2(share * self._form.worth + 1 - share))
        self.base = max((1 - share) / self.size, TIE_BREAK / scales.unit)
        self.tie_break = self.base * self.size - (1 - share)
        self._risk_price = share * self._form.worth * scales.unit / self.size
        self._steps = {part.name: part.nodes[:: self._count] // self._count for part in model.parts}
        self._parts = {part.name: part for part in model.parts}
        self.names = public_names({p.name: (p.variables, self._steps[p.name]) for p in model.parts})
        present: list[list[tuple[Part, int]]] = [[] for _ in range(fan.steps)]
        for part in model.parts:
            for instance, step in enumerate(self._steps[part.name].tolist()):
                present[step].append((part, instance))
        read = [
            [self._columns(part, step) for part, _ in here] for step, here in enumerate(present)
        ]
        self._last_read: dict[Key, int] = {}
        for step, parts in enumerate(read):
            keys = [key for own in parts for key in own if isinstance(key, Key)]
            keys += [key for row in self._form.rows[step] for key in row.terms]
            self._last_read |= dict.fromkeys(keys, step)
        self.stages: list[Stage] = []
        received: list[Key] = []
        for step in range(fan.steps):
            self.stages.append(stage := self._stage(step, present[step], read[step], received))
            received = [stage.keys[column] for column in stage.outgoing]

    def __getitem__(self, step: int) -> Stage:
        return self.stages[step]

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def has_open_ends(self) -> bool:
        """Whether the `reach` bounds anything."""
        ends = (
            (stage, stage.constant[stage.fields[n]]) for stage in self.stages for n in TABLES[:2]
        )
        return any(np.isinf(bounds[stage.reached]).any() for stage, bounds in ends)

    def carried_names(self, step: int) -> list[str]:
        """The values of a variable before its latest read `stock[-1]`, `stock[-2]`, …"""
        found = []
        for decided, part, name in (self[step].keys[column] for column in self[step].outgoing):
            if part is None:
                later = (self._form.columns[each] for each in range(decided + 1, step + 1))
                lag = sum(column.key.name == name for own in later for column in own)
            else:
                lag = int(np.ptp(np.searchsorted(self._steps[part], [decided, step], "right")))
                name = self.names[part, name]
            found.append(f"{name}[-{lag}]" if lag else name)
        return found

    def carried_units(self, step: int) -> Floats:
        """What 1 of each carried column is, in its own unit."""
        parts = [self[step].keys[column].part for column in self[step].outgoing]
        return np.array([self.scales.unit if part is None else 1.0 for part in parts])

    def _columns(self, part: Part, step: int) -> list[Key | float]:
        """What each of a part's columns is at a step: a variable, or else an initial value."""
        found: list[Key | float] = [Key(step, part.name, name) for name in part.variables]
        for home, variable, lag, initial in part.references:
            steps, name = self._steps[home], self._parts[home].variables[variable]
            instance = np.searchsorted(steps, step, "left" if lag else "right") - max(lag, 1)
            if instance < 0 and not lag:
                raise InputError(
                    f"{part.name} uses {home}.{name} at step {step}, before it is decided: "
                    f"let {home} start no later than {part.name}"
                )
            found.append(Key(int(steps[instance]), home, name) if instance >= 0 else initial)
        return found

    def _stage(
        self,
        step: int,
        present: list[tuple[Part, int]],
        read: list[list[Key | float]],
        received: list[Key],
    ) -> Stage:
        initial = sorted({v for own in read for v in own if isinstance(v, float) and v == v})
        keys = [*received, *(Key(-1, None, f"the initial {value:.17g}") for value in initial)]
        given, extra, unit = len(keys), self._form.columns[step], self.scales.unit
        keys += [Key(step, part.name, name) for part, _ in present for name in part.variables]
        integer = np.concatenate([np.zeros(given, bool), *(part.integer for part, _ in present)])
        keys += [column.key for column in extra]
        place: dict[Key | float, int] = {key: k for k, key in enumerate(keys)}
        place |= {value: len(received) + k for k, value in enumerate(initial)}
        sheet = _Sheet()
        for value in initial:
            sheet.put("lower", place[value], value)
            sheet.put("upper", place[value], value)
        sheet.put("cost", len(keys), 1.0)

        constraints: list[tuple[str | None, str]] = []
        shares = [row.cash for row in self._form.rows[step]]
        for number, row in enumerate(self._form.rows[step]):
            constraints.append((None, "the risk functional"))
            sheet.put("row_lower", number, row.lower / unit)
            sheet.put("row_upper", number, row.upper / unit)
            for key, factor in row.terms.items():
                sheet.put("coefficients", sheet.term(number, place[key]), factor)
        for key, lower, upper, cost, _ in extra:
            for name, value in (
                ("lower", lower),
                ("upper", upper),
                ("cost", self._risk_price * cost),
            ):
                sheet.put(name, place[key], value)

        for (part, instance), own in zip(present, read, strict=True):
            nodes = slice(instance * self._count, (instance + 1) * self._count)
            entries = {name: sheet.entries(getattr(part, name), nodes) for name in TABLES}
            columns = [place.get(each) for each in own]
            terms = list(zip(part.term_rows.tolist(), part.term_columns.tolist(), strict=True))
            lost, rows = {row for row, column in terms if columns[column] is None}, {}
            for name in ("lower", "upper"):
                for entry, variable in zip(entries[name], own, strict=False):
                    sheet.put(name, place[variable], entry)
            for number in (k for k in range(len(part.constraints)) if k not in lost):
                rows[number] = len(constraints)
                constraints.append((part.name, part.constraints[number]))
                for name in ("row_lower", "row_upper"):
                    sheet.put(name, rows[number], entries[name][number])
            for (number, k), entry in zip(terms, entries["coefficients"], strict=True):
                if number in rows:
                    sheet.put("coefficients", sheet.term(rows[number], place[own[k]]), entry)
            *earned, fixed = entries["cash"]
            sheet.put("fixed_cash", 0, fixed)
            for number in np.flatnonzero(shares).tolist():
                sheet.put("row_lower", number, fixed, -shares[number] / unit)
                sheet.put("row_upper", number, fixed, -shares[number] / unit)
            for column, entry in zip(columns, earned, strict=True):
                if column is not None and entry != 0:
                    sheet.put("cash", column, entry)
                    sheet.put("cost", column, entry, -self.base)
                    for number in np.flatnonzero(shares).tolist():
                        sheet.put(
                            "coefficients", sheet.term(number, column), entry, shares[number] / unit
                        )

        is_carried = [self._last_read.get(key, -1) > step for key in keys]
        width, height = len(keys) + 1, len(constraints)
        fields, constant, spread = sheet.laid_out(width, height)
        chosen = [place[column.key] for column in extra if column.chosen]
        own_carried = [k for k in range(given, len(integer)) if is_carried[k]]
        return Stage(
            keys=tuple(keys),
            received=len(received),
            given=given,
            outgoing=np.flatnonzero(is_carried),
            integer=np.pad(integer, (0, width - len(integer))),
            reached=np.array(own_carried + chosen, np.int64),
            constraints=tuple(constraints),
            cash_shares=np.pad(np.array(shares) / unit, (0, height - len(shares))),
            rows=np.array([row for row, _ in sheet.terms], np.int64),
            columns=np.array([column for _, column in sheet.terms], np.int64),
            fields=fields,
            constant=constant,
            spread=spread,
            data=np.vstack([np.zeros((0, self._count)), *sheet.data]).T.copy(),
        )


class _Source(NamedTuple):
    """A column of a stage's data."""

    column: int


class _Sheet:
    """A stage's numbers while they are gathered: each is a sum of constants and of data."""

    def __init__(self) -> None:
        self.data: list[Floats] = []
        self.terms: dict[tuple[int, int], int] = {}
        self._sums: list[tuple[str, int, float | _Source, float]] = []

    def entries(self, table: Table, nodes: slice) -> list[float | _Source]:
        found: list[float | _Source] = table.constant.tolist()
        for entry, values in zip(table.varying, table.values[:, nodes], strict=True):
            found[entry] = _Source(len(self.data))
            self.data.append(values)
        return found

    def term(self, row: int, column: int) -> int:
        return self.terms.setdefault((row, column), len(self.terms))

    def put(self, field: str, index: int, entry: float | _Source, factor: float = 1.0) -> None:
        self._sums.append((field, index, entry, factor))

    def laid_out(
        self, width: int, height: int
    ) -> tuple[dict[str, slice], Floats, sparse.csr_array]:
        sizes = dict.fromkeys(("cost", "lower", "upper", "cash"), width)
        sizes |= {"row_lower": height, "row_upper": height}
        sizes |= {"coefficients": len(self.terms), "fixed_cash": 1}
        ends = np.cumsum(list(sizes.values())).tolist()
        fields = {n: slice(end - sizes[n], end) for n, end in zip(sizes, ends, strict=True)}
        constant, factors, rows, columns = np.zeros(ends[-1]), [], [], []
        for field, index, entry, factor in self._sums:
            if isinstance(entry, _Source):
                factors.append(factor)
                rows.append(fields[field].start + index)
                columns.append(entry.column)
            else:
                constant[fields[field].start + index] += factor * entry
        shape = len(constant), len(self.data)
        return fields, constant, sparse.csr_array((factors, (rows, columns)), shape, dtype=float)
