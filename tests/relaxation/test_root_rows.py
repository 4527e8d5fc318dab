"""The relaxed file of models as people write them, which takes the root's box and cuts."""

import copy
import itertools
import math
import pickle
import re
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import file_optimum, on_box, relax, relaxed_copy

import pyomo_patterns as pp
from benchmarks import lp_solvers
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.lp.root import RootLoop

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")


def rows(model):
    return sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))


def lp_optimum(model, file):
    twin = model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(twin)
    return file_optimum(twin, file)


def process_network():
    """Three units with fixed charges and logarithmic yields. The optimum is by enumeration."""
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(3), domain=pyo.Binary)
    m.feed, m.out = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    m.units = pyo.ConstraintList()
    for i in range(3):
        m.units.add(m.out[i] <= (1 + i / 2) * pyo.log(1 + m.feed[i]))
        m.units.add(m.feed[i] <= 1000 * m.on[i])
    m.supply = pyo.Constraint(expr=sum(m.feed.values()) <= 30)
    m.cost = pyo.Objective(
        expr=sum((3 + 2.5 * i) * m.on[i] + m.feed[i] - 5 * m.out[i] for i in range(3))
    )
    gains = [5 * (1 + i / 2) for i in range(3)]
    return m, sum(min(0, 3 + 2.5 * i + g - 1 - g * math.log(g)) for i, g in enumerate(gains))


@pytest.mark.parametrize("solver", lp_solvers.SOLVERS)
def test_a_process_model_is_relaxed_written_and_solved(solver, tmp_path, solver_named):
    name = {"HiGHS": "highs", "SCIP": "scip_direct"}.get(solver, solver.lower())
    m, optimum = process_network()
    relax(m)
    handle = pp.relaxation(m)
    solver_named(name).solve(m)
    assert handle.bound - 1e-5 <= pyo.value(handle.objective) <= optimum + 1e-5
    assert handle.bound == pytest.approx(optimum, rel=1e-3)


def test_the_cuts_alone_beat_the_continuous_relaxation(tmp_path):
    m, optimum = process_network()
    relax(m)
    for (reason, _), row in m.polypat.cuts.items():
        if reason == "objective bound":
            row.deactivate()
    without_charges = sum(g - 1 - g * math.log(g) for g in (5, 7.5, 10))
    assert without_charges / 2 < lp_optimum(m, tmp_path / "m.lp") <= optimum + 1e-6


def random_model(rng):
    """Two integers and three reals, in products, quotients, functions and a switched row."""
    m = on_box(x=(0, 4), y=(0.5, 3), z=(-2, 2), n=(0, 3), b=(0, 1))
    m.n.domain, m.b.domain = pyo.Integers, pyo.Binary
    x, y, z, n, b = m.x, m.y, m.z, m.n, m.b
    terms = [x * y, z * z, n * x, n * n, x / y, pyo.log(y), pyo.exp(z), x**0.6, abs(z), b * z]
    terms += [x, y, z, n, b, x * x + x * z + z * z, pyo.sin(2 * z), x * y * z]

    def mixture(count):
        chosen = rng.choice(len(terms), count, replace=False)
        return sum(round(rng.uniform(-2, 2), 1) * terms[i] for i in chosen) + 0.1 * x

    m.cost = pyo.Objective(expr=mixture(4), sense=rng.choice([1, -1]))
    m.rows = pyo.ConstraintList()
    m.rows.add(x <= 100 * b + 1)
    for _ in range(2):
        m.rows.add(mixture(3) <= round(rng.uniform(0, 2), 1))
    return m


def feasible_points(m, rng):
    variables = m.x, m.y, m.z, m.n, m.b
    for n, b, _ in itertools.product(range(4), range(2), range(12)):
        reals = [rng.choice([*v.bounds, *rng.uniform(*v.bounds, 4)]) for v in variables[:3]]
        for variable, value in zip(variables, (*reals, n, b), strict=True):
            variable.value = float(value)
        if all(row.slack() >= 0 for row in m.rows.values()):
            yield [variable.value for variable in variables], pyo.value(m.cost)


