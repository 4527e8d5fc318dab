"""One relaxation has one value, whichever file format and solver carry it."""

import re
import subprocess

import highspy
import pyomo.environ as pyo
import pytest
from relaxing import PAPER, on_box, relax

import pyomo_patterns as pp


def by_highs(file, maximise):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(file))
    highs.run()
    return highs.getObjectiveValue()


def by_scip(file, maximise):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(file))
    scip.optimize()
    return scip.getObjVal()


def by_gurobi(file, maximise):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(file), env) as gurobi:
        gurobi.optimize()
        return gurobi.ObjVal


def by_glpk(file, maximise):
    kind, out = "--lp" if file.suffix == ".lp" else "--freemps", file.with_suffix(".out")
    command = ["glpsol", kind, file, "--max" if maximise else "--min", "--output", out]
    subprocess.run(command, check=True, capture_output=True)
    return float(re.search(r"Objective: .* = (\S+)", out.read_text())[1])


def by_cbc(file, maximise):
    out = file.with_suffix(".out")
    sense = ["-max"] if maximise and file.suffix == ".mps" else []
    subprocess.run(["cbc", file, *sense, "-solve", "-solu", out], check=True, capture_output=True)
    return float(re.match(r"Optimal - objective value (\S+)", out.read_text())[1])


READERS = {
    "highs": (by_highs, ["lp", "mps"]),
    "scip_direct": (by_scip, ["lp", "mps", "nl"]),
    "glpk": (by_glpk, ["lp", "mps"]),
    "cbc": (by_cbc, ["lp", "mps"]),
    "gurobi_direct": (by_gurobi, ["lp", "mps"]),
}


def continuous():
    """The names are long, or differ only in punctuation from those of moments."""
    boxes = {"x": (-1, 2), "x_2": (0, 1), "a_rather_long_name_for_a_variable": (0.5, 1.5)}
    m = on_box(lambda x, y, z: x**4 - 3 * x**2 * y + x * y * z**3 - x * z + 7, **boxes)
    m.ranged = pyo.Constraint(expr=(0.5, m.x**2 + m.x_2**2, 2))
    m.linear = pyo.Constraint(expr=m.x + m.x_2 <= 1.5)
    relax(m, patterns=PAPER)
    return m, pp.relaxation(m).bound


def integer():
    """McCormick's rows are exact at a binary, so the MILP has the true maximum, 8.5 at n = 3."""
    m = on_box(lambda b, n: 2.5 * b**3 * n - b + 2, pyo.maximize, b=(0, 1), n=(0, 10))
    m.b.domain, m.n.domain = pyo.Binary, pyo.Integers
    m.limit = pyo.Constraint(expr=2 * m.b * m.n <= 7)
    relax(m, patterns=PAPER)
    return m, 8.5


@pytest.mark.parametrize("labels", [False, True], ids=["numbered", "symbolic"])
@pytest.mark.parametrize("build", [continuous, integer])
@pytest.mark.parametrize(
    ("solver", "suffix"), [(name, suffix) for name in READERS for suffix in READERS[name][1]]
)
def test_written_file(solver, suffix, build, labels, solver_named, tmp_path):
    solver_named(solver)
    (m, expected), file = build(), tmp_path / f"relaxed.{suffix}"
    options = {"symbolic_solver_labels": labels}
    if suffix == "mps" and solver in ("glpk", "cbc"):
        options["skip_objective_sense"] = True
    m.write(str(file), io_options=options)
    value = READERS[solver][0](file, m.cost.sense == pyo.maximize)
    assert value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("build", [continuous, integer])
@pytest.mark.parametrize("solver", [*READERS, "appsi_highs", "scip_persistent"])
def test_through_pyomo(solver, build, solver_named):
    m, expected = build()
    assert pyo.check_optimal_termination(solver_named(solver).solve(m))
    assert pyo.value(pp.relaxation(m).objective) == pytest.approx(expected, abs=1e-5)
    assert all(v.value is not None for v in m.component_data_objects(pyo.Var, descend_into=False))
