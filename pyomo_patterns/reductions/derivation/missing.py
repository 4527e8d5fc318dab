"""The variables that a relaxation needs bounds for, and what to say if some have none."""

import math
from collections.abc import Collection

import numpy as np

from pyomo_patterns.algebra.problem import Definition, Problem, behind
from pyomo_patterns.algebra.rounding import Mask
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.expressions.functions import function_of

_NAMES_SHOWN = 10


def needing_bounds(problem: Problem) -> set[int]:
    """The variables of nonlinear terms, and the operands and values of functions."""
    functions = [d for d in problem.definitions if d.has_operand]
    return {
        *problem.nonlinear_variables(),
        *(v for d in functions for v in (d.operand, d.variable)),
    }


def with_ingredients(problem: Problem, chosen: Collection[int]) -> set[int]:
    """These variables, and all that their definitions hold, at any depth."""
    return behind(chosen, {d.variable: d for d in problem.definitions})


def lacking_bounds(problem: Problem, needed: Collection[int]) -> list[int]:
    """The variables of `needed` that lack a bound; none if the box is empty."""
    lower, upper = problem.lower.tolist(), problem.upper.tolist()
    lacking = [v for v in sorted(needed) if math.isinf(lower[v]) or math.isinf(upper[v])]
    return [] if problem.is_empty else lacking


def describe_missing(problem: Problem, lacking: Collection[int]) -> str:
    """Two sentences: which bounds are missing, and a step that supplies them."""
    defined = {d.variable: d for d in problem.definitions}
    culprits = lacking_bounds(problem, with_ingredients(problem, lacking))
    if own := [v for v in culprits if v not in defined]:
        return (
            f"Variables in nonlinear terms, {len(own)} in all, lack a finite lower or upper bound, "
            f"and none follows from the constraints: {_listed(problem, own)}. "
            "Give the missing bounds with Var(bounds=...), setlb() or setub()."
        )
    # All of the model's variables are bounded, so a pole or an overflow is the cause.
    endless = set(culprits)
    roots = [v for v in culprits if endless.isdisjoint(defined[v].inputs)]
    operands = {defined[v].operand for v in roots if defined[v].has_operand}
    ranges = ", ".join(
        f"{problem.names[v]} may lie anywhere in [{problem.lower[v]:.6g}, {problem.upper[v]:.6g}]"
        for v in sorted(operands)[:_NAMES_SHOWN]
    )
    subject = "1 expression has" if len(roots) == 1 else f"{len(roots)} expressions have"
    return (
        f"{subject} no finite range: {_listed(problem, roots)}{', since ' * bool(ranges)}{ranges}. "
        "Add a bound or a constraint that keeps each away from where it grows without limit, "
        "such as q >= 1e-6 for 1/q or log(q)."
    )


def describe_open_gap(problem: Problem, lacking: Collection[int]) -> str:
    """Which of the model's variables lack bounds, or else why a defined one has no finite range."""
    defined = {d.variable for d in problem.definitions}
    if names := [problem.names[v] for v in lacking if v not in defined]:
        return f"Missing bounds keep the gap open, on {_first(names)}. Give these variables bounds."
    culprits = set(lacking_bounds(problem, with_ingredients(problem, lacking)))
    first = next((d for d in problem.definitions if d.variable in culprits), None)
    if first is None:
        return ""
    name = problem.names[first.variable]
    if not first.has_operand:
        return f"The gap stays open because {name} is too large for floating point. Rescale it."
    operand = problem.names[first.operand]
    low, high = problem.lower.item(first.operand), problem.upper.item(first.operand)
    place = f"for {operand} in [{low:.6g}, {high:.6g}]"
    if _reaches_pole(first, low, high):
        return (
            f"The gap stays open because {name} has a pole {place}. "
            f"Add a bound or a constraint that keeps {operand} away from it."
        )
    return (
        f"The gap stays open because {name} is too large for floating point {place}. "
        f"Narrow the range of {operand}, or rescale it."
    )


def _reaches_pole(definition: Definition, low: float, high: float) -> bool:
    if not definition.is_function:
        return low <= 0 <= high
    function = function_of(definition.operation, definition.parameter)
    if function.excluded:
        return any(low <= point <= high for point in function.excluded)
    return function.has_poles


def no_finite_bound(problem: Problem, lacking: Collection[int], remark: str) -> PatternsError:
    return PatternsError(f"There is no finite bound. {describe_missing(problem, lacking)} {remark}")


def _listed(problem: Problem, lacking: list[int]) -> str:
    def side(v: int) -> str:
        below, above = math.isinf(problem.lower[v]), math.isinf(problem.upper[v])
        return "no bounds" if below and above else "no lower bound" if below else "no upper bound"

    return _first([f"{problem.names[v]} ({side(v)})" for v in lacking])


def _first(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def variables_behind(problem: Problem, chosen: Mask) -> list[int]:
    """The model's own variables among `chosen`; failing those, the unbounded ones that define
    the others; and failing those too, the defined ones."""
    used = problem.tied_variables().union(*problem.support())
    found = used.intersection(np.flatnonzero(chosen).tolist()) - problem.substituted
    defined = {d.variable for d in problem.definitions}
    own = found - defined or lacking_bounds(problem, with_ingredients(problem, found) - defined)
    return sorted(own or found)


def having_bounds(problem: Problem, needed: Collection[int]) -> list[int]:
    """Those of `needed` that `lacking_bounds` leaves out, in increasing order."""
    return sorted(set(needed).difference(lacking_bounds(problem, needed)))
