"""The check of a certificate, in exact arithmetic. It knows nothing of patterns or solvers.

It shows that no feasible point beats the bound. At each node of the tree, any such point of the
node lies in the box and satisfies the rows:

1. Each step narrows the box or adds a row, and keeps every such point.
2. The two children of a split cover their parent.
3. At a leaf, the variables are written as centre + radius * s. The sum S is nonnegative by the
   form of its terms. The greatest value of S - f on the box, term by term, is at most -bound.
   So f >= bound there. With f = 0, a negative value shows that the node has no point.
"""

from collections import defaultdict
from collections.abc import Callable, Container
from math import ceil, floor, inf

from pyomo_patterns.certificates.box import Box, Ranges
from pyomo_patterns.certificates.data import (
    POLYNOMIAL,
    QUOTIENT,
    AnyStep,
    Axis,
    ByDefinition,
    ByRow,
    Consequence,
    Cutoff,
    Enclosure,
    Leaf,
    Limit,
    Monomial,
    Norm,
    Polynomial,
    Powers,
    Restatement,
    Rounding,
    Split,
    Statement,
    Step,
    Tree,
)
from pyomo_patterns.certificates.deductions import (
    FunctionReason,
    QuotientReason,
    Reason,
    RowReason,
    WholeOperandReason,
    deduce,
)
from pyomo_patterns.certificates.exact import (
    MAX_WORK,
    STEP_WORDS,
    Arithmetic,
    Interval,
    Poly,
    invalid,
    require,
)
from pyomo_patterns.certificates.forms import Forms
from pyomo_patterns.certificates.functions import confirms
from pyomo_patterns.certificates.rows import Definitions, Row
from pyomo_patterns.certificates.sums import expand

_LONG_BITS = 24
"""A coefficient of an enclosure is long if it has more bits than this."""

_COEFFICIENT_WORDS = 30
"""The words that a long coefficient counts as, since each degree takes many values to confirm."""

_REPORTS = 1000
"""`progress` is called about this often at most."""


