"""A certificate's data as the JSON values of the present version of the format."""

from math import inf
from typing import Any

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import Limit, Polynomial, Statement, Sum, Tree
from pyomo_patterns.certificates.values import RELATIONS, SENSES, SIDES, encode_number


def encode(statement: Statement, tree: Tree) -> dict[str, Any]:
    infeasible = statement.bound == (-inf if statement.maximise else inf)
    return {
        "sense": SENSES[statement.maximise],
        "bound": "infeasible" if infeasible else encode_number(statement.bound),
        "assumptions": _limits(statement.assumptions),
        "variables": [
            {"name": n, "lower": encode_number(a), "upper": encode_number(b), "integer": whole}
            for n, a, b, whole in statement.variables
        ],
        "definitions": list(map(_definition, statement.definitions)),
        "objective": _polynomial(statement.objective),
        "constraints": [
            {"name": name, "relation": RELATIONS[equality], "body": _polynomial(body)}
            for name, equality, body in statement.constraints
        ],
        "omitted": statement.omitted,
        "forms": list(map(_form, tree.forms)),
        "nodes": list(map(_node, tree.nodes)),
    }


def _definition(definition: data.Definition) -> dict[str, Any]:
    variable, operation, arguments, parameter = definition
    fields = {"variable": variable, "operation": operation}
    fields["arguments"] = list(map(_polynomial, arguments))
    return fields if parameter is None else fields | {"parameter": encode_number(parameter)}


def _polynomial(polynomial: Polynomial) -> list[Any]:
    return [[encode_number(c), monomial] for monomial, c in polynomial.items()]


def _limits(limits: tuple[Limit, ...]) -> list[Any]:
    return [[monomial, SIDES[upper], encode_number(end)] for monomial, upper, end in limits]


def _form(form: data.Form) -> dict[str, Any]:
    weights = [[row, encode_number(weight)] for row, weight in form.weights]
    return {"polynomial": _polynomial(form.polynomial)} | ({"weights": weights} if weights else {})


def _node(node: data.Node) -> dict[str, Any]:
    steps, ending = node
    fields: dict[str, Any] = {"steps": list(map(_step, steps))} if steps else {}
    if isinstance(ending, data.Split):
        fields["split"] = [ending.variable, *map(encode_number, ending[1:])]
    elif ending is not None:
        fields["leaf"] = {"form": ending.objective, "sum": _sum(ending.sum)}
        if ending.box:
            fields["leaf"]["box"] = [[v, list(map(encode_number, axis))] for v, axis in ending.box]
    return fields


def _step(step: data.AnyStep) -> list[Any]:
    match step:
        case data.ByRow():
            return ["row", step.row, _limits(step.bounds)]
        case data.ByDefinition():
            return ["definition", step.variable, _limits(step.bounds)]
        case data.Step():
            return ["sum", _sum(step.sum), _limits(step.bounds)]
        case data.Consequence():
            return ["consequence", *step]
        case data.Powers():
            return ["powers", *step]
        case data.Norm():
            return ["norm", step.variable, _polynomial(step.side)]
        case data.Restatement():
            return ["restatement", step.row, _polynomial(step.body)]
        case data.Rounding():
            return ["rounding", step.row]
        case data.Enclosure():
            coefficients = list(map(encode_number, step.coefficients))
            span = step.span and list(map(encode_number, step.span))
            return ["enclosure", step.variable, SIDES[step.above], coefficients, span]
        case data.Cutoff():
            return ["cutoff", encode_number(step.value), step.objective]


def _sum(total: Sum) -> dict[str, Any]:
    parts = {
        "factors": _limits(total.factors),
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
