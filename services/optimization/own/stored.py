"""A compiled model in a form that lasts: names as JSON, numbers in two arrays, and no code."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.errors import InputError
from hedgetree.services.optimization.compiled import CompiledModel, Part, Reference, Table
from hedgetree.services.optimization.formulas import Formula

NUMBERS, FORMULAS = 1, 2
"""The formats. The first holds the numbers at one tree's nodes, and the second holds no node.

Stored models outlive this code: a change of layout needs a new number, and keeps these readers.
"""

_TABLES = ("lower", "upper", "row_lower", "row_upper", "coefficients", "cash")
_KINDS = {"integers": np.int64, "floats": np.float64}

Array = NDArray[Any]


def to_stored(model: CompiledModel) -> tuple[dict[str, Any], dict[str, Array]]:
    """The description lists, for each part, the lengths of its pieces of both arrays."""
    described, pieces = [], {kind: [np.zeros(0, dtype)] for kind, dtype in _KINDS.items()}
    by_step: dict[bytes, Array] = {}
    for part in model.parts + model.expressions:
        own = _pieces(part.at(part.nodes[:0]) if model.is_portable else part)
        described.append(
            {
                "name": part.name,
                "variables": list(part.variables),
                "constraints": list(part.constraints),
                "references": [reference.part for reference in part.references],
                **{kind: [piece.size for piece in own[kind]] for kind in _KINDS},
                **(_recipe(part, by_step) if model.is_portable else {}),
            }
        )
        for kind, dtype in _KINDS.items():
            pieces[kind] += [piece.astype(dtype).ravel() for piece in own[kind]]
    arrays = {kind: np.concatenate(held) for kind, held in pieces.items()}
    if by_step:
        arrays["by_step"] = np.array(list(by_step.values()))
    count, layout = len(model.parts), FORMULAS if model.is_portable else NUMBERS
    description = {"format": layout, "unit": float(model.unit), "parts": described[:count]}
    return description | ({"expressions": described[count:]} if model.expressions else {}), arrays


def from_stored(description: Mapping[str, Any], arrays: Mapping[str, Array]) -> CompiledModel:
    """A portable model stands at no node yet: see `placed`."""
    if description.get("format") not in (NUMBERS, FORMULAS):
        raise InputError(
            f"the stored model has the format {description.get('format')}, but this hedgetree "
            f"reads the formats up to {FORMULAS}: upgrade hedgetree"
        )
    count = len(description["parts"])
    described = description["parts"] + description.get("expressions", [])
    ends = {kind: np.cumsum([n for part in described for n in part[kind]]) for kind in _KINDS}
    integers, floats = (iter(np.split(arrays[kind], ends[kind])) for kind in _KINDS)
    parts = [_part(part, integers, floats) for part in described]
    if is_portable := description["format"] == FORMULAS:
        parts = [_with_recipe(*each, arrays) for each in zip(parts, described, strict=True)]
    return CompiledModel(
        tuple(parts[:count]), description["unit"], tuple(parts[count:]), is_portable
    )


def _recipe(part: Part, by_step: dict[bytes, Array]) -> dict[str, Any]:
    """JSON has no infinity, so such a number is text. Arrays are rows of `by_step`."""

    def written(formula: Any) -> Any:
        match formula:
            case ("component", _):
                return list(formula)
            case ("steps", values):
                by_step.setdefault(values.tobytes(), values)
                return ["steps", list(by_step).index(values.tobytes())]
            case ("earlier", home, lag, *inner):
                return ["earlier", home, int(lag), *map(written, inner)]
            case (operation, *inner):
                return [operation, *map(written, inner)]
        return formula if np.isfinite(formula) else str(formula)

    steps: Any = part.steps
    if isinstance(steps, slice):
        ends = {name: getattr(steps, name) for name in ("start", "stop", "step")}
        steps = {name: None if end is None else int(end) for name, end in ends.items()}
    formulas = {name: list(map(written, getattr(part, name).formulas)) for name in _TABLES}
    return {"steps": steps, "formulas": formulas}


def _with_recipe(part: Part, described: Mapping[str, Any], arrays: Mapping[str, Array]) -> Part:
    def read(formula: Any) -> Formula:
        match formula:
            case ["component", name]:
                return ("component", name)
            case ["steps", row]:
                return ("steps", arrays["by_step"][row])
            case ["earlier", home, lag, *inner]:
                return ("earlier", home, lag, *map(read, inner))
            case [operation, *inner]:
                return (operation, *map(read, inner))
        return float(formula)

    steps = described["steps"]
    if isinstance(steps, Mapping):
        steps = slice(steps["start"], steps["stop"], steps["step"])
    tables: dict[str, Any] = {
        name: replace(getattr(part, name), formulas=tuple(map(read, described["formulas"][name])))
        for name in _TABLES
    }
    return replace(part, steps=steps, **tables)


def _pieces(part: Part) -> dict[str, list[Array]]:
    tables: list[Table] = [getattr(part, name) for name in _TABLES]
    variables, lags, initial = (np.array([r[k] for r in part.references]) for k in (1, 2, 3))
    structure: list[Array] = [part.nodes, part.integer, part.term_rows, part.term_columns]
    return {
        "integers": [*structure, variables, lags, *(table.varying for table in tables)],
        "floats": [initial, *(held for table in tables for held in (table.constant, table.values))],
    }


def _part(described: Mapping[str, Any], integers: Iterator[Array], floats: Iterator[Array]) -> Part:
    nodes, integer, term_rows, term_columns, variables, lags = (next(integers) for _ in range(6))
    references = (described["references"], variables.tolist(), lags.tolist(), next(floats).tolist())
    tables: dict[str, Any] = {}
    for name in _TABLES:
        varying, constant, values = next(integers), next(floats), next(floats)
        tables[name] = Table(constant, varying, values.reshape(len(varying), len(nodes)))
    return Part(
        name=described["name"],
        nodes=nodes,
        variables=tuple(described["variables"]),
        integer=integer > 0,
        references=tuple(Reference(*fields) for fields in zip(*references, strict=True)),
        constraints=tuple(described["constraints"]),
        term_rows=term_rows,
        term_columns=term_columns,
        **tables,
    )
