"""Bound tightening by interval propagation, rounded outward.

In a constraint g >= 0, each term is at least minus the most that the others can be. Dividing
by the range of the term's other factors and taking a root bounds one variable. Each
coefficient may be off by its allowance for typed decimals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_patterns.algebra.monomials import exponents
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.algebra.rounding import (
    EPSILON,
    UNDERFLOW,
    Floats,
    Indices,
    Mask,
)
from pyomo_patterns.algebra.rows import coefficient_matrix
from pyomo_patterns.tightening.row_allowances import RowAllowances
from pyomo_patterns.tightening.sharpening import Sharpener

LEAST_GAIN = 1e-3
"""A bound moves only by more than this share of the width, so that rounds soon stop."""

_ROOT_ERROR = 1e-12
"""Far above the relative error of a division and a root."""

_NEAR_ZERO = 1e-18
"""A new bound keeps this far from 0 unless it is 0, so that its powers seldom underflow."""

_OFF_POLE = 1e-200
"""A bound that keeps a function's argument from 0, which may be a pole, may be as small as this."""

_USELESS, USELESS_IF_DEFINED = 1e15, 1e100
"""A derived bound beyond the first is not worth having. A defined variable stands for an
expression, which may well be that large on a moderate box."""

_DOMINANT = 0.75
"""A term with this share of its row's size is kept out of the sum of the others, so that a
bound of 1e20 does not drown them."""

_SMALLEST_COEFFICIENT = 1e-200
"""A constraint with a smaller one is not used: as a float it may have lost all its digits."""


@dataclass(frozen=True)
class Deduction:
    """Row number `constraint` fails wherever `variable` lies beyond `bound`.

    This holds by interval arithmetic on the box that the earlier deductions leave. For an
    integer variable, "beyond" starts at the next integer.
    """

    variable: int
    upper: bool
    bound: float
    constraint: int
    sign: int
    """-1 if it is an equality that is used as ``-body >= 0``."""
    sweep: int
    """Deductions with the same number here do not depend on each other."""
    definition: int | None = None
    """If set, the reason is this variable's definition, and `constraint` is -1."""


@dataclass(frozen=True)
class _Sweep:
    log: list[Deduction]
    start: int
    sharpener: Sharpener


