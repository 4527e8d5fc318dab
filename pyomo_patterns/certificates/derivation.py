"""The derivation of a `Domain`, as steps of a certificate."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import Limit
from pyomo_patterns.certificates.origins import Root, RowOrigins
from pyomo_patterns.certificates.steps import Defined, RowName, Steps, deduce
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.reductions.derivation.lemmas import Lemma, Multiple, Square, Squares


def follow(domain: Domain, root: Root, steps: Steps) -> None:
    """Add a step for each deduction, after steps for the lemmas that it needs."""
    rows = RowOrigins(root, domain.premises or domain.source, domain.cutoff)
    count, lemmas = len(rows.problem.constraints), dict[int, RowName]()

    def is_equality(number: int) -> bool:
        return number < count and rows.problem.constraints[number].equality

    def name(number: int) -> RowName:
        if number < count:
            return rows.constraint(number)
        if number not in lemmas:
            terms = _terms(domain.lemmas[number - count], name, is_equality)
            lemmas[number] = steps.add_row(data.Step(terms.as_sum(steps), ()))
        return lemmas[number]

    for d in domain.deductions:
        reason = name(d.constraint) if d.definition is None else Defined(d.definition)
        deduce(steps, reason, Limit((d.variable,), d.upper, d.bound))


def _terms(
    lemma: Lemma, name: Callable[[int], RowName], is_equality: Callable[[int], bool]
) -> Terms:
    terms = Terms()
    for row, weight in lemma.weights:
        terms.add_row(weight, name(row))
    for part in lemma.parts:
        match part:
            case Square(weight, root):
                terms.add_product(weight, None, (), tuple(root), (tuple(root.values()),))
            case Squares(basis, vectors):
                terms.add_product(1, None, (), basis, vectors)
            case Multiple(row, multiplier) if not is_equality(row):
                for monomial, coefficient in multiplier.items():
                    terms.add_product(coefficient, name(row), [Limit(monomial, False, 0)])
            case Multiple(row, multiplier):
                for monomial, coefficient in multiplier.items():
                    terms.add_multiple(coefficient, name(row), monomial)
            case _:
                terms.means.append(data.Mean(*part))
    return terms


def assumptions(domain: Domain) -> Iterator[Limit]:
    """Each bound of the box that is tighter than the given and the deduced ones."""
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
