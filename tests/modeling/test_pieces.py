"""``polypat.relax`` with `rel_gap`, `abs_gap` and `pieces`, against grids and SciPy."""

import itertools
import math
import pickle

import highspy
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction

import pyomo_patterns as pp
from tests.relaxing import file_optimum, on_box, printed, relax, relaxed_copy
from tests.small_models import model_of

CASES = {
    "product": (lambda x, y: [x * y - 0.3 * x, x + 2 * y >= 1, x - y <= 0.5], ()),
    "powers": (lambda x, y: [x**3 * y - 2 * x * y**2 + y, x + y <= 2.5], ()),
    "quotient": (lambda x, y: [x / (y + 1.2) + y, x * y >= -0.5], ()),
    "waves": (lambda x, y: [pyo.sin(3 * x) + pyo.cos(5 * x - 1) + y * pyo.exp(x / 2) / 3], ()),
    "root": (lambda x, y: [pyo.sqrt(x + 1) + pyo.log(y + 2), x + y >= 0.7], ()),
    "kinks": (lambda x, y: [x + 5 - MaxExpression((x * y, -y)) - abs(x - 0.4), x + y <= 2], ()),
    "integer": (lambda x, y: [2 + (x - 0.3) ** 2 * y - y * x, y >= x / 2 - 0.25], (0,)),
    "jump": (lambda x, y: [pyo.floor(x + 0.5) * y - 0.4 * x, x * x + y <= 3], ()),
}
BOX = (-1, 2)


def case(name):
    statement, integer = CASES[name]
    return model_of(statement, BOX, BOX, integer=integer)


def feasible_values(m, xs, ys):
    """Each feasible point of a grid, with its objective."""
    for point in itertools.product(xs, ys):
        if m.x[0].is_continuous() or point[0] % 1 == 0:
            m.x[0].value, m.x[1].value = map(float, point)
            if all(min(row.lslack(), row.uslack()) >= 0 for row in m.rows.values()):
                yield point, m.objective()


