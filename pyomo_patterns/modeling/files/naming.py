"""Components for the names in a file: ``flow[1,'a']`` becomes ``model.flow[1, "a"]``."""

import re
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.modeling.relaxed.labels import free_name

_INDEXED = re.compile(r"([^\[\]]+)\[(.+)\]")
_SUBSCRIPT = re.compile(r"""(?:(0|-?[1-9][0-9]{0,17})|'([^']*)'|"([^"]*)"|([^,'"\[\]]+))(?:,|$)""")


def declare(
    model: Any, names: Sequence[str], kind: Any, contents: Sequence[Any] | None = None
) -> list[Any]:
    """Add a member of a component of this `kind` for each name, and return them in that order.

    `contents` holds the expression of each constraint or objective.
    """
    members: list[Any] = [None] * len(names)
    for name, positions in _families(names):
        indices = () if None in positions else (_index_set(list(positions)),)
        family = kind(*indices)
        model.add_component(free_name(model, name), family)
        for index, position in positions.items():
            if contents is not None:
                family[index] = contents[position]
            members[position] = family[index]
    return members


def _index_set(indices: list[Any]) -> Any:
    lengths = {len(index) if isinstance(index, tuple) else 1 for index in indices}
    return pyo.Set(initialize=indices, dimen=lengths.pop() if len(lengths) == 1 else None)


def _families(names: Sequence[str]) -> list[tuple[str, dict[Any, int]]]:
    """Each component's name, with the position of each of its indices. A scalar's is None."""
    families: list[tuple[str, dict[Any, int]]] = []
    indexed: dict[str, dict[Any, int]] = {}
    for position, name in enumerate(names):
        base, index = _split(name)
        if index is None or index in indexed.get(base, ()):
            families.append((name, {None: position}))
            continue
        if base not in indexed:
            indexed[base] = {}
            families.append((base, indexed[base]))
        indexed[base][index] = position
    return families


def _split(name: str) -> tuple[str, Any]:
    """The part before the brackets and the index in them, or the whole name and None."""
    whole = _INDEXED.fullmatch(name)
    if not whole:
        return name, None
    index, start = [], 0
    while start < len(whole[2]):
        part = _SUBSCRIPT.match(whole[2], start)
        if not part:
            return name, None
        index.append(int(part[1]) if part[1] else part[2] or part[3] or part[4] or "")
        start = part.end()
    return whole[1], tuple(index) if len(index) > 1 else index[0]
