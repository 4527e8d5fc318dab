"""The steps from a row with a big M to the same row with a smaller one.

Let w be a binary or its complement, and g + M w >= 0 the row. If g + U >= 0 on the box, then
g + U w is the sum of (1 - w) (g + M w) and w (g + U), since w^2 = w.
"""

import math
from fractions import Fraction

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.ranges import moment_range
from pyomo_patterns.certificates.data import Limit, Step
from pyomo_patterns.certificates.origins import Root, RowOrigins
from pyomo_patterns.certificates.terms import Terms


def derive_tightened(root: Root, rows: RowOrigins, number: int, tight: Constraint) -> bool:
    """Add the steps from a constraint of `rows` to `tight`, one for each binary that differs.

    Returns whether the box allows all of them.
    """
    body, name = dict(rows.problem.constraints[number].body), rows.constraint(number)
    for switch in [m for m in body if m and body[m] != tight.body[m]]:
        old, new = Fraction(body.pop(switch)), Fraction(tight.body[switch])
        if old < 0:
            add_term(body, ONE, old)
        at_least_0, at_most_1 = Limit(switch, False, 0), Limit(switch, True, 1)
        w, complement = (at_least_0, at_most_1) if old > 0 else (at_most_1, at_least_0)
        terms = _times_slack(w, body, abs(new), rows.problem)
        if terms is None:
            return False
        terms.add_product(1, name, [complement])
        name = root.steps.add_row(Step(terms.as_sum(root.steps), ()))
        body[switch] = new
        if old < 0:
            add_term(body, ONE, -new)
    assert isinstance(name, int)
    root.know(tight, name)
    return True


def _times_slack(w: Limit, g: Polynomial, size: Fraction, box: Problem) -> Terms | None:
    """w (g + size) as products of bound factors; None unless g + size >= 0 term by term."""
    terms, spare = Terms(), size + Fraction(g.get(ONE, 0))
    for monomial, coefficient in g.items():
        if monomial:
            end = moment_range(monomial, box.lower, box.upper)[coefficient < 0]
            if math.isinf(end):
                return None
            terms.add_product(
                abs(Fraction(coefficient)), None, [w, Limit(monomial, coefficient < 0, end)]
            )
            spare += Fraction(coefficient) * Fraction(end)
    terms.add_product(spare, None, [w])
    return terms if spare >= 0 else None
