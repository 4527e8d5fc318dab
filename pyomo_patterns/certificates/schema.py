"""Version 1 of the format: a certificate's data as JSON values, and back.

Reading trusts nothing. What it returns has the declared types, finite numbers, sorted monomials
and positions that exist. Whether it proves anything is for the checker to say.
"""

import re
from collections.abc import Callable
from fractions import Fraction
from math import inf, isfinite
from typing import Any, TypeVar

from pyomo_patterns.certificates.data import (
    Argument,
    Axis,
    Constraint,
    Limit,
    Mean,
    Monomial,
    Multiple,
    Number,
    Polynomial,
    Product,
    Statement,
    Step,
    Sum,
    Variable,
)
from pyomo_patterns.errors import CertificateError

_T = TypeVar("_T")

_EXACT_INTEGER = 2**53
"""Every JSON reader keeps the integers up to here."""

_DECIMAL_BITS = 1900
"""Longer integers are hexadecimal, since Python may refuse a decimal of over 640 digits."""

_WHOLE = r"(?:0x[0-9a-f]+|[0-9]{1,600})"
_RATIO = re.compile(rf"(-?{_WHOLE})(?:/({_WHOLE}))?")

_MAX_BITS = 1_000_000
"""Of a numerator or a denominator: the exact product of some 18,000 floats. Reducing a fraction
takes quadratic time."""

_SENSES, _RELATIONS, _SIDES = ("minimize", "maximize"), (">=", "=="), (">=", "<=")


def encode_number(number: Number) -> int | float | str | None:
    """A JSON number if it is a float, a ratio in a string if not, and None for an infinity."""
    if isinstance(number, float):
        if not isfinite(number):
            return None
        return int(number) if number.is_integer() and abs(number) <= _EXACT_INTEGER else number
    top, bottom = number.as_integer_ratio()
    if abs(top) <= _EXACT_INTEGER and bottom.bit_length() < 1000 and top / bottom == number:
        return encode_number(top / bottom)
    if max(top.bit_length(), bottom.bit_length()) > _MAX_BITS:
        raise CertificateError(f"A file cannot hold an exact number of over {_MAX_BITS:,} bits.")
    parts = (top,) if bottom == 1 else (top, bottom)
    return "/".join(hex(n) if n.bit_length() > _DECIMAL_BITS else str(n) for n in parts)


def encode(statement: Statement, argument: Argument) -> dict[str, Any]:
    infeasible = statement.bound == (-inf if statement.maximise else inf)
    return {
        "sense": _SENSES[statement.maximise],
        "bound": "infeasible" if infeasible else encode_number(statement.bound),
        "assumptions": list(map(_limit, statement.assumptions)),
        "variables": [
            {"name": n, "lower": encode_number(a), "upper": encode_number(b), "integer": whole}
            for n, a, b, whole in statement.variables
        ],
        "objective": _polynomial(statement.objective),
        "constraints": [
            {"name": name, "relation": _RELATIONS[equality], "body": _polynomial(body)}
            for name, equality, body in statement.constraints
        ],
        "omitted": statement.omitted,
        "steps": [
            {"sum": _sum(total), "bounds": list(map(_limit, bounds))}
            for total, bounds in argument.steps
        ],
        "box": [list(map(encode_number, axis)) for axis in argument.box],
        "sum": _sum(argument.sum),
    }


def _polynomial(polynomial: Polynomial) -> list[Any]:
    return [[encode_number(c), monomial] for monomial, c in polynomial.items()]


def _limit(limit: Limit) -> list[Any]:
    return [limit.monomial, _SIDES[limit.upper], encode_number(limit.end)]


def _sum(total: Sum) -> dict[str, Any]:
    parts = {
        "factors": list(map(_limit, total.factors)),
        "products": [
            [encode_number(weight), row, factors]
            + ([basis, [list(map(encode_number, q)) for q in vectors]] if basis else [])
            for weight, row, factors, basis, vectors in total.products
        ],
        "multiples": [[row, _polynomial(multiplier)] for row, multiplier in total.multiples],
        "means": [
            [outer, shares, list(map(encode_number, coefficients)), inner, encode_number(d)]
            for outer, shares, coefficients, inner, d in total.means
        ],
    }
    return {key: part for key, part in parts.items() if part}


class _MalformedError(Exception):
    """Its arguments are what was expected, and then the path to the place, innermost first."""


def decode(content: dict[str, Any]) -> tuple[Statement, Argument]:
    try:
        return _Reader().certificate(content)
    except _MalformedError as error:
        expected, *path = error.args
        place = "".join(reversed(path)).lstrip(".") or "the top level"
        raise CertificateError(f"The certificate is malformed at {place}: {expected}.") from None


def _at(place: str | int, read: Callable[[Any], _T], value: Any) -> _T:
    try:
        return read(value)
    except _MalformedError as error:
        error.args += (f"[{place}]" if isinstance(place, int) else f".{place}",)
        raise


def _list(read: Callable[[Any], _T]) -> Callable[[Any], tuple[_T, ...]]:
    def read_all(value: Any) -> tuple[_T, ...]:
        if type(value) is not list:
            raise _MalformedError("expected a list")
        return tuple([_at(i, read, item) for i, item in enumerate(value)])

    return read_all


def _tuple(value: Any, *readers: Callable[[Any], Any]) -> list[Any]:
    if type(value) is not list or len(value) != len(readers):
        raise _MalformedError(f"expected a list of {len(readers)} items")
    return [_at(i, read, value[i]) for i, read in enumerate(readers)]