class Propagator:
    """Tightens boxes for fixed constraints. Building it is the slow part."""

    def __init__(self, problem: Problem, constraints: Sequence[Constraint]) -> None:
        monomials, matrix = coefficient_matrix([c.body for c in constraints], problem.names)
        equalities = np.flatnonzero([constraint.equality for constraint in constraints])
        self._constraints = constraints
        self._integer = problem.integer
        self._source = np.concatenate([np.arange(len(constraints)), equalities])
        self._useless = np.full(problem.size, _USELESS)
        self._useless[[d.variable for d in problem.definitions]] = USELESS_IF_DEFINED
        self._is_operand = np.zeros(problem.size, bool)
        self._is_operand[[d.operand for d in problem.definitions if d.has_operand]] = True
        values, matrix.data = matrix.data, np.arange(1.0, len(matrix.data) + 1)
        terms = matrix[self._source].tocoo()
        places = terms.data.astype(np.int64) - 1
        self._row, self._column = terms.row, terms.col
        self._coefficient = np.where(terms.row < len(constraints), 1, -1) * values[places]
        self._rounding = (np.bincount(terms.row, minlength=len(self._source)) + 4) * EPSILON
        self._rounding[terms.row[np.abs(self._coefficient) < _SMALLEST_COEFFICIENT]] = np.inf

        index = {monomial: column for column, monomial in enumerate(monomials)}
        self._allowances = RowAllowances(problem, constraints, values, index)
        self._share = self._allowances.shares[places]
        self._unsure = self._allowances.unsure[places]

        # Each monomial is split in every way into a factor x^k and the rest.
        splits = [
            (
                column,
                variable,
                k,
                index.setdefault(tuple(v for v in m if v != variable), len(index)),
            )
            for column, m in enumerate(monomials)
            for variable, k in exponents(m)
        ]
        self._whole, self._variable, self._exponent, self._rest = (
            np.array(splits, np.int64).reshape(-1, 4).T
        )
        self._table = MonomialTable(list(index))

    def tighten(
        self,
        lower: Floats,
        upper: Floats,
        rounds: int,
        constants: Floats | None = None,
        log: list[Deduction] | None = None,
    ) -> tuple[Floats, Floats]:
        """A box with the same feasible points; ``lower > upper`` somewhere if there are none.

        `constants` are added to the inequalities' bodies. `log` receives each step; then,
        and without `constants`, a bound whose exact value is a float is not padded.
        """
        lower, upper = lower.copy(), upper.copy()
        for _ in range(rounds if len(self._whole) else 0):
            with np.errstate(all="ignore"):
                above, below = self._candidates(lower, upper, constants)
                gain = np.where(np.isfinite(upper - lower), LEAST_GAIN * (upper - lower), 0.0)
            if log is not None:
                sharpener = Sharpener(self._constraints, self._allowances.exact_rows, lower, upper)
                sweep = _Sweep(log, len(log), sharpener)
            negated, moved = -lower, False
            for side, ends, others, (bounds, rows) in (
                (1, upper, negated, above),
                (-1, negated, upper, below),
            ):
                chosen, bounds = self._accept(ends, bounds, gain)
                moved |= bool(len(chosen))
                if log is not None:
                    winners = chosen[bounds[chosen] == ends[self._variable[chosen]]]
                    self._record(sweep, side, ends, others, winners, rows, constants is None)
            lower = 0.0 - negated
            if not moved or (lower > upper).any():
                break
        return lower, upper

    def _accept(self, upper: Floats, bounds: Floats, gain: Floats) -> tuple[Indices, Floats]:
        """Lower `upper` in place to the best candidates. Lower bounds come here negated."""
        tiny = (np.abs(bounds) < _NEAR_ZERO) & (bounds != 0)
        off_pole = self._is_operand[self._variable] & (bounds < -_OFF_POLE)
        gain = np.where(self._is_operand & (upper == 0), 0.0, gain)
        bounds = np.where(tiny & ~off_pole, _NEAR_ZERO, bounds)
        bounds = np.where(self._integer[self._variable], np.floor(bounds), bounds)
        useful = np.abs(bounds) < self._useless[self._variable]
        chosen = np.flatnonzero(useful & (bounds < (upper - gain)[self._variable]))
        np.minimum.at(upper, self._variable[chosen], bounds[chosen])
        return chosen, bounds

    def _record(
        self,
        sweep: _Sweep,
        side: int,
        ends: Floats,
        others: Floats,
        winners: Indices,
        rows: Indices,
        sharpen: bool,
    ) -> None:
        """Log the new bounds `ends` on side * x, and take their padding off in place."""
        for v, split in dict(zip(self._variable[winners].tolist(), winners, strict=True)).items():
            number = int(self._source[rows[split]])
            row = number, 1 if number == rows[split] else -1
            if sharpen and not (self._integer[v] or self._allowances.loose_rows[number]):
                term, opposite = self._table.monomials[self._whole.item(split)], -others.item(v)
                bound = sweep.sharpener.sharpen(row, term, v, side, ends.item(v), opposite)
                if not 0 < abs(bound) < _NEAR_ZERO:
                    ends[v] = bound
            sweep.log.append(Deduction(v, side > 0, side * ends.item(v) + 0.0, *row, sweep.start))

    def _monomial_limits(
        self, low: Floats, high: Floats, constants: Floats | None
    ) -> list[tuple[Floats, Indices]]:
        """For each monomial m, the least c with m <= c, then with -m <= c, and the row used."""
        count, row, coefficient = len(self._source), self._row, self._coefficient
        ends = np.where(coefficient > 0, high[self._column], low[self._column])
        most = coefficient * ends
        endless = ~np.isfinite(most)
        most[endless] = 0.0
        most += self._share * np.abs(most)
        size = np.abs(most) + np.where(ends != 0, UNDERFLOW, 0.0)
        extra = self._allowances.sums(low, high)[self._source]
        extra_size = extra.copy()
        if constants is not None:
            extra[: len(constants)] += constants
            extra_size[: len(constants)] += np.abs(constants)

        def total(left_out: Mask) -> Floats:
            """The most that each term's row can be, without the terms `left_out`."""
            tops, sizes = (np.bincount(row, part * ~left_out, count) for part in (most, size))
            return (tops + extra + (sizes + extra_size) * self._rounding)[row]

        dominant = size > _DOMINANT * np.bincount(row, size, count)[row]
        room = np.where(dominant, total(dominant), total(endless) - most)
        limit = room / np.abs(coefficient)
        limit += np.abs(limit) * (4 * EPSILON + 2 * self._share) + (room != 0) * UNDERFLOW
        unknown = (np.bincount(row, endless, count)[row] > endless) | np.isnan(limit)
        limit[unknown | self._unsure] = np.inf

        limits: list[tuple[Floats, Indices]] = []
        for side in (coefficient < 0, coefficient > 0):
            best = np.full(len(low), np.inf)
            np.minimum.at(best, self._column[side], limit[side])
            winners = side & (limit == best[self._column])
            rows = np.zeros(len(low), np.int64)
            rows[self._column[winners]] = row[winners]
            limits.append((best, rows))
        return limits

    def _candidates(
        self, lower: Floats, upper: Floats, constants: Floats | None
    ) -> list[tuple[Floats, Indices]]:
        """For each split, a bound c with x <= c, then one with -x <= c, and the row used."""
        low, high = self._table.ranges(lower, upper)
        limits = self._monomial_limits(low, high, constants)
        least, most = low[self._rest], high[self._rest]
        flip = most <= 0  # make the other factors nonnegative
        least, most = np.where(flip, -most, least), np.where(flip, -least, most)

        roots = []
        for plain, flipped in (limits, limits[::-1]):
            limit, rows = (
                np.where(flip, b[self._whole], a[self._whole])
                for a, b in zip(plain, flipped, strict=True)
            )
            # From p * rest <= limit, where p is x^k or -x^k. A rest of 0 says nothing at 0.
            usable = (least > 0) | ((least == 0) & (most > 0) & (limit < 0))
            quotient = np.where(usable, limit / np.where(limit < 0, most, least), np.inf)
            quotient += (limit > 0) * UNDERFLOW
            root = np.sign(quotient) * np.abs(quotient) ** (1 / self._exponent)
            plain_linear = (self._exponent == 1) & (self._rest == 0)
            padded = root + np.abs(root) * _ROOT_ERROR + _NEAR_ZERO
            roots.append((np.where(plain_linear, limit, np.nan_to_num(padded, nan=np.inf)), rows))
        (top, top_rows), (bottom, bottom_rows) = roots

        # An even power has |x| <= top, and |x| >= -bottom, which helps on one side of 0.
        even = self._exponent % 2 == 0
        results = []
        for own, own_rows, far in (
            (top, top_rows, upper[self._variable]),
            (bottom, bottom_rows, -lower[self._variable]),
        ):
            hole = (far < -bottom) & (bottom < 0)
            bounds = np.where(even, np.where(hole, bottom, top), own)
            results.append(
                (bounds, np.where(even, np.where(hole, bottom_rows, top_rows), own_rows))
            )
        return results
