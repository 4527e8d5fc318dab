"""Perspective cuts, for a square or a function of a variable that a binary switches off.

If the line l is below f, and at least s below it wherever the switch is off, then
f(x) >= l(x) + s * off. The best line touches f where x would be if the switch were fully on.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import EPSILON, Floats
from pyomo_patterns.backends.highs import Compressed
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.expressions.functions import Function
from pyomo_patterns.lp.cuts.base import Separator
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.reductions.workspace import Workspace

_FIXED = 1e-5
"""A switch fixes a variable if it leaves a range of at most this width."""

_FRACTIONAL = 1e-4
"""A switch that is nearer to 0 or 1 gains nothing over a tangent."""

_VIOLATED = 1e-5
"""As a share of a cut's largest term."""

_STEEPEST = 1e6
"""No line has a larger slope."""


class _Term(NamedTuple):
    """The column `y` is `function` of variable `x`, or else its square."""

    y: int
    x: int
    function: Function | None
    switch: int
    off: int
    """The switch's value at which x is between `low` and `high`."""
    low: float
    high: float


class PerspectiveCuts(Separator):
    """From the implications that probing has found."""

    name = "perspective cuts"
    keeps = Keeps.UNDER_CUTOFF
    needs_integrality = True
    checkable = False
    priority = 25

    def __init__(self, program: NodeProgram, workspace: Workspace) -> None:
        root, index = workspace.root, program.atoms.assembly.index
        ranges: dict[tuple[int, int, int], list[float]] = {}
        for z, x, sign, *tops in workspace.implications.tolist():
            off, x = int(tops[1] < tops[0]), int(x)
            ends = ranges.setdefault((x, int(z), off), [root.lower.item(x), root.upper.item(x)])
            ends[sign > 0] = sign * tops[off]
        on_off = {x: (z, off, a, b) for (x, z, off), (a, b) in ranges.items() if b - a <= _FIXED}
        functions = (call for call in program.atoms.functions if call[1] in on_off)
        self._terms = [_Term(1 + y, x, function, *on_off[x]) for y, x, function in functions]
        self._terms += [_Term(index[x, x], x, None, *on_off[x]) for x in on_off if (x, x) in index]
        self._switches = np.array([1 + term.switch for term in self._terms], np.int64)
        self.applies = bool(self._terms)

    def separate(self, program: NodeProgram, columns: Floats) -> Compressed | None:
        chosen = np.flatnonzero(np.abs(columns[self._switches] - 0.5) < 0.5 - _FRACTIONAL)
        program.ledger.effort += prices.CUT.spent(1 + len(chosen))
        places, values = [], []
        for term in (self._terms[k] for k in chosen.tolist()):
            own = [0, 1 + term.x, term.y, 1 + term.switch]
            _, x, _, z = point = columns[own].tolist()
            box = program.lower.item(term.x), program.upper.item(term.x)
            at = min(max(term.low + (x - term.low) / abs(z - term.off), box[0]), box[1])
            if cut := _cut(term, box, at):
                terms = [a * b for a, b in zip(cut, point, strict=True)]
                if sum(terms) < -_VIOLATED * max(1.0, *map(abs, terms)):
                    places.append(own)
                    values.append(np.array(cut))
        return program.atoms.explicit(places, values) if places else None


def _cut(term: _Term, box: tuple[float, float], at: float) -> list[float] | None:
    """The coefficients of 1, x, y and the switch, for the line that touches at `at`."""
    if term.function is None:
        sign, slope, intercept = 1, 2 * at, -at * at * (1 + 2 * EPSILON)
        level = min(max(0.0, term.low), term.high) ** 2
    else:
        sign = term.function.curvature(*box)
        if not sign or (line := term.function.line(*box, at, sign < 0)) is None:
            return None
        slope, intercept = sign * line[0], sign * line[1]
        level = sign * term.function.range(term.low, term.high)[sign < 0]
    top = max(slope * term.low, slope * term.high)
    spare = 4 * EPSILON * (abs(level) + abs(top) + abs(intercept))
    slack = level - top - intercept - spare
    if not (0 < slack < math.inf and abs(slope) < _STEEPEST):
        return None
    if term.off:
        return [-intercept, -slope, sign, -slack]
    return [spare - intercept - slack, -slope, sign, slack]
