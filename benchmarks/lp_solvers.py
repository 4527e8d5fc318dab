"""Four solvers on an LP file, with or without integers, each with its default settings.

Each returns the optimum, which is None unless the solver says that it has one, and its CPU
seconds. An infeasible LP has the optimum ``"infeasible"``.
"""

import math
import re
import resource
import subprocess
import time

import highspy

_WALL = 2
"""HiGHS limits only its wall time, which on a busy machine is some multiple of its CPU time."""


def highs(file, seconds):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("time_limit", float(_WALL * seconds))
    if solver.readModel(str(file)) == highspy.HighsStatus.kError:
        return None, 0.0
    started = time.process_time()
    solver.run()
    optima = {
        highspy.HighsModelStatus.kOptimal: solver.getObjectiveValue(),
        highspy.HighsModelStatus.kInfeasible: "infeasible",
    }
    return optima.get(solver.getModelStatus()), time.process_time() - started


def scip(file, seconds):
    import pyscipopt

    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(file))
    solver.setParams({"timing/clocktype": 1, "limits/time": seconds})
    started = time.process_time()
    try:
        solver.optimize()
    except Exception:  # all that the bindings raise for an error in the LP solver
        return None, time.process_time() - started
    status = solver.getStatus()
    value = solver.getObjVal() if status == "optimal" else None
    return status if status == "infeasible" else value, time.process_time() - started


def _command(words, seconds, output):
    """The text that a program leaves in `output`, and its CPU seconds."""

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(seconds),) * 2)

    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    output.unlink(missing_ok=True)
    before = spent()
    subprocess.run(words, capture_output=True, check=False, preexec_fn=limit)
    return output.read_text() if output.exists() else "", spent() - before


def cbc(file, seconds):
    output = file.with_suffix(".cbc")
    text, spent = _command(["cbc", file, "-solve", "-solu", output], seconds, output)
    if re.match("(Integer i|I)nfeasible", text):
        return "infeasible", spent
    found = re.match(r"Optimal - objective value (\S+)", text)
    return float(found[1]) if found else None, spent


def glpk(file, seconds):
    output = file.with_suffix(".glpk")
    text, spent = _command(["glpsol", "--lp", file, "--write", output], seconds, output)
    found = re.search(r"^s bas \d+ \d+ f f (\S+)", text, re.MULTILINE)
    return float(found[1]) if found else None, spent


SOLVERS = {"HiGHS": highs, "SCIP": scip, "CBC": cbc, "GLPK": glpk}
