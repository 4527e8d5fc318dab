"""Standard output and standard error on a full disk, or in a pipe whose reader has left."""

import io
import os
from contextlib import suppress
from typing import Any, TextIO


class Guarded(io.TextIOBase):
    """Passes text on to `stream` until that fails, and to `spare` from then on.

    With `ends_with_reader`, a broken pipe acts as Ctrl-C, so that ``| head`` ends a search.
    """

    def __init__(self, stream: TextIO | None, spare: Any = None, ends_with_reader: bool = False):
        self._stream, self._spare, self._ends_with_reader = stream, spare, ends_with_reader
        self.error: OSError | None = None

    def write(self, text: str) -> int:
        if self._stream is not None and self.error is None:
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError as error:
                self.error = error
                _discard_buffer(self._stream)
                if isinstance(error, BrokenPipeError) and self._ends_with_reader:
                    raise KeyboardInterrupt from None
        if self.error and self._spare and not isinstance(self.error, BrokenPipeError):
            self._spare.write(text)
        return len(text)

    def fileno(self) -> int:
        return super().fileno() if self._stream is None else self._stream.fileno()


def _discard_buffer(stream: TextIO) -> None:
    """Python flushes once more when it exits, and would fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
