"""Pictures of relaxations and of runs. They need matplotlib, which is the extra ``plot``.

Builds on `modeling`.

Each function draws on the axes `ax`, or on a new figure, and returns the axes.
"""

from pyomo_patterns.plot._history import progress
from pyomo_patterns.plot._lattice import patterns
from pyomo_patterns.plot._univariate import polynomial

__all__ = ["patterns", "polynomial", "progress"]
