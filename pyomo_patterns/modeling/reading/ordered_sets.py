"""SOS constraints as polynomial rows in hidden binaries.

In a special ordered set of level k, the nonzero members lie in one window of k neighbours. A
binary z_j chooses the window: sum_j z_j == 1, and x_i (1 - sum of the z_j around i) == 0.
These rows need no bounds, and on a box their relaxation is the usual big-M form.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_patterns.algebra.expansion import settled
from pyomo_patterns.algebra.monomials import ONE, multiply
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.expressions.choices import TRUE, Choices
from pyomo_patterns.modeling.reading.models import is_kernel
from pyomo_patterns.modeling.reading.parser import Parser


def read_members(parser: Parser, component: Any) -> list[Polynomial]:
    """Each member in the order of the weights: a variable, or a constant if it is fixed."""
    subject = f"SOS constraint {component.name}"
    weighted = component.items() if is_kernel(component) else component.get_items()
    items = sorted(weighted, key=lambda item: pyo.value(item[1]))
    return [settled(parser.terms(variable, subject))[0] for variable, _ in items]


def add_windows(choices: Choices, members: list[Polynomial], level: int) -> None:
    """Add the binaries and the rows of one set."""
    if (count := len(members) - level + 1) < 2:
        return
    binaries = (choices.new("", name=f"{choices.name}.window[{j}]") for j in range(count))
    windows = [window for (window,) in binaries]
    choices.require(TRUE, {**dict.fromkeys(windows, 1), ONE: -1}, equality=True)
    for i, member in enumerate(members):
        around = windows[max(0, i - level + 1) : i + 1]
        for monomial in member if len(around) < count else ():
            products = {multiply(monomial, window): -1 for window in around}
            choices.require(TRUE, {monomial: 1, **products}, equality=True)