@pytest.mark.parametrize("seed", range(12))
def test_every_feasible_point_extends_to_a_solution_of_the_file(seed, tmp_path):
    rng = np.random.default_rng(seed)
    m = random_model(rng)
    points = sorted(feasible_points(m, rng), key=lambda point: m.cost.sense * point[1])
    relaxed, sign = relaxed_copy(m), m.cost.sense
    bound = pp.bound(m)
    assert pp.verify(bound.certificate, m) == bound.value
    for point, value in points[:3] + points[3 :: 1 + len(points) // 6]:
        assert max(sign * pp.relaxation(relaxed).bound, sign * bound.value) <= sign * value + 1e-9
        for name, coordinate in zip("xyznb", point, strict=True):
            relaxed.component(name).bounds = coordinate, coordinate
        lifted = file_optimum(relaxed, tmp_path / "m.lp", presolve="off")
        assert sign * lifted <= sign * value + 1e-6


NEW_CUT = """
import numpy as np
from pyomo_patterns.core.parts import Keeps
from pyomo_patterns.lp.cuts.base import Separator

class Disc(Separator):
    name, priority = "disc", 0
    keeps, needs_integrality, checkable = Keeps.ALL, False, False

    def separate(self, program, columns):
        if columns[1] + columns[2] > 1.4143:
            return program.atoms.explicit([[0, 1, 2]], [np.array([1.41422, -1.0, -1.0])])
"""

USER = """
import sys
import pyomo.environ as pyo
import pyomo_patterns
from pyomo_patterns.lp import cuts

cuts.__path__.append(sys.argv[1])
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
m.cost = pyo.Objective(expr=-m.x - m.y)
m.disc = pyo.Constraint(expr=pyo.exp(m.x**2 + m.y**2 - 1) <= 1)
pyo.SolverFactory("polypat").solve(m, tee=True)
pyo.TransformationFactory("polypat.relax").apply_to(m)
print(list(m.polypat.cuts))
"""


def test_a_cut_in_one_new_file_reaches_the_search_and_the_relaxed_model(tmp_path):
    (tmp_path / "disc.py").write_text(NEW_CUT)
    output = subprocess.check_output([sys.executable, "-c", USER, tmp_path], text=True)
    assert re.search(r"^ *disc +\S+ +\d+ +[1-9]", output, re.MULTILINE)
    assert "('disc', 1)" in output


def test_concave_costs_get_a_few_dozen_rows(tmp_path):
    m = pyo.ConcreteModel()
    m.size = pyo.Var(range(6), bounds=(0, 120))
    m.demand = pyo.Constraint(expr=sum(m.size.values()) == 200)
    m.cost = pyo.Objective(expr=sum((12 + i) * m.size[i] ** 0.6 for i in range(6)))
    relax(m)
    secants = (12 * 120 + 13 * 80) / 120**0.4
    assert rows(m) < 80
    assert secants - 1e-6 <= file_optimum(m, tmp_path / "m.lp") <= 12 * 120**0.6 + 13 * 80**0.6


def test_a_convex_quadratic_in_free_variables_gets_a_file(tmp_path):
    rng = np.random.default_rng(0)
    factor, linear = rng.normal(size=(40, 40)), rng.normal(size=40)
    matrix = factor.T @ factor + np.eye(40)
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(40))
    pairs = itertools.product(range(40), repeat=2)
    m.cost = pyo.Objective(
        expr=sum(matrix[i, j] * x[i] * x[j] for i, j in pairs) + sum(linear * list(x.values()))
    )
    relax(m)
    optimum = -linear @ np.linalg.solve(matrix, linear) / 4
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(optimum, rel=1e-3)


def test_the_bound_on_steep_squares_is_no_worse_than_intervals():
    m = on_box(a=(0, 5), b=(-50, 50), c=(-4, 4))
    curve = (m.a / (1 + pyo.exp(-(m.b + m.c * t))) for t in range(12))
    m.misfit = pyo.Objective(expr=sum((y - t / 10) ** 2 for t, y in enumerate(curve)))
    bound = pp.bound(m)
    assert pp.verify(bound.certificate, m) == bound.value >= -1e-9


@pytest.mark.parametrize(
    "restore", [lambda m: m, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_the_separator_refines_a_function(restore):
    m = on_box(lambda x: pyo.exp(x) - 3 * x, x=(-5, 5))
    relax(m, cuts="none")
    result = pp.Separator(restore(m), tolerance=1e-8).solve()
    assert result.bound == pytest.approx(3 - 3 * math.log(3), abs=1e-5)


def test_the_cuts_survive_a_pickle(tmp_path):
    m, _ = process_network()
    relax(m)
    twin = pickle.loads(pickle.dumps(m))
    assert pp.relaxation(twin).bound == pp.relaxation(m).bound
    assert pp.Separator(twin).solve().bound >= pp.relaxation(m).bound


@pytest.mark.parametrize("seed", range(4))
def test_no_lp_is_laid_out_once_the_time_is_up(seed, tmp_path, monkeypatch):
    m = random_model(np.random.default_rng(seed))
    in_time = pp.relaxation(relaxed_copy(m)).bound
    reduce_rows = RootLoop.reduce_rows

    def until_the_limit(loop):
        reduce_rows(loop)
        monkeypatch.setattr(Deadline, "passed", True)

    monkeypatch.setattr(RootLoop, "reduce_rows", until_the_limit)
    monkeypatch.delattr(RootLoop, "lp")
    sense = int(m.cost.sense)
    late = relaxed_copy(m)
    bound, optimum = pp.relaxation(late).bound, lp_optimum(late, tmp_path / "m.lp")
    assert -math.inf < sense * bound <= sense * optimum + 1e-6 <= sense * in_time + 1e-5


def test_auto_starts_from_its_lightest_family_once_the_time_is_up(tmp_path):
    m = on_box(lambda x, y: x**3 * y**2 - x * y, x=(0, 1), y=(0, 1))
    relax(m, time_limit=0)
    assert pp.relaxation(m)._relaxed.notes[0].startswith("the expression tree")
    assert -1 - 1e-6 <= file_optimum(m, tmp_path / "m.lp") <= -0.25


@pytest.mark.parametrize("options", [{}, {"pieces": 3}, {"rel_gap": 1e-3}])
@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_function_of_a_variable_that_the_rows_fix_has_no_moments(power, options, tmp_path):
    m = on_box(n=(0, 3), k=(0, 4))
    m.n.domain = m.k.domain = pyo.Integers
    m.least = pyo.Constraint(expr=2 * m.n >= 5)
    m.room = pyo.Constraint(expr=(m.n - 0.7) ** power + m.k <= 5.6)
    m.cost = pyo.Objective(expr=pyo.sqrt(m.n + 0.1) - m.k)
    relax(m, **options)
    optimum = math.sqrt(3.1) - math.floor(5.6 - 2.3**power)
    assert pp.relaxation(m).bound == pytest.approx(optimum, abs=1e-6)
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(optimum, abs=1e-6)
    assert not any(name.endswith(("^2", "^3")) or ")^2*" in name for name in m.polypat.moment)
    assert pp.relaxation(pickle.loads(pickle.dumps(m))).bound == pp.relaxation(m).bound
