"""A polynomial in one variable, and the estimator that its relaxation amounts to.

The least relaxed objective with the moment of x held at t is a convex function of t. Its tangent
of slope c is ``c*t + b``, where b is the relaxation's bound on f - c*x. Each b is proven, so the
curve that is drawn, the maximum of such tangents, never crosses a feasible value of f.
"""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.backends.program import Request
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.handle import Relaxation
from pyomo_patterns.modeling.separating.linear_model import LinearModel
from pyomo_patterns.plot._common import BLUE, GREEN, GREY, RED, axes, record_behind
from pyomo_patterns.reformulation.substitution import substituted
from pyomo_patterns.relaxation.relaxed import Relaxed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = 601
_MILP_SAMPLES = 121
_MOST_TANGENTS = 100

_INVISIBLE = 1e-3
"""As a share of the picture's height or width."""


class _Tangent(NamedTuple):
    """``slope * s + intercept`` in the frame's variable s. It touches near `place`."""

    slope: float
    intercept: float
    place: float

    def at(self, s: float) -> float:
        return self.slope * s + self.intercept


def polynomial(relaxation: Relaxation, ax: "Axes | None" = None) -> "Axes":
    """Draw the objective of a model in one variable, with its relaxation and its bound.

    At each x, the relaxation's curve is the best relaxed objective with the variable held there.
    It is that of the family's exact conic relaxation, whatever `cuts` was. The objective is
    dotted where x is not feasible. A relaxation with pieces or tangents also gets the curve of its
    MILP, and a line between each two pieces of x.
    """
    record = record_behind(relaxation)
    record.check_current()
    graph, relaxed = record.reading.graph, record.linear.relaxed
    if any(definition.operation != POLYNOMIAL for definition in graph.definitions):
        raise PatternsError("plot.polynomial needs a model without quotients, roots or functions.")
    problem = substituted(graph, (d.variable for d in graph.definitions), record.reading.limits)
    used = sorted(set().union(*problem.support()))
    if record.objective is None:
        raise PatternsError("There is nothing to draw: no objective was relaxed.")
    if len(used) != 1:
        raise PatternsError(f"plot.polynomial needs exactly one variable, not {len(used)}.")
    (variable,) = used
    narrowed = relaxed.domain.problem
    low, high = narrowed.lower.item(variable), narrowed.upper.item(variable)
    if narrowed.is_empty or not 0 < high - low < math.inf:
        raise PatternsError(f"{problem.names[variable]} has no finite interval to draw over.")
    ax = axes(ax)

    sign = -1.0 if problem.maximise else 1.0
    given = problem.lower.item(variable), problem.upper.item(variable)
    x = np.linspace(*(given if math.isfinite(given[1] - given[0]) else (low, high)), _SAMPLES)
    values = _values(problem.objective, x)
    ax.plot(x, sign * values, ":", color=RED, linewidth=1)
    if problem.integer[variable]:
        whole = np.unique(np.round(x).clip(low, high))
        whole = whole[_is_feasible(problem, whole)]
        ax.plot(whole, sign * _values(problem.objective, whole), "o", color=RED, label="objective")
    else:
        shown = np.where(_is_feasible(problem, x), sign * values, np.nan)
        ax.plot(x, shown, color=RED, linewidth=2, label="objective")

    x = np.linspace(low, high, _SAMPLES)
    s = (x - relaxed.frame.centre[variable]) / relaxed.frame.radius[variable]
    height = float(np.ptp(values)) or 1.0
    tangents = _tangents(relaxed, variable, record.conic_solver, height, s[-1] - s[0])
    estimate = np.max([t.slope * s + t.intercept for t in tangents], axis=0)
    # The relaxation's constraints may keep it from the ends, where it is infinite.
    estimate[estimate > values.max() + _INVISIBLE * height] = np.nan
    if record.cutoff is not None:  # it holds only for the points below that
        estimate = np.minimum(estimate, record.cutoff)
    ax.plot(x, sign * estimate, color=BLUE, label="relaxation")
    if record.pieces and (milp := LinearModel(record.model, record)).has_own_objective:
        ends = record.pieces.breaks.get(problem.names[variable], [])
        for end in ends:
            ax.axvline(end, color=GREY, linewidth=0.5)
        x = np.union1d(np.linspace(low, high, _MILP_SAMPLES), ends)
        x = np.unique(x.round()) if problem.integer[variable] else x
        ax.plot(x, milp.optima_along(variable, x), color=GREEN, label="pieces")
    if (bound := relaxation.bound) is not None and math.isfinite(bound):
        ax.axhline(bound, color=GREY, linestyle="--", linewidth=1, label=f"bound {bound:.6g}")
    ax.set_xlabel(problem.names[variable], parse_math=False)
    ax.legend(frameon=False)
    return ax


def _values(terms: Polynomial, x: Floats) -> Floats:
    """In exact arithmetic, since the terms may cancel by many digits far from 0."""
    exact = [(Fraction(c), len(monomial)) for monomial, c in terms.items()]
    return np.array([float(sum(c * t**k for c, k in exact)) for t in map(Fraction, x.tolist())])


def _is_feasible(problem: Problem, x: Floats) -> Mask:
    feasible = np.ones(len(x), bool)
    for constraint in problem.constraints:
        body = _values(constraint.body, x)
        feasible &= body == 0 if constraint.equality else body >= 0
    return feasible


def _tangents(
    relaxed: Relaxed, variable: int, solver: str, height: float, width: float
) -> list[_Tangent]:
    """Tangents that leave no visible gap: the next is parallel to the chord between two."""
    lifting = relaxed.lifting
    objective = lifting.assembly.problem.objective
    is_tied = (variable,) in lifting.assembly.index

    def tangent(slope: float) -> _Tangent:
        terms = dict(objective)
        terms[variable,] = Fraction(objective.get((variable,), 0)) - Fraction(slope)
        tilted = lifting.with_objective(terms) if slope else lifting
        solved = replace(relaxed, lifting=tilted).solved(Request(), solver)
        place = math.nan if solved.columns is None else tilted.point(solved.columns).item(variable)
        return _Tangent(slope, solved.proof.value if solved.proof else -math.inf, place)

    found = [tangent(0.0)]
    if not is_tied or math.isinf(found[0].intercept):
        return found
    steep = height / (_INVISIBLE * width)
    found += [tangent(-steep), tangent(steep)]
    pending = deque([(found[1], found[0]), (found[0], found[2])])
    while pending and len(found) < _MOST_TANGENTS:
        left, right = pending.popleft()
        run, start = right.place - left.place, left.at(left.place)
        rise = right.at(right.place) - start
        if run > _INVISIBLE * width and math.isfinite(rise):
            found.append(middle := tangent(rise / run))
            if start - middle.at(left.place) > _INVISIBLE * height:
                pending += [(left, middle), (middle, right)]
    return found
