"""The values of a file: how a number is written, and readers of JSON that trust nothing."""

import re
from collections.abc import Callable
from fractions import Fraction
from math import inf, isfinite
from typing import Any, TypeVar

from pyomo_patterns.certificates.data import Number
from pyomo_patterns.errors import CertificateError

_T = TypeVar("_T")

EXACT_INTEGER = 2**53
"""Every JSON reader keeps the integers up to here."""

_DECIMAL_BITS = 1900
"""Longer integers are hexadecimal, since Python may refuse a decimal of over 640 digits."""

_WHOLE = r"(?:0x[0-9a-f]+|[0-9]{1,600})"
_RATIO = re.compile(rf"(-?{_WHOLE})(?:/({_WHOLE}))?")

_MAX_BITS = 1_000_000
"""Of a numerator or a denominator: the exact product of some 18,000 floats. Reducing a fraction
takes quadratic time."""

SENSES = ("minimize", "maximize")
RELATIONS = (">=", "==")
SIDES = (">=", "<=")


def encode_number(value: Number) -> int | float | str | None:
    """A JSON number if it is a float, a ratio in a string if not, and None for an infinity."""
    if isinstance(value, float):
        if not isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) <= EXACT_INTEGER else value
    top, bottom = value.as_integer_ratio()
    if abs(top) <= EXACT_INTEGER and bottom.bit_length() < 1000 and top / bottom == value:
        return encode_number(top / bottom)
    if max(top.bit_length(), bottom.bit_length()) > _MAX_BITS:
        raise CertificateError(f"A file cannot hold an exact number of over {_MAX_BITS:,} bits.")
    parts = (top,) if bottom == 1 else (top, bottom)
    return "/".join(hex(n) if n.bit_length() > _DECIMAL_BITS else str(n) for n in parts)


class MalformedError(Exception):
    """Its arguments are what was expected, and then the path to the place, innermost first."""


def each(read: Callable[[Any], _T]) -> Callable[[Any], tuple[_T, ...]]:
    """A reader for a list of any length."""

    def read_all(value: Any) -> tuple[_T, ...]:
        if type(value) is not list:
            raise MalformedError("expected a list")
        done: list[_T] = []
        try:
            for item in value:
                done.append(read(item))
        except MalformedError as error:
            error.args += (f"[{len(done)}]",)
            raise
        return tuple(done)

    return read_all


def items(value: Any, *readers: Callable[[Any], Any]) -> list[Any]:
    """Read a list with one item for each reader."""
    if type(value) is not list or len(value) != len(readers):
        raise MalformedError(f"expected a list of {len(readers)} items")
    done: list[Any] = []
    try:
        for read in readers:
            done.append(read(value[len(done)]))
    except MalformedError as error:
        error.args += (f"[{len(done)}]",)
        raise
    return done


def fields(
    value: Any, defaults: dict[str, Any] | None = None, /, **readers: Callable[[Any], Any]
) -> list[Any]:
    """Read an object with one field for each reader, in their order. Those with `defaults` may
    be left out."""
    if type(value) is not dict:
        raise MalformedError("expected an object")
    defaults = defaults or {}
    for key in sorted((value.keys() | defaults.keys()) ^ readers.keys()):
        raise MalformedError(
            f"the field {key[:40]!r} is {'unknown' if key in value else 'missing'}"
        )
    done = []
    for key, read in readers.items():
        try:
            done.append(read(value[key]) if key in value else defaults[key])
        except MalformedError as error:
            error.args += (f".{key}",)
            raise
    return done


def optional(read: Callable[[Any], _T]) -> Callable[[Any], _T | None]:
    return lambda value: None if value is None else read(value)


def _typed(kind: type[_T], name: str) -> Callable[[Any], _T]:
    def read(value: Any) -> _T:
        if type(value) is not kind:
            raise MalformedError(f"expected {name}")
        return value

    return read


string = _typed(str, "a string")
boolean = _typed(bool, "true or false")
integer = _typed(int, "an integer")


def choice(options: tuple[str, str]) -> Callable[[Any], bool]:
    def is_second(value: Any) -> bool:
        if value not in options:
            raise MalformedError(f'expected "{options[0]}" or "{options[1]}"')
        return bool(value == options[1])

    return is_second


def below(count: int, name: str, value: Any) -> int:
    if type(value) is not int or not 0 <= value < count:
        raise MalformedError(f"expected {name} below {count}")
    return value


def number(value: Any) -> Number:
    if type(value) is float and isfinite(value):
        return value
    if type(value) is int and abs(value) <= EXACT_INTEGER:
        return value
    if type(value) is not str or not (match := _RATIO.fullmatch(value)):
        raise MalformedError('expected a finite float, an integer up to 2^53, or a ratio "p/q"')
    top, bottom = (int(part, 16 if "x" in part else 10) for part in match.groups("1"))
    if not bottom:
        raise MalformedError("the denominator is 0")
    if max(top.bit_length(), bottom.bit_length()) > _MAX_BITS:
        raise MalformedError("the number is too long")
    return Fraction(top, bottom)


def lower_end(value: Any) -> Number:
    return -inf if value is None else number(value)


def upper_end(value: Any) -> Number:
    return inf if value is None else number(value)
