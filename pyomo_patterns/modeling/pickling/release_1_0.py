"""All that serves the pickles of release 1.0, which stored its internal objects as they were.

Importing this module gives each class that such a file names a stand-in, unless the name still
exists. Either way the object is only a bag of its old attributes. The outermost object then turns
into today's: a record through the plain data of `records`, and a bound or a certificate through
version 1 of the certificate file.
"""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from importlib import import_module
from numbers import Integral
from types import ModuleType, SimpleNamespace
from typing import Any, Self

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, substitute
from pyomo_patterns.algebra.polynomials import add_term, negate
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.modeling.bound import Bound
from pyomo_patterns.modeling.pickling.bounds import restore_certificate
from pyomo_patterns.modeling.pickling.plain import to_plain
from pyomo_patterns.modeling.relaxed.record import Record
from pyomo_patterns.modeling.relaxed.staleness import needed_integers
from pyomo_patterns.patterns.conditions import GeometricMean, Localizer, Vanishing

_OBJECTS = {
    "algebra.domain": "Domain",
    "algebra.lemmas": "Lemma",
    "algebra.propagation": "Deduction",
    "algebra.ranges": "MonomialTable",
    "backends.program": "Cones ConicProgram",
    "modeling.block": "LinearBlock",
    "modeling.labels": "Labeller",
    "modeling.reader": "Reading",
    "relaxation.assembly": "Assembly Group",
    "relaxation.lifting": "Lifting Objective",
    "relaxation.multipliers": "Multipliers",
    "relaxation.proof": "Proof",
    "relaxation.relaxed": "Relaxed",
    "relaxation.templates": "Template",
}
_TUPLES = {
    "algebra.lemmas": "Square Mean",
    "certificates.data": "Argument Axis Constraint Limit Mean Multiple Product Statement Step Sum "
    "Variable",
}

_EXACT_INTEGER = 2**53
"""A certificate file holds larger integers as strings."""


class _Object:
    """Stands in for a class that has gone."""


class _Tuple(tuple[Any, ...]):
    """Stands in for a named tuple that has gone."""

    def __new__(cls, *items: Any) -> Self:
        return super().__new__(cls, items)


class _Record:
    """Becomes a `Record` once its attributes have arrived."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        record: Any = self
        record.__class__ = Record
        record.__setstate__(_record_state(old))


def _bag(old: Any) -> SimpleNamespace:
    """The stored attributes, which a property of today's class could hide."""
    return SimpleNamespace(**vars(old))


def _record_state(old: dict[str, Any]) -> dict[str, Any]:
    reading, linear, limits = dict(vars(old.pop("reading"))), old.pop("linear"), old.pop("limits")
    del reading["problem"]
    relaxed = _bag(linear.relaxed)
    lifting, domain = _bag(relaxed.lifting), relaxed.domain
    assembly = _bag(lifting.assembly)
    parts = domain.source, domain.problem, relaxed.frame, assembly.problem, assembly.patterns
    integers = needed_integers(domain, assembly.patterns, len(reading["variables"]))
    return {
        "version": 1,
        "record": old | {"expression": None, "integers": integers},
        "reading": reading,
        "limits": to_plain(limits),
        "relaxation": to_plain(parts),
        "bound": relaxed.proof and _bag(relaxed.proof).value,
        "cutoff": None,
        "status": relaxed.status,
        "notes": relaxed.notes,
        "block": linear.block,
        "monomials": assembly.monomials,
        "columns": linear.columns,
        "defined": [],
        "factors": (linear.units / lifting.column_scale).tolist(),
    }


def _fill_certificate(certificate: Certificate, old: dict[str, Any]) -> None:
    vars(certificate).update(vars(_certificate(old["_statement"], old["_argument"])))


def _fill_bound(bound: Bound, old: dict[str, Any]) -> None:
    relaxed, omitted = _bag(old.pop("_relaxed")), old.pop("_omitted")
    if "certificate" not in old:
        statement = _statement(relaxed.domain.source, omitted, old["value"])
        old["certificate"] = _certificate(statement, _argument(relaxed))
    vars(bound).update(old)


