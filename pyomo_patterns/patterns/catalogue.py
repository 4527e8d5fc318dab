"""The find routines by name, and Routine 6.2, which runs them in a given order."""

from collections.abc import Iterator, Sequence
from functools import partial

from pyomo_patterns.errors import unknown_name
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.bound_factor import find_bound_factors
from pyomo_patterns.patterns.chain import find_axis_chains, find_chains
from pyomo_patterns.patterns.circuit import find_circuits
from pyomo_patterns.patterns.conditions import local_monomials
from pyomo_patterns.patterns.constraint_products import find_constraint_products
from pyomo_patterns.patterns.expression_tree import find_expression_trees
from pyomo_patterns.patterns.family import Family, Finder
from pyomo_patterns.patterns.moment import find_moments
from pyomo_patterns.patterns.multilinear import find_multilinear
from pyomo_patterns.patterns.shifted_chain import find_shifted_chains
from pyomo_patterns.patterns.singleton import find_singletons
from pyomo_patterns.patterns.submonoid import find_submonoids

AUTO = "auto"

FINDERS: dict[str, Finder] = {
    "singleton": find_singletons,
    "multilinear": find_multilinear,
    "axis_chain": find_axis_chains,
    "chain": find_chains,
    "shifted_chain": find_shifted_chains,
    "submonoid": find_submonoids,
    "expression_tree": find_expression_trees,
    "bound_factor": find_bound_factors,
    "moment": find_moments,
    "circuit": find_circuits,
    "constraint_products": find_constraint_products,
}

_ALIASES = {
    "ml": "multilinear",
    "ac": "axis_chain",
    "ch": "chain",
    "sc": "shifted_chain",
    "ts": "submonoid",
    "bf": "bound_factor",
    "rlt": "bound_factor",
    "mccormick": "expression_tree",
}


def canonical_name(name: str) -> str:
    """The key of `FINDERS` that a user's name stands for, or `AUTO`."""
    key = _ALIASES.get(name.lower(), name.lower())
    if key not in FINDERS and key != AUTO:
        raise unknown_name("pattern", name, [AUTO, *FINDERS, *_ALIASES])
    return key


def extend_family(family: Family, items: Sequence[str | Pattern]) -> Family:
    """Run each named routine and add each given pattern, in order."""
    return family.extend(*(FINDERS[i] if isinstance(i, str) else partial(_given, i) for i in items))


def _given(given: Pattern, family: Family) -> Iterator[Pattern]:
    # A variable whose bounds coincide is a constant, and no longer occurs in the problem.
    lower, upper = family.problem.lower, family.problem.upper
    given = given._resolved(lambda monomial: [tuple(v for v in monomial if lower[v] < upper[v])])
    for pattern in given._instances(family):
        if pattern._constraint is None:
            family.check(pattern)
            degrees = [len(generator) for generator in pattern.generators]
            monomials = local_monomials(pattern.describe())
            degree = max((sum(degrees[j] for j in local) for local in monomials), default=0)
            family.limits.check("max_degree", degree, f"The degree of the {pattern.name} pattern")
        yield pattern
