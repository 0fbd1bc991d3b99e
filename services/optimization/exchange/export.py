"""Problems in the field's exchange formats: MPS for any solver, SMPS for stochastic ones."""

from pathlib import Path

import numpy as np
from scipy import sparse

from hedgetree.services.domain import progress
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.exchange import mps
from hedgetree.services.optimization.exchange.mps import MpsProblem, Sides
from hedgetree.services.optimization.exchange.smps import Instance
from hedgetree.services.optimization.exchange.staging import staged, with_constant_column
from hedgetree.services.optimization.problem import TreeProblem
from hedgetree.services.optimization.program import LinearProgram


def write_mps(program: LinearProgram, path: Path) -> None:
    """The deterministic equivalent. Rows without any bound are left out."""
    program = with_constant_column(program) if program.offset else program
    kept = np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    with progress.task(f"Writing {path.name}"):
        rows = mps.safe_names(np.array(program.rows.names(), dtype=object)[kept])
        problem = MpsProblem(
            columns=mps.safe_names(program.columns.names()),
            rows=rows,
            cost=program.cost,
            lower=program.lower,
            upper=program.upper,
            integer=program.integer,
            matrix=sparse.csc_array(program.matrix[kept]),
            sides=[Sides.of(program.row_lower[None, kept], program.row_upper[None, kept], rows)],
        )
        mps.write_lines(path, mps.mps_lines(mps.safe_names([path.stem])[0], problem))


def write_smps(problem: TreeProblem, risk: RiskSpec, stem: Path) -> list[Path]:
    """The core, time and stoch files, whose least expected cost is the objective under `risk`."""
    problem.check(risk)
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("cor", "tim", "sto")]
    with progress.task(f"Writing {stem.name}"):
        instance = Instance(
            mps.safe_names([stem.name])[0],
            staged(problem.assembly, problem.lineage, risk, problem.unit),
        )
        for path, lines in zip(paths, instance.files(), strict=True):
            mps.write_lines(path, lines)
    return paths