def _certificate(statement: Sequence[Any], argument: Sequence[Any]) -> Certificate:
    """Write the old tuples as a file of version 1, and read that."""
    variables, maximise, objective, constraints, omitted, assumptions, bound, *_ = statement
    steps, box, total, *_ = argument
    content = {
        "format": "pyomo_patterns certificate",
        "version": 1,
        "sense": "maximize" if maximise else "minimize",
        "bound": "infeasible" if bound == (-math.inf if maximise else math.inf) else bound,
        "assumptions": _limits(assumptions),
        "variables": [
            {"name": v[0], "lower": v[1], "upper": v[2], "integer": v[3]} for v in variables
        ],
        "objective": _terms(objective),
        "constraints": [
            {"name": c[0], "relation": "==" if c[1] else ">=", "body": _terms(c[2])}
            for c in constraints
        ],
        "omitted": omitted,
        "steps": [{"sum": _sum(step[0]), "bounds": _limits(step[1])} for step in steps],
        "box": [axis[:4] for axis in box],
        "sum": _sum(total),
    }
    return restore_certificate(json.dumps(_json(content)).encode())


def _limits(limits: Sequence[Any]) -> list[Any]:
    return [(limit[0], "<=" if limit[1] else ">=", limit[2]) for limit in limits]


def _terms(polynomial: dict[Any, Any]) -> list[Any]:
    return [(coefficient, monomial) for monomial, coefficient in polynomial.items()]


def _sum(total: Sequence[Any]) -> dict[str, Any]:
    factors, products, multiples, means, *_ = total
    return {
        "factors": _limits(factors),
        "products": [product[: 5 if product[3] else 3] for product in products],
        "multiples": [(multiple[0], _terms(multiple[1])) for multiple in multiples],
        "means": [mean[:5] for mean in means],
    }


def _json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_json, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Integral) and abs(int(value)) <= _EXACT_INTEGER:
        return int(value)
    return f"{value.numerator:#x}/{value.denominator:#x}"


def _statement(problem: Any, omitted: Sequence[str], bound: float) -> tuple[Any, ...]:
    box = problem.lower.tolist(), problem.upper.tolist(), problem.integer.tolist()
    variables = list(zip(problem.names, *box, strict=True))
    objective = negate(problem.objective) if problem.maximise else problem.objective
    constraints = [(c.name, c.equality, c.body) for c in problem.constraints]
    return variables, problem.maximise, objective, constraints, omitted, (), bound


def _argument(relaxed: Any) -> tuple[Any, ...]:
    """The proof that release 1.0 would have written for a solved relaxation."""
    problem, frame, proof = relaxed.domain.problem, relaxed.frame, _bag(relaxed.proof)
    box, total = [], ((), (), (), ())
    if (problem.lower <= problem.upper).all():
        box = np.array([problem.lower, problem.upper, frame.centre, frame.radius]).T.tolist()
        if proof.value > -math.inf:
            total = _final_sum(_bag(relaxed.lifting), _bag(proof.multipliers))
    return _steps(relaxed.domain), box, total


def _steps(domain: Any) -> list[Any]:
    """A step for each lemma, then one for each row in each sweep of propagation."""
    count = len(domain.source.constraints)
    steps: list[Any] = []
    rows = {number: number for number in range(count)}

    def combination(weights: Sequence[Any], parts: Sequence[Any] = ()) -> tuple[Any, ...]:
        own = [(row_of(number), weight) for number, weight in weights]
        products: list[Any] = [(weight, row, (), ()) for row, weight in own if weight > 0]
        squares = [part for part in parts if isinstance(part[1], dict)]
        products += [(w, None, (), tuple(root), [list(root.values())]) for w, root in squares]
        multiples = [(row, {ONE: weight}) for row, weight in own if weight < 0]
        return (), products, multiples, [part for part in parts if part not in squares]

    def row_of(number: int) -> int:
        if number not in rows:
            lemma = domain.lemmas[number - count]
            steps.append((combination(lemma.weights, lemma.parts), ()))
            rows[number] = count + len(steps) - 1
        return rows[number]

    groups = defaultdict(list)
    for d in domain.deductions:
        groups[d.sweep, d.constraint, d.sign].append(((d.variable,), d.upper, d.bound))
    for (_, number, sign), bounds in groups.items():
        steps.append((combination([(number, sign)]), bounds))
    return steps


