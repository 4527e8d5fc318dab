"""The expressions of an ``.nl`` file, which are written in prefix order."""

from collections.abc import Container
from typing import NamedTuple

from pyomo_patterns.formats.records import Records, quoted


class Operator(NamedTuple):
    """An operation on the `arity` expressions that follow it."""

    name: str
    arity: int


Token = Operator | int | float
"""An operator, the number of a variable or defined variable, or a constant."""

FUNCTIONS = {
    13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
_UNARY = {15: "abs", 16: "negate", 77: "square", 79: "logistic", **FUNCTIONS}
_BINARY = {
    0: "sum", 1: "-", 2: "*", 3: "/", 4: "mod", 5: "^", 6: "less", 48: "atan2", 55: "div",
    57: "round", 58: "trunc", 76: "^", 78: "^", 80: "signpow",
}  # fmt: skip
_COMPARISONS = {22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}
_UNSUPPORTED = {
    56: "precision", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost",
    64: "a piecewise-linear term", 65: "a symbolic if", 66: "exactly", 67: "not atleast",
    68: "not atmost", 69: "not exactly", 72: "==>", 73: "<==>", 74: "alldiff", 75: "not alldiff",
}  # fmt: skip

_NUMBER = "a number"
_CONDITION = "a condition"
_IF = 35


class _Signature(NamedTuple):
    name: str
    arity: int | None  # None if the next record states it
    operands: str = _NUMBER
    result: str = _NUMBER


_SIGNATURES = {
    **{code: _Signature(name, 1) for code, name in _UNARY.items()},
    **{code: _Signature(name, 2) for code, name in _BINARY.items()},
    **{code: _Signature(name, 2, result=_CONDITION) for code, name in _COMPARISONS.items()},
    11: _Signature("min", None),
    12: _Signature("max", None),
    54: _Signature("sum", None),
    20: _Signature("or", 2, _CONDITION, _CONDITION),
    21: _Signature("and", 2, _CONDITION, _CONDITION),
    34: _Signature("not", 1, _CONDITION, _CONDITION),
    70: _Signature("and", None, _CONDITION, _CONDITION),
    71: _Signature("or", None, _CONDITION, _CONDITION),
    _IF: _Signature("if", 3),
}


def read_expression(records: Records, variables: int, defined: Container[int]) -> list[Token]:
    """Read one expression, of any depth, in the `variables` and those `defined` so far."""
    tokens: list[Token] = []
    awaited = [(_NUMBER, 1)]  # kinds of operands and how many of each, the next one last
    while awaited:
        kind, count = awaited.pop()
        if count > 1:
            awaited.append((kind, count - 1))
        key = records.key()
        if key == "o":
            tokens.append(_operator(records, kind, awaited))
        elif key in "nsl":
            tokens.append(records.real(key))
        elif key == "v" and kind == _NUMBER:
            tokens.append(_variable(records, variables, defined))
        elif key in "fh":
            raise records.error("calls of imported functions are not supported")
        else:
            raise records.error(f"expected {kind} in an expression, but found {quoted(key)}")
    return tokens


def _variable(records: Records, variables: int, defined: Container[int]) -> int:
    number = records.integer()
    if not (0 <= number < variables or number in defined):
        raise records.error(f"variable {number} is neither declared nor defined before its use")
    return number


def _operator(records: Records, kind: str, awaited: list[tuple[str, int]]) -> Operator:
    """Read an operator that must give `kind`, and add its operands to `awaited`."""
    code = records.integer()
    if code in _UNSUPPORTED:
        raise records.error(f"the operator o{code} ({_UNSUPPORTED[code]}) is not supported")
    if code not in _SIGNATURES:
        raise records.error(f"unknown operator o{code}")
    name, arity, operands, result = _SIGNATURES[code]
    if result != kind:
        raise records.error(f"expected {kind}, but the operator o{code} ({name}) gives {result}")
    if arity is None:
        records.row()
        arity = records.count()
        if not arity and name != "sum":
            raise records.error(f"the operator o{code} ({name}) has no operands")
    if code == _IF:
        awaited += [(_NUMBER, 2), (_CONDITION, 1)]
    elif arity:
        awaited.append((operands, arity))
    return Operator(name, arity)
