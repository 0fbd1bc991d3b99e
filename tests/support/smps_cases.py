"""A three-period instance whose optimum can be worked out by hand.

X is bought first, at 1. Y and Z make up for what X lacks in periods 2 and 3, at 3 and 4.
"""

from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.smps import read_smps
from hedgetree.services.optimization.own.problem import OwnProblem

CORE = """NAME          SMALL
ROWS
 N  COST
 L  CAP
 G  NEED2
 G  NEED3
COLUMNS
    X         COST      1.0            CAP       1.0
    X         NEED2     1.0            NEED3     1.0
    Y         COST      3.0            NEED2     1.0
    Z         COST      4.0            NEED3     1.0
RHS
    RHS       CAP       2.0            NEED2     5.0
    RHS       NEED3     6.0
ENDATA
"""
TIME = """TIME          SMALL
PERIODS
    X         CAP                      ONE
    Y         NEED2                    TWO
    Z         NEED3                    THREE
ENDATA
"""
INDEP = """INDEP         DISCRETE
    RHS       NEED2     4.0            TWO       0.5
    RHS       NEED2     8.0            TWO       0.5
"""


def read(folder, body=INDEP, *, core=CORE, time=TIME, stoch=None):
    stoch = f"STOCH         SMALL\n{body}ENDATA\n" if stoch is None else stoch
    paths = [folder / f"small.{suffix}" for suffix in ("cor", "tim", "sto")]
    for path, text in zip(paths, (core, time, stoch), strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_smps(*paths)


def cost(instance):
    return OwnProblem(*instance).solve(RiskSpec(measure="neutral")).objective
