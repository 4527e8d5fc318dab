"""From a graph to a polynomial problem on a box, with the reasons for both.

Each definition becomes rows, and bounds are derived on the graph and on its expansion. Then the
sums are multiplied out where that helps, and the functions are enclosed on the final box.
"""

from collections.abc import Collection
from dataclasses import replace

from pyomo_patterns.algebra.allowance import loosened
from pyomo_patterns.algebra.polynomials import variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.catalogue import AUTO
from pyomo_patterns.reductions.derivation.derivation import Derivation
from pyomo_patterns.reductions.derivation.domain import Domain, boxed, domain_of
from pyomo_patterns.reductions.derivation.missing import (
    lacking_bounds,
    needing_bounds,
    with_ingredients,
)
from pyomo_patterns.reductions.derivation.typed_bounds import with_widened_arguments
from pyomo_patterns.reformulation.enclosures import enclosed
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.reformulation.structure import worth_keeping
from pyomo_patterns.reformulation.substitution import expanded, is_shift, operands, substituted
from pyomo_patterns.relaxation.relaxed import Settings


class Formulation:
    """The domains on which a graph can be relaxed. `domain` holds all its feasible points.

    With `with_margin`, the rows are loosened as far as a verdict of infeasibility requires.
    """

    def __init__(self, graph: Problem, settings: Settings, with_margin: bool = False) -> None:
        self.graph, self._limits, self.automatic = graph, settings.limits, AUTO in settings.patterns
        self._follows_root = settings.root_bound is not None
        given = [item for item in settings.patterns if isinstance(item, Pattern)]
        self.in_patterns = {v for pattern in given for m in pattern.generators for v in m}
        lifted = with_definition_rows(with_widened_arguments(graph))
        self._lifted = loosened(lifted, MARGIN) if with_margin else lifted
        self._expansion = self._expanded()
        self._tighten = self.automatic or any(d.operation != POLYNOMIAL for d in graph.definitions)
        self._derivation = Derivation(self._lifted, settings.deadline)
        self._derivation.also_use(self._expansion)
        self.domain = self._derived(self._derivation)

    def under(self, cutoff: float) -> Domain:
        """A domain that holds the feasible points whose objective is at most `cutoff`."""
        return self._derived(self._derivation.with_cutoff(cutoff))

    def needed(self, problem: Problem) -> list[int]:
        """The variables without whose bounds some pattern has to be left out."""
        return sorted(self.in_patterns.union(problem.nonlinear_variables()))

    def with_sums_kept(self, domain: Domain) -> Domain | None:
        """The domain with a variable for each sum, unless its nonlinear terms stay the same."""
        problem, lifted = domain.problem, self._lifted
        shifts = {d.variable for d in lifted.definitions if is_shift(d)}
        if (problem.substituted - shifts).isdisjoint(lifted.nonlinear_variables()):
            return None
        return replace(domain, problem=self._formed(problem, problem.substituted & shifts))

    def _expanded(self) -> Problem:
        """Named patterns are for the expanded support, so they refuse what is too large."""
        lifted = self._lifted
        if self.automatic:
            return expanded(lifted, self._limits, keep_structure=True)
        kept = operands(lifted)
        sums = (d for d in lifted.definitions if d.operation == POLYNOMIAL)
        chosen = [d.variable for d in sums if d.variable not in kept or is_shift(d)]
        return substituted(lifted, chosen, self._limits)

    def _derived(self, derivation: Derivation) -> Domain:
        expansion, tighten = self._expansion, self._tighten
        in_use = set(range(expansion.size)) - (expansion.substituted - self.in_patterns)
        if tighten or lacking_bounds(derivation.problem, in_use):
            derivation.propagate()
            needed = needing_bounds(expansion) | self.in_patterns
            needed |= with_ingredients(expansion, lacking_bounds(derivation.problem, needed))
            derivation.complete(needed)
            if lines := self._lines(derivation):
                derivation.assume(lines)
                derivation.complete(needed)
            derivation.narrow_wide_bounds(needed)
        box = boxed(derivation, tighten)
        if not box.is_empty:
            box = self._formed(box, expansion.substituted - self._better_kept(box))
        return domain_of(derivation, self.graph, box)

    def _lines(self, derivation: Derivation) -> list[Constraint]:
        """Rows for the functions whose arguments lack bounds: exp(x) <= 2 x needs a tangent."""
        functions = [d for d in self.graph.definitions if d.is_function]
        lacking = set(lacking_bounds(derivation.problem, [d.operand for d in functions]))
        chosen = {d.variable for d in functions if d.operand in lacking}
        if not chosen or derivation.deadline.passed:
            return []
        rows = enclosed(derivation.given).constraints
        return [row for row in rows if row.defines in chosen and not row.equality]

    def _better_kept(self, box: Problem) -> set[int]:
        """The sums whose expansion would cancel badly, or would multiply unbounded variables."""
        sums = {d.variable: d for d in box.definitions if d.variable in self._expansion.substituted}
        if not (self.automatic and sums):
            return set()
        endless = set(lacking_bounds(box, self._expansion.nonlinear_variables()))
        for variable, definition in sums.items():
            if not endless.isdisjoint(variables(definition.arguments[0])):
                endless.add(variable)
        return worth_keeping(box, sums) | (endless & sums.keys())

    def _formed(self, box: Problem, sums: Collection[int]) -> Problem:
        """The problem on the box, with these sums multiplied out and its functions enclosed."""
        problem = self._expansion
        if sums != problem.substituted:
            problem = substituted(self._lifted, sums, self._limits)
        problem = replace(problem, lower=box.lower, upper=box.upper)
        if self._derivation.deadline.passed:
            return enclosed(problem, "none")
        return enclosed(problem, "shared" if self._follows_root else "all")
