"""Where the rows of a reformulated problem come from, as steps that the checker can follow.

A problem needs no record of that. A row with `defines` set follows from that definition or
encloses it. Any other is one of the graph's, multiplied out or rounded, or else a cutoff.
"""

import math
import random
from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction
from functools import cached_property, lru_cache

from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import (
    Polynomial,
    add_term,
    degree,
    exact,
    negate,
    variables,
)
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import (
    Consequence,
    Cutoff,
    Enclosure,
    Norm,
    Powers,
    Restatement,
    Rounding,
)
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.rows import Definitions, Row
from pyomo_patterns.certificates.steps import Rewritten, RowName, Steps

_PRIME = 2**61 - 1
"""Polynomials are told apart by their values modulo this. It divides no float's numerator."""


def state(graph: Problem, bound: float) -> data.Statement:
    """The statement that `bound`, in the model's own sense, holds for `graph`."""
    columns = graph.lower.tolist(), graph.upper.tolist(), graph.integer.tolist()
    definitions = (
        data.Definition(d.variable, d.operation, tuple(map(dict, d.arguments)), d.parameter)
        for d in graph.definitions
    )
    return data.Statement(
        tuple(map(data.Variable, graph.names, *columns)),
        graph.maximise,
        negate(graph.objective) if graph.maximise else dict(graph.objective),
        tuple(data.Constraint(c.name, c.equality, dict(c.body)) for c in graph.constraints),
        omitted=(),
        assumptions=(),
        bound=bound,
        definitions=tuple(definitions),
    )


class Root:
    """The steps at the root. A row that holds in the whole tree joins them on its first use."""

    def __init__(self, graph: Problem, substituted: Collection[int] = ()) -> None:
        """Each of `substituted` is in one constraint, which replaces it in each later form."""
        self.graph, self.statement = graph, state(graph, graph.in_user_sense(-math.inf))
        self.steps = Steps(first=len(graph.constraints))
        self.objectives = [graph.objective]
        self._substituted = substituted
        self.box: Problem | None = None
        """A problem whose box the steps have proven, once they have."""
        self._unrounded: dict[tuple[bool, int], Constraint] = {}
        self._derived: dict[tuple[bool, int], tuple[Polynomial, int]] = {}
        self._added: dict[tuple[type, data.AnyStep], int] = {}
        self._restated: defaultdict[int, list[tuple[Polynomial, int]]] = defaultdict(list)

    def row(self, step: Consequence | Powers | Rounding | Cutoff | Enclosure) -> int:
        if (key := (type(step), step)) not in self._added:
            self._added[key] = self._add(step)
        return self._added[key]

    def norm(self, variable: int, side: Polynomial) -> int:
        return self._add(Norm(variable, side))

    def restated(self, row: int, body: Polynomial) -> int:
        for known, number in self._restated[row]:
            if known is body or known == body:
                return number
        self._restated[row].append((body, number := self._add(Restatement(row, dict(body)))))
        return number

    def form(self, objective: Polynomial) -> int:
        if objective not in self.objectives:
            self.objectives.append(objective)
        return self.objectives.index(objective)

    def forms(self) -> tuple[data.Form, ...]:
        """Those that have been given a number, for the certificate."""
        graph = self.graph
        weights = tuple(
            (number, Fraction(graph.objective[v,]) / Fraction(row.body[v,]))
            for v in self._substituted
            for number, row in enumerate(graph.constraints)
            if (v,) in row.body
        )
        signed = (negate(p) if graph.maximise else dict(p) for p in self.objectives[1:])
        return tuple(data.Form(objective, weights) for objective in signed)

    def typed(self, row: Constraint) -> int | None:
        """The number of a row that comes from one of the graph's constraints, or else None."""
        key = self._key(row)
        if (number := self._by_value.get(key)) is not None:
            same = row.body == self.graph.constraints[number].body
            return number if same else self.restated(number, row.body)
        if key in self._derived:
            body, number = self._derived[key]
            return number if row.body == body else self.restated(number, row.body)
        source = self._unrounded.get(key)
        number = self.typed(source) if source else None
        return None if number is None else self.row(Rounding(number))

    def know(self, row: Constraint, number: int) -> None:
        """Let `typed` find `row`, which a step has added with this number."""
        self._derived[self._key(row)] = row.body, number

    def admits(self, row: Constraint, rounded: Constraint) -> bool:
        """Whether the checker rounds `row` in the same way. If so, `typed` knows the result."""
        exact = Arithmetic(math.inf)
        own = Row(exact.polynomial(row.body), row.equality).rounded(self.statement.variables, exact)
        if same := own.poly.terms == rounded.body:
            self._unrounded[self._key(rounded)] = row
        return same

    def _key(self, row: Constraint) -> tuple[bool, int]:
        """It is the same for rows that are equal once definitions are multiplied out."""
        return row.equality, _residue(row.body, self.sample)

    @cached_property
    def _by_value(self) -> dict[tuple[bool, int], int]:
        return {self._key(row): number for number, row in enumerate(self.graph.constraints)}

    def cutoff(self, value: data.Number, objective: int) -> int:
        """The row value - objective >= 0, for minimising."""
        return self.row(Cutoff(0 - value if self.graph.maximise else value, objective))

    def _add(self, step: data.AnyStep) -> int:
        number = self.steps.add_row(step)
        assert isinstance(number, int)
        return number

    @cached_property
    def definitions(self) -> Definitions:
        return Definitions(self.statement.definitions, Arithmetic(math.inf))

    @cached_property
    def powers(self) -> defaultdict[int, set[int]]:
        """For each variable, those that are defined as its powers."""
        found = defaultdict(set)
        for definition in self.graph.definitions:
            if definition.operation == "power":
                found[definition.operand].add(definition.variable)
        return found

    @cached_property
    def sample(self) -> list[int]:
        """An arbitrary point modulo the prime, at which the polynomial definitions hold."""
        generator = random.Random(0)
        point = [generator.randrange(_PRIME) for _ in self.graph.names]
        for definition in self.graph.definitions:
            if definition.operation == POLYNOMIAL:
                point[definition.variable] = _residue(definition.arguments[0], point)
        return point


