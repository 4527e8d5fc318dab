"""Certificate files: JSON with a name, a version and a checksum around the content."""

import hashlib
import json
import operator
import os
import re
from numbers import Real
from pathlib import Path
from typing import Any

from pyomo_patterns.errors import CertificateError
from pyomo_patterns.output import reason, write_text

FORMAT = "pyomo_patterns certificate"
VERSION = 3

MAX_BYTES = 200_000_000
"""A larger file is refused unread. In memory it would take about ten times as much."""

_MAX_DIGITS = 20
"""Of a JSON integer. Longer numbers are written as strings."""

_LONG_INTEGER = re.compile(rf"[^.0-9][0-9]{{{_MAX_DIGITS + 1}}}")
"""Without a match, no integer needs a closer look, which is slow."""

_HEAD = re.compile(r"\s*\{")


def as_text(content: dict[str, Any]) -> str:
    """A line for each field, between the three fields that every version has."""
    lines = _lines({"format": FORMAT, "version": VERSION, **content})
    return "{\n" + ",\n".join([*lines, f'"sha256": "{_checksum(lines)}"']) + "\n}\n"


def _lines(fields: dict[str, Any]) -> list[str]:
    """A pattern may number its variables with NumPy's integers, which json does not know."""
    encoder = json.JSONEncoder(sort_keys=True, separators=(",", ":"), default=operator.index)
    return [f"{encoder.encode(key)}: {encoder.encode(value)}" for key, value in fields.items()]


def _checksum(lines: list[str]) -> str:
    """Of the fields as one object with sorted keys and no spaces."""
    fields = sorted(line.replace('": ', '":', 1) for line in lines)
    return hashlib.sha256(("{" + ",".join(fields) + "}").encode()).hexdigest()


def _is_intact(document: dict[str, Any], text: str) -> bool:
    """Layout and encoding do not matter. A file as it was saved need not be written again."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    as_saved = text.removeprefix("{\n").split(",\n")
    if len(as_saved) == len(document) and document["sha256"] == _checksum(as_saved[:-1]):
        return True
    return bool(document["sha256"] == _checksum(_lines(content)))


def write(text: str, path: str | os.PathLike[str]) -> None:
    write_text(_checked(path), text, CertificateError)


def from_text(text: str, path: str | os.PathLike[str]) -> tuple[dict[str, Any], int]:
    """The content without the three fields around it, and the version. `path` is for errors."""
    document = _parse(text, path)
    if document.get("format") != FORMAT:
        raise CertificateError(f'{path} is not a certificate: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise CertificateError(f"{path} has no valid format version.")
    if version > VERSION:
        raise CertificateError(
            f"{path} has format version {version}, which is newer than {VERSION}. "
            "Upgrade pyomo_patterns to read it."
        )
    try:
        intact = "sha256" not in document or _is_intact(document, text)
    except RecursionError:
        raise CertificateError(f"{path} is nested too deeply to be a certificate.") from None
    if not intact:
        raise CertificateError(f"{path} was altered after it was saved: its checksum is wrong.")
    content = {k: v for k, v in document.items() if k not in ("format", "version", "sha256")}
    return content, version


def _checked(path: Any) -> str | os.PathLike[str]:
    if not isinstance(path, str | os.PathLike):
        raise CertificateError(f"Expected the path of a file, not {type(path).__name__}.")
    return path


def read(path: str | os.PathLike[str], max_bytes: int) -> str:
    if not (isinstance(max_bytes, Real) and max_bytes > 0):
        raise CertificateError(f"max_bytes must be a positive number, not {max_bytes!r}.")
    try:
        if Path(_checked(path)).exists() and not Path(path).is_file():
            raise CertificateError(f"Cannot read {path}: it is not a regular file.")
        if (size := os.path.getsize(path)) > max_bytes:
            raise CertificateError(
                f"{path} is too large: {size:,} bytes, above the limit of {max_bytes:,}. "
                "Raise the option max_bytes if that is intended."
            )
        raw = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise CertificateError(f"Cannot read {path}: {reason(error)}.") from error
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        raise CertificateError(
            f"{path} is truncated, or is not text in UTF-8, UTF-16 or UTF-32 (byte {error.start})."
        ) from None


def _parse(text: str, path: str | os.PathLike[str]) -> dict[str, Any]:
    def refuse_constant(name: str) -> None:
        raise CertificateError(f"{path} holds {name}, which is not a number.")

    def integer(digits: str) -> int:
        if len(digits) > _MAX_DIGITS:
            raise CertificateError(f"{path} holds an integer that is too long: {digits[:20]}...")
        return int(digits)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise CertificateError(f"{path} gives a field twice.")
        return fields

    if not _HEAD.match(text):
        kind = "not a JSON object" if text.strip() else "empty"
        raise CertificateError(f"{path} is not a certificate: it is {kind}.")
    parse_int = integer if _LONG_INTEGER.search(text) else None
    try:
        return json.loads(
            text, parse_constant=refuse_constant, parse_int=parse_int, object_pairs_hook=unique
        )
    except RecursionError:
        raise CertificateError(f"{path} is nested too deeply to be a certificate.") from None
    except json.JSONDecodeError as error:
        ended = error.pos >= len(text.rstrip()) or text.count("{") > text.count("}")
        fault = "truncated" if ended and error.msg != "Extra data" else "damaged"
        raise CertificateError(f"{path} is {fault}, so it is not valid JSON: {error}.") from None
