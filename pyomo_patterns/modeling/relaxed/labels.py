"""Readable names for moments and patterns that stay distinct in a solver's file."""

import re
from collections.abc import Sequence
from itertools import count
from typing import Any

from pyomo_patterns.algebra.frame import Frame

_LONGEST = 50
"""With a block's name around it, a label still fits the 100 characters that CBC reads."""

_PUNCTUATION = re.compile(r"[^A-Za-z0-9]")


class Labeller:
    """Writers turn punctuation into underscores, so that ``x^2`` and ``x_2`` would collide."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, text: str) -> str:
        label = text[:_LONGEST]
        if not label.isprintable():  # a line break would end a comment in a file
            label = "".join(character if character.isprintable() else "_" for character in label)
        key = _PUNCTUATION.sub("_", label)
        while key in self._taken:
            label += f"#{len(self._taken)}"
            key = _PUNCTUATION.sub("_", label)
        self._taken.add(key)
        return label


def free_name(block: Any, name: str) -> str:
    """`name`, or ``name_2`` and so on if it is taken. Pyomo's own choice would be random."""
    candidates = (name if number == 1 else f"{name}_{number}" for number in count(1))
    return next(candidate for candidate in candidates if not hasattr(block, candidate))


def local_names(names: Sequence[str], frame: Frame) -> list[str]:
    """The variables' names, with the centre for each that the frame shifts: ``(x-3)``."""
    return [
        f"({name}{-centre:+.12g})" if centre else name
        for name, centre in zip(names, frame.centre.tolist(), strict=True)
    ]
