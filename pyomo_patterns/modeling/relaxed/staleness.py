"""Changes to a relaxed model after which its rows or its bound may no longer hold.

Narrower bounds, newly fixed variables and new constraints do no harm.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from pyomo.gdp import Disjunct, Disjunction

from pyomo_patterns.expressions.graph import finished
from pyomo_patterns.modeling.reading.components import objective_of, read_box, rows_of
from pyomo_patterns.modeling.reading.models import is_kernel, is_objective
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.reader import Reading, read_again
from pyomo_patterns.modeling.reading.rereading import has_former_rules
from pyomo_patterns.modeling.relaxed.kernel import block_of
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.relaxation.relaxed import Relaxed


def _in_patterns(patterns: Sequence[Pattern]) -> set[int]:
    return {v for pattern in patterns for monomial in pattern.generators for v in monomial}


def needed_integers(
    domain: Domain, patterns: Sequence[Pattern], count: int, all_in_use: bool = False
) -> tuple[int, ...]:
    """Those of the first `count` variables whose integrality the box or the rows rely on.

    A rounded bound counts even if the box does not show it, since others may follow from it.
    """
    graph = domain.source
    ends = np.array([graph.lower, graph.upper])
    rounded = (np.round(ends) != ends).any(axis=0)
    nonlinear = _in_patterns(patterns).union(
        graph.nonlinear_variables(), graph.argument_variables()
    )
    needed = {*np.flatnonzero(rounded).tolist(), *(d.variable for d in domain.deductions)}
    needed |= domain.problem.binaries & nonlinear
    if all_in_use:
        needed |= graph.used_variables()
    return tuple(sorted(v for v in needed if v < count and graph.integer[v]))


def box_changes(reading: Reading, relaxed: Relaxed, integers: Collection[int]) -> Iterator[str]:
    """The variables that can now take values which they could not."""
    variables, graph = reading.variables, reading.graph
    lower, upper = read_box(variables)
    for number, variable in enumerate(variables):
        if variable.fixed and variable.value is not None:
            lower[number] = upper[number] = variable.value
    own = slice(len(variables))
    matters = np.ceil(graph.lower) > np.floor(graph.upper)
    matters = np.where(graph.integer, matters, graph.lower > graph.upper)
    matters[list(graph.used_variables() | _in_patterns(relaxed.lifting.assembly.patterns))] = True
    matters |= reading.has_choices  # a range may have decided a condition
    widened = (lower < graph.lower[own]) | (upper > graph.upper[own])
    for number in np.flatnonzero(matters[own] & widened).tolist():
        yield f"{variables[number].name} can now leave the bounds that it had"
    for number in integers:
        if not variables[number].is_integer():
            yield f"{variables[number].name} is no longer an integer"


def component_changes(reading: Reading, model: Any, deactivated: Sequence[Any]) -> Iterator[str]:
    """The components that are gone, or that no longer read as the graph has them."""
    graph = reading.graph
    if graph.definitions:
        rereader = reading.rereader()
        read_objective, read_rows = rereader.objective, rereader.rows
    else:  # which in a pickle of release 1.0 may be so because its sums were multiplied out
        parse = Parser(reading.variables, reading.limits, lift=True).expanded
        read_objective, read_rows = partial(objective_of, parse), partial(rows_of, parse)

    if reading.objective is not None and read_objective(reading.objective) != graph.objective:
        yield f"objective {reading.objective.name} has changed"
    replaced = set(map(id, deactivated))
    pairs = zip(reading.constraints, graph.constraints, strict=True)
    for _, group in groupby(pairs, key=lambda pair: id(pair[0])):
        (component, *_), rows = zip(*group, strict=True)
        stands = component.active or id(component) in replaced
        if is_withdrawn(component) or not (stands and _is_reached(component, model)):
            yield f"constraint {rows[0].name} is no longer active"
        elif [(r.body, r.equality) for r in read_rows(component)] != [
            (r.body, r.equality) for r in rows
        ]:
            yield f"constraint {component.name} has changed"
    if not _has_same_domain(reading):
        yield "a function with a restricted domain has changed"


def reads_alike(reading: Reading, model: Any) -> bool:
    """Whether the components, read all together, still give the graph's rows."""
    old, new = reading.graph, read_again(model, reading)
    hidden = slice(len(reading.variables), None)
    return (old.objective, old.constraints, old.definitions) == (
        new.objective,
        new.constraints,
        new.definitions,
    ) and np.array_equal(
        [old.lower[hidden], old.upper[hidden]], [new.lower[hidden], new.upper[hidden]]
    )


def _has_same_domain(reading: Reading) -> bool:
    """Whether the definitions that no row shows are still there, as the one in 0*log(x) is."""
    graph, count = reading.graph, len(reading.variables)
    if graph.used_variables().issuperset(d.variable for d in graph.definitions):
        return True
    parser = Parser(reading.variables, reading.limits, True, former_rules=has_former_rules(graph))
    objective, rows = {}, []
    for component in {id(c): c for c in (*reading.replaced, *reading.constraints)}.values():
        if is_objective(component):
            objective = objective_of(parser.terms, component)
        else:
            rows += rows_of(parser.terms, component)
    own = replace(
        graph,
        names=graph.names[:count],
        objective=objective,
        constraints=tuple(rows),
        definitions=(),
    )
    return finished(own, parser.builder.definitions.values()).definitions == graph.definitions


def is_withdrawn(component: Any) -> bool:
    """Whether it was deleted, or the indexed component that holds it was deactivated."""
    if is_kernel(component):
        return component.parent is None
    owner = component.parent_component()
    if owner is None or owner.parent_block() is None:
        return True
    # An indexed Disjunct or Disjunction counts as inactive as soon as all its members are.
    return not (owner is component or owner.active or owner.ctype in (Disjunct, Disjunction))


def _is_reached(component: Any, model: Any) -> bool:
    """Whether active blocks lead from the model down to the component."""
    block = block_of(component)
    while block is not None and block is not model and block.active:
        block = block_of(block)
    return block is model
