"""Writing files and logs, such that a full disk costs neither an earlier file nor a result."""

import os
import secrets
import shutil
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo_patterns.errors import PatternsError

_STANDARD_DESCRIPTORS = (1, 2)
"""Standard output and standard error."""


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write the files, or raise `OSError` and leave the earlier ones as they were.

    A regular file is written as a draft beside it, which then takes its place and permissions.
    Symbolic links are followed. What cannot be replaced, such as a pipe, is written directly.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path))
            if (descriptor := _standard_descriptor(path)) is not None:
                with open(descriptor, "wb", closefd=False) as stream:
                    stream.write(content)
            elif _is_replaceable(path, target):
                drafts[target] = target.parent / f".{secrets.token_hex(8)}.tmp"
                _write_draft(drafts[target], content, target)
            else:
                path.write_bytes(content)
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write_text(
    path: str | os.PathLike[str], text: str, failure: type[PatternsError] = PatternsError
) -> None:
    """Write one file of ASCII in that way, or raise `failure` with the reason."""
    try:
        write_files({Path(path): text.encode("ascii", "backslashreplace")})
    except (OSError, ValueError) as error:
        raise failure(f"Cannot write {path}: {reason(error)}.") from error


def _standard_descriptor(path: Path) -> int | None:
    """The standard stream that `path` names. Opening it anew would erase what it has received."""
    for descriptor in _STANDARD_DESCRIPTORS:
        with suppress(OSError):
            status = path.stat()
            if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                sys.stdout.flush()
                return descriptor
    return None


def _is_replaceable(path: Path, target: Path) -> bool:
    try:
        path.stat()
    except FileNotFoundError:
        return True
    return target.is_file() and os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)


def _write_draft(draft: Path, content: bytes, target: Path) -> None:
    with draft.open("xb") as stream:
        with suppress(OSError):  # there is no earlier file, or the file system has no permissions
            shutil.copymode(target, draft)
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def reason(error: Exception) -> str:
    """Why a file could not be used, without its name."""
    return str(getattr(error, "strerror", None) or error)


class Log:
    """Writes lines to streams. A stream that fails is dropped with a warning; the work goes on."""

    def __init__(self, streams: Iterable[Any]) -> None:
        self._streams = [stream for stream in streams if stream is not None]

    def __call__(self, line: str) -> None:
        for stream in list(self._streams):
            try:
                stream.write(line + "\n")
                stream.flush()
            except OSError as error:
                self._streams.remove(stream)
                name = getattr(stream, "name", "a stream")
                message = f"The log to {name} is cut short: {reason(error)}."
                warnings.warn(message, RuntimeWarning, stacklevel=2)


def printer(tee: bool) -> Log | None:
    """A log to standard output, if `tee` asks for one."""
    return Log([sys.stdout]) if tee else None
