"""A caller's arguments, checked against a use case's annotations and made into what they ask."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from inspect import Parameter
from numbers import Real
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store.versions import Pinned

_FREE_TEXT = {"name", "note", "reason", "label", "query", "kind"}
_RUNS = {"run", "runs", "first", "second"}
_WORDS = {
    str: "text",
    Literal: "text",
    Path: "a path",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    date: "a date",
    datetime: "a datetime",
    PathLike: "a path",
    Mapping: "a dict",
}


def accepted(parameter: Parameter, given: Any) -> Any:
    """`given` as the parameter takes it. None stands for the default."""
    if given is None and parameter.default is not parameter.empty:
        return parameter.default
    try:
        return _fitted(parameter.name, parameter.annotation, given)
    except TypeError:
        shown = reprlib.repr(given).partition("\n")[0]
        raise InputError(
            f"{parameter.name} is {shown} ({type(given).__name__}): "
            f"give {_in_words(parameter.annotation)}"
        ) from None


def is_in_memory(case: str, parameter: str, given: Any) -> bool:
    """Whether an import, or the weights of scenarios, got something else than paths."""
    if parameter != "weights" and not (case.startswith("import_") and "file" in parameter):
        return False
    items = given if isinstance(given, list | tuple | set) else [given]
    return not all(isinstance(each, str | PathLike | Iterator | None) for each in items)


def _choices(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _fitted(name: str, annotation: Any, given: Any) -> Any:
    """Raises TypeError where nothing fits."""
    if getattr(given, "ndim", None) == 0:  # one of NumPy's scalars
        given = given.item()
    choices = {get_origin(choice) or choice: choice for choice in _choices(annotation)}
    if isinstance(given, Mapping) and not {Mapping, PathLike, dict} & set(choices):
        given = _named_by(name, given, str in choices)
    for kind in sorted(choices, key=lambda kind: kind is str):
        if kind is not Sequence:
            with suppress(TypeError):
                return _single(kind, given)
    if isinstance(given, str) and {int, float} & set(choices) and name not in {*_RUNS, "hedge"}:
        with suppress(ArithmeticError):  # an option straight from `sys.argv`
            return _fitted(name, annotation, Decimal(given))
    if Sequence not in choices:
        raise TypeError
    [item] = get_args(choices[Sequence])
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    if hasattr(given, "columns"):  # a frame would pass for the list of its columns' names
        raise TypeError
    return [_fitted(name, item, each) for each in (given if is_many else [given])]


def _single(kind: Any, given: Any) -> Any:
    if kind in (int, float):
        if isinstance(given, bool) or not isinstance(given, Real | Decimal):
            raise TypeError
        if isinstance(given, int) or (kind is int and float(given).is_integer()):
            return int(given)  # type: ignore[arg-type]
        given = float(given)
    if kind is bool and isinstance(given, int):
        return bool(given)
    kind = str if kind is Literal else kind  # the use case names the words that it takes
    if isinstance(given, date) and kind in (datetime, str):
        return given if kind is datetime else given.isoformat()
    if kind in (Any, Parameter.empty) or not isinstance(kind, type) or isinstance(given, kind):
        return given
    raise TypeError


def _named_by(name: str, answer: Mapping[str, Any], takes_text: bool) -> Any:
    """The version, run or hedge that an answer names, or else the answer itself."""
    if takes_text and name not in _FREE_TEXT and {"name", "version"} <= answer.keys():
        reference = Pinned(f"{answer['name']}@{answer['version']}")
        reference.digest = answer.get("digest")
        return reference
    # Runs, evaluations and hedges all have an `id`, so it counts only beside a telling key.
    key, telling = ("run", "objective") if name in _RUNS else (name, "approved_by")
    if name in _RUNS or name == "hedge":
        number = answer.get(key, answer.get("id") if telling in answer else None)
        if isinstance(number, int):
            return number
    return answer


def _in_words(annotation: Any) -> str:
    words = []
    for choice in _choices(annotation):
        kind = get_origin(choice) or choice
        if kind is Sequence:
            words.append(f"a list, each item {_in_words(get_args(choice)[0])}")
        elif kind is not NoneType:
            words.append(_WORDS.get(kind) or f"a {kind.__name__.lower()}")
    return " or ".join(dict.fromkeys(words))
