"""Writing a file whole or not at all."""

import os
import re
import secrets
import socket
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hedgetree.services.domain.errors import InputError, disk_fault

SCRATCH = "hedgetree-in-memory-"
"""Starts the name of a folder with data that came from memory. Messages leave the folder out."""


def as_named(path: Path) -> Path:
    """What to call a file in messages and answers."""
    return Path(path.name) if path.parent.name.startswith(SCRATCH) else path


@contextmanager
def replacing(path: Path, private: bool = False, unnamed: bool = False) -> Iterator[Path]:
    """A scratch file to write, which takes the place of `path` if all goes well.

    What a killed writer left in the folder is removed first. An `unnamed` scratch file leaves
    nothing even until then, where the system has such files, but its path lacks the suffix.
    """
    machine = f"{zlib.crc32(socket.gethostname().encode()):08x}"
    partial = path.parent / f".{machine}-{os.getpid()}-{secrets.token_hex(4)}.partial{path.suffix}"
    mode = 0o600 if private else 0o666
    _sweep(path.parent, machine)
    try:
        with ExitStack() as held:
            if unnamed and (descriptor := _unnamed(path.parent, mode)):
                held.callback(os.close, descriptor)
                yield (scratch := Path(f"/proc/self/fd/{descriptor}"))
                os.fsync(descriptor)
                # Python follows the link only if it is given a descriptor, which goes unused.
                os.link(scratch, partial, src_dir_fd=descriptor)
            else:
                partial.touch(mode, exist_ok=False)
                yield partial
                os.fsync(held.enter_context(partial.open("r+b")).fileno())
        partial.replace(path)
    except OSError as error:
        said = disk_fault(error) or error.strerror or error
        raise InputError(f"cannot write {path}: {said}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _unnamed(folder: Path, mode: int) -> int | None:
    if sys.platform == "linux" and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, mode)
    return None


def _sweep(folder: Path, machine: str) -> None:
    """Remove the scratch files of this machine's processes that are gone."""
    with suppress(OSError):
        for file in folder.glob(f".{machine}-*.partial*"):
            import psutil

            writer = re.match(r"\.\w+-([0-9]{1,9})-[0-9a-f]{8}\.partial", file.name)
            if writer and not psutil.pid_exists(int(writer[1])):
                file.unlink(missing_ok=True)
