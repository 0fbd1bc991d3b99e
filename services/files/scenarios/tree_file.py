"""Tree files: a row per node, in any order."""

import re
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.scenarios import fields
from hedgetree.services.files.tables.numbers import MISSING, read_complete
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.tables.table_file import read_table

_KEYWORDS = {*fields.NODE, *fields.PARENT, *fields.TIME, *fields.STEP, *fields.PROBABILITY}
_INTEGER = r"^-?(?:0|[1-9][0-9]{0,17})$"


def read_tree(path: Path, options: TableOptions = NO_OPTIONS) -> ScenarioTree:
    table = read_table(path, options, _KEYWORDS)
    node, parent = table.find(*fields.NODE), table.find(*fields.PARENT)
    probability, number = fields.find_probability(table), table.find("nodenumber")
    if node is None or parent is None or probability is None:
        name = "node" if node is None else "parent" if parent is None else "probability"
        raise table.lacks(
            "the columns 'node', 'parent' and 'probability'", name, fields.unknown(table)
        )
    when = fields.find_when(table)
    table = table.without_footer((parent,), r"\S") if _has_footer(table, node) else table
    table.require_whole_rows()
    names, parent_names = _names(table, node, parent)
    parents = _parent_rows(table, names, parent_names)
    depth = _depths(table, names, parents)
    is_numbered = number is None and bool(names.str.contains(_INTEGER).all())
    numbers = names.cast(pl.Int64).to_numpy() if is_numbered else _ranks(table, names, number)
    order = np.lexsort((numbers, depth))
    position = np.argsort(order)
    table, names, depth = table.take(order), names.gather(order), depth[order]
    parents = np.where(parents[order] < 0, -1, position[parents[order]])
    _check_leaves(table, names, parents, depth)
    times, zone = _times(table, when, names, depth)
    keys = [column for column in (node, parent, probability, number, *when.columns) if column]
    components = fields.find_components(table, keys)
    values = read_complete(table, [component.column for component in components]).values.copy()
    for index, component in enumerate(components):
        fields.to_rates(table, values[:, index], component.unit, times)
    fields.note_encoding(table, chain(names, (component.name for component in components)))
    given = read_complete(table, [probability], percent=True).values[:, 0].copy()
    return ScenarioTree(
        parent=parents,
        step=depth,
        probability=_consistent(table, names, parents, depth, given),
        values=values,
        components=tuple(component.name for component in components),
        numbers=numbers[order] if is_numbered or number else np.arange(table.height),
        times=times,
        timezone=zone,
        labels=None if is_numbered else tuple(names),
    )


def _has_footer(table: Table, node: Column) -> bool:
    """A last row without a parent is the root, unless it is a total or a remark."""
    last = table.take(np.array([table.height - 1]))
    filled = sum(bool(last.sample(column)) for column in table.columns)
    return filled < 2 or bool(
        re.match(r"(?i)(total|sum|summe|gesamt)\b", last.text(node)[0] or "total")
    )


def _names(table: Table, *columns: Column) -> list[pl.Series]:
    """Tools that leave the root's parent empty write the other numbers as 3.0."""
    names = [table.labels(table.cells[column.key]) for column in columns]
    are_whole = names[0].str.contains(r"^-?[0-9]+(?:[.,]0+)?$").all()
    return [cells.str.replace(r"[.,]0+$", "") for cells in names] if are_whole else names


def _ranks(table: Table, names: pl.Series, number: Column | None) -> Ints:
    """The order of named nodes: by their own numbers, or else by name with n2 before n10."""
    if number is not None:
        numbers = fields.read_steps(table, number)
        if len(np.unique(numbers)) < len(numbers):
            raise table.error(
                f"{number.name!r} holds a number twice: give {table.ignoring(number)}"
            )
        return numbers
    keys = [(re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name) for name in names]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _parent_rows(table: Table, names: pl.Series, parents: pl.Series) -> Ints:
    """Each node's parent as a row of the table, or −1."""
    if names.has_nulls():
        raise table.error("the row names no node: add one", names.is_null().arg_true()[0])
    if not names.is_first_distinct().all():
        row = (~names.is_first_distinct()).arg_true()[0]
        other = table.line((names == names[row]).arg_true()[0])
        raise table.error(f"node {names[row]} is also in {other}: give each node one row", row)
    found = parents.replace_strict(names, range(len(names)), default=-1, return_dtype=pl.Int64)
    rows = found.fill_null(-1).to_numpy().copy()
    means_none = parents.str.contains(rf"{MISSING}|^(?:-1|0|root)$").fill_null(True).to_numpy()
    if (unknown := (rows < 0) & ~means_none).any():
        row = int(np.argmax(unknown))
        raise table.error(
            f"the parent of node {names[row]} is {parents[row]}, but there is no such node: "
            "correct it, or leave it empty for the root",
            row,
        )
    if (rows >= 0).all():
        rows[rows == np.arange(len(rows))] = -1
    roots = np.flatnonzero(rows < 0).tolist()
    if len(roots) > 1:
        raise table.error(
            f"nodes {names[roots[0]]} and {names[roots[1]]} both have no parent, but a tree has "
            "one root: give one of them a parent",
            roots[1],
        )
    return rows


