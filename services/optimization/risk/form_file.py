"""The content of a TOML file that states a polyhedral risk functional for any J."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hedgetree.services.domain.errors import suggestion
from hedgetree.services.domain.settings import Settings

Formula = Annotated[float, Field(strict=True)] | str


class Term(NamedTuple):
    """`name`, `name[-2]` or `name[past]`; `lag` is the paper's τ, or None for every τ ≥ 1."""

    variable: str
    lag: int | None

    @classmethod
    def read(cls, text: str) -> Self:
        found = re.fullmatch(r"(\w+)(?:\[(?:-(\d+)|(past))\])?", text)
        if not found:
            raise ValueError(f"the term {text!r} must read name, name[-1] or name[past]")
        return cls(found[1], None if found[3] else int(found[2] or 0))


class Variable(Settings):
    """A component of y_0 (`at = "root"`), or of each of y_1 … y_J."""

    at: Literal["root", "every"] = "every"
    sign: Literal["nonnegative", "nonpositive", "free"] = "nonnegative"
    cost: Formula = 0.0


class Constraint(Settings):
    """A row of V and r. An inequality stands for an equation with a slack in the cone."""

    terms: Annotated[dict[str, Formula], Field(min_length=1)]
    equals: Formula | None = None
    at_least: Formula | None = None
    at_most: Formula | None = None

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if [self.equals, self.at_least, self.at_most].count(None) != 2:
            raise ValueError("give exactly one of equals, at_least and at_most")
        return self


class FormFile(Settings):
    """The paper's (20). The terms of `wealth` add up to z at each risk time."""

    description: str = "polyhedral risk functional from a file"
    times: Literal["every", "final"] = "every"
    variables: Annotated[dict[str, Variable], Field(min_length=1)]
    wealth: Annotated[dict[str, Formula], Field(min_length=1)]
    constraints: tuple[Constraint, ...] = ()

    @model_validator(mode="after")
    def _known_variables(self) -> Self:
        for text in [*self.wealth, *(text for row in self.constraints for text in row.terms)]:
            name, lag = Term.read(text)
            if name not in self.variables:
                raise ValueError(
                    f"the term {text!r} names no variable{suggestion(name, self.variables)}: "
                    "declare it under [variables]"
                )
            if lag != 0 and self.variables[name].at == "root":
                raise ValueError(f"{name} is chosen once, at the root: write {name}, not {text}")
        return self
