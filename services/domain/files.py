"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hedgetree.services.domain.errors import InputError

SCRATCH = "hedgetree-in-memory-"
"""Starts the name of a folder with data that came from memory. Messages leave the folder out."""


def as_named(path: Path) -> Path:
    """What to call a file in messages and answers."""
    return Path(path.name) if path.parent.name.startswith(SCRATCH) else path


@contextmanager
def replacing(path: Path, private: bool = False) -> Iterator[Path]:
    """A scratch file to write, which takes the place of `path` if all goes well."""
    partial = path.parent / f".{secrets.token_hex(4)}.partial{path.suffix}"
    try:
        partial.touch(0o600 if private else 0o666, exist_ok=False)
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
