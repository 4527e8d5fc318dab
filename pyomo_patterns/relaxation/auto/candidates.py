"""Patterns that the moments of a solved relaxation violate, the most violated first."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from pyomo_patterns.algebra.monomials import Monomial, pure_powers
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.cliques import Clique
from pyomo_patterns.patterns.constraint_products import find_constraint_products
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.patterns.hierarchy import MomentBlocks, moment_patterns, scopes
from pyomo_patterns.patterns.multilinear import Multilinear
from pyomo_patterns.patterns.submonoid import Submonoid, basis_size, find_submonoids
from pyomo_patterns.relaxation.auto.cost import (
    hierarchy_seconds,
    sparse_block_seconds,
    suits_dense_method,
)
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.relaxed import Relaxed

_VIOLATED = 1e-5
"""Of a row scaled to about 1. Less is the solver's tolerance at work."""

_NEGLIGIBLE = 1e-4
"""The share of the largest error below which a moment counts as right."""

_IDLE_PULL = 1e-3
"""A constraint without a multiplier matters too, if less: the mean point may violate it."""

_MAX_FACTORS = 4
_MAX_TRIPLES = 300_000
_MAX_POOL = 20_000


def moment_errors(relaxed: Relaxed) -> Floats:
    """How far each moment is from its value at the mean point, times its weight in the problem."""
    assert relaxed.columns is not None and relaxed.proof is not None
    lifting, columns, dual = relaxed.lifting, relaxed.columns, relaxed.proof.multipliers.linear
    pull = np.zeros(len(lifting.row_scale))
    rows = lifting.assembly.constraint_rows
    pull[rows] = np.abs(dual[rows]) + _IDLE_PULL
    weights = np.abs(lifting.program.cost) + lifting.absolute_matrix.T @ pull
    return weights * np.abs(columns - lifting.moments(lifting.point(columns)))


