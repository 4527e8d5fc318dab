"""What a number in a model means: the one rule behind every bound and every verdict.

Users type decimals, and solvers judge rows to a tolerance. The *size* of a row is the sum of
the absolute values of its terms, before constants and fixed variables are merged.

- A bound holds for the rows loosened by `ALLOWANCE` times their size.
- A model is infeasible only if it stays so with its rows loosened by `MARGIN` times their size.
- A point may violate a row by `FEASIBILITY` times its size there, and never by more than that.
"""

from pyomo_patterns.algebra.rounding import EPSILON

ALLOWANCE = 4 * EPSILON
"""A few units in the last place, which is what typing and combining decimals loses."""

JUMP = 16 * ALLOWANCE
"""A point is on the open side of a jump only if it clears it by this share of the row's size."""

MARGIN = 1e-9
"""Far above rounding, and far below what a point is allowed."""

FEASIBILITY = 1e-6
"""The customary tolerance of solvers."""

NEARLY = 1e-5
"""A point that fails no row by more than this share of its size, or of 1, is worth repairing."""

OBJECTIVE_ERROR = 1e-9
"""An objective that floating point cannot give to this relative accuracy is computed exactly."""

WIDE = 1e7
"""A variable that can be larger than this magnifies rounding errors beyond the usual gaps."""
