"""A tabu walk on a polynomial objective, one coordinate at a time. It ignores all rows."""

import math

import numpy as np

from pyomo_patterns.algebra.evaluator import Evaluator
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.points.definitions import Box

_GRID = np.linspace(0.0, 1.0, 9)
"""The positions in its range that a coordinate move tries."""

_MOST_WORK = 3e6
"""Moves times terms, in one walk."""

_LONGEST_TENURE = 10
"""A variable rests after its move: the longer the more variables there are, up to this."""

_SECONDS_A_MOVE, _SECONDS_A_TERM = 4e-5, 8e-9


def walk(evaluator: Evaluator, x: Floats, box: Box, integer: Mask) -> tuple[Floats, float]:
    """The best point on the way, and the nominal seconds spent."""
    movable = np.isfinite(box[1] - box[0])
    lower = np.where(movable, box[0], x)
    width = np.where(movable, box[1], x) - lower
    targets = lower[:, None] + width[:, None] * _GRID
    targets[integer] = np.round(targets[integer])
    x = np.where(integer, np.round(x), x)
    powers = np.arange(evaluator.top_power + 1)
    target_powers = targets[:, :, None] ** powers
    work = evaluator.derivatives.nnz + target_powers.size + 1
    steps = int(min(2 * len(x), _MOST_WORK / work))
    allowed_from = np.where(width > 0, 0, math.inf)
    best, level, best_level = x.copy(), 0.0, 0.0
    for step in range(steps):
        lines = evaluator.lines(x)
        now = (lines * x[:, None] ** powers).sum(axis=1)
        changes = (target_powers @ lines[:, :, None])[:, :, 0] - now[:, None]
        changes[(allowed_from > step)[:, None] | (targets == x[:, None])] = math.inf
        variable, position = divmod(int(changes.argmin()), len(_GRID))
        if not math.isfinite(changes[variable, position]):
            break
        level += changes[variable, position]
        x[variable] = targets[variable, position]
        allowed_from[variable] = step + 2 + min(len(x) // 4, _LONGEST_TENURE)
        if level < best_level:
            best, best_level = x.copy(), level
    return best, steps * (_SECONDS_A_MOVE + _SECONDS_A_TERM * work)
