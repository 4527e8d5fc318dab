"""A small certificate as an identity that SymPy can display and expand."""

from math import inf
from typing import Any

import sympy

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.checker import Checker, check
from pyomo_patterns.certificates.comparison import polynomials
from pyomo_patterns.certificates.data import (
    Leaf,
    Monomial,
    Number,
    Polynomial,
    Statement,
    Sum,
    Tree,
)
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.errors import CertificateError

_MAX_NUMBERS = 2000
"""With more, nobody would read the identity, and SymPy would take minutes."""

_SAME_NAME = {"exp", "log", "sqrt"}.union(
    *({name, f"{name}h", f"a{name}", f"a{name}h"} for name in ("sin", "cos", "tan"))
)

_FUNCTIONS = {
    "abs": sympy.Abs,
    "ramp": lambda x: sympy.Max(x, 0),
    "log10": lambda x: sympy.log(x, 10),
    "xlogx": lambda x: x * sympy.log(x),
}
"""The functions that SymPy does not have under the same name."""


def identity(statement: Statement, tree: Tree) -> Any:
    """f - bound, or -1 for infeasibility, as a sum of terms that are nonnegative if feasible."""
    checker, leaf = _at_leaf(statement, tree)
    excess, ranges = checker.excess(leaf)
    x = _expressions(statement)
    local = list(x)
    for v, (_, _, centre, radius) in leaf.box:
        local[v] = (x[v] - _rational(centre)) / _rational(radius or 1)
    rows = [_expression(dict(row.poly.terms), x) / row.poly.denominator for row in checker.rows]
    terms = _terms(leaf.sum, rows, local)
    if leaf.objective:
        terms += [[_rational(w), rows[row]] for row, w in tree.forms[leaf.objective - 1].weights]

    # The remainder, as multiples of each monomial's distance from an end of its range.
    slack = 0 if leaf.objective is None else -_rational(checker.bound)
    for monomial, top in excess.terms.items():
        if c := sympy.Rational(-top, excess.denominator):
            end = sympy.Rational(ranges[monomial][top > 0], ranges[monomial][2])
            slack += c * end
            if monomial:
                terms.append([abs(c), sympy.sign(c) * (_monomial(monomial, local) - end)])
    if slack < 0:
        raise CertificateError(
            "The certificate has no identity: its bound is rounded to the next value that the "
            "objective takes at integer points."
        )
    if leaf.objective is None:
        left, terms, slack = -1, [[term[0] / slack, *term[1:]] for term in terms], 0
    else:
        sign = -1 if statement.maximise else 1
        left = sign * _expression(statement.objective, x) - _rational(checker.bound)
    vanishing = sympy.factor(
        sympy.expand(left - slack - sympy.Add(*(sympy.Mul(*t) for t in terms)))
    )
    parts = [sympy.Mul(*(f for f in term if f != 1), evaluate=False) for term in terms]
    parts += [part for part in (slack, vanishing) if part != 0]
    return sympy.Eq(left, sympy.Add(*parts, evaluate=False), evaluate=False)


def _at_leaf(statement: Statement, tree: Tree) -> tuple[Checker, Leaf]:
    """The checker at the only leaf of a valid certificate that is small enough to show."""
    if len(tree.nodes) > 1:
        raise CertificateError(
            f"The certificate has no single identity: it is a tree of {(len(tree.nodes) + 1) // 2} "
            "leaves, each with an identity on a box of its own."
        )
    steps, leaf = tree.nodes[0] if tree.nodes else ((), None)
    if isinstance(leaf, Leaf) and _size(statement, leaf.sum) > _MAX_NUMBERS:
        raise CertificateError(
            f"The certificate is too large to show: it has over {_MAX_NUMBERS:,} numbers."
        )
    check(statement, tree)
    checker = Checker(statement, tree, Arithmetic(inf))
    checker.enter(statement.assumptions, steps)
    if checker.bound == -inf:
        raise CertificateError("The certificate has no identity: it claims no bound.")
    if checker.box.empty or not isinstance(leaf, Leaf):
        raise CertificateError(
            "The certificate has no identity: the variables' bounds leave no point that beats "
            "the bound."
        )
    return checker, leaf


def _size(statement: Statement, total: Sum) -> int:
    size = sum(map(len, polynomials(statement)))
    size += sum(1 + len(p.basis) * len(p.vectors) for p in total.products) + len(total.means)
    return size + sum(len(multiple.multiplier) for multiple in total.multiples)


def _expressions(statement: Statement) -> list[Any]:
    """A symbol for each of the model's variables, and for the others what they stand for."""
    names = [variable.name for variable in statement.variables]
    defined = {definition.variable: definition for definition in statement.definitions}
    own = [name for v, name in enumerate(names) if v not in defined]
    symbol = sympy.Symbol if len(set(own)) == len(own) else sympy.Dummy
    x: list[Any] = []
    for v, name in enumerate(names):
        x.append(_defined(defined[v], x) if v in defined else symbol(name))
    return x


def _defined(definition: data.Definition, x: list[Any]) -> Any:
    _, operation, arguments, parameter = definition
    first, last = _expression(arguments[0], x), _expression(arguments[-1], x)
    if operation in (data.POLYNOMIAL, data.QUOTIENT):
        return first if operation == data.POLYNOMIAL else first / last
    if operation in data.EXTREMES:
        return (sympy.Max if operation == "max" else sympy.Min)(first, last)
    if operation == "power" and parameter is not None:
        return first ** _rational(parameter)
    if operation in _SAME_NAME:
        return getattr(sympy, operation)(first)
    return _FUNCTIONS.get(operation, sympy.Function(operation))(first)


def _rational(number: Number) -> Any:
    return sympy.Rational(*number.as_integer_ratio())


def _monomial(monomial: Monomial, x: list[Any]) -> Any:
    return sympy.Mul(*(x[v] for v in monomial))


def _expression(polynomial: Polynomial, x: list[Any]) -> Any:
    return sympy.Add(*(_rational(c) * _monomial(m, x) for m, c in polynomial.items()))


def _terms(total: Sum, rows: list[Any], x: list[Any]) -> list[list[Any]]:
    """Each term as a list of factors, the first of which is a number."""
    one = sympy.Integer(1)
    factors = [(_monomial(m, x) - _rational(end)) * (-1) ** up for m, up, end in total.factors]
    terms = []
    for weight, row, chosen, basis, vectors in total.products:
        head = [_rational(weight), one if row is None else rows[row], *(factors[i] for i in chosen)]
        roots = [
            sympy.Add(*(_rational(c) * _monomial(m, x) for c, m in zip(q, basis, strict=True)))
            for q in (vectors if basis else ())
        ]
        terms += [[*head, root**2] for root in roots] if basis else [head]
    terms += [[one, _expression(multiplier, x), rows[row]] for row, multiplier in total.multiples]
    for outer, _, coefficients, inner, d in total.means:
        pairs = zip((*coefficients, d), (*outer, inner), strict=True)
        terms.append([one, sympy.Add(*(_rational(c) * _monomial(m, x) for c, m in pairs))])
    return terms
