"""The operators of an .nl file that Pyomo lacks, and its complementarities."""

import math

import pyomo.environ as pyo
import pytest
from nl_files import saved, with_objective

import pyomo_patterns as pp


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("o4 v0 v1", math.fmod),
        ("o55 v0 v1", lambda x, y: math.trunc(x / y)),
        ("o57 v0 n0", lambda x, y: round(x)),
        ("o57 v0 n1", lambda x, y: round(x, 1)),
        ("o58 v0 n1", lambda x, y: math.trunc(10 * x) / 10),
        ("o48 v0 v1", math.atan2),
        ("o48 n0 v1", lambda x, y: math.atan2(0, y)),
        ("o79 v0", lambda x, y: 1 / (1 + math.exp(-x))),
        ("o80 v0 n1.5", lambda x, y: math.copysign(abs(x) ** 1.5, x)),
        ("o35 o20 o30 v0 n0 o34 o22 v1 n0 v0 v1", lambda x, y: x if x != 0 or not y < 0 else y),
    ],
)
def test_an_operator_has_its_value_on_each_side(tmp_path, expression, function):
    m = pp.read(saved(tmp_path, with_objective(expression)))
    for point in [(1.77, 0.5), (-0.92, 0.25), (0.63, -0.5), (-0.38, -0.75), (0, -1)]:
        for variable, value in zip(m.x.values(), point, strict=True):
            variable.bounds = value, value
        problem = pyo.SolverFactory("polypat").solve(m).problem
        assert problem.upper_bound == pytest.approx(function(*point), abs=1e-9)


COMPLEMENTARITY = """\
g3 1 1 0
 2 1 1 0 0
 0 1 1 0 0 0
 0 0
 0 2 0
 0 0 0 1
 0 0 0 0 0
 2 0
 0 0
 0 0 0 0 0
C0
n0
O0 0
o0
o5
o1
v0
n{goal}
n2
o5
o1
v1
n1
n2
r
5 {kind} 2
b
0 -5 5
{bounds}
k1
1
J0 2
0 -1
1 1
"""
"""It minimises (x - goal)^2 + (y - 1)^2, where y - x complements the bounds of y."""


@pytest.mark.parametrize("goal", [-3, 5])
@pytest.mark.parametrize(
    ("kind", "bounds", "limits"),
    [(3, "0 0 2", (0, 2)), (1, "2 0", (0, 9)), (2, "1 2", (-9, 2)), (0, "3", (-9, 9))],
)
def test_a_complementarity_projects_onto_the_bounds(tmp_path, goal, kind, bounds, limits):
    text = COMPLEMENTARITY.format(goal=goal, kind=kind, bounds=bounds)
    m = pp.read(saved(tmp_path, text))
    pyo.SolverFactory("polypat").solve(m)
    grid = [k / 4 for k in range(-20, 21)]
    least = min((x - goal) ** 2 + (min(max(x, limits[0]), limits[1]) - 1) ** 2 for x in grid)
    assert pyo.value(m.objective) == pytest.approx(least, rel=2e-4)
