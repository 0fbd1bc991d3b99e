"""Which risk a run minimises or bounds. It is stored with the run as JSON."""

from typing import Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from hedgetree.services.domain.run_spec import Measure, Period, RunSpec
from hedgetree.services.domain.settings import Settings


class RiskSpec(Settings):
    """Minimise γ·ρ − (1 − γ)·E z_T; or, with a `limit`, minimise −E z_T subject to ρ ≤ limit.

    `tail` is α and `weight` is γ. `every` sets the risk times (see `calendar.risk_steps`).
    `target` belongs to regret, `utility` holds the (wealth, utility) corners of u, and `form` is
    the content of a file that states the paper's (20). A functional ignores what it cannot use.

    `min_cash` is a floor beside any objective: the mean of the worst α of each path's lowest
    wealth, which is −ρ6 at every mark, must be at least this.
    """

    measure: Measure = "avar"
    tail: Annotated[float, Field(gt=0, le=1)] = 0.05
    weight: Annotated[float, Field(ge=0, le=1)] = 0.9
    every: Period | None = None
    target: float | None = None
    utility: tuple[tuple[float, float], ...] | None = None
    form: dict[str, Any] | None = None
    limit: float | None = None
    min_cash: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None

    @property
    def of_cash(self) -> "RiskSpec":
        """The objective that is minus the lowest cash, and nothing else."""
        return RiskSpec(measure="rho6", tail=self.tail, weight=1.0)

    @model_serializer(mode="wrap")
    def _without_absent_floor(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Recipes hash these fields, and those of earlier releases have no floor."""
        fields: dict[str, Any] = serialize(self)
        if self.min_cash is None:
            fields.pop("min_cash", None)
        return fields

    @classmethod
    def of(cls, spec: RunSpec) -> "RiskSpec":
        return cls.checked(spec.risk_options)
