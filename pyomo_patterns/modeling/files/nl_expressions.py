"""Pyomo expressions from those of an ``.nl`` file, with nothing multiplied out or rounded."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from pyomo.core import expr

from pyomo_patterns.formats.nl import Body
from pyomo_patterns.formats.operators import FUNCTIONS, Operator, Token


def _is_constant(*operands: Any) -> bool:
    return all(isinstance(operand, int | float) for operand in operands)


def _sum(*terms: Any) -> Any:
    """One node for the terms. Pyomo's ``+`` copies sums, which is quadratic on a chain of them."""
    if _is_constant(*terms):
        return math.fsum(terms)
    return terms[0] if len(terms) == 1 else expr.SumExpression(list(terms))


def _max(*operands: Any) -> Any:
    return max(operands) if _is_constant(*operands) else expr.numeric_expr.MaxExpression(operands)


def _min(*operands: Any) -> Any:
    return min(operands) if _is_constant(*operands) else expr.numeric_expr.MinExpression(operands)


def _difference(left: Any, right: Any) -> Any:
    return _sum(left, -right)


def _not(condition: Any) -> Any:
    return not condition if _is_constant(condition) else expr.lnot(condition)


def _connective(fold: Callable[[Any], bool], node: Any) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        if _is_constant(*operands):
            return fold(operands)
        return node([bool(each) if _is_constant(each) else each for each in operands])

    return apply


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    if _is_constant(condition):
        return then if condition else otherwise
    return expr.Expr_ifExpression((condition, then, otherwise))


def _held(operand: Any) -> Any:
    """Pyomo computes with plain numbers at once, but keeps an operation on a constant node."""
    return expr.NPV_SumExpression([operand]) if _is_constant(operand) else operand


def _towards_zero(value: Any) -> Any:
    return _if(value >= 0, expr.floor(value), expr.ceil(value))


def _nearest(value: Any) -> Any:
    """A half goes away from zero."""
    return _if(value >= 0, expr.floor(value + 0.5), expr.ceil(value - 0.5))


def _to_places(rounding: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(value: Any, places: Any) -> Any:
        if _is_constant(places) and not places:
            return rounding(_held(value))
        scale = _held(10.0) ** places
        return rounding(value * scale) / scale

    return apply


def _atan2(y: Any, x: Any) -> Any:
    y, x, pi = _held(y), _held(x), expr.acos(_held(-1.0))
    turn = expr.atan(x / y)
    left = _if(y > 0, pi / 2 - turn, _if(y < 0, -pi / 2 - turn, _if(x < 0, pi, 0.0)))
    return _if(x > 0, expr.atan(y / x), left)


def _signpow(base: Any, exponent: Any) -> Any:
    base = _held(base)
    return _if(base >= 0, base**exponent, -((-base) ** exponent))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(expr, name) for name in FUNCTIONS.values()},
    "sum": _sum,
    "-": _difference,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
    "square": lambda base: base**2,
    "abs": abs,
    "max": _max,
    "min": _min,
    "less": lambda left, right: _max(_difference(left, right), 0.0),
    "div": lambda left, right: _towards_zero(_held(left) / right),
    "mod": lambda left, right: left - right * _towards_zero(_held(left) / right),
    "trunc": _to_places(_towards_zero),
    "round": _to_places(_nearest),
    "atan2": _atan2,
    "signpow": _signpow,
    "logistic": lambda value: 1 / (1 + expr.exp(-_held(value))),
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
    "!=": lambda left, right: _not(left == right),
    "not": _not,
    "and": _connective(all, expr.AndExpression),
    "or": _connective(any, expr.OrExpression),
    "if": _if,
}


_EXACTLY: dict[str, Callable[..., Any]] = {
    **{name: _OPERATIONS[name] for name in ("*", "/", "^", "square")},
    "sum": lambda *terms: sum(terms),
    "-": operator.sub,
    "less": lambda left, right: max(left - right, 0),
}
"""The arithmetic that can round, for fractions."""


def expression_of(body: Body, leaves: Mapping[int, Any]) -> Any:
    """The body in the variables and named expressions `leaves`.

    Raises `ArithmeticError` if a constant part, such as ``1/0``, has no finite real value.
    """
    terms = [factor * leaves[number] for number, factor in body.linear if factor]
    written = _evaluated(body.tokens, leaves)
    if _is_constant(written) and not written:
        return _sum(*terms)
    return _sum(written, *terms)


def _evaluated(tokens: list[Token], leaves: Mapping[int, Any]) -> Any:
    """Read backwards, prefix order needs only a stack of operands, and no recursion."""
    stack: list[Any] = []
    for token in reversed(tokens):
        if isinstance(token, Operator):
            stack.append(_applied(token.name, [stack.pop() for _ in range(token.arity)]))
        else:
            stack.append(leaves[token] if isinstance(token, int) else token)
    return stack.pop()


def _applied(name: str, operands: list[Any]) -> Any:
    try:
        result = _OPERATIONS[name](*operands)
        if isinstance(result, complex) or (_is_constant(result) and not math.isfinite(result)):
            raise ArithmeticError
    except (ArithmeticError, ValueError):
        shown = ", ".join(f"{each:g}" if _is_constant(each) else "..." for each in operands[:3])
        raise ArithmeticError(f"{name!r} of ({shown}) has no finite real value") from None
    if _is_rounded(name, operands, result):
        return _OPERATIONS[name](*map(_held, operands))
    return float(result) if type(result) is int else result


def _is_rounded(name: str, operands: list[Any], result: Any) -> bool:
    """Whether `result` may hold a number that was computed from the operands, and rounded."""
    if name in FUNCTIONS.values():
        return _is_constant(result)
    if name not in _EXACTLY or (number := _coefficient(result)) is None:
        return False
    given = list(map(_coefficient, operands))
    if None in given or (name == "^" and given[1] not in (-1, 0, 1, 2, 3)):
        return _is_constant(result)
    return not math.isfinite(number) or _EXACTLY[name](*map(Fraction, given)) != number


def _coefficient(operand: Any) -> Any:
    """The number itself, or the one by which a variable is multiplied; otherwise None."""
    if isinstance(operand, expr.MonomialTermExpression):
        operand = operand.arg(0)
    if _is_constant(operand):
        return operand
    return 1 if getattr(operand, "is_variable_type", bool)() else None
