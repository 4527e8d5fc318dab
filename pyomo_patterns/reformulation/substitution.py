"""Multiplies out the variables that stand for polynomials."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from pyomo_patterns.algebra.expansion import Expander, Terms, Value, settled, unsettled
from pyomo_patterns.algebra.monomials import Monomial, exponents
from pyomo_patterns.algebra.polynomials import Polynomial, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Definition, Problem, behind
from pyomo_patterns.algebra.scalars import Number
from pyomo_patterns.errors import SizeError
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.structure import worth_keeping


class Substitution:
    """Replaces the variables of `definitions`, which are `POLYNOMIAL`, at any depth."""

    def __init__(self, definitions: Mapping[int, Definition], limits: Limits) -> None:
        self._definitions = definitions
        self._expander = Expander(limits)
        self._values: dict[int, Value] = {}
        self._used: set[int] = set()

    def apply(self, terms: Terms, subject: str) -> Terms:
        """The terms multiplied out, or a SizeError that names `subject`."""
        inner = self._unknown(terms)
        if inner is None:
            return terms
        self._expander.subject = subject
        try:
            for variable in inner:
                definition = self._definitions[variable]
                self._values[variable] = self._sum(
                    unsettled(definition.arguments[0], definition.merged)
                )
            return self._expander.terms(self._sum(terms))
        except (SizeError, OverflowError) as error:
            self._expander.discard()
            self._values.clear()
            self._used.clear()
            if isinstance(error, SizeError):
                raise
            raise SizeError(f"A number in {subject} is too long to compute with exactly.") from None

    def row(self, row: Constraint) -> Constraint:
        """The row multiplied out. In its own definition, a variable stays."""
        terms = unsettled(row.body, row.merged)
        own: Terms = {}
        if row.defines is not None and row.defines in self._definitions:
            own = {(row.defines,): terms.pop((row.defines,))}
        result = self.apply(terms, f"constraint {row.name}")
        if result is terms:
            return row
        body, merged = settled(own | result)
        return replace(row, body=body, merged=merged)

    def _unknown(self, terms: Terms) -> list[int] | None:
        """The variables below `terms` that have no value yet, lowest first; None if none occurs."""
        if not (held := [v for v in set().union(*terms) if v in self._definitions]):
            return None
        below = behind(held, self._definitions, self._values)
        return sorted(v for v in below if v in self._definitions)

    def _sum(self, terms: Terms) -> Value:
        return self._expander.sum([self._term(m, number) for m, number in terms.items()])

    def _term(self, monomial: Monomial, number: Number) -> Value:
        expander = self._expander
        product: Value | None = None
        for variable, k in exponents(tuple(v for v in monomial if v in self._definitions)):
            factor = self._values[variable]
            if variable in self._used:
                expander.share(factor)
            self._used.add(variable)
            factor = expander.power(factor, k) if k > 1 else factor
            product = factor if product is None else expander.product(product, factor)
        plain = number, tuple(v for v in monomial if v not in self._definitions)
        return plain if product is None else expander.product(plain, product)


def substituted(problem: Problem, chosen: Iterable[int], limits: Limits | None = None) -> Problem:
    """The problem with these `POLYNOMIAL` variables multiplied out in its objective and rows.

    The rows of a function stay in its argument. The row that defines a chosen variable goes,
    unless that is a function's argument or a denominator.
    """
    wanted = problem.substituted.union(chosen)
    if wanted == problem.substituted:
        return problem
    sums = {d.variable: d for d in problem.definitions if d.variable in wanted}
    functions = {d.variable for d in problem.definitions if d.is_function}
    gone = wanted - operands(problem)
    substitution = Substitution(sums, limits or Limits())
    objective = settled(substitution.apply(dict(problem.objective), "the objective"))[0]
    rows = tuple(
        row if row.defines in functions else substitution.row(row)
        for row in problem.constraints
        if row.defines not in gone
    )
    return replace(problem, objective=objective, constraints=rows, substituted=wanted)


def operands(problem: Problem) -> set[int]:
    """The variables that are a denominator or a function's argument."""
    return {d.operand for d in problem.definitions if d.has_operand}


def is_shift(definition: Definition) -> bool:
    """Whether it is a x + b in one variable."""
    terms = [monomial for monomial in definition.arguments[0] if monomial]
    return definition.operation == POLYNOMIAL and len(terms) == 1 == len(terms[0])


def expanded(problem: Problem, limits: Limits, keep_structure: bool = False) -> Problem:
    """The problem with every sum multiplied out for which that stays within the limits.

    A denominator or a function's argument stays, unless it is a x + b. With `keep_structure`,
    or if not all can go, so does a sum whose expansion would be large, or would cancel badly on
    the problem's box.
    """
    needed = operands(problem)
    sums = {
        d.variable: d
        for d in problem.definitions
        if d.operation == POLYNOMIAL and (d.variable not in needed or is_shift(d))
    }
    for variable in worth_keeping(problem, sums) if keep_structure and sums else ():
        del sums[variable]
    while True:
        try:
            return substituted(problem, sums, limits)
        except SizeError:
            if not keep_structure:
                return expanded(problem, limits, keep_structure=True)
            count = len(sums)
            _drop_unaffordable(problem, sums, limits)
            if len(sums) == count:
                raise


def _drop_unaffordable(problem: Problem, sums: dict[int, Definition], limits: Limits) -> None:
    """Take from `sums` those in a polynomial that is too large, from the outside in."""
    waiting: list[Polynomial] = [problem.objective]
    waiting += [row.body for row in problem.constraints if row.defines not in sums]
    while waiting:
        polynomial = waiting.pop()
        try:
            Substitution(sums, limits).apply(dict(polynomial), "")
        except SizeError:
            kept = [sums.pop(v) for v in sorted(variables(polynomial)) if v in sums]
            waiting += [definition.arguments[0] for definition in kept]
