"""Problems, frames and patterns as built-in types, and back.

An object becomes a dictionary of its fields, with its class's name under the key `_TYPE`. A field
that the data lacks gets its default.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Constraint, Definition, Problem
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.conditions import Auxiliary, GeometricMean, Localizer, Vanishing

VERSION = 2
"""Version 2 adds pieces, hidden variables and the marks of their rows."""

_TYPE = "@type"
_ARRAY = "array"

_PARTS = (Problem, Constraint, Definition, Frame, Limits)
_CONDITIONS = (Localizer, Vanishing, GeometricMean, Auxiliary)


def check_version(version: int) -> None:
    if version > VERSION:
        raise PatternsError(
            f"This pickle has format version {version}, which is newer than {VERSION}. "
            "Upgrade pyomo_patterns to load it."
        )


def to_plain(value: Any) -> Any:
    """Convert an object, or tuples of them. What was shared stays shared."""
    done: dict[int, Any] = {}

    def convert(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(convert, item))
        if isinstance(item, np.ndarray):
            return {_TYPE: _ARRAY, "object": item.tolist(), "dtype": item.dtype.name}
        if not is_dataclass(item):
            return item
        if id(item) not in done:
            names = [f.name for f in fields(item) if f.init and hasattr(item, f.name)]
            names = [name for name in names if name != "flat_models"]
            done[id(item)] = {name: convert(getattr(item, name)) for name in names}
            done[id(item)][_TYPE] = type(item).__name__
        return done[id(item)]

    return convert(value)


def from_plain(data: Any) -> Any:
    """Undo `to_plain`."""
    makers: dict[str, Any] = {kind.__name__: kind for kind in _classes()} | {_ARRAY: np.array}
    done: dict[int, Any] = {}

    def convert(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(convert, item))
        if not (isinstance(item, dict) and _TYPE in item):
            return item
        if id(item) not in done:
            given = {name: convert(part) for name, part in item.items() if name != _TYPE}
            done[id(item)] = makers[item[_TYPE]](**given)
        return done[id(item)]

    return convert(data)


def _classes() -> Iterator[type]:
    """A family holds only the package's own pattern types: a user's has become `Custom`."""
    yield from (*_PARTS, *_CONDITIONS)
    pending: list[type] = [Pattern]
    while pending:
        kind = pending.pop()
        pending += kind.__subclasses__()
        if kind.__module__.startswith("pyomo_patterns."):
            yield kind
