"""The base of everything that users write in TOML files or pass as options."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from hedgetree.services.domain.errors import InputError, suggestion


class Settings(BaseModel):
    """Frozen and finite; an unknown key is refused with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in keys:
                raise ValueError(
                    f"unknown key {key!r}{suggestion(key, keys)}; "
                    f"the keys here are {', '.join(keys)}"
                )
        return given

    @classmethod
    def checked(cls, given: Mapping[str, Any], source: str = "") -> Self:
        """Validate `given`, or raise an `InputError` that names `source` and each bad key."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            problems = "; ".join(_explain(problem, given) for problem in error.errors())
            raise InputError(f"{source}: {problems}" if source else problems) from None


def _key(place: Sequence[int | str], given: Any) -> str:
    """`stores[2].loss`, or `stores['tank'].loss` where the entry has a name."""
    key = ""
    for part in (each for each in place if not str(each).startswith(("(", "[key]"))):
        try:
            given = given[part]
        except (LookupError, TypeError):
            given = None
        name = given.get("name") if isinstance(given, Mapping) else None
        key += f".{part}" if isinstance(part, str) else f"[{name or part + 1!r}]"
    return key.lstrip(".")


def _explain(problem: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    key = _key(problem["loc"], given)
    if problem["type"] == "missing":
        return f"{key} is missing: add it"
    if problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {text}" if key else str(text)
    return f"{key} {problem['msg'].removeprefix('Input ')}, but is {problem['input']!r}"
