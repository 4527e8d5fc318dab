"""Pyomo's relations and logical expressions as truths, in the sense of `expressions.choices`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from pyomo.core import expr as nodes

from pyomo_patterns.algebra.expansion import Terms, settled
from pyomo_patterns.algebra.inexact import signed
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.expressions.choices import FALSE, TRUE, Choices, combined, linear, negation

_COUNTS = (nodes.AtLeastExpression, nodes.AtMostExpression, nodes.ExactlyExpression)


def is_logical(node: Any) -> bool:
    """Whether it is a relation or a Boolean, whose value is then a truth."""
    return isinstance(node, nodes.RelationalExpression) or getattr(node, "is_logical_type", bool)()


def as_truth(choices: Choices, node: Any, terms: Terms) -> Polynomial:
    """The truth of a node with these terms. As in Python, any number but 0 is true."""
    body = settled(terms)[0]
    if not any(body):
        return TRUE if signed(body.get(ONE, 0)) else FALSE
    return linear((1, body)) if is_logical(node) else negation(choices.is_zero(terms))


def truth_of(choices: Choices, node: Any, arguments: Sequence[Terms]) -> Polynomial | None:
    """The truth of a logical node with these arguments; None if it is of an unknown kind."""
    if isinstance(node, nodes.RelationalExpression):
        return _relation(choices, node, arguments)
    if isinstance(node, nodes.AllDifferentExpression):
        pairs = ((a, b) for k, a in enumerate(arguments) for b in arguments[:k])
        return negation(choices.any_of([choices.is_zero(_minus(a, b)) for a, b in pairs]))
    if isinstance(node, _COUNTS):
        excess = _minus(count(choices, node.args[1:], arguments[1:]), arguments[0])
        if isinstance(node, nodes.ExactlyExpression):
            return choices.is_zero(excess)
        sign = 1 if isinstance(node, nodes.AtLeastExpression) else -1
        return choices.is_nonnegative(combined((sign, excess)))
    truths = [as_truth(choices, *pair) for pair in zip(node.args, arguments, strict=True)]
    if isinstance(node, nodes.NotExpression):
        return negation(truths[0])
    if isinstance(node, nodes.AndExpression):
        return choices.all_of(truths)
    if isinstance(node, nodes.OrExpression):
        return choices.any_of(truths)
    if isinstance(node, nodes.ImplicationExpression):
        return choices.any_of([negation(truths[0]), truths[1]])
    if isinstance(node, nodes.EquivalenceExpression | nodes.XorExpression):
        differ = linear((1, truths[0]), (1, truths[1]), (-2, choices.all_of(truths)))
        return differ if isinstance(node, nodes.XorExpression) else negation(differ)
    return None


def count(choices: Choices, members: Sequence[Any], arguments: Sequence[Terms]) -> Terms:
    """How many of the nodes with these terms are true."""
    pairs = zip(members, arguments, strict=True)
    return combined(*((1, as_truth(choices, *pair)) for pair in pairs))


def _relation(choices: Choices, node: Any, arguments: Sequence[Terms]) -> Polynomial:
    if isinstance(node, nodes.EqualityExpression):
        return choices.is_zero(_minus(*arguments))
    if isinstance(node, nodes.NotEqualExpression):
        return negation(choices.is_zero(_minus(*arguments)))
    strict = node.strict if isinstance(node, nodes.RangedExpression) else [node.strict]
    return choices.all_of([
        negation(choices.is_nonnegative(_minus(a, b)))
        if is_strict
        else choices.is_nonnegative(_minus(b, a))
        for (a, b), is_strict in zip(pairwise(arguments), strict, strict=True)
    ])  # fmt: skip


def _minus(left: Terms, right: Terms) -> Terms:
    return combined((1, left), (-1, right))
