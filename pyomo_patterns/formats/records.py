"""The records of an ``.nl`` file, from text or binary data, gzipped or not.

Both formats hold the same sequence of records: an optional key of one character, then numbers.
Text has a record on each line. The file is streamed, so memory follows what it really holds.
"""

import codecs
import gzip
import io
import math
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.output import reason

LONGEST_LINE = 100_000
"""Far above any record with its comment. It keeps a file without line ends out of memory."""

_LONGEST_QUOTE = 40
"""The characters of a file that an error message repeats."""

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_RATIO = 1032
"""Deflate cannot shrink data by more than this factor."""

_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TRUNCATED = "the file ends too early. It seems to be truncated"


def quoted(text: str) -> str:
    """Text from a file, short and with control characters escaped, for an error message."""
    return repr(text[:_LONGEST_QUOTE]) + ("..." if len(text) > _LONGEST_QUOTE else "")


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, float]]:
    """The file's bytes as a stream, unzipped if need be, and a limit on their number."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            capacity = path.stat().st_size if path.is_file() else math.inf
            if stream.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
                capacity *= _GZIP_RATIO
            yield stream, capacity
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise PatternsError(f"{path}: the gzip data is truncated or damaged: {error}.") from None
    except (OSError, UnicodeError) as error:
        raise PatternsError(f"Cannot read {path}: {reason(error)}.") from None


def decoded(stream: Any, errors: str) -> IO[str]:
    """The stream as text with any line ends: UTF-8, unless a byte-order mark says otherwise."""
    start = stream.peek(len(codecs.BOM_UTF32))
    marked = (name for mark, name in _MARKED_ENCODINGS.items() if start.startswith(mark))
    return io.TextIOWrapper(stream, encoding=next(marked, "utf-8-sig"), errors=errors)


class Records(ABC):
    """A cursor in the file. `key` or `row` starts a record, and the other methods consume it."""

    path: Path

    @abstractmethod
    def place(self) -> str:
        """Where the cursor is, such as "line 12"."""

    @abstractmethod
    def key(self, *, optional: bool = False) -> str:
        """Start a record and return its key. If `optional`, the end of the file gives ""."""

    @abstractmethod
    def row(self) -> None:
        """Start a record that has no key."""

    @abstractmethod
    def integer(self) -> int:
        """The record's next field as an integer."""

    @abstractmethod
    def word(self) -> str:
        """The record's next field as text."""

    @abstractmethod
    def _number(self, key: str) -> float: ...

    def real(self, key: str = "n", *, infinite: bool = False) -> float:
        """The record's next field as a number. The keys "s" and "l" mark stored integers."""
        value = self._number(key)
        if not (math.isfinite(value) or (infinite and math.isinf(value))):
            raise self.error(f"expected a finite number, but found {value}")
        return value

    def index(self, size: int, subject: str) -> int:
        """The record's next field as the number of one of `size` things, counted from 0."""
        value = self.integer()
        if not 0 <= value < size:
            raise self.error(f"there is no {subject} {value}: the header declares {size}")
        return value

    def count(self) -> int:
        """The record's next field as a number of things that follow."""
        value = self.integer()
        if value < 0:
            raise self.error(f"expected a count, but found {value}")
        return value

    def error(self, cause: str) -> PatternsError:
        """The error for `cause`, with the file and the place."""
        return PatternsError(f"{self.path}, {self.place()}: {cause}.")


class TextRecords(Records):
    """The text format, and the header of both. Comments and empty lines are skipped."""

    def __init__(self, path: Path, stream: IO[Any]) -> None:
        self.path = path
        self._stream = stream
        self._line = 0
        self._fields: list[str] = []  # those not yet consumed, last first
        self.may_be_cut = False
        """Whether the record is the last and has no line end, so that it may have lost digits."""

    def place(self) -> str:
        return f"line {max(self._line, 1)}" + " (unended, as if truncated)" * self.may_be_cut

    def key(self, *, optional: bool = False) -> str:
        text = self._next_line(optional)
        self._fields = text[1:].split()[::-1]
        return text[:1]

    def row(self) -> None:
        self._fields = self._next_line(optional=False).split()[::-1]

    def remaining(self) -> int:
        """The number of fields that the record still has."""
        return len(self._fields)

    def word(self) -> str:
        if not self._fields:
            raise self.error("the line has too few fields")
        return self._fields.pop()

    def integer(self) -> int:
        return self._converted(int, "an integer")

    def _number(self, key: str) -> float:
        return self._converted(float, "a number")

    def _converted(self, kind: type, expected: str) -> Any:
        field = self.word()
        try:
            if field.isascii() and "_" not in field:  # Python's numbers allow more than C's
                return kind(field)
        except ValueError:
            pass
        raise self.error(f"expected {expected}, but found {quoted(field)}")

    def _next_line(self, optional: bool) -> str:
        if self._fields:
            raise self.error(f"unexpected {quoted(self._fields[-1])} at the end of the line")
        while line := self._stream.readline(LONGEST_LINE):
            self._line += 1
            if isinstance(line, bytes):
                line = line.decode(errors="replace")
            elif len(line) == LONGEST_LINE:
                raise self.error(f"the line has {LONGEST_LINE:,} characters or more")
            text = line.partition("#")[0].strip()
            if text:
                self.may_be_cut = self._line > 1 and not line.endswith("\n") and "#" not in line
                return text
        if not optional:
            raise self.error(_TRUNCATED)
        return ""


class BinaryRecords(Records):
    """The binary format after its header. `order` is "<" or ">", as for `struct`."""

    def __init__(self, path: Path, stream: IO[bytes], order: str, offset: int) -> None:
        self.path = path
        self._stream = stream
        self._start = self._offset = offset
        codes = {"n": "d", "l": "i", "s": "h"}
        self._layouts = {key: struct.Struct(order + code) for key, code in codes.items()}

    def place(self) -> str:
        return f"byte {self._start}"

    def key(self, *, optional: bool = False) -> str:
        self.row()
        return self._take(1, optional).decode("latin-1")

    def row(self) -> None:
        self._start = self._offset

    def word(self) -> str:
        length = self.count()
        if length > LONGEST_LINE:
            raise self.error(f"a name cannot have {length:,} characters")
        return self._take(length).decode(errors="replace")

    def integer(self) -> int:
        return self._unpacked("l")

    def _number(self, key: str) -> float:
        return float(self._unpacked(key))

    def _unpacked(self, key: str) -> Any:
        layout = self._layouts[key]
        return layout.unpack(self._take(layout.size))[0]

    def _take(self, size: int, optional: bool = False) -> bytes:
        data = self._stream.read(size)
        if len(data) < size and not optional:
            raise self.error(_TRUNCATED)
        self._offset += len(data)
        return data
