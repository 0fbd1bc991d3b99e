"""The software that this process computes with."""

import hashlib
import platform
import zoneinfo
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def software() -> dict[str, str]:
    """The versions, in this process, of all that a result depends on."""
    packages = {name: name for name in ("hedgetree", "numpy", "scipy", "pyomo")}
    packages["highs"] = "highspy"
    return {name: metadata.version(package) for name, package in packages.items()} | {
        "tzdata": _time_zone_rules(),
        "python": platform.python_version(),
        "source": _source_hash(),
    }


def _time_zone_rules() -> str:
    """The release that `zoneinfo` reads: the system's if there is one, or else the package's."""
    for folder in map(Path, zoneinfo.TZPATH):
        if (folder / "UTC").exists():
            for name in ("tzdata.zi", "+VERSION"):
                with suppress(OSError, IndexError), (folder / name).open("rb") as file:
                    return file.readline().split()[-1].decode()
            return "system"
    return metadata.version("tzdata")


def _source_hash() -> str:
    """Tells apart builds that carry the same version number, but not Windows from Linux."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    source = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:12]