def _fields(value: Any, **readers: Callable[[Any], Any]) -> list[Any]:
    if type(value) is not dict:
        raise _MalformedError("expected an object")
    for key in sorted(value.keys() ^ readers.keys()):
        raise _MalformedError(
            f"the field {key[:40]!r} is {'unknown' if key in value else 'missing'}"
        )
    return [_at(key, read, value[key]) for key, read in readers.items()]


def _typed(kind: type[_T], name: str) -> Callable[[Any], _T]:
    def read(value: Any) -> _T:
        if type(value) is not kind:
            raise _MalformedError(f"expected {name}")
        return value

    return read


_string, _boolean = _typed(str, "a string"), _typed(bool, "true or false")


def _choice(options: tuple[str, str]) -> Callable[[Any], bool]:
    def is_second(value: Any) -> bool:
        if value not in options:
            raise _MalformedError(f'expected "{options[0]}" or "{options[1]}"')
        return bool(value == options[1])

    return is_second


def _below(count: int, name: str) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if type(value) is not int or not 0 <= value < count:
            raise _MalformedError(f"expected {name} below {count}")
        return value

    return read


def _number(value: Any) -> Number:
    if type(value) is float and isfinite(value):
        return value
    if type(value) is int and abs(value) <= _EXACT_INTEGER:
        return value
    if type(value) is not str or not (match := _RATIO.fullmatch(value)):
        raise _MalformedError('expected a finite float, an integer up to 2^53, or a ratio "p/q"')
    top, bottom = (int(part, 16 if "x" in part else 10) for part in match.groups("1"))
    if not bottom:
        raise _MalformedError("the denominator is 0")
    if max(top.bit_length(), bottom.bit_length()) > _MAX_BITS:
        raise _MalformedError("the number is too long")
    return Fraction(top, bottom)


def _lower(value: Any) -> Number:
    return -inf if value is None else _number(value)


def _upper(value: Any) -> Number:
    return inf if value is None else _number(value)


class _Reader:
    """Counts the variables and the rows so far, which positions may refer to."""

    def __init__(self) -> None:
        self._variables = self._rows = 0

    def certificate(self, content: Any) -> tuple[Statement, Argument]:
        variables, maximise, objective, constraints, omitted, assumptions, bound, *rest = _fields(
            content,
            variables=_list(self._variable),
            sense=_choice(_SENSES),
            objective=self._polynomial,
            constraints=_list(self._constraint),
            omitted=_list(_string),
            assumptions=_list(self._bound),
            bound=lambda value: value if value in (None, "infeasible") else _number(value),
            steps=_list(self._step),
            box=_list(lambda value: Axis(*_tuple(value, _lower, _upper, _number, _number))),
            sum=self._sum,
        )
        if bound in (None, "infeasible"):
            bound = inf if (bound is None) == maximise else -inf
        problem = variables, maximise, objective, constraints
        return Statement(*problem, omitted, assumptions, bound), Argument(*rest)

    def _variable(self, value: Any) -> Variable:
        self._variables += 1
        return Variable(*_fields(value, name=_string, lower=_lower, upper=_upper, integer=_boolean))

    def _constraint(self, value: Any) -> Constraint:
        self._rows += 1
        relation = _choice(_RELATIONS)
        return Constraint(*_fields(value, name=_string, relation=relation, body=self._polynomial))

    def _monomial(self, value: Any) -> Monomial:
        whole = type(value) is list and all(type(v) is int for v in value)
        if (
            not whole
            or value != sorted(value)
            or (value and not 0 <= value[0] <= value[-1] < self._variables)
        ):
            raise _MalformedError(f"expected sorted variable numbers below {self._variables}")
        return tuple(value)

    def _polynomial(self, value: Any) -> Polynomial:
        terms = _list(lambda term: _tuple(term, _number, self._monomial))(value)
        polynomial = {monomial: coefficient for coefficient, monomial in terms}
        if len(polynomial) < len(terms):
            raise _MalformedError("a monomial occurs twice")
        return polynomial

    def _limit(self, value: Any) -> Limit:
        return Limit(*_tuple(value, self._monomial, _choice(_SIDES), _number))

    def _bound(self, value: Any) -> Limit:
        limit = self._limit(value)
        if len(limit.monomial) != 1:
            raise _MalformedError("expected a bound on a single variable")
        return limit

    def _step(self, value: Any) -> Step:
        step = Step(*_fields(value, sum=self._sum, bounds=_list(self._bound)))
        self._rows += 1
        return step

    def _sum(self, value: Any) -> Sum:
        if type(value) is not dict:
            raise _MalformedError("expected an object")
        value = {key: [] for key in Sum._fields} | value
        count = len(value["factors"]) if type(value["factors"]) is list else 0
        row, monomials = _below(self._rows, "a row number"), _list(self._monomial)
        head = (
            _number,
            lambda r: r if r is None else row(r),
            _list(_below(count, "a factor number")),
        )
        squares = monomials, _list(_list(_number))
        mean = monomials, _list(_below(_EXACT_INTEGER, "a share")), _list(_number)

        def product(item: Any) -> Product:
            is_long = type(item) is list and len(item) > len(head)
            return Product(*_tuple(item, *head, *(squares if is_long else ())))

        return Sum(
            *_fields(
                value,
                factors=_list(self._limit),
                products=_list(product),
                multiples=_list(lambda item: Multiple(*_tuple(item, row, self._polynomial))),
                means=_list(lambda item: Mean(*_tuple(item, *mean, self._monomial, _number))),
            )
        )
