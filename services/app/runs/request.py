"""What a user asks of a solve: the risk, the solver and a note."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hedgetree.services.app.session import Answer, File, several, stated
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import DEFAULT_BOOK
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.toml_file import read_toml, read_toml_text
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.risk import functional
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.runs import RunInputs

Corners = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Request:
    """How to solve. `files` holds the file of a general risk form."""

    risk: RiskSpec
    solver: SolverOptions
    files: tuple[SourceFile, ...] = ()
    note: str | None = None

    @classmethod
    def of(
        cls,
        measure: str,
        *,
        tail: float | None = None,
        weight: float | None = None,
        risk_every: str | None = None,
        target: float | None = None,
        utility: Corners | str | None = None,
        risk_file: File | None = None,
        risk_limit: float | None = None,
        solver: str = "highs",
        time_limit: float | None = None,
        gap: float | None = None,
        note: str | None = None,
    ) -> "Request":
        if risk_limit is not None and measure == "neutral":
            raise InputError("--risk-limit bounds a risk functional: name one with --risk")
        given = stated(
            measure=measure, tail=tail, weight=weight, every=risk_every, limit=risk_limit
        )
        files: tuple[SourceFile, ...] = ()
        if measure == "regret":
            given["target"] = target
        elif measure == "utility":
            given["utility"] = _corners(utility) if isinstance(utility, str) else utility
        elif measure == "polyhedral" and risk_file:
            given["form"] = read_toml(Path(risk_file))
            files = (SourceFile.at(Path(risk_file), read_toml_text(Path(risk_file))),)
        spec = RiskSpec.checked(given)
        functional(spec)
        if solver.lower() != "highs":
            from hedgetree.services.optimization.other_solver import require_solver

            require_solver(solver, time_limit)
        return cls(spec, SolverOptions(solver, time_limit, gap), files, note)

    def provenance(self, inputs: RunInputs) -> Provenance:
        options = {"risk": self.risk.model_dump(mode="json"), "solver": self.solver.solver}
        options |= stated(gap=self.solver.gap) | inputs.options
        options |= stated(book=None if inputs.book_name == DEFAULT_BOOK else inputs.book_name)
        return Provenance("run solve", inputs.records, options, self.files, self.note)

    def facts(self) -> Answer:
        return {
            "risk_in_words": functional(self.risk).describe(),
            "solver": self.solver.solver,
            "time_limit": self.solver.time_limit,
        }


def measures(
    named: str | Sequence[str] | None,
    target: float | None,
    utility: Corners | str | None,
    risk_file: File | None,
    default: str = "avar",
) -> list[str]:
    """The functionals that were named, or else the one that the other options describe."""
    owners = {"polyhedral": risk_file, "utility": utility, "regret": target}
    described = [measure for measure, option in owners.items() if option is not None]
    chosen = several(named) if named else described[:1] or [default]
    for measure, option in (("polyhedral", "--risk-file"), ("utility", "--utility")):
        if measure in described and measure not in chosen:
            progress.notice(f"{option} is not used, because the risk is {', '.join(chosen)}")
    return chosen


def _corners(text: str) -> list[list[float]]:
    try:
        corners = [[float(number) for number in pair.split(":")] for pair in text.split(",")]
    except ValueError:
        corners = [[]]
    if any(len(corner) != 2 for corner in corners):
        raise InputError(
            f"--utility is {text!r}: list wealth:utility corners, as in 0:0,10:8,20:12"
        )
    return corners
