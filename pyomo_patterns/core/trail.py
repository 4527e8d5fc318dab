"""The trail of propagation: its steps, each with its reason, less those that lead nowhere.

Most bounds are replaced before anything has used them, or play no part in a contradiction.
"""

from typing import NamedTuple

from pyomo_patterns.algebra.polynomials import Polynomial, variables
from pyomo_patterns.algebra.problem import Definition, Problem

Log = list[tuple[int, bool, float, int]]
"""What `kernels.intervals.Intervals.tighten` has done: variable, is upper, bound and reason."""

_Ends = set[tuple[int, bool]]
"""Variables, each with whether its upper bound is meant."""


class Deduction(NamedTuple):
    """A row or a definition fails wherever `variable` lies beyond `bound`.

    This holds by interval arithmetic on the box that the earlier deductions leave. For an
    integer variable, "beyond" starts at the next integer.
    """

    variable: int
    """Or -1, if the reason fails on the whole box."""
    upper: bool
    bound: float
    constraint: int
    """The number of the row; -1 for the cutoff on the objective, and for a definition."""
    sign: int = 1
    """-1 if the row is an equality that is used as ``-body >= 0``."""
    definition: int | None = None
    """If set, the reason is this variable's definition."""


class Trail:
    """Reads the logs of a propagator of `problem`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._definitions = [d for d in problem.definitions if d.has_operand]
        self._read: dict[int, _Ends] = {}

    def deductions(self, log: Log, is_empty: bool) -> list[Deduction]:
        """The steps that lead to the last box, or to there being none."""
        # Uncompiled, the kernel logs NumPy's scalars, which are no `int`.
        log = [(int(v), bool(upper), float(end), int(code)) for v, upper, end, code in log]
        last = [entry[0] for entry in (log[-1:] if is_empty else log)]
        needed, kept = {(v, upper) for v in last for upper in (False, True)}, []
        for variable, upper, end, code in reversed(log):
            if (variable, upper) in needed:
                needed.remove((variable, upper))
                read, other = self._ends_read_by(code), (variable, not upper)
                # A linear term is solved for its variable, whose own bounds then play no part.
                is_idle = other not in needed and (variable, upper) not in read
                needed |= read
                if is_idle:
                    needed.discard(other)
                if code < 0:
                    defined = self._definitions[-1 - code].variable
                    kept.append(Deduction(variable, upper, end, -1, 1, defined))
                else:
                    kept.append(Deduction(variable, upper, end, code // 2 - 1, 1 - 2 * (code % 2)))
        return kept[::-1]

    def _ends_read_by(self, code: int) -> _Ends:
        """A linear term reads the end at which it is greatest. Anything else may read both."""
        if code not in self._read:
            if code < 0:
                body = _as_one_term(self._definitions[-1 - code])
            elif code > 1:
                body = self._problem.constraints[code // 2 - 1].body
            else:
                body = self._problem.objective
            is_negated = code % 2 == 1
            self._read[code] = {
                (v, upper)
                for monomial, c in body.items()
                for upper in ([(c > 0) != is_negated] if len(monomial) == 1 else (False, True))
                for v in monomial
            }
        return self._read[code]


def _as_one_term(definition: Definition) -> Polynomial:
    return {(definition.variable, definition.operand, *variables(definition.arguments[0])): 1}
