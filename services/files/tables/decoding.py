"""From a path to text, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.files.tables import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_ARCHIVE = rb"\x1f\x8b|BZh\d|7z\xbc\xaf|Rar!|\xfd7zXZ|\x28\xb5\x2f\xfd|PK\x03\x04"
_UNDECODED = re.compile("[\udc80-\udcff]")
_UNDECODED_OR_ASCII = re.compile("[\x00-\x7f\udc80-\udcff]*")


@dataclass(frozen=True)
class Source:
    """A file to read, and the `name` that users know it by, such as `prices.zip/2024.csv`."""

    path: Path
    name: Path

    def __str__(self) -> str:
        return str(self.name)

    @property
    def size(self) -> int:
        return self.path.stat().st_size


def first_bytes(path: Path) -> bytes:
    """The start of a file, or an error that says why it cannot be opened."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder: name a file in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file: save the data to a file first")
        with path.open("rb") as file:
            return file.read(4096)
    except FileNotFoundError:
        near = suggestion(path.name, (sibling.name for sibling in path.parent.glob("*")))
        raise InputError(f"{path} does not exist{near}: check the path") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def first_text(path: Path) -> str:
    """The start of a file, decoded well enough to tell its format."""
    start = first_bytes(path)
    return start.decode(_encoding(start), "replace").lstrip("\ufeff")


class TextSource:
    """A text file, read in blocks of whole lines that end in a bare line feed.

    `encoding` is UTF-8 until a block turns out to be Windows-1252. `line` is the number of the
    next line.
    """

    def __init__(self, path: Path, file: TextIO, encoding: str) -> None:
        self.path = path
        self.encoding = encoding
        self.line = 1
        self._file = file

    def read(self, characters: int = -1) -> str:
        """So many characters, and on to the end of their row."""
        with self._decoding():
            text = self._file.read(characters)
            text += self._rest_of_line(text)
            text += self._rest_of_quotation(text)
        return self._checked(text)

    def block(self, characters: int) -> str:
        """So many characters, for formats that need no line ends."""
        with self._decoding():
            text = self._file.read(characters)
        return self._checked(text)

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise InputError(
                f"{self.path} is not valid {self.encoding}: it is cut off or damaged, "
                "so download or save it again"
            ) from None

    def _checked(self, text: str) -> str:
        if "\x00" in text:
            raise self._damaged(text, text.index("\x00"))
        if not text.isascii():
            text = self._repaired(text).replace("\ufeff", "")
        self.line += text.count("\n")
        return text

    def _rest_of_line(self, before: str) -> str:
        begun = len(before) - before.rfind("\n") - 1
        rest = self._file.readline(max(limits.LINE_CHARACTERS - begun, 0) + 2)
        if rest and begun + len(rest.rstrip("\n")) > limits.LINE_CHARACTERS:
            self._checked(before)
            raise InputError(
                f"{self.path}, line {self.line}: the line is too long, with over "
                f"{limits.LINE_CHARACTERS:,} characters: check that this is the right file, and "
                "that its rows have line ends"
            )
        return rest

    def _rest_of_quotation(self, text: str) -> str:
        rest, quotes = "", text.count('"')
        for _ in range(100):
            if (quotes + rest.count('"')) % 2 == 0 or len(rest) > limits.LINE_CHARACTERS:
                break
            rest += self._rest_of_line(text + rest)
        return rest

    def _repaired(self, text: str) -> str:
        stray = _UNDECODED.search(text)
        if stray is None:
            return text
        if not _UNDECODED_OR_ASCII.fullmatch(text):
            raise self._damaged(text, stray.start())
        self.encoding = "Windows-1252"
        try:
            return text.encode("utf-8", "surrogateescape").decode("cp1252")
        except UnicodeDecodeError as error:
            raise self._damaged(text, error.start) from None

    def _damaged(self, text: str, position: int) -> InputError:
        line = self.line + text.count("\n", 0, position)
        return InputError(
            f"{self.path}, line {line}: these bytes are not text in UTF-8, UTF-16 or "
            "Windows-1252. Download the file again, or save it as UTF-8"
        )


@contextmanager
def open_text(source: Path | Source) -> Iterator[TextSource]:
    path, name = (source, source) if isinstance(source, Path) else (source.path, source.name)
    start = first_bytes(path)
    if re.match(_ARCHIVE, start):
        raise InputError(f"{name} is an archive: unpack it first")
    encoding = _encoding(start)
    errors = "surrogateescape" if encoding == "UTF-8" else "strict"
    with path.open(encoding=encoding, errors=errors) as file:
        yield TextSource(name, file, encoding)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "UTF-16-LE"), (start[::2], "UTF-16-BE")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "UTF-8"
