"""A convex product of powers becomes exp(sum a_j log x_j), whose tangents are separable.

Tangent planes of the product itself converge slowly, and its factors hide its convexity.
"""

from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra.monomials import ONE, Monomial, exponents
from pyomo_patterns.algebra.polynomials import Polynomial, add_term
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Definition, Problem
from pyomo_patterns.core.parts import Keeps, Part
from pyomo_patterns.expressions.graph import with_definitions
from pyomo_patterns.reformulation.rows import rows_of

_FEWEST_FACTORS = 5
"""A shorter product is served as well by its own cuts."""


class LogProducts(Part):
    """The declaration for `with_log_products`, which adds defined variables after the others."""

    name = "products as logarithms"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False


def with_log_products(problem: Problem) -> Problem:
    """For a term with negative powers that should be small, and for a row ``product >= c > 0``.

    Either way, no point is feasible at which a base is 0.
    """
    powers = {d.variable: d for d in problem.definitions if d.operation == "power"}
    if not powers:
        return problem
    logs = {d.operand: d.variable for d in problem.definitions if d.operation == "log"}
    added: list[Definition] = []

    def defined(operation: str, argument: Polynomial) -> int:
        added.append(Definition(problem.size + len(added), operation, (argument,)))
        return added[-1].variable

    def image(monomial: Monomial, sign: int) -> Monomial:
        """The new variable, if the monomial is a long product whose powers all have this sign."""
        factors = [
            (powers[v].operand, k * (powers[v].parameter or 0)) if v in powers else (v, Fraction(k))
            for v, k in exponents(monomial)
        ]
        if len(factors) < _FEWEST_FACTORS or powers.keys().isdisjoint(monomial):
            return monomial
        if not all(sign * a > 0 and (problem.lower[v] >= 0 or a % 1) for v, a in factors):
            return monomial
        logarithm: Polynomial = {}
        for v, a in factors:
            if v not in logs:
                logs[v] = defined("log", {(v,): 1})
            add_term(logarithm, (logs[v],), a)
        return (defined("exp", {(defined(POLYNOMIAL, logarithm),): 1}),)

    def lowered(terms: Polynomial, sign: int) -> Polynomial:
        return {image(m, -1) if len(m) > 2 and sign * c > 0 else m: c for m, c in terms.items()}

    def of_row(row: Constraint) -> Constraint:
        if row.defines is not None or row.equality or row.merged.keys() - {ONE}:
            return row
        body = lowered(row.body, -1)
        if len(body) == 2 and body.get(ONE, 0) < 0 < body[max(body)]:
            body = {image(m, 1): c for m, c in body.items()}
        return row if body.keys() == row.body.keys() else replace(row, body=body)

    objective, rows = lowered(problem.objective, 1), list(map(of_row, problem.constraints))
    if not added:
        return problem
    problem = with_definitions(problem, added)
    rows += [row for d in added for row in rows_of(d, problem.names)]
    return replace(problem, objective=objective, constraints=tuple(rows))
