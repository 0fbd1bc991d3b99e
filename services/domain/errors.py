"""The errors that users see. A message says what is wrong, where, and what to do."""

import difflib
import errno
import math
import os
from collections.abc import Iterable


class HedgetreeError(Exception):
    """Base of every error that hedgetree raises on purpose."""


class InputError(HedgetreeError):
    """Bad input or usage. Nothing was stored; the command exits 2."""


class JobError(HedgetreeError):
    """The input was well formed but the job failed; the command exits 1."""


class SolveError(JobError):
    """A solve gave no proven optimum.

    `reason` is `infeasible`, `unbounded`, `time_limit` or `numerical`. `run` is the number of the
    failed run, once it is stored.
    """

    def __init__(self, message: str, reason: str = "numerical", run: int | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.run = run


class FloorError(SolveError):
    """No plan keeps the floor on cash. `best` is the highest floor that one keeps."""

    best: float

    @classmethod
    def of(cls, floor: float, reached: float, where: str) -> "FloorError":
        """The best floor is rounded down to four digits, so that it can be asked for."""
        step = 10 ** max(math.floor(math.log10(max(abs(reached), 1.0))) - 3, 0)
        best = math.floor(reached / step) * step
        error = cls(
            f"no plan keeps its lowest cash at or above {floor:,.0f} EUR: the best floor {where} "
            f"is {best:,} EUR. Lower --min-cash to that, or start with more cash",
            "infeasible",
        )
        error.best = float(best)
        return error


def is_interrupt(error: BaseException) -> bool:
    """Whether Ctrl-C caused it. While a compiled library loads, it arrives as an ImportError."""
    cause = error.__cause__ or error.__context__
    return isinstance(error, KeyboardInterrupt) or (cause is not None and is_interrupt(cause))


def disk_fault(error: BaseException | str) -> str | None:
    """The system's words for a full or read-only disk, even where a library has wrapped them."""
    for number in (errno.ENOSPC, errno.EROFS, errno.EDQUOT):
        words = os.strerror(number)
        if getattr(error, "errno", None) == number or words in str(error):
            return words
    return None


def suggestion(word: str, known: Iterable[str]) -> str:
    """` (did you mean 'x'?)` for the known word nearest to `word`, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" (did you mean {by_lower_case[nearest[0]]!r}?)" if nearest else ""