def _final_sum(lifting: Any, multipliers: Any) -> Any:
    """Each multiplier, with the polynomial behind its rows."""
    weights, vectors = _unscaled(lifting, multipliers)
    factors: dict[Any, int] = {}
    products, means = [], []
    multiples: defaultdict[int, dict[Any, Any]] = defaultdict(dict)
    for condition, pattern, places, first in _placements(_bag(lifting.assembly)):
        generators, row = pattern.generators, vars(pattern).get("constraint")
        if isinstance(condition, GeometricMean):
            whole = math.lcm(*(weight.denominator for weight in condition.weights))
            *outer, inner = (substitute(m, generators) for m in (*condition.outer, condition.inner))
            *sizes, size = (weights[first + i] for i in range(len(outer) + 1))
            if any(sizes):
                means.append(
                    (outer, [int(w * whole) for w in condition.weights], sizes, inner, size)
                )
        elif isinstance(condition, Vanishing):
            add_term(multiples[row], substitute(condition.multiplier, generators), weights[first])
        elif isinstance(condition, Localizer):
            sides = [(j, False) for j in condition.lower] + [(j, True) for j in condition.upper]
            ends = lifting.low, lifting.high
            limits = [(generators[j], up, ends[up].item(places[j])) for j, up in sorted(sides)]
            weight, squares = weights.get(first, lifting.cost_scale), vectors.get(first, [[1]])
            if weight and squares:
                chosen = [factors.setdefault(limit, len(factors)) for limit in limits]
                basis = [substitute(local, generators) for local in condition.basis]
                products.append((weight, row, chosen, basis, squares))
    return list(factors), products, list(multiples.items()), means


def _placements(assembly: Any) -> Iterator[tuple[Any, Any, list[int], int]]:
    """Each condition of each pattern, with the places of its generators and its first row."""
    for group in map(_bag, assembly.groups):
        template = _bag(group.template)
        for condition, first in zip(template.description, template.first_rows, strict=True):
            if isinstance(condition, Localizer | Vanishing | GeometricMean):
                columns = group.members, group.generators, group.rows[:, first]
                for member, places, row in zip(*(c.tolist() for c in columns), strict=True):
                    yield condition, assembly.members[member], places, row


def _unscaled(lifting: Any, multipliers: Any) -> tuple[dict[int, Any], dict[int, Any]]:
    """The exact weight of each linear or power row, and the vectors of each block by first row."""
    scales = lifting.row_scale.tolist()
    scaled = dict(enumerate(multipliers.linear.tolist())) | multipliers.repaired
    scaled.update(enumerate(multipliers.power.tolist(), len(scales) - len(multipliers.power)))
    cost_scale = Fraction(lifting.cost_scale)
    weights = {row: Fraction(w) * Fraction(scales[row]) * cost_scale for row, w in scaled.items()}
    vectors, first = {}, len(multipliers.linear)
    for factor in (factor for stack in multipliers.factors for factor in stack):
        side = len(factor)
        roots = [Fraction(math.sqrt(scales[first + i * (i + 3) // 2])) for i in range(side)]
        columns = [column for column in factor.T.tolist() if any(column)]
        vectors[first] = [[Fraction(q) * r for q, r in zip(c, roots, strict=True)] for c in columns]
        first += side * (side + 1) // 2
    return weights, vectors


def _provide(places: dict[str, str], stand_in: type) -> None:
    for place, names in places.items():
        path = f"pyomo_patterns.{place}"
        try:
            module = import_module(path)
        except ModuleNotFoundError:
            module = sys.modules[path] = ModuleType(path, "Only old pickles refer to this.")
        for name in names.split():
            vars(module).setdefault(name, stand_in)


_provide(_OBJECTS, _Object)
_provide(_TUPLES, _Tuple)
_provide({"modeling.record": "Record"}, _Record)
# Only old pickles have a state for these two. Today's call the functions of `bounds`.
Certificate.__setstate__ = _fill_certificate  # type: ignore[attr-defined]
Bound.__setstate__ = _fill_bound  # type: ignore[attr-defined]
