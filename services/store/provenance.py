"""Where a record came from."""

import hashlib
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.software import software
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


def require_text(text: str, what: str) -> str:
    """Any text may be stored, except what PostgreSQL cannot hold."""
    if any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        raise InputError(f"{what} holds a NUL or bytes that are not UTF-8: retype it")
    return text