@lru_cache(maxsize=256)
def _inverse(denominator: int) -> int:
    return pow(denominator, -1, _PRIME)


def _residue(polynomial: Polynomial, point: list[int]) -> int:
    total = 0
    for monomial, coefficient in polynomial.items():
        top, bottom = coefficient.as_integer_ratio()
        total += top * _inverse(bottom) * math.prod(point[v] for v in monomial)
    return total % _PRIME


class RowOrigins:
    """Names for the rows of one problem, which is a reformulation of the root's graph."""

    def __init__(self, root: Root, problem: Problem, cutoff: float | None = None) -> None:
        """`cutoff` is the value in those of its rows that are cutoffs."""
        self._root, self.problem, self._cutoff = root, problem, cutoff
        self._names: dict[int, RowName] = {}

    @cached_property
    def objective(self) -> int:
        """The number of the problem's form of the objective."""
        return self._root.form(self.problem.objective)

    def cutoff(self, value: float) -> int:
        """The row ``value - problem.objective >= 0``."""
        return self._root.cutoff(value, self.objective)

    def constraint(self, number: int) -> RowName:
        if number not in self._names:
            self._names[number] = self._trace(number, self.problem.constraints[number])
        return self._names[number]

    def _trace(self, number: int, row: Constraint) -> RowName:
        root, given = self._root, self._root.graph.constraints
        if row.defines is None:
            if number < len(given) and row == given[number]:
                return number
            typed = root.typed(row)
            return self._as_cutoff(row.body) if typed is None else typed
        definition = root.definitions[row.defines]
        step: Powers | Consequence
        if row.equality and definition.operation == "power":
            step = self._powers(definition, row.body)
            monomials = {step.left, step.right}
        elif (position := self._position(definition, row)) is not None:
            step = Consequence(row.defines, position)
            monomials = set(root.definitions.consequence(*step).poly.terms)
        else:
            return self._as_enclosure(definition, row.body)
        name = root.row(step)
        return name if monomials == row.body.keys() else root.restated(name, row.body)

    def _powers(self, definition: data.Definition, body: Polynomial) -> Powers:
        """The row itself, or y^b == x^a if it has the base x multiplied out."""
        x, y = definition.operand, definition.variable
        powers = self._root.powers[x] | {x}
        if sorted(body.values()) == [-1, 1] and variables(body) <= powers:
            return Powers(x, *sorted(body, key=lambda monomial: -body[monomial]))
        a, b = Fraction(definition.parameter or 0).as_integer_ratio()
        return Powers(x, (x,) * -a + (y,) * b, (x,) * a)

    def _as_cutoff(self, body: Polynomial) -> int:
        if self._cutoff is None:
            raise ValueError("a row is neither the model's, nor a definition's, nor a cutoff")
        objective = negate(body)
        add_term(objective, ONE, self._cutoff)
        return self._root.cutoff(self._cutoff, self._root.form(objective))

    def _position(self, definition: data.Definition, row: Constraint) -> int | None:
        """Which of the definition's consequences the row is; None if it is an enclosure."""
        if definition.operation not in ("abs", *data.EXTREMES):
            return 0 if row.equality else None
        sample = self._root.sample
        rows = self._root.definitions.consequences(definition.variable)
        keys = [(own.equality, _residue(dict(own.poly.terms), sample)) for own in rows]
        key = row.equality, _residue(row.body, sample)
        return keys.index(key) if key in keys else None

    def _as_enclosure(self, definition: data.Definition, body: Polynomial) -> RowName:
        root, x, y = self._root, definition.operand, definition.variable
        if (own := body.get((y,))) not in (-1, 1):
            raise ValueError("a row of a function is not an enclosure")
        side = {m: c if own == -1 else -c for m, c in body.items() if m != (y,)}
        is_rewritten = bool(variables(side) - {x})
        if is_rewritten and degree(root.definitions[x].arguments[0]) > 1:
            return root.norm(y, side)
        if is_rewritten:
            side = _in_terms_of(root.definitions[x], side)
        by_degree = {len(monomial): c for monomial, c in side.items()}
        coefficients = tuple(by_degree.get(k, 0) for k in range(degree(side) + 1))
        span = self.problem.lower.item(x), self.problem.upper.item(x)
        enclosure = Enclosure(y, own == -1, coefficients, span)
        if root.box and span[0] <= root.box.lower[x] and root.box.upper[x] <= span[1]:
            return root.restated(root.row(enclosure), body) if is_rewritten else root.row(enclosure)
        return Rewritten(enclosure, tuple(body.items())) if is_rewritten else enclosure


def _in_terms_of(definition: data.Definition, polynomial: Polynomial) -> Polynomial:
    """The coefficients in v = a x + b of a polynomial in x. Its monomials still name x."""
    line, (x,) = definition.arguments[0], variables(polynomial)
    a, b = Fraction(line[x,]), Fraction(line.get(ONE, 0))
    total: Polynomial = {}
    for k in range(degree(polynomial), -1, -1):
        last, total = total, {}
        for monomial, c in last.items():
            add_term(total, (*monomial, x), exact(c) / a)
            add_term(total, monomial, -b * exact(c) / a)
        add_term(total, ONE, polynomial.get((x,) * k, 0))
    return total
