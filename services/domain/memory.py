"""How a process that is ours alone treats its memory."""

import ctypes
import gc
import sys
from contextlib import suppress


def tune() -> None:
    # Loading the libraries makes many objects and no garbage. Collecting it again and again would
    # take a quarter of a quick command's time.
    gc.set_threshold(200_000)
    # Let glibc reuse the memory of small arrays on any thread, and hand that of large ones back.
    # Left to itself it clears fresh pages for the former, and holds on to the latter.
    if sys.platform == "linux":
        with suppress(AttributeError):
            trim_above, map_above, arenas = -1, -3, -8
            for setting, value in ((trim_above, 2**26), (map_above, 2**25), (arenas, 1)):
                ctypes.CDLL(None).mallopt(setting, value)
