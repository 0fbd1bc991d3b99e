"""Writes a linear program as free-layout MPS, with every number exact."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing

OBJECTIVE = "COST"
_UNSAFE = re.compile(r"[^\w.,\[\]-]", re.ASCII)


@dataclass(frozen=True, eq=False)
class Sides:
    """Rows as MPS has them: a sense of E, G or L, a right-hand side, and a range or NaN.

    `side` and `width` are (instances, rows); a row has one sense in all its instances.
    """

    sense: list[str]
    side: Floats
    width: Floats

    @staticmethod
    def of(lower: Floats, upper: Floats, names: list[str]) -> "Sides":
        equal = (lower == upper).all(axis=0)
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        ranged = ~equal & has_lower.any(axis=0) & has_upper.any(axis=0)
        greater = has_lower.all(axis=0) | (has_lower.any(axis=0) & ~ranged)
        unsayable = (lower > upper).any(axis=0) | (ranged & ~greater & ~has_upper.all(axis=0))
        if unsayable.any():
            raise InputError(
                f"the sides of {names[np.argmax(unsayable)]} cross, or are each infinite at some "
                "node, which MPS cannot say: write it as two constraints"
            )
        sense = np.where(equal, "E", np.where(greater, "G", "L")).tolist()
        return Sides(
            sense, np.where(greater, lower, upper), np.where(ranged, upper - lower, np.nan)
        )


@dataclass(frozen=True, eq=False)
class MpsProblem:
    """`sides` cover the rows block by block; the first instance of each is written."""

    columns: list[str]
    rows: list[str]
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csc_array
    sides: list[Sides]


def safe_names(names: Iterable[str]) -> list[str]:
    """Distinct names without blanks, quotes or other characters that some reader refuses."""
    found: dict[str, None] = {}
    for name in names:
        safe = _UNSAFE.sub("_", name)[:200]
        found[f"{safe}~{len(found)}" if safe in found else safe] = None
    return list(found)


def line(code: str, *fields: str | float) -> str:
    """A line of data. Short fields fall into the columns of the fixed layout."""
    texts = [
        f if isinstance(f, str) else repr(max(-1e30, min(float(f) + 0.0, 1e30))) for f in fields
    ]
    cells = (text.ljust(width) for text, width in zip(texts, (9, 9, 14, 9), strict=False))
    return f" {code:2} {' '.join(cells)}".rstrip()


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{text}\n" for text in lines)


def mps_lines(name: str, problem: MpsProblem) -> Iterator[str]:
    rows, senses = problem.rows, [sense for sides in problem.sides for sense in sides.sense]
    side = np.concatenate([sides.side[0] for sides in problem.sides])
    width = np.concatenate([sides.width[0] for sides in problem.sides])
    yield f"NAME          {name}"
    yield "ROWS"
    yield line("N", OBJECTIVE)
    yield from (line(sense, row) for sense, row in zip(senses, rows, strict=True))
    yield "COLUMNS"
    yield from _column_lines(problem)
    yield "RHS"
    yield from (line("", "RHS", rows[k], side[k]) for k in np.flatnonzero(side))
    if len(ranged := np.flatnonzero(~np.isnan(width))):
        yield "RANGES"
        yield from (line("", "RANGE", rows[k], width[k]) for k in ranged)
    yield "BOUNDS"
    yield from _bound_lines(problem)
    yield "ENDATA"


def _column_lines(problem: MpsProblem) -> Iterator[str]:
    matrix = problem.matrix
    starts, rows, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    changes = np.diff(problem.integer, prepend=False, append=False).tolist()
    for k, column in enumerate(problem.columns):
        if changes[k]:
            yield _marker("INTORG" if problem.integer[k] else "INTEND")
        if problem.cost[k] or starts[k] == starts[k + 1]:
            yield line("", column, OBJECTIVE, problem.cost[k])
        for entry in range(starts[k], starts[k + 1]):
            yield line("", column, problem.rows[rows[entry]], values[entry])
    if changes[-1]:
        yield _marker("INTEND")


def _marker(kind: str) -> str:
    return line("", "MARKER", "'MARKER'", "", f"'{kind}'")


def _bound_lines(problem: MpsProblem) -> Iterator[str]:
    """A bound is left out only where all solvers have the same default."""
    bounds = problem.lower.tolist(), problem.upper.tolist(), problem.integer.tolist()
    for column, lower, upper, integer in zip(problem.columns, *bounds, strict=True):
        if lower == upper:
            yield line("FX", "BOUND", column, lower)
        elif (lower, upper) == (-np.inf, np.inf):
            yield line("FR", "BOUND", column)
        else:
            if lower == -np.inf:
                yield line("MI", "BOUND", column)
            elif lower or upper < 0:
                yield line("LO", "BOUND", column, lower)
            if upper < np.inf:
                yield line("UP", "BOUND", column, upper)
            elif integer:
                yield line("PL", "BOUND", column)
