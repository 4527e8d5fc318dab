"""All that serves the pickles of release 1.0, which stored its internal objects as they were.

Importing this module gives each class that such a file names a stand-in, unless the name still
exists. Either way the object is only a bag of its old attributes. The outermost object then turns
into today's: a record through the plain data of `records`, and a bound or a certificate through
the tuples of `certificates.data`, which still have the fields that they had then.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from importlib import import_module
from operator import mul
from types import ModuleType, SimpleNamespace
from typing import Any, Self

import numpy as np

from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.data import Argument, Axis, Limit, Mean, Step, Sum
from pyomo_patterns.certificates.origins import state
from pyomo_patterns.certificates.steps import Steps
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.modeling.bound import Bound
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
_TUPLES = {"algebra.lemmas": "Square Mean"}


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
    vars(certificate).update(old, _argument=old["_argument"].as_tree(old["_statement"]))


def _fill_bound(bound: Bound, old: dict[str, Any]) -> None:
    relaxed, omitted = _bag(old.pop("_relaxed")), old.pop("_omitted")
    if "certificate" not in old:
        statement = state(relaxed.domain.source, old["value"])._replace(omitted=tuple(omitted))
        old["certificate"] = Certificate(statement, _argument(relaxed).as_tree(statement))
    vars(bound).update(old)


def _argument(relaxed: Any) -> Argument:
    """The proof that release 1.0 would have written for a solved relaxation."""
    problem, frame, proof = relaxed.domain.problem, relaxed.frame, _bag(relaxed.proof)
    box, total = [], Sum()
    if (problem.lower <= problem.upper).all():
        box = np.array([problem.lower, problem.upper, frame.centre, frame.radius]).T.tolist()
        if proof.value > -math.inf:
            total = _final_sum(_bag(relaxed.lifting), _bag(proof.multipliers))
    return Argument(_steps(relaxed.domain), tuple(map(Axis._make, box)), total)


def _steps(domain: Any) -> tuple[Step, ...]:
    """A step for each lemma, then one for each row in each sweep of propagation."""
    count = len(domain.source.constraints)
    steps: list[Step] = []
    rows = {number: number for number in range(count)}

    def combination(weights: Sequence[Any], parts: Sequence[Any] = ()) -> Sum:
        terms = Terms()
        for number, weight in weights:
            terms.add_row(weight, row_of(number))
        for part in parts:
            if isinstance(root := part[1], dict):
                terms.add_product(part[0], None, (), tuple(root), (tuple(root.values()),))
            else:
                terms.means.append(Mean(*part))
        return terms.as_sum(Steps())

    def row_of(number: int) -> int:
        if number not in rows:
            lemma = domain.lemmas[number - count]
            steps.append(Step(combination(lemma.weights, lemma.parts), ()))
            rows[number] = count + len(steps) - 1
        return rows[number]

    groups = defaultdict(list)
    for d in domain.deductions:
        groups[d.sweep, d.constraint, d.sign].append(Limit((d.variable,), d.upper, d.bound))
    for (_, number, sign), bounds in groups.items():
        steps.append(Step(combination([(number, sign)]), tuple(bounds)))
    return tuple(steps)


def _final_sum(lifting: Any, multipliers: Any) -> Sum:
    """Each multiplier, with the polynomial behind its rows."""
    (weights, vectors), terms = _unscaled(lifting, multipliers), Terms()
    for condition, pattern, places, first in _placements(_bag(lifting.assembly)):
        generators, row = pattern.generators, vars(pattern).get("constraint")
        if isinstance(condition, GeometricMean):
            shares = [weights[first + i] for i in range(len(condition.outer) + 1)]
            terms.add_mean(condition, generators, shares)
        else:
            weight, own = weights.get(first, lifting.cost_scale), vectors.get(first, ((1,),))
            ends = lifting.low[places].tolist(), lifting.high[places].tolist()
            terms.add_condition(weight, row, condition, generators, own, ends)
    return terms.as_sum(Steps())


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
        vectors[first] = tuple(tuple(map(mul, map(Fraction, c), roots)) for c in columns)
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