class Violations:
    """The moments of `relaxed`, and how far each is from the value at the mean point."""

    def __init__(self, relaxed: Relaxed) -> None:
        errors = moment_errors(relaxed)
        self._lifting = lifting = relaxed.lifting
        self._assembly = assembly = lifting.assembly
        self._moments = relaxed.columns * lifting.column_scale
        self._present = set(assembly.patterns)

        wrong = np.flatnonzero(errors > _NEGLIGIBLE * errors.max())
        wrong = wrong[np.argsort(-errors[wrong], kind="stable")]
        self.errors = {assembly.monomials[j]: float(errors[j]) for j in wrong.tolist()}
        """What each of the problem's moments contributes to the gap, the largest first."""

    def violated_patterns(self, seconds: float, clique_size: int) -> list[Pattern]:
        """Violated linear patterns, and the blocks with most error for `seconds` of cost."""
        problem = self._assembly.problem
        found = self._linear_patterns(20 + len(self._moments) // 4)
        if any(
            isinstance(p, MomentBlocks) and len(p.caps) > 2 * clique_size for p in self._present
        ):
            return found  # small blocks add little to a large one

        spent = 0.0
        priced = [
            (error, 2 * sparse_block_seconds(basis_size(pattern.order, pattern._caps)), pattern)
            for pattern, error in self._submonoids(int(seconds / sparse_block_seconds(6)))
        ]
        for _, cost, pattern in sorted(priced, key=lambda item: -item[0] / item[1]):
            if spent + cost <= seconds / 2:
                spent += cost
                found.append(pattern)
        binaries = problem.binaries
        dense_method = suits_dense_method(self._lifting.program, 3 * seconds)
        for clique, degree in self._cliques(clique_size):
            (scope,) = scopes(problem, [clique])
            spent += hierarchy_seconds(problem, [(scope, degree)], dense_method)
            if spent > seconds:
                break
            found += moment_patterns(problem, scope, degree, binaries)
        return [pattern for pattern in dict.fromkeys(found) if pattern not in self._present]

    def _linear_patterns(self, count: int) -> list[Pattern]:
        """Up to `count` each of multilinear patterns and inequalities times bound factors."""
        index = self._assembly.index
        covered = {m for p in self._present if isinstance(p, Multilinear) for m in p.exponents}
        pool: list[Pattern] = []
        for monomial in index:
            factors = () if monomial in covered else pure_powers(monomial)
            if 1 < len(factors) <= _MAX_FACTORS:
                pool.append(Multilinear(tuple(factors)))
        family = Family(self._assembly.problem, Limits())
        family.exponents = dict.fromkeys(index)
        found = self._most_violated(pool, count) + self._triangles(count)
        if self._product_work() < 100 * _MAX_POOL:
            products = [p for p in find_constraint_products(family) if p not in self._present]
            found += self._most_violated(products, count // 4)
        return found

    def _product_work(self) -> int:
        constraints = self._assembly.problem.constraints
        return len(self._assembly.index) * max((len(c.body) for c in constraints), default=0)

    def _most_violated(self, pool: list[Pattern], count: int) -> list[Pattern]:
        """Among linear patterns. One that needs a moment which we lack is passed over."""
        if not pool:
            return []
        trial = lift(Assembly(self._assembly.problem, pool[:_MAX_POOL]))
        index, assembly = self._assembly.index, trial.assembly
        columns = np.array([index.get(monomial, -1) for monomial in assembly.monomials])
        values = np.where(columns >= 0, self._moments[columns], np.nan) / trial.column_scale
        rows = np.nan_to_num(trial.program.matrix @ values)
        rows[: assembly.cones.zero] = -np.abs(rows[: assembly.cones.zero])
        worst = np.zeros(len(assembly.members))
        np.minimum.at(worst, assembly.row_member, rows)
        worst = worst[len(assembly.problem.constraints) :]
        chosen = np.argsort(worst, kind="stable")[:count]
        return [pool[number] for number in chosen if worst[number] < -_VIOLATED]

    def _triangles(self, count: int) -> list[Pattern]:
        """ML(xyz) where no value of xyz would fit the moments of xy, xz and yz."""
        index, problem = self._assembly.index, self._assembly.problem
        later: defaultdict[int, set[int]] = defaultdict(set)
        for monomial in index:
            if len(monomial) == 2 and monomial[0] < monomial[1]:
                later[monomial[0]].add(monomial[1])
        triples: list[Monomial] = []
        for a in sorted(later):
            if len(triples) < _MAX_TRIPLES:
                triples += [
                    (a, b, c)
                    for b in sorted(later[a])
                    for c in sorted(later[a] & later.get(b, set()))
                ]
        if not triples:
            return []
        variables = np.array(triples).T
        low, width = problem.lower[variables], (problem.upper - problem.lower)[variables]
        mean = self._lifting.point(self._moments / self._lifting.column_scale)[variables]
        single = (mean - low) / width

        def pair(i: int, j: int) -> Floats:
            product = self._moments[[index[triple[i], triple[j]] for triple in triples]]
            shifted = product - low[i] * mean[j] - low[j] * mean[i] + low[i] * low[j]
            return shifted / (width[i] * width[j])

        pairs = np.array([pair(1, 2), pair(0, 2), pair(0, 1)])
        total = pairs.sum(axis=0)
        excess = np.maximum(
            (total - 2 * pairs - single).max(axis=0), single.sum(axis=0) - total - 1
        )
        chosen = np.argsort(-excess, kind="stable")[:count]
        return [
            Multilinear(tuple((v,) for v in triples[t]))
            for t in chosen
            if excess[t] > 10 * _VIOLATED
        ]

    def _submonoids(self, count: int) -> Iterator[tuple[Submonoid, float]]:
        """Small blocks on term-sparse bases around the wrong moments, with the error in each."""
        problem = self._assembly.problem
        sets = {
            tuple(sorted(set(m))) for m in list(self.errors)[:count] if len(set(m)) <= _MAX_FACTORS
        }
        sets = {
            part for whole in sets for k in range(len(whole)) for part in combinations(whole, k + 1)
        }
        near = {m: 1 for m in problem.support() if tuple(sorted(set(m))) in sets}
        family = Family(replace(problem, objective=dict(near), constraints=()), Limits())
        for pattern in find_submonoids(family):
            wide = len(pattern.generators) > 1
            if isinstance(pattern, Submonoid) and wide and pattern not in self._present:
                yield pattern, sum(self.errors.get(m, 0.0) for m in pattern.exponents)

    def _cliques(self, size: int) -> Iterator[tuple[Clique, int]]:
        """Sets of up to `size` variables that hold much error, each with its terms' degree."""
        left = {m: error for m, error in self.errors.items() if len(set(m)) <= size}
        holding: defaultdict[int, list[Monomial]] = defaultdict(list)
        for monomial in left:
            for variable in set(monomial):
                holding[variable].append(monomial)
        for seed in self.errors:
            if seed not in left:
                continue
            clique = set(seed)
            while len(clique) < size:
                pull: defaultdict[int, float] = defaultdict(float)
                for monomial in dict.fromkeys(m for v in sorted(clique) for m in holding[v]):
                    missing = set(monomial) - clique
                    if len(clique) + len(missing) <= size:
                        for variable in missing:
                            weight = left.get(monomial, self.errors[monomial] / 10)
                            pull[variable] += weight / 4 ** len(missing)
                if not pull:
                    break
                clique.add(max(sorted(pull), key=pull.__getitem__))
            held = {m for v in clique for m in holding[v] if clique.issuperset(m)}
            for monomial in held:
                left.pop(monomial, None)
            yield tuple(sorted(clique)), max(map(len, held))
