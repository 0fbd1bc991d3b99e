"""Where a record came from."""

import hashlib
import platform
import zoneinfo
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store.digests import digest

computed_with: ContextVar[Mapping[str, str] | None] = ContextVar("computed_with", default=None)
"""The software that new records bear, while they store what other processes computed."""


@dataclass(frozen=True)
class SourceFile:
    """A file's name and hash; small files that state a model also keep their text."""

    name: str
    sha256: str
    bytes: int
    content: str | None = None

    @classmethod
    def at(cls, path: Path, content: str | None = None) -> "SourceFile":
        try:
            with path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
                name = path.name.encode(errors="replace").decode()
                return cls(name, sha256, file.tell(), content)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None


@dataclass(frozen=True)
class Provenance:
    """`inputs` are (role, record) pairs."""

    action: str
    inputs: tuple[tuple[str, int], ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[SourceFile, ...] = ()
    note: str | None = None

    def __post_init__(self) -> None:
        require_text(self.note or "", "the note")

    @property
    def recipe(self) -> str:
        """The same for work that would give the same result, and so need not be done again."""
        files = [file.sha256 for file in self.files]
        return digest([self.action, self.inputs, self.options, files, software()])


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


def require_text(text: str, what: str) -> str:
    """Any text may be stored, except what PostgreSQL cannot hold."""
    if any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        raise InputError(f"{what} holds a NUL or bytes that are not UTF-8: retype it")
    return text
