"""What a separator is, and the list of them all."""

import importlib
import pkgutil
from functools import cache
from typing import ClassVar, NamedTuple

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Part
from pyomo_patterns.lp import cuts
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace


class Separator(Part):
    """A source of cuts. They may rely on the box that is loaded, since only its parts get them."""

    priority: ClassVar[int]
    """The lower goes first."""
    root_only: ClassVar[bool] = False
    """Whether it joins in only at the root, once the others have little left to gain."""

    applies = True
    """Whether the problem has anything for it."""

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        """Look at the problem once. ``program.atoms`` has it, and the numbers of the columns."""

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        """Rows that `columns` violates, from `Atoms.explicit`, `Atoms.recipes` or `padded`."""
        raise NotImplementedError


class Cut(NamedTuple):
    """``body >= 0`` holds exactly, at the points of the box that its `reason` keeps."""

    body: Polynomial
    reason: type[Separator]
    is_active: bool
    """Whether it has a multiplier at the LP's optimum."""


@cache
def _import_separators() -> None:
    for module in pkgutil.iter_modules(cuts.__path__):
        importlib.import_module(f"{cuts.__name__}.{module.name}")


def separators() -> list[type[Separator]]:
    _import_separators()
    return sorted(Separator.__subclasses__(), key=lambda kind: (kind.priority, kind.name))
