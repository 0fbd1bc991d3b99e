"""Files that give each scenario a new weight."""

from pathlib import Path

from hedgetree.services.files.scenarios import fields
from hedgetree.services.files.tables.numbers import read_complete
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table_file import read_table

_LABEL = (*fields.SCENARIO, "label")
_WEIGHT = ("weight", "weights", "gewicht", *fields.PROBABILITY)


def read_weights(path: Path, options: TableOptions = NO_OPTIONS) -> dict[str, float]:
    """Each scenario's label, and its weight, which is 0 or more."""
    table = read_table(path, options, {*_LABEL, *_WEIGHT})
    table.require_whole_rows()
    scenario, weight = table.find(*_LABEL), table.find(*_WEIGHT)
    if scenario is None or weight is None:
        name, among = (
            ("weight", fields.unknown(table, True))
            if scenario
            else ("scenario", fields.unknown(table))
        )
        raise table.lacks("the columns 'scenario' and 'weight'", name, among)
    numbers = read_complete(table, [weight], percent=True).values[:, 0].tolist()
    weights: dict[str, float] = {}
    for row, label in enumerate(table.labels(table.cells[scenario.key])):
        if label is None:
            raise table.error("the weight has no scenario: name one, or remove the row", row)
        if label in weights:
            raise table.error(f"the scenario {label!r} is listed twice: remove one", row)
        if numbers[row] < 0:
            raise table.error(f"the weight is {numbers[row]:g}: give 0 or more", row)
        weights[label] = numbers[row]
    return weights
