"""The JSON values of any version of the format as a certificate's data.

Reading trusts nothing. What it returns has the declared types, finite numbers, sorted monomials,
and variables and factors that exist. Whether it proves anything is for the checker to say.
"""

from collections.abc import Callable
from math import inf
from typing import Any

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import Limit, Monomial, Polynomial, Statement, Sum, Tree
from pyomo_patterns.certificates.values import (
    EXACT_INTEGER,
    RELATIONS,
    SENSES,
    SIDES,
    MalformedError,
    below,
    boolean,
    choice,
    each,
    fields,
    integer,
    items,
    lower_end,
    number,
    optional,
    string,
    upper_end,
)
from pyomo_patterns.errors import CertificateError

_side = choice(SIDES)
_numbers = each(number)
_row_or_none = optional(integer)


def decode(content: dict[str, Any], version: int) -> tuple[Statement, Tree]:
    try:
        return _Reader().certificate(content, version)
    except MalformedError as error:
        expected, *path = error.args
        place = "".join(reversed(path)).lstrip(".") or "the top level"
        raise CertificateError(f"The certificate is malformed at {place}: {expected}.") from None


def _axis(value: Any) -> data.Axis:
    return data.Axis(*items(value, lower_end, upper_end, number, number))


def _span(value: Any) -> tuple[data.Number, ...]:
    return tuple(items(value, lower_end, upper_end))


class _Reader:
    """Counts the variables, and the factors of the present sum, which positions may refer to."""

    def __init__(self) -> None:
        self._variables = self._factors = 0
        self._chosen = each(lambda value: below(self._factors, "a factor number", value))
        self._monomials = each(self._monomial)
        bounds = each(self._bound)
        enclosure = self._variable_number, _side, _numbers, optional(_span)
        self._steps: dict[str, tuple[Callable[..., Any], ...]] = {
            "row": (data.ByRow, integer, bounds),
            "definition": (data.ByDefinition, self._variable_number, bounds),
            "sum": (data.Step, self._sum, bounds),
            "consequence": (data.Consequence, self._variable_number, integer),
            "powers": (data.Powers, self._variable_number, self._monomial, self._monomial),
            "norm": (data.Norm, self._variable_number, self._polynomial),
            "restatement": (data.Restatement, integer, self._polynomial),
            "rounding": (data.Rounding, integer),
            "enclosure": (data.Enclosure, *enclosure),
            "cutoff": (data.Cutoff, number, integer),
        }

    def certificate(self, content: Any, version: int) -> tuple[Statement, Tree]:
        own: dict[str, Callable[[Any], Any]]
        if version == 1:
            own = {"steps": each(self._first_step), "box": each(_axis), "sum": self._sum}
        else:
            own = {"definitions": each(self._definition), "nodes": each(self._node)}
            own["forms"] = each(self._form)
        variables, maximise, objective, constraints, omitted, assumptions, bound, *rest = fields(
            content,
            variables=each(self._variable),
            sense=choice(SENSES),
            objective=self._polynomial,
            constraints=each(self._constraint),
            omitted=each(string),
            assumptions=each(self._bound),
            bound=lambda value: value if value in (None, "infeasible") else number(value),
            **own,
        )
        if bound in (None, "infeasible"):
            bound = inf if (bound is None) == maximise else -inf
        problem = variables, maximise, objective, constraints
        statement = Statement(*problem, omitted, assumptions, bound)
        if version == 1:
            return statement, data.Argument(*rest).as_tree(statement)
        return statement._replace(definitions=rest[0]), Tree(*rest[1:])

    def _variable(self, value: Any) -> data.Variable:
        self._variables += 1
        parts = fields(value, name=string, lower=lower_end, upper=upper_end, integer=boolean)
        return data.Variable(*parts)

    def _definition(self, value: Any) -> data.Definition:
        parts = fields(
            value,
            {"parameter": None},
            variable=self._variable_number,
            operation=string,
            arguments=each(self._polynomial),
            parameter=number,
        )
        return data.Definition(*parts)

    def _constraint(self, value: Any) -> data.Constraint:
        relation = choice(RELATIONS)
        return data.Constraint(
            *fields(value, name=string, relation=relation, body=self._polynomial)
        )

    def _variable_number(self, value: Any) -> int:
        return below(self._variables, "a variable number", value)

    def _monomial(self, value: Any) -> Monomial:
        if type(value) is list:
            last = 0
            for v in value:
                if type(v) is not int or not last <= v < self._variables:
                    break
                last = v
            else:
                return tuple(value)
        raise MalformedError(f"expected sorted variable numbers below {self._variables}")

    def _polynomial(self, value: Any) -> Polynomial:
        terms = each(lambda term: items(term, number, self._monomial))(value)
        polynomial = {monomial: coefficient for coefficient, monomial in terms}
        if len(polynomial) < len(terms):
            raise MalformedError("a monomial occurs twice")
        return polynomial

    def _bound(self, value: Any) -> Limit:
        return Limit(*items(value, self._single, _side, number))

    def _form(self, value: Any) -> data.Form:
        weights = each(lambda item: tuple(items(item, integer, number)))
        return data.Form(
            *fields(value, {"weights": ()}, polynomial=self._polynomial, weights=weights)
        )

    def _single(self, value: Any) -> Monomial:
        if len(monomial := self._monomial(value)) != 1:
            raise MalformedError("expected a bound on a single variable")
        return monomial

    def _node(self, value: Any) -> data.Node:
        steps, split, leaf = fields(
            value,
            {"steps": (), "split": None, "leaf": None},
            steps=each(self._step),
            split=lambda item: data.Split(*items(item, self._variable_number, number, number)),
            leaf=self._leaf,
        )
        if split and leaf:
            raise MalformedError("expected a split or a leaf, not both")
        return data.Node(steps, split or leaf)

    def _leaf(self, value: Any) -> data.Leaf:
        box = each(lambda item: tuple(items(item, self._variable_number, _axis)))
        return data.Leaf(*fields(value, {"box": ()}, form=_row_or_none, sum=self._sum, box=box))

    def _step(self, value: Any) -> data.AnyStep:
        name = value[0] if type(value) is list and value else None
        if type(name) is not str or name not in self._steps:
            raise MalformedError(f"expected a list that starts with {', '.join(self._steps)}")
        kind, *readers = self._steps[name]
        return kind(*items(value, string, *readers)[1:])

    def _first_step(self, value: Any) -> data.Step:
        """The only kind of step in version 1."""
        return data.Step(*fields(value, sum=self._sum, bounds=each(self._bound)))

    def _sum(self, value: Any) -> Sum:
        self._factors = 0
        parts = fields(
            value,
            Sum._field_defaults,
            factors=each(self._factor),
            products=each(self._product),
            multiples=each(lambda item: data.Multiple(*items(item, integer, self._polynomial))),
            means=each(self._mean),
        )
        return Sum(*parts)

    def _factor(self, value: Any) -> Limit:
        self._factors += 1
        return Limit(*items(value, self._monomial, _side, number))

    def _product(self, value: Any) -> data.Product:
        head = number, _row_or_none, self._chosen
        if type(value) is list and len(value) > len(head):
            return data.Product(*items(value, *head, self._monomials, each(_numbers)))
        return data.Product(*items(value, *head))

    def _mean(self, value: Any) -> data.Mean:
        shares = each(lambda share: below(EXACT_INTEGER, "a share", share))
        return data.Mean(*items(value, self._monomials, shares, _numbers, self._monomial, number))