def check(
    statement: Statement,
    tree: Tree,
    max_work: float = MAX_WORK,
    progress: Callable[[float], object] | None = None,
) -> None:
    """Return only if `tree` proves `statement`. `progress` is told the share of nodes done."""
    checker = Checker(statement, tree, Arithmetic(max_work, statement.first_unknown))
    box, rows, count = checker.box, checker.rows, len(tree.nodes)
    pending = [(box.mark(), len(rows), statement.assumptions)]
    for done, (steps, ending) in enumerate(tree.nodes, 1):
        require(pending, "its tree has a node that belongs to no split")
        mark, known, limits = pending.pop()
        box.undo(mark)
        del rows[known:]
        checker.enter(limits, steps)
        if isinstance(ending, Split):
            pending += [(box.mark(), len(rows), (side,)) for side in checker.sides(ending)[::-1]]
        elif not box.empty and checker.bound > -inf:
            checker.conclude(ending)
        if progress and (done % (1 + count // _REPORTS) == 0 or done == count):
            progress(done / count)
    require(not pending, "a leaf of its tree is missing")


class Checker:
    """What is known at one node. Values of the objective are for minimising."""

    def __init__(self, statement: Statement, tree: Tree, exact: Arithmetic) -> None:
        self._exact, self._sign = exact, -1 if statement.maximise else 1
        self.bound = self._sign * statement.bound
        self.box = Box(statement.variables, exact)
        self.rows = [Row(exact.polynomial(c.body), c.equality) for c in statement.constraints]
        self._definitions = Definitions(statement.definitions, exact)
        self._confirmed: set[object] = set()
        self._forms = Forms(statement, tree, self.rows, self._definitions, exact)

    def enter(self, limits: tuple[Limit, ...], steps: tuple[AnyStep, ...]) -> None:
        """Narrow the box to a node's `limits`, and follow its steps while points are left."""
        self._exact.earn(STEP_WORDS * (1 + len(limits)))
        for limit in limits:
            self.box.narrow(limit)
        for step in steps:
            if self.box.empty:
                return
            self._exact.earn(STEP_WORDS)
            self._follow(step)

    def _follow(self, step: AnyStep) -> None:
        box, exact = self.box, self._exact
        match step:
            case ByRow():
                deduce(box, step.bounds, lambda: RowReason(box, self._row(step.row)))
            case ByDefinition():
                deduce(box, step.bounds, lambda: self._reason(step.variable))
            case Step():
                total = self._reduced(expand(step.sum, self._row, box.ranges), box.ranges)
                self.rows.append(Row(exact.lowest_terms(total)))
                if step.bounds:
                    deduce(box, step.bounds, lambda: RowReason(box, self.rows[-1]))
            case Consequence():
                self.rows.append(self._definitions.consequence(*step))
            case Powers():
                self.rows.append(self._definitions.powers(*step))
            case Norm():
                self.rows.append(self._definitions.norm(step.variable, exact.polynomial(step.side)))
            case Restatement():
                row = self._row(step.row)
                body = self._definitions.restated(row.poly, exact.polynomial(step.body))
                if body is None:
                    raise invalid("a restated row differs")
                self.rows.append(Row(body, row.equality))
            case Rounding():
                self.rows.append(self._row(step.row).rounded(box.variables, exact))
            case Enclosure():
                self.rows.append(self._enclosure(step))
            case Cutoff():
                self.rows.append(self._forms.cutoff(step.objective, self._sign * step.value))

    def _row(self, number: int) -> Row:
        if not -len(self.rows) <= number < len(self.rows):
            raise invalid(f"it needs a row number below {len(self.rows)}, and has {number}")
        return self.rows[number]

    def _reason(self, variable: int) -> Reason:
        box, definitions = self.box, self._definitions
        definition = definitions[variable]
        if definition.operation == POLYNOMIAL:
            return RowReason(box, definitions.consequence(variable, 0))
        x = definition.operand
        reason: Reason = FunctionReason(box, definition)
        if definition.operation == QUOTIENT:
            reason = QuotientReason(box, definitions.consequence(variable, 0), x)
        poly = definitions.polynomial(x)
        return reason if poly is None else WholeOperandReason(box, reason, x, poly)

    def _enclosure(self, step: Enclosure) -> Row:
        exact, definition = self._exact, self._definitions[step.variable]
        y, operation, _, parameter = definition
        require(operation not in (POLYNOMIAL, QUOTIENT), "only a function is enclosed")
        x, sign, count = definition.operand, 1 if step.above else -1, len(step.coefficients)
        lower, upper = self.box.ends[x]
        span = step.span or (lower, upper)
        require(span[0] <= lower and upper <= span[1], "an enclosure does not span its range")
        exact.pay(count, 0, count)
        body: Polynomial = {(x,) * k: sign * c for k, c in enumerate(step.coefficients) if c}
        body[y,] = -sign
        row = Row(exact.polynomial(body))
        claim = operation, parameter, *span, step.coefficients, step.above
        if claim not in self._confirmed:
            is_long = [c.as_integer_ratio()[0].bit_length() > _LONG_BITS for c in step.coefficients]
            exact.earn(_COEFFICIENT_WORDS * sum(is_long))
            if not confirms(*claim, exact):
                raise invalid(f"an enclosure of {self.box.variables[y].name} is not confirmed")
            self._confirmed.add(claim)
        return row

    def sides(self, split: Split) -> tuple[Limit, Limit]:
        """The bounds of the two children, once they are seen to leave out no value."""
        v, below, above = split
        name, _, _, integer = self.box.variables[v]
        if above > below and not (integer and ceil(above) <= floor(below) + 1):
            kind = "" if integer else ", which is continuous"
            raise invalid(f"a split leaves a gap in the range of {name}{kind}")
        return Limit((v,), True, below), Limit((v,), False, above)

    def conclude(self, leaf: Leaf | None) -> None:
        if leaf is None:
            raise invalid("a node lacks a box and a sum, and its bounds leave points")
        excess, ranges = self.excess(leaf)
        top, unit, endless = self._exact.greatest(excess, ranges)
        require(not endless, "its remainder is unbounded on the box")
        if leaf.objective is None:
            require(top < 0, "it does not prove infeasibility")
        else:
            require(self.bound < inf, "it does not prove infeasibility")
            proven = self._forms.suffices(leaf.objective, -top, unit * excess.denominator)
            require(proven, "it does not prove its bound")

    def excess(self, leaf: Leaf) -> tuple[Poly, Ranges]:
        """S - f in the variables s, with s^k = s for binaries, and the ranges of s."""
        exact, ranges = self._exact, self.box.ranges
        axes = dict(leaf.box)
        maps = {v: axis[2:] for v, axis in axes.items() if axis[2:] != (0, 1)}
        if axes:
            ranges = Ranges(exact, ranges)
            for v, axis in axes.items():
                ranges.assign(v, self._local_range(v, axis))

        def local(poly: Poly) -> Poly:
            return exact.substitute(poly, maps) if maps else poly

        def row(number: int) -> Row:
            own = self._row(number)
            return Row(local(own.poly), own.equality)

        excess = expand(leaf.sum, row, ranges)
        if leaf.objective is not None:
            excess = exact.add([excess, local(self._forms.negated(leaf.objective))])
        return self._reduced(excess, ranges, maps), ranges

    def _reduced(self, poly: Poly, ranges: Ranges, moved: Container[int] = ()) -> Poly:
        """Apply s^k = s to the integer variables in [0, 1] that have not been `moved`."""
        variables = self.box.variables
        integers = (v for v in set().union(*poly.terms) if variables[v].integer and v not in moved)
        binaries = {v for v in integers if ranges[v,][0] >= 0 and ranges[v,][1] <= ranges[v,][2]}
        if not binaries:
            return poly
        total: defaultdict[Monomial, int] = defaultdict(int)
        for m, top in poly.terms.items():
            if len(set(m)) < len(m):
                m = tuple(
                    [v for v, w in zip(m, (*m[1:], -1), strict=True) if v != w or v not in binaries]
                )
            total[m] += top
        return poly._replace(terms=total)

    def _local_range(self, v: int, axis: Axis) -> Interval:
        """The range of s."""
        lower, upper, centre, radius = axis
        name, (least, most) = self.box.variables[v].name, self.box.ends[v]
        if lower > least or upper < most:
            raise invalid(f"its box is narrower than the proven bounds of {name}")
        if radius <= 0:
            require(radius == 0 and lower == centre == upper, f"the radius of {name} is wrong")
            return 0, 0, 1
        low, high, denominator = self._exact.interval(lower, upper)
        (shift, step), unit, bits = self._exact.integers((centre, radius))
        self._exact.pay(1, bits + denominator.bit_length())
        low, high = (e * unit - shift * denominator if type(e) is int else e for e in (low, high))
        return low, high, denominator * step
