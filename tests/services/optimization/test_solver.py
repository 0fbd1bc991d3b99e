import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver

# A market split problem: branch and bound needs hours for it.
ENDLESS = """
import numpy as np
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver, SolverOptions
weights = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
half = weights.sum(axis=1) // 2
program = LinearProgram.empty().with_columns("x", 60, 0, 1, integer=True)
program = program.with_rows("split", weights, half, half)
print(flush=True)
try:
    Solver(SolverOptions(time_limit={limit})).solve(program)
except BaseException as error:
    print(type(error).__name__, error)
"""


def two_columns(**options):
    return LinearProgram.empty().with_columns("x", 2, lower=0, cost=[-3, -2], **options)


def test_duals_are_derivatives_by_the_bound():
    optimum = Solver().solve(two_columns(upper=2).with_rows("sum", np.ones((1, 2)), upper=3))
    assert (*optimum.values, optimum.objective, *optimum.duals) == pytest.approx((2, 1, -8, -2))


def test_integer_columns_are_whole_and_have_no_duals():
    program = two_columns(integer=True).with_rows("sum", np.array([[4.0, 3]]), upper=7.5)
    optimum = Solver().solve(program)
    assert (optimum.values.tolist(), optimum.duals) == ([1, 1], None)


def test_infeasible_names_the_conflict():
    program = two_columns(upper=1).with_rows("idle", np.ones((1, 2)), upper=9)
    with pytest.raises(SolveError, match=r"of: need\[0\]; the bounds of x\[0\]") as caught:
        Solver().solve(program.with_rows("need", np.ones((1, 2)), lower=3))
    assert caught.value.reason == "infeasible"


def test_unbounded():
    with pytest.raises(SolveError) as caught:
        Solver().solve(two_columns().with_rows("gap", np.array([[1.0, -1]]), upper=1))
    assert caught.value.reason == "unbounded"


def test_a_time_limit_is_positive():
    with pytest.raises(InputError, match="positive"):
        SolverOptions(time_limit=0)


def test_the_time_limit_stops_a_solve():
    command = [sys.executable, "-c", ENDLESS.format(limit=0.1)]
    assert "time limit of 0.1 s" in subprocess.check_output(command, text=True, timeout=60)


def test_ctrl_c_stops_a_solve_and_the_process_ends_cleanly():
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", handler + ENDLESS.format(limit=50)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=30)
    assert (output.strip(), process.returncode) == ("KeyboardInterrupt", 0)
