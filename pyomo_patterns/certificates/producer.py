"""A relaxation's proof, written out as a certificate.

The proof in floating point subtracts a bound on every rounding error. The same multipliers,
taken exactly, therefore prove at least as much.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, substitute
from pyomo_patterns.algebra.polynomials import add_term, negate
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.program import triangle
from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.certificates.data import Axis, Limit, Mean, Multiple, Product, Step, Sum
from pyomo_patterns.patterns.conditions import GeometricMean, Localizer, Vanishing
from pyomo_patterns.relaxation.lifting import Lifting
from pyomo_patterns.relaxation.multipliers import Multipliers
from pyomo_patterns.relaxation.relaxed import Relaxed
from pyomo_patterns.tightening.domain import Domain
from pyomo_patterns.tightening.lemmas import Square


def certify(relaxed: Relaxed, omitted: Sequence[str] = ()) -> Certificate:
    """`omitted` names the constraints of the model that the problem leaves out."""
    domain, frame = relaxed.domain, relaxed.frame
    problem = domain.problem
    box: tuple[Axis, ...] = ()
    total = Sum()
    if not problem.is_empty:
        columns = problem.lower, problem.upper, frame.centre, frame.radius
        box = tuple(map(Axis, *(column.tolist() for column in columns)))
        if relaxed.proof and relaxed.bound > -math.inf:
            total = _Terms(relaxed.lifting, relaxed.proof.multipliers).sum()
    statement = state(domain.source, problem.in_user_sense(relaxed.bound))._replace(
        omitted=tuple(omitted), assumptions=tuple(_assumptions(domain))
    )
    return Certificate(statement, data.Argument(_steps(domain), box, total))


def state(problem: Problem, bound: float) -> data.Statement:
    """The statement that `bound`, in the model's own sense, holds for `problem`."""
    columns = problem.lower.tolist(), problem.upper.tolist(), problem.integer.tolist()
    return data.Statement(
        tuple(map(data.Variable, problem.names, *columns)),
        problem.maximise,
        negate(problem.objective) if problem.maximise else dict(problem.objective),
        tuple(data.Constraint(c.name, c.equality, dict(c.body)) for c in problem.constraints),
        (),
        (),
        bound,
    )


def _assumptions(domain: Domain) -> Iterator[Limit]:
    """The bounds of the box that neither the model gives nor a deduction proves."""
    source, problem = domain.source, domain.problem
    for upper, given, used in (
        (False, -source.lower, -problem.lower),
        (True, source.upper, problem.upper),
    ):
        sign, known = 1 if upper else -1, given.copy()
        for deduction in domain.deductions:
            if deduction.upper == upper:
                known[deduction.variable] = min(known[deduction.variable], sign * deduction.bound)
        known = np.where(source.integer, np.floor(known), known)
        for v in np.flatnonzero(used < known).tolist():
            yield Limit((v,), upper, sign * used.item(v) + 0.0)


def _steps(domain: Domain) -> tuple[Step, ...]:
    """A step for each row in each sweep, after steps for the lemmas that it needs."""
    constraints = domain.source.constraints
    steps: list[Step] = []
    rows = {number: number for number in range(len(constraints))}

    def combination(weights: Sequence[tuple[int, data.Number]]) -> Sum:
        own = [(row_of(number), weight) for number, weight in weights]
        return Sum(
            products=tuple(Product(weight, row) for row, weight in own if weight > 0),
            multiples=tuple(Multiple(row, {ONE: weight}) for row, weight in own if weight < 0),
        )

    def row_of(number: int) -> int:
        if number not in rows:
            lemma = domain.lemmas[number - len(constraints)]
            total = combination(lemma.weights)
            squares = [
                Product(part.weight, None, (), tuple(part.root), (tuple(part.root.values()),))
                for part in lemma.parts
                if isinstance(part, Square)
            ]
            means = tuple(Mean(*part) for part in lemma.parts if not isinstance(part, Square))
            total = total._replace(products=(*total.products, *squares), means=means)
            rows[number] = len(constraints) + len(steps)
            steps.append(Step(total, ()))
        return rows[number]

    groups = defaultdict(list)
    for d in domain.deductions:
        groups[d.sweep, d.constraint, d.sign].append(Limit((d.variable,), d.upper, d.bound))
    for (_, number, sign), bounds in groups.items():
        total = combination([(number, sign)])
        steps.append(Step(total, tuple(bounds)))
    return tuple(steps)


