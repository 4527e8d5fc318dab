"""The derivation of a `Domain`, as steps of a certificate."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.data import Limit
from pyomo_patterns.certificates.origins import Root, Rows
from pyomo_patterns.certificates.steps import RowName, Steps, deduce
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.tightening.domain import Domain
from pyomo_patterns.tightening.lemmas import Lemma, Square


def follow(domain: Domain, root: Root, steps: Steps) -> None:
    """Add a step for each deduction, after steps for the lemmas that it needs."""
    rows = Rows(root, domain.source)
    count, lemmas = len(rows.problem.constraints), dict[int, RowName]()

    def name(number: int) -> RowName:
        if number < count:
            return rows.constraint(number)
        if number not in lemmas:
            lemma = domain.lemmas[number - count]
            terms = _terms(lemma, [name(row) for row, _ in lemma.weights])
            lemmas[number] = steps.add_row(data.Step(terms.as_sum(steps), ()))
        return lemmas[number]

    for d in domain.deductions:
        deduce(steps, name(d.constraint), Limit((d.variable,), d.upper, d.bound))


def _terms(lemma: Lemma, rows: Sequence[RowName]) -> Terms:
    terms = Terms()
    for row, (_, weight) in zip(rows, lemma.weights, strict=True):
        terms.add_row(weight, row)
    for part in lemma.parts:
        if isinstance(part, Square):
            terms.add_product(part.weight, None, (), tuple(part.root), (tuple(part.root.values()),))
        else:
            terms.means.append(data.Mean(*part))
    return terms


def differences(domain: Domain) -> Iterator[tuple[Limit, bool]]:
    """Each bound of the box that is not the proven one, and whether it is tighter."""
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
        for v in np.flatnonzero(used != known).tolist():
            yield Limit((v,), upper, sign * used.item(v) + 0.0), used[v] < known[v]
