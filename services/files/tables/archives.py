"""Downloads that come packed: gzip, bzip2, ZIP and tar, also one within another.

Their files are unpacked into a scratch folder under names of our own, a block at a time, and
counted against the size limit on the way.
"""

import bz2
import gzip
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, TypeVar

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import as_named
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source, first_bytes
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import composed

Options = TypeVar("Options", bound=TableOptions)

_BLOCK = 1 << 20
_DEEPEST = 3
_BLOCKS_BEFORE_ESTIMATE = 64
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error)
_LITTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)")
_DOCUMENT = re.compile(
    r"(?i)\.(html?|pdf|md|docx?|rtf|png|jpe?g|xsd)$|^(read_?me|liesmich|licen[cs]e|lizenz)"
)


@contextmanager
def unpacked(path: Path, options: Options) -> Iterator[tuple[list[Source], Options]]:
    """The file itself, or the files in it that may hold data, and the options to read them with.

    `--sheet` may name one of an archive's files.
    """
    whole = Source(path, as_named(path))
    if not _packing(whole):
        yield [whole], options
        return
    limits.enforce(path, whole.size, limits.TABLE_BYTES, "bytes")
    with TemporaryDirectory(prefix="hedgetree-") as folder:
        files = list(_Unpacker(path, Path(folder)).files(whole, 0))
        if not files:
            raise InputError(f"{path} is an empty archive: download it again")
        wanted = composed(options.sheet or "").strip().casefold()
        named = [f for f in files if f"/{f.name.as_posix().casefold()}".endswith(f"/{wanted}")]
        files = named or [f for f in files if not _DOCUMENT.search(f.name.name)] or files
        options = replace(options, is_shared=options.is_shared or len(files) > 1)
        yield files, replace(options, sheet=None) if named else options


def check_workbook(file: Source) -> None:
    """A workbook is an archive too, and its reader would unpack whatever is in it."""
    if zipfile.is_zipfile(file.path):
        with _refusing_damage(file), zipfile.ZipFile(file.path) as archive:
            _members(file, archive)
            if archive.testzip():
                raise zipfile.BadZipFile


def _packing(file: Source) -> str | None:
    start = first_bytes(file.path)
    if start.startswith(b"\x1f\x8b"):
        return "gzip"
    if re.match(rb"BZh\d1AY", start):
        return "bzip2"
    if start[257:263] in (b"ustar\0", b"ustar "):
        return "tar"
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with _refusing_damage(file), file.path.open("rb") as raw:
        _check_directory(file, raw)
        names = zipfile.ZipFile(raw).namelist()
    return None if {"[Content_Types].xml", "content.xml"} & set(names) else "zip"


def _check_directory(file: Source, raw: IO[bytes]) -> None:
    """Opening a ZIP file loads its whole list of files, so that is measured first."""
    raw.seek(max(file.size - 66_000, 0))
    tail = raw.read()
    for mark, at, width in ((b"PK\x06\x06", 40, 8), (b"PK\x05\x06", 12, 4)):
        if (end := tail.rfind(mark)) >= 0:
            size = int.from_bytes(tail[end + at : end + at + width], "little")
            if size <= file.size:
                limits.enforce(file.name, size // 1000, limits.ARCHIVE_FILES, "files or more")


@contextmanager
def _refusing_damage(file: Source) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, tarfile.TarError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.errno == 28:
            raise InputError(f"no room to unpack {file}: free some temporary space") from None
        raise InputError(
            f"{file} is not a readable workbook or archive: it is cut off, damaged or protected "
            "by a password, so download or save it again"
        ) from None


def _members(file: Source, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    limits.enforce(file.name, len(members), limits.ARCHIVE_FILES, "files")
    declared = sum(member.file_size for member in members)
    limits.enforce(file.name, declared, limits.TABLE_BYTES, "bytes when unpacked")
    # The other methods are unpacked without a bound on memory.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError(f"{file} is packed by an unusual method: unpack it first")
    return sorted(members, key=lambda member: member.filename)


class _Unpacker:
    def __init__(self, path: Path, folder: Path) -> None:
        self._path, self._folder = path, folder
        self._files = self._bytes = 0

    def files(self, file: Source, depth: int) -> Iterator[Source]:
        packing = _packing(file)
        if packing is None:
            yield file
            return
        if depth == _DEEPEST:
            raise InputError(f"{file} is an archive within other archives: unpack it first")
        with _refusing_damage(file):
            inner = list(self._contents(file, packing))
        for each in inner:
            yield from self.files(each, depth + 1)

    def _contents(self, file: Source, packing: str) -> Iterator[Source]:
        if packing == "zip":
            with zipfile.ZipFile(file.path) as archive:
                for member in _members(file, archive):
                    with archive.open(member) as stream:
                        yield from self._member(file, member.filename, stream)
        elif packing == "tar":
            with tarfile.open(file.path, "r:") as tape:
                for count, entry in enumerate(tape, start=1):
                    limits.enforce(file.name, count, limits.ARCHIVE_FILES, "files or more")
                    if entry.isfile() and (content := tape.extractfile(entry)):
                        yield from self._member(file, entry.name, content)
        else:
            with file.path.open("rb") as raw:
                opened = gzip.open(raw) if packing == "gzip" else bz2.open(raw)  # noqa: SIM115
                yield Source(self._copy(opened, raw, file.size), file.name)

    def _member(self, file: Source, name: str, stream: IO[bytes]) -> Iterator[Source]:
        if not _LITTER.search(name):
            shown = composed(name.encode(errors="replace").decode()).replace("\\", "/")
            yield Source(self._copy(stream), file.name / PurePosixPath(shown.lstrip("/")))

    def _copy(
        self, stream: IO[bytes] | gzip.GzipFile, packed: IO[bytes] | None = None, size: int = 0
    ) -> Path:
        """How far a `packed` stream of `size` bytes has been read tells what is still to come."""
        self._files += 1
        limits.enforce(self._path, self._files, limits.ARCHIVE_FILES, "files or more")
        target = self._folder / str(self._files)
        with target.open("wb") as copy:
            while block := stream.read(_BLOCK):
                self._bytes += len(block)
                expected: float = self._bytes
                if packed and copy.tell() >= _BLOCKS_BEFORE_ESTIMATE * _BLOCK:
                    expected = max(expected, 0.7 * copy.tell() * size / packed.tell())
                limits.enforce(self._path, expected, limits.TABLE_BYTES, "bytes when unpacked")
                copy.write(block)
        return target
