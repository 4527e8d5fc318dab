"""SOS constraints as polynomial rows in hidden binaries.

In a special ordered set of level k, the nonzero members lie in one window of k neighbours. A
binary z_j chooses the window: sum_j z_j == 1, and x_i (1 - sum of the z_j around i) == 0.
These rows need no bounds, and on a box their relaxation is the usual big-M form.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_patterns.algebra.expansion import settled
from pyomo_patterns.algebra.monomials import ONE, multiply
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.reading.parser import Parser


def read_members(parser: Parser, component: Any) -> list[Polynomial]:
    """Each member in the order of the weights: a variable, or a constant if it is fixed."""
    subject = f"SOS constraint {component.name}"
    weighted = component.items() if is_kernel(component) else component.get_items()
    items = sorted(weighted, key=lambda item: pyo.value(item[1]))
    return [settled(parser.terms(variable, subject))[0] for variable, _ in items]


def with_ordered_sets(
    problem: Problem, sets: list[tuple[Any, list[Polynomial]]]
) -> tuple[Problem, list[Any]]:
    """The problem with binaries and rows for these components, and the source of each new row."""
    names, rows, sources = list(problem.names), [], []
    for component, members in sets:
        windows = range(len(names), len(names) + len(members) - component.level + 1)
        if len(windows) > 1:
            names += [f"{component.name}.window[{j}]" for j in range(len(windows))]
            bodies = _bodies(members, component.level, windows)
            rows += [Constraint(body, True, component.name) for body in bodies]
            sources += [component] * len(bodies)
    count = len(names) - problem.size
    extended = replace(
        problem,
        names=tuple(names),
        lower=np.append(problem.lower, np.zeros(count)),
        upper=np.append(problem.upper, np.ones(count)),
        integer=np.append(problem.integer, np.ones(count, bool)),
        constraints=(*problem.constraints, *rows),
    )
    return extended, sources


def _bodies(members: list[Polynomial], level: int, windows: range) -> list[Polynomial]:
    bodies: list[Polynomial] = [{**{(z,): 1 for z in windows}, ONE: -1}]
    for i, member in enumerate(members):
        around = windows[max(0, i - level + 1) : i + 1]
        for monomial in member if len(around) < len(windows) else ():
            bodies.append({monomial: 1, **{multiply(monomial, (z,)): -1 for z in around}})
    return bodies