def _scaled(values: Floats, exponents: Any) -> list[Any]:
    """values * 2^exponents, exactly, as nested lists."""
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(values, exponents)
        if (np.ldexp(scaled, -exponents) == values).all():
            return scaled.tolist()
    exact = np.frompyfunc(lambda value, k: Fraction(value) * Fraction(2) ** int(k), 2, 1)
    return exact(values, exponents).tolist()


class _Terms:
    """Undoes the scaling of a lifting's rows, and names the polynomial behind each."""

    def __init__(self, lifting: Lifting, multipliers: Multipliers) -> None:
        self._lifting = lifting
        cones = lifting.program.cones
        row_bits = np.frexp(lifting.row_scale)[1] - 1
        bits = row_bits + (math.frexp(lifting.cost_scale)[1] - 1)
        self._weights = dict(enumerate(_scaled(multipliers.linear, bits[: cones.linear])))
        for row, weight in multipliers.repaired.items():
            self._weights[row] = weight * Fraction(2) ** int(bits[row])
        start = len(bits) - len(multipliers.power)
        self._weights.update(enumerate(_scaled(multipliers.power, bits[start:]), start))

        self._vectors = {}
        for batch, stack in zip(cones.batches(), multipliers.factors, strict=True):
            i, j = triangle(batch.side)
            halves = row_bits[batch.rows].reshape(batch.count, -1)[:, i == j] // 2
            blocks = _scaled(stack.transpose(0, 2, 1), halves[:, None, :])
            firsts = range(batch.start, batch.rows.stop, batch.entries)
            for first, vectors in zip(firsts, blocks, strict=True):
                self._vectors[first] = tuple(tuple(vector) for vector in vectors if any(vector))

    def sum(self) -> Sum:
        lifting = self._lifting
        assembly, ends = lifting.assembly, (lifting.low.tolist(), lifting.high.tolist())
        factors: dict[Limit, int] = {}
        products, means = [], []
        multiples: defaultdict[int, data.Polynomial] = defaultdict(dict)
        for placement in assembly.placements():
            condition, group = placement.condition, placement.group
            columns = group.members, group.generators, placement.first_rows
            for member, places, first in zip(*(c.tolist() for c in columns), strict=True):
                pattern = assembly.members[member]
                generators, row = pattern.generators, pattern._constraint
                if isinstance(condition, GeometricMean):
                    means.append(self._mean(condition, generators, first))
                elif isinstance(condition, Vanishing):
                    assert row is not None
                    multiplier = substitute(condition.multiplier, generators)
                    add_term(multiples[row], multiplier, self._weights[first])
                elif isinstance(condition, Localizer):
                    weight = self._weights.get(first, lifting.cost_scale)
                    vectors = self._vectors.get(first, ((1,),))
                    if not (weight and vectors):
                        continue
                    sides = [(j, False) for j in condition.lower]
                    sides += [(j, True) for j in condition.upper]
                    limits = [Limit(generators[j], u, ends[u][places[j]]) for j, u in sorted(sides)]
                    chosen = tuple([factors.setdefault(limit, len(factors)) for limit in limits])
                    if condition.basis == (ONE,):
                        products.append(Product(weight, row, chosen))
                    else:
                        basis = tuple([substitute(b, generators) for b in condition.basis])
                        products.append(Product(weight, row, chosen, basis, vectors))
        return Sum(
            tuple(factors),
            tuple(products),
            tuple(Multiple(*item) for item in multiples.items() if item[1]),
            tuple(mean for mean in means if any(mean.coefficients)),
        )

    def _mean(self, mean: GeometricMean, generators: Sequence[data.Monomial], first: int) -> Mean:
        whole = math.lcm(*(weight.denominator for weight in mean.weights))
        *outer, inner = (self._weights[first + i] for i in range(len(mean.outer) + 1))
        return Mean(
            tuple(substitute(local, generators) for local in mean.outer),
            tuple(int(weight * whole) for weight in mean.weights),
            tuple(outer),
            substitute(mean.inner, generators),
            inner,
        )
