"""The log of interval propagation as steps of a certificate, without those that lead nowhere.

Most bounds are replaced before anything has used them, or play no part in a contradiction.
"""

from collections.abc import Sequence

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Definition
from pyomo_patterns.certificates.data import Limit
from pyomo_patterns.certificates.origins import Rows
from pyomo_patterns.certificates.steps import Defined, RowName, Steps, deduce

Log = list[tuple[int, bool, float, int]]
"""What `kernels.intervals.Intervals.tighten` has done: variable, is upper, bound and reason."""

_Ends = set[tuple[int, bool]]
"""Variables, each with whether its upper bound is meant."""


class Trail:
    """For the kernel that works on the problem of `rows`, and on these `definitions`."""

    def __init__(self, rows: Rows, definitions: Sequence[Definition]) -> None:
        self._rows, self._definitions = rows, definitions
        self._read: dict[int, _Ends] = {}

    def write(self, steps: Steps, log: Log, cutoff: float, is_empty: bool) -> None:
        """Add the steps that lead to the last box, or to there being none."""
        # Uncompiled, the kernel logs NumPy's scalars, which are no `int`.
        log = [(int(v), bool(upper), float(end), int(code)) for v, upper, end, code in log]
        variable = log[-1][0]
        last = [variable] if is_empty else [entry[0] for entry in log]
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
                kept.append((code, Limit((variable,), upper, end) if variable >= 0 else None))
        for code, limit in reversed(kept):
            deduce(steps, self._reason(code, cutoff), limit)

    def _reason(self, code: int, cutoff: float) -> RowName | Defined:
        if code < 0:
            return Defined(self._definitions[-1 - code].variable)
        return self._rows.constraint(code // 2 - 1) if code > 1 else self._rows.cutoff(cutoff)

    def _ends_read_by(self, code: int) -> _Ends:
        """A linear term reads the end at which it is greatest. Anything else may read both."""
        if code not in self._read:
            if code < 0:
                definition = self._definitions[-1 - code]
                body: Polynomial = {(definition.operand, definition.variable): 1}
            else:
                problem = self._rows.problem
                body = problem.constraints[code // 2 - 1].body if code > 1 else problem.objective
            is_negated = code == 0 or code % 2 == 1
            self._read[code] = {
                (v, upper)
                for monomial, c in body.items()
                for upper in ([(c > 0) != is_negated] if len(monomial) == 1 else (False, True))
                for v in monomial
            }
        return self._read[code]