def optima_at(m, points, file):
    """The optimum of the written file with the two variables fixed at each point."""
    m.write(str(file), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    highs.readModel(str(file))
    for point in points:
        for i, value in enumerate(point):
            highs.changeColBounds(highs.getColByName(f"x({i})")[1], value, value)
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal, point
        yield highs.getObjectiveValue()


def new_binaries(m):
    return len(getattr(m.polypat, "piece", ()))


@pytest.mark.parametrize("name", CASES)
def test_the_file_is_within_the_gap_of_a_grid(name, tmp_path):
    grid = np.linspace(*BOX, 61).round(9)
    best = min(value for _, value in feasible_values(case(name), grid, grid))
    m = relaxed_copy(case(name), abs_gap=0.005)
    optimum = file_optimum(m, tmp_path / "m.lp")
    assert best - 0.05 <= optimum <= best + 1e-5
    assert optimum >= pp.relaxation(m)._record.pieces.incumbent - 0.0051
    assert "as asked for" in str(pp.relaxation(m))


@pytest.mark.parametrize("options", [{"abs_gap": 0.005}, {"pieces": 3}], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_feasible_points_extend_also_between_two_pieces(name, options, tmp_path):
    m = relaxed_copy(case(name), **options)
    assert pp.relaxation(m).cutoff is None
    breaks, rng = pp.relaxation(m)._record.pieces.breaks, np.random.default_rng(0)
    xs, ys = ([*BOX, 0, *rng.uniform(*BOX, 2), *breaks.get(f"x[{i}]", [])[:3]] for i in (0, 1))
    points, values = zip(*feasible_values(case(name), xs, ys), strict=True)
    assert (np.array([*optima_at(m, points, tmp_path / "m.lp")]) <= np.array(values) + 1e-5).all()


def test_equal_pieces_have_the_error_of_the_textbook(tmp_path):
    """McCormick's rows on a piece of width h err by h times the other width over 4."""
    for count in (1, 2, 8):
        m = relaxed_copy(model_of(lambda x, y: [x * y], (0, 1), (0, 1)), pieces=count)
        middle = 0.5 / count
        (value,) = optima_at(m, [(middle, 0.5)], tmp_path / "m.lp")
        assert value == pytest.approx(middle / 2 - 1 / count / 4, abs=1e-6)
        assert new_binaries(m) == count - 1


def test_equal_pieces_serve_another_objective(tmp_path):
    m = relaxed_copy(on_box(lambda x: pyo.exp(x), x=(0, 2)), pieces=16)
    r = pp.relaxation(m)
    r.objective.deactivate()
    m.other = pyo.Objective(expr=r.moment(pyo.exp(m.x)) - 3 * m.x, sense=pyo.maximize)
    m.x.setub(1.3), m.x.setlb(0.7)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(math.exp(0.7) - 2.1, abs=0.01)


def test_terms_share_the_pieces_of_their_variable():
    m = on_box(lambda x, y, z: pyo.sin(3 * x) - (x - 1) ** 2 + x * y + x * z, x=BOX, y=BOX, z=BOX)
    relax(m, pieces=4)
    assert list(m.polypat.piece) == [("x", 2), ("x", 3), ("x", 4)]


CONVEX = {
    "form": lambda n, x, y: [(n + x - 2.6) ** 2 + x * x + x * y + y * y - y + 1],
    "norm": lambda n, x, y: [pyo.sqrt((n - 1.4) ** 2 + x * x + y * y), x + y >= 1],
    "cone": lambda n, x, y: [x + 2 * y, (n - 0.5) ** 2 + 0.3 <= x * y],
    "sum of exponentials": lambda n, x, y: [pyo.log(pyo.exp(x - n) + pyo.exp(n - y)) + y * y + n],
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_model_gets_no_binaries(name, tmp_path):
    m = model_of(CONVEX[name], (0, 5), (0, 4), (0, 4), integer=(0,))
    optimum = pyo.SolverFactory("polypat").solve(m.clone()).problem.upper_bound
    relax(m, rel_gap=1e-3)
    assert new_binaries(m) == 0
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(optimum, rel=1.2e-3)


def test_tangents_bound_a_convex_model_in_free_variables(tmp_path):
    m = model_of(lambda x, y: [x * x - 2 * x * y + y * y + x - y], (None, None), (None, None))
    relax(m, rel_gap=1e-3)
    assert pp.relaxation(m).cutoff is None and len(m.polypat.tangents) > 0
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(-0.25, rel=1e-3)


def plants():
    """Economies of scale. An optimum fills one plant and part of another: 5^0.6 + 1.1 * 2^0.6."""
    m = on_box(lambda x, y, z: x**0.6 + 1.1 * y**0.6 + 1.3 * z**0.6, **dict.fromkeys("xyz", (0, 5)))
    m.need = pyo.Constraint(expr=m.x + m.y + m.z >= 7)
    return m


PLANTS = 5**0.6 + 1.1 * 2**0.6


def test_the_handle_tells_what_is_proven(capsys):
    m = relaxed_copy(plants(), rel_gap=1e-3, tee=True)
    assert "round 2: MILP" in capsys.readouterr().out
    lines = {line.split()[0]: line for line in str(pp.relaxation(m)).splitlines()}
    assert "proven" in lines["bound"] and "HiGHS's word" in lines["MILP"]
    assert f"{PLANTS:.6f}"[:-1] in lines["gap"] and "for y" in lines["pieces"]
    assert f"{new_binaries(m)} new" in lines["binaries"]


def test_copies_reversal_and_staleness(tmp_path):
    m = plants()
    before, token = printed(m), relax(m, rel_gap=1e-3)
    for twin in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert str(pp.relaxation(twin)) == str(pp.relaxation(m))
        assert file_optimum(twin, tmp_path / "m.lp") == pytest.approx(PLANTS, rel=1e-3)
        twin.x.setub(6)
        assert "stale" in str(pp.relaxation(twin)) and "HiGHS" not in str(pp.relaxation(twin))
    relax(m, reverse=token)
    assert printed(m) == before


def test_pieces_of_an_integer_need_it_to_stay_one():
    m = relaxed_copy(case("integer"), pieces=4, cuts="static")
    m.x[0].domain = pyo.Reals
    assert "no longer an integer" in str(pp.relaxation(m))


def test_a_kernel_model_keeps_its_binaries(tmp_path):
    m = pmo.block()
    m.x, m.y = pmo.variable(lb=0, ub=5), pmo.variable(lb=0, ub=5)
    m.need = pmo.constraint(m.x + m.y >= 7)
    m.cost = pmo.objective(-(m.x**0.6) - 1.1 * m.y**0.6, sense=pmo.maximize)
    relax(m, pieces=5)
    assert all(z.is_binary() for z in m.polypat.piece.values())
    m.write(str(tmp_path / "m.lp"))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-PLANTS, rel=1e-2)


def test_a_disjunction(tmp_path):
    m = on_box(lambda x, y: x * y - x, x=(0, 3), y=(0, 3))
    m.either = Disjunction(expr=[[m.y >= pyo.sqrt(m.x)], [m.x * (m.y + 1) <= 0.1]])
    relax(m, rel_gap=0.01)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(-4 / 27, rel=0.011)


@pytest.mark.parametrize("options", [{"patterns": "ML+CH"}, {"cuts": "none"}], ids=str)
def test_named_patterns_and_other_cuts(options, tmp_path):
    m = on_box(lambda x, y: x**4 - 3 * x**2 + x * y + y**2, x=(-2, 2), y=(-2, 2))
    relax(m, rel_gap=0.01, **options)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(-(3.25**2) / 4, rel=0.011)


def test_a_cutoff_supplies_missing_bounds(tmp_path):
    m = model_of(lambda x, y: [x + y + 1, x * y >= 4, x * x - y >= 5], (0, None), (0, None))
    root = max(np.roots([1, 0, -5, -4]).real)
    relax(m, rel_gap=1e-3)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(root + 4 / root + 1, rel=1.1e-3)
    m = model_of(lambda x: [x * x / 10 + pyo.sin(3 * x)], (None, None))
    best = min(x * x / 10 + math.sin(3 * x) for x in np.linspace(-1, 0, 1001))
    relax(m, rel_gap=1e-3)
    assert best < pp.relaxation(m).cutoff < best + 0.01
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(best, rel=1.1e-3)


def test_equal_pieces_leave_out_a_range_without_bounds():
    m = model_of(lambda x, y: [y * y - x * x], BOX, (None, None))
    with pytest.warns(pp.AccuracyWarning, match=r"only finite ranges.*x\[1\]"):
        relax(m, pieces=3)
    assert new_binaries(m) == 2


def test_the_file_is_valid_without_any_time(tmp_path):
    m = relaxed_copy(plants(), rel_gap=1e-3, time_limit=0)
    assert file_optimum(m, tmp_path / "m.lp") <= PLANTS
    assert "time limit" in str(pp.relaxation(m)).split("gap")[1]


def test_a_gap_of_zero_ends():
    with pytest.warns(pp.AccuracyWarning, match="gap is not reached"):
        relax(on_box(lambda x: pyo.exp(x) - 2 * x, x=BOX), abs_gap=0)


@pytest.mark.parametrize("options", [{"rel_gap": 0.01}, {"pieces": 8}], ids=str)
def test_an_infeasible_model_gives_an_infeasible_file(options, tmp_path):
    m = model_of(lambda x, y: [x, x * x + y * y >= 2, x * y == 0], (-1, 1.2), (-1, 1.2))
    relax(m, **options)
    assert file_optimum(m, tmp_path / "m.lp") is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"pieces": 2, "rel_gap": 0.1}, "does not go with"),
        (lambda m: {"pieces": 0}, "at least 1"),
        (lambda m: {"pieces": 2.5}, "integer"),
        (lambda m: {"rel_gap": -1}, "at least 0"),
        (lambda m: {"rel_gap": 0.1, "targets": [m.objective]}, "whole model"),
        (lambda m: {"pieces": 2}, r"x\[1\].*take no cutoff"),
    ],
)
def test_refusals_leave_the_model(options, message):
    m = model_of(lambda x, y: [x * y], BOX, (0, None))
    before = printed(m)
    with pytest.raises(pp.PatternsError, match=message):
        relax(m, **options(m))
    assert printed(m) == before


@pytest.mark.parametrize("name", ["chords", "tangents", "objective bound"])
def test_a_constraint_that_is_named_like_a_cut_gets_its_pieces(name, tmp_path):
    m = on_box(lambda x, y: x + y, x=(0.25, 4), y=(0.25, 4))
    m.add_component(name, pyo.Constraint(expr=m.x * m.y >= 1))
    relax(m, pieces=16)
    assert new_binaries(m) == 15
    assert 1.95 <= file_optimum(m, tmp_path / "m.lp") <= 2 + 1e-6
