"""No bound is above a feasible value, compared in exact arithmetic and with no tolerance."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import pyomo_patterns as pp
from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.ranges import MonomialTable
from pyomo_patterns.backends import clarabel, schur
from pyomo_patterns.backends.program import Request, Solution
from pyomo_patterns.certificates.builder import certify
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.catalogue import extend_family
from pyomo_patterns.patterns.family import Family
from pyomo_patterns.reductions.derivation.domain import Domain
from pyomo_patterns.relaxation.cuts import Cuts, cut_rows, dual_cuts, polyhedral_rows
from pyomo_patterns.relaxation.pipeline import conic_relaxation, relax
from pyomo_patterns.relaxation.relaxed import Relaxed, Settings
from pyomo_patterns.relaxation.static_cuts import COARSE, static_cuts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAPER = ("multilinear", "axis_chain", "chain", "shifted_chain")
FAMILIES = [
    ("auto",),
    PAPER,
    ("moment",),
    ("bound_factor", "constraint_products"),
    ("circuit", "submonoid"),
    ("expression_tree",),
]
BOXES = [(0, 1), (-1, 1), (0, 1e4), (-1e-6, 1e-6), (1000, 1000.001), (-0.7, -0.1), (0.3, 0.3)]
EXTREME_BOXES = [(-1e-90, 3e-80), (1e-200, 0.1), (-1e25, 1e-25), (0, 5e-324)]
MONOMIALS = [m for d in range(1, 5) for m in itertools.combinations_with_replacement(range(3), d)]


def value(polynomial, point):
    return sum(Fraction(c) * math.prod(point[v] for v in m) for m, c in polynomial.items())


def random_problem(rng, extreme=False):
    """A problem with feasible points. Each constraint is tight at one of them."""
    boxes = BOXES + EXTREME_BOXES * extreme
    box = np.array([boxes[i] for i in rng.integers(len(boxes), size=3)], float)
    integer = (box == (0, 1)).all(axis=1) & (rng.random(3) < 0.5)
    sides = [
        [Fraction(a), Fraction(b)] + [(2 * Fraction(a) + Fraction(b)) / 3] * (not whole)
        for (a, b), whole in zip(box.tolist(), integer, strict=True)
    ]
    points = list(itertools.product(*sides))

    def polynomial(terms):
        decades = 150 if extreme else rng.choice([0, 9])
        sizes = rng.normal(size=terms) * 10.0 ** rng.uniform(-decades, decades, terms)
        chosen = [MONOMIALS[i] for i in rng.choice(len(MONOMIALS), terms, replace=False)]
        thirds = [c if rng.random() < 0.7 else Fraction(c) / 3 for c in sizes.tolist()]
        return dict(zip(chosen, thirds, strict=True))

    constraints = []
    for _ in range(rng.integers(3)):
        body, equality = polynomial(rng.integers(1, 4)), bool(rng.random() < 0.3)
        if constant := -value(body, points[rng.integers(len(points))]):
            body[()] = constant
        constraints.append(Constraint(body, equality))
        values = [value(body, point) for point in points]
        points = [p for p, g in zip(points, values, strict=True) if g == 0 or g > 0 >= equality]
    objective = polynomial(rng.integers(1, 7))
    return Problem(tuple("xyz"), *box.T.copy(), integer, objective, tuple(constraints)), points


def assert_proven(relaxed, problem, points):
    assert relaxed.bound <= min(value(problem.objective, point) for point in points)
    assert pp.verify(certify(relaxed)) == relaxed.bound


def assert_rows_hold(relaxed, points):
    lifting, frame = relaxed.lifting, relaxed.frame
    parts = [static_cuts(lifting, COARSE), dual_cuts(lifting.program, relaxed.proof.multipliers)]
    cuts = cut_rows(lifting, Cuts.join(parts, len(lifting.row_scale)))
    for point in points[:1] + points[-1:]:
        axes = zip(point, frame.centre.tolist(), frame.radius.tolist(), strict=True)
        local = [(x - Fraction(c)) / Fraction(r or 1) for x, c, r in axes]
        scales = zip(lifting.assembly.monomials, lifting.column_scale.tolist(), strict=True)
        moments = [value({m: 1}, local) / Fraction(scale) for m, scale in scales]
        for rows in (polyhedral_rows(lifting), cuts):
            for i in range(0, len(rows), 1 + len(rows) // 25):
                own = slice(*rows.matrix.indptr[i : i + 2])
                entries = zip(rows.matrix.data[own], rows.matrix.indices[own], strict=True)
                total = sum(Fraction(a) * moments[j] for a, j in entries)
                assert rows.lower.item(i) <= total <= rows.upper.item(i)


@pytest.mark.parametrize("extreme", [False, True])
@pytest.mark.parametrize("patterns", FAMILIES, ids="+".join)
def test_bounds_and_rows_hold_at_feasible_points(patterns, extreme):
    rng = np.random.default_rng([FAMILIES.index(patterns), extreme])
    for _ in range(12):
        problem, points = random_problem(rng, extreme)
        relaxed = conic_relaxation(problem, Settings(patterns, effort="low"))
        assert_proven(relaxed, problem, points)
        assert_rows_hold(relaxed, points)


@pytest.mark.parametrize("extreme", [False, True])
def test_the_cuts_of_the_root_hold_at_feasible_points(extreme):
    rng, with_cuts = np.random.default_rng([11, extreme]), 0
    for _ in range(40):
        problem, points = random_problem(rng, extreme)
        relaxed = relax(problem, Settings(["auto"], effort="low"))
        assert relaxed.bound <= min(value(problem.objective, point) for point in points)
        if relaxed.domain.problem.size == problem.size:
            assert_rows_hold(relaxed, points)
            with_cuts += relaxed.first_cut is not None
    assert with_cuts >= 10


@pytest.mark.parametrize("extreme", [False, True])
def test_a_shifted_frame_is_exact(extreme):
    rng = np.random.default_rng([7, extreme])
    for _ in range(20):
        problem, points = random_problem(rng, extreme)
        frame = Frame.fit(problem, range(3), range(3))
        family = extend_family(Family(frame.apply(problem), Limits()), PAPER)
        relaxed = Relaxed.build(Domain(problem, problem), frame, family)
        relaxed = relaxed.solved(Request(), "clarabel")
        assert_proven(relaxed, problem, points)
        assert_rows_hold(relaxed, points)


def test_a_row_pays_for_a_constant_that_underflows():
    point = (Fraction(1e-200),)
    row = Constraint({(0, 0): -1e50, (): Fraction(1e50) * point[0] ** 2})
    box = np.array([1e-200]), np.array([1.0])
    problem = Problem(("x",), *box, np.zeros(1, bool), {(0,): 1}, (row,))
    assert_rows_hold(relax(problem, Settings(PAPER)), [point])


def test_ranges_enclose_the_exact_values():
    rng = np.random.default_rng(9)
    monomials = [tuple(sorted(rng.integers(3, size=d).tolist())) for d in range(60)]
    table = MonomialTable(monomials)
    for decades in [1] * 12 + [9, 9, 150]:
        ends = np.sort(rng.normal(size=(3, 2)) * 10.0 ** rng.uniform(-decades, decades, (3, 2)))
        low, high = (array.tolist() for array in table.ranges(*ends.T))
        for corner in itertools.product(*(map(Fraction, pair) for pair in ends)):
            for monomial, a, b in zip(monomials, low, high, strict=True):
                assert a <= math.prod(corner[v] ** monomial.count(v) for v in range(3)) <= b


def fail(solution, rng):
    raise FloatingPointError("the solver broke")


def with_dual(change, status=None):
    def corrupt(solution, rng):
        dual = change(solution.dual, rng)
        return replace(solution, dual=dual, status=status or solution.status)

    return corrupt


CORRUPTIONS = {
    "slightly off": with_dual(lambda y, rng: y * (1 + 1e-7 * rng.normal(size=len(y)))),
    "noise": with_dual(lambda y, rng: rng.normal(size=len(y))),
    "negated": with_dual(lambda y, rng: -y),
    "some NaN": with_dual(lambda y, rng: np.where(rng.random(len(y)) < 0.3, np.nan, y)),
    "infinite": with_dual(lambda y, rng: np.full(len(y), np.inf)),
    "huge": with_dual(lambda y, rng: 1e99 * rng.random(len(y)), "infeasible"),
    "subnormal": with_dual(lambda y, rng: 5e-324 * rng.integers(9, size=len(y)), "infeasible"),
    "false ray": with_dual(lambda y, rng: y, "infeasible"),
    "wrong length": with_dual(lambda y, rng: np.append(y, 1.0)),
    "NaN": lambda s, rng: Solution("solved", s.primal * np.nan, s.dual * np.nan),
    "nothing": lambda s, rng: Solution("solved"),
    "an exception": fail,
}


@pytest.mark.parametrize("kind", CORRUPTIONS)
def test_a_faulty_back_end_only_weakens_the_bound(kind, monkeypatch):
    rng, honest = np.random.default_rng(len(kind)), clarabel.solve
    for back_end in (clarabel, schur):
        monkeypatch.setattr(
            back_end, "solve", lambda *given: CORRUPTIONS[kind](honest(*given), rng)
        )
    for patterns in FAMILIES:
        problem, points = random_problem(rng)
        relaxed = conic_relaxation(problem, Settings(patterns, effort="low"))
        assert relaxed.bound > -math.inf and relaxed.status != "infeasible"
        assert_proven(relaxed, problem, points)


@pytest.mark.parametrize("kind", CORRUPTIONS)
def test_a_faulty_back_end_is_harmless_with_a_free_variable(kind, monkeypatch):
    rng, honest = np.random.default_rng(len(kind)), clarabel.solve
    monkeypatch.setattr(clarabel, "solve", lambda *given: CORRUPTIONS[kind](honest(*given), rng))
    above = Constraint({(1,): 3, (2,): 1, (0, 0): -1, (0,): 1})
    tied = Constraint({(1,): 1, (2,): Fraction(-1, 7)}, equality=True)
    box = np.array([0, -np.inf, -np.inf]), np.array([1, np.inf, np.inf])
    problem = Problem(tuple("xst"), *box, np.zeros(3, bool), {(1,): 1}, (above, tied))
    optimum = Fraction(1, 2), Fraction(-1, 40), Fraction(-7, 40)
    assert_proven(relax(problem, Settings(PAPER)), problem, [optimum])
