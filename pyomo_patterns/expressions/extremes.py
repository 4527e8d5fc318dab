"""What holds a minimum or a maximum from the side on which it is not convex.

The rows y >= a and y >= b are all that y = max(a, b) needs if the model only gains from a small y.
Otherwise y also equals a + ramp(b - a) and b + ramp(a - b), where ramp(d) = max(d, 0). A split of
d at 0 then decides which argument is the larger. One of the two ramps is exactly 0 on each side,
so an argument is not lost beside one that is 1e20 times as large.
"""

from collections.abc import Iterable, Iterator

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import EXTREMES, POLYNOMIAL, RAMP, Definition, Problem

_Push = tuple[int, int]
"""A variable, and 1 or -1 if the model may gain from its being too large or too small."""


def missing_ramps(problem: Problem, definitions: list[Definition]) -> list[Definition]:
    """The differences and their ramps, numbered after `definitions`, for each extreme that is
    in a nonlinear term or that the model gains from on the wrong side."""
    if not any(definition.is_extreme for definition in definitions):
        return []
    pushed = set(_pushes(problem.objective, -1))
    for row in problem.constraints:
        pushed.update(_pushes(row.body, 0 if row.equality else 1))
    pairs: dict[tuple[int, int], None] = {}
    for definition in reversed(definitions):
        ways = [way for way in (-1, 1) if (definition.variable, way) in pushed]
        if definition.is_extreme and EXTREMES[definition.operation] in ways:
            a, b = definition.operands
            pairs[a, b] = pairs[b, a] = None
            ways = [0]
        for way in ways if definition.is_extreme or definition.operation == POLYNOMIAL else [0]:
            pushed.update(*(_pushes(argument, way) for argument in definition.arguments))
    added: list[Definition] = []
    for a, b in pairs:
        difference = definitions[-1].variable + 1 + len(added)
        added.append(Definition(difference, POLYNOMIAL, ({(a,): 1, (b,): -1},)))
        added.append(Definition(difference + 1, RAMP, ({(difference,): 1},)))
    return added


def ramps_of(definitions: Iterable[Definition]) -> dict[tuple[int, int], int]:
    """For each (a, b) that has one, the variable of ramp(a - b)."""
    by_variable = {definition.variable: definition for definition in definitions}
    found = {}
    for definition in by_variable.values():
        if definition.operation == RAMP:
            difference = by_variable[definition.operand].arguments[0]
            (b,), (a,) = sorted(difference, key=difference.__getitem__)
            found[a, b] = definition.variable
    return found


def _pushes(polynomial: Polynomial, way: int) -> Iterator[_Push]:
    """What pushing a polynomial does to its variables. The way 0 stands for both."""
    for monomial, coefficient in polynomial.items():
        own = (way if coefficient > 0 else -way) if len(monomial) == 1 else 0
        yield from ((v, each) for v in monomial for each in ((own,) if own else (-1, 1)))
