"""A ZIP file in which no byte can change or hide: its comment is the SHA-256 of all before it."""

import hashlib
import io
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing

MOST_BYTES = 2 * 10**9
"""Packed or unpacked."""
MOST_MEMBERS = 200_000

_CHUNK = 2**20
_COMMENT = 64
_LARGE = 20 * 10**6
"""More than the directory of MOST_MEMBERS; and no member of this size shrinks 300-fold."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)

Add = Callable[[str, Iterable[bytes | memoryview]], None]


class MemberError(Exception):
    """A member that is missing or wrong: its name, and what is the matter."""


@contextmanager
def writing(path: Path) -> Iterator[Add]:
    """A function that adds a member. The file appears whole or not at all."""
    with replacing(path) as partial:
        with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            archive.comment, size = bytes(_COMMENT), 0

            def add(name: str, pieces: Iterable[bytes | memoryview]) -> None:
                nonlocal size
                with io.BufferedWriter(archive.open(name, "w"), _CHUNK) as member:
                    for piece in pieces:
                        size += len(piece)
                        if size > MOST_BYTES or len(archive.filelist) >= MOST_MEMBERS:
                            raise _too_large(path)
                        member.write(piece)

            yield add
        with partial.open("r+b") as file:
            file.write(_hash_before_comment(file))


class Archive:
    """An open file. Nothing is unpacked to disk."""

    def __init__(self, file: IO[bytes], archive: zipfile.ZipFile) -> None:
        self._file, self._archive = file, archive
        self.names = archive.namelist()

    def pieces(self, name: str) -> Iterator[bytes]:
        try:
            if self._archive.getinfo(name).compress_type not in (0, zipfile.ZIP_DEFLATED):
                raise MemberError(name, "it is packed by an unknown method")
            with self._archive.open(name) as member:
                while piece := member.read(_CHUNK):
                    yield piece
        except KeyError:
            raise MemberError(name, "it is missing") from None
        except _DAMAGE:
            raise MemberError(name, "it is damaged, and cannot be unpacked") from None

    def size(self, name: str) -> int:
        try:
            return self._archive.getinfo(name).file_size
        except KeyError:
            return 0

    def repeated(self) -> list[str]:
        return [name for name, count in Counter(self.names).items() if count > 1]

    def is_as_written(self) -> bool:
        """Whether the comment is the file's hash, and the members leave no room for more."""
        members = self._archive.infolist()
        framed = sum(76 + 2 * len(each.filename.encode()) + each.compress_size for each in members)
        ending = 22 + _COMMENT + 76 * (len(members) > 0xFFFF)
        is_tight = self._file.seek(0, io.SEEK_END) == framed + ending
        return is_tight and _hash_before_comment(self._file) == self._file.read()


@contextmanager
def reading(path: Path) -> Iterator[Archive]:
    class Modest(io.BufferedReader):
        """`zipfile` reads the directory in one piece, whatever its size."""

        def read(self, size: int | None = -1) -> bytes:
            if (size or 0) > _LARGE:
                raise _too_large(path)
            return super().read(size)

    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    try:
        file = Modest(io.FileIO(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        if path.stat().st_size > MOST_BYTES:
            raise _too_large(path)
        try:
            archive = zipfile.ZipFile(file)
        except _DAMAGE:
            raise InputError(
                f"{path} is no ZIP file, or is cut short or damaged: ask for it again"
            ) from None
        members = archive.infolist()
        inflated = any(m.file_size > max(_LARGE, 300 * m.compress_size) for m in members)
        if (
            inflated
            or len(members) > MOST_MEMBERS
            or sum(m.file_size for m in members) > MOST_BYTES
        ):
            raise _too_large(path)
        yield Archive(file, archive)


def _hash_before_comment(file: IO[bytes]) -> bytes:
    """Leaves the file at its comment."""
    digest, end = hashlib.sha256(), file.seek(-_COMMENT, io.SEEK_END)
    file.seek(0)
    while piece := file.read(min(_CHUNK, end - file.tell())):
        digest.update(piece)
    return digest.hexdigest().encode()


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is too large for evidence, which holds at most {MOST_MEMBERS:,} members and "
        f"{MOST_BYTES / 1e9:g} GB unpacked, with none shrunk over 300-fold: "
        "write it without --bulk"
    )