def _depths(table: Table, names: pl.Series, parents: Ints) -> Ints:
    """Each round doubles how far up the tree every node has looked."""
    depth = (parents >= 0).astype(np.int64)
    above = np.where(parents < 0, np.arange(len(parents)), parents)
    for _ in range(len(parents).bit_length()):
        depth, above = depth + depth[above], above[above]
    if (in_cycle := parents[above] >= 0).any():
        row = int(above[np.argmax(in_cycle)])
        raise table.error(
            f"node {names[row]} is its own ancestor, so the parents form a cycle: "
            "every node must lead back to one root with an empty parent",
            row,
        )
    return depth


def _check_leaves(table: Table, names: pl.Series, parents: Ints, depth: Ints) -> None:
    early = (np.bincount(parents[1:], minlength=len(depth)) == 0) & (depth < depth[-1])
    if early.any():
        row = int(np.argmax(early))
        raise table.error(
            f"node {names[row]} at step {depth[row]} has no children, but the tree goes on to step "
            f"{depth[-1]}: continue every path to the end, or check that the file is whole",
            row,
        )


def _times(
    table: Table, when: fields.When, names: pl.Series, depth: Ints
) -> tuple[Times | None, str]:
    if when.step:
        steps = fields.read_steps(table, when.step)
        expected = depth + min(steps[0], 1)
        if (steps != expected).any():
            row = int(np.argmax(steps != expected))
            raise table.error(
                f"node {names[row]} has step {steps[row]}, but its parents put it at step "
                f"{expected[row]}: start at 0 or 1, and add 1 from parent to child",
                row,
            )
    if when.times is None:
        return None, table.options.timezone or calendar.DEFAULT_ZONE
    firsts = np.searchsorted(depth, np.arange(depth[-1] + 1))
    for column in when.times.all:
        codes = encode(table.text(column))[1]
        if (differs := codes != codes[firsts][depth]).any():
            row = int(np.argmax(differs))
            other = int(firsts[depth[row]])
            raise table.error(
                f"nodes {names[other]} and {names[row]} are both at step {depth[row]}, but their "
                f"times are {table.text(column)[other]} and {table.text(column)[row]}: "
                "correct the time or the parent",
                row,
            )
    utc, zone = fields.read_times(table.take(firsts), when.times)
    if (np.diff(utc) <= 0).any():
        row = int(firsts[np.argmax(np.diff(utc) <= 0) + 1])
        raise table.error(f"node {names[row]} is not later than its parent: correct its time", row)
    return fields.check_times(table, utc, zone), zone


def _consistent(
    table: Table, names: pl.Series, parents: Ints, depth: Ints, given: Floats
) -> Floats:
    """The probabilities, with rounding evened out so that children add up to their parent."""
    fields.require_positive(table, given)
    children = np.bincount(parents[1:], minlength=len(given))
    total = np.where(children > 0, np.bincount(parents[1:], given[1:], len(given)), given)
    if abs(given[0] - 1) > fields.TOLERANCE + fields.EXACT:
        raise table.error(f"the root's probability is {given[0]:.10g}: it must be 1", 0)
    miss = np.abs(total - given)
    if (miss <= fields.EXACT * given).all() and abs(given[0] - 1) <= fields.EXACT:
        return given
    digits = next((d for d in range(3, 16) if (np.round(given, d) == given).all()), 16)
    rounding = np.minimum((children + 1) * 0.5 * 10.0**-digits, 0.05 * given)
    wrong = miss > np.maximum(rounding, fields.TOLERANCE * given) * (1 + fields.EXACT)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(
            f"the probabilities of node {names[row]}'s children sum to {total[row]:.10g}, but its "
            f"own is {given[row]:.10g}: give each node its unconditional probability, so that "
            "children sum to their parent",
            row,
        )
    table.notice("the probabilities are rounded, and were scaled to add up exactly")
    exact = np.append(1.0, given[1:] / total[parents[1:]])
    firsts = np.searchsorted(depth, np.arange(1, depth[-1] + 2))
    for start, stop in pairwise(firsts):
        exact[start:stop] *= exact[parents[start:stop]]
    return exact
