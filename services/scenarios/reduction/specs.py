"""What users ask of a reduction or a tree. Each spec is stored as provenance."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hedgetree.services.domain.run_spec import Period
from hedgetree.services.domain.settings import Settings

Method = Literal["forward", "backward"]
Norm = Literal["1", "2", "max"]
Count = Annotated[int, Field(ge=1)]
Tolerance = Annotated[float, Field(ge=0)]


class Metric(Settings):
    """The distance (Σ_i p_i |ξ^i − image of ξ^i|^r)^(1/r): `order` is r and `norm` is |·|."""

    order: Annotated[float, Field(ge=1)] = 2.0
    norm: Norm = "2"
    scale: Literal["std", "max", "none"] = "std"

    @field_validator("norm", mode="before")
    @classmethod
    def _norm_as_text(cls, given: Any) -> Any:
        return str(given) if type(given) is int else given


class Emphasised(Metric):
    """`emphasis` multiplies a component after it is scaled. 0 leaves it out of the distance."""

    emphasis: dict[str, Annotated[float, Field(ge=0, le=1e6)]] | None = None

    @field_validator("emphasis", mode="before")
    @classmethod
    def _as_table(cls, given: Any) -> Any:
        """Accept `spot=3,heat=0`."""
        if not isinstance(given, str):
            return given or None
        pairs = [item.rpartition("=") for item in given.split(",")]
        table = {name.strip(): factor.strip() for name, _, factor in pairs}
        if "" in table or len(table) < len(pairs):
            raise ValueError("write COMPONENT=FACTOR, each component once, as in spot=3,heat=0.5")
        return table


class ReductionSpec(Emphasised):
    """Keep so many scenarios, or as many as a relative distance of `tolerance` needs."""

    keep: Count | None = None
    tolerance: Tolerance | None = None
    method: Method = "forward"

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        _require_one(self, "keep", "tolerance")
        return self


class TreeSpec(Emphasised):
    """`stage_tolerances` are the paper's ε_t, one for each branching time or one for all.

    `branch_at` lists steps, or times as text. Without it, `branch_every` defaults to the week, or
    to the step where the scenarios carry no times. `add_root` puts a step before their first.
    """

    leaves: Count | None = None
    tolerance: Tolerance | None = None
    stage_tolerances: Annotated[tuple[Tolerance, ...], Field(min_length=1)] | None = None
    branch_every: Period | None = None
    branch_at: Annotated[tuple[int | str, ...], Field(min_length=1)] | None = None
    method: Method = "forward"
    node_values: Literal["medoid", "mean"] = "medoid"
    add_root: bool = False

    @field_validator("stage_tolerances", "branch_at", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        """Accept text with commas, a single value, and TOML's own dates."""
        if given is None:
            return None
        if isinstance(given, str):
            given = [item.strip() for item in given.split(",")]
        items = given if isinstance(given, list | tuple) else [given]
        return [item.isoformat() if isinstance(item, date) else item for item in items]

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        _require_one(self, "leaves", "tolerance", "stage_tolerances")
        if self.branch_every and self.branch_at:
            raise ValueError("--branch-every and --branch-at exclude each other: give one")
        return self


def _require_one(spec: Settings, *keys: str) -> None:
    flags = {f"--{key.replace('_', '-')}": getattr(spec, key) for key in keys}
    given = [flag for flag, value in flags.items() if value is not None]
    if not given:
        raise ValueError(f"the size is missing: give {' or '.join(flags)}")
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} exclude each other: give one")
