"""One run of one tool on an ``.nl`` file, for `benchmarks.models`.

Each tool returns its status, its value and bound in the model's sense (infinite if it has none),
and the time of the solve alone. `attained` is the objective at its point, evaluated again on the
Pyomo model, or None if that point violates the model by more than `peers.FEASIBILITY`.
"""

import math
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_patterns as pp
from benchmarks import peers
from benchmarks.runner import peak_megabytes, timed

GAPS = {"rel_gap": peers.RELATIVE_GAP, "abs_gap": peers.ABSOLUTE_GAP}

_STATUSES = {
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible or unbounded",
    "maxTimeLimit": "limit",
    "minStepLength": "stalled",
}
_GUROBI_REFUSALS = ("size-limited license", "not support", "cannot be")


def _objective(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


def _violations(model):
    for variable in model.component_data_objects(pyo.Var):
        yield _outside(variable.value, variable)
        if variable.is_integer():
            yield abs(variable.value - round(variable.value))
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        yield _outside(constraint.body(), constraint)
    for ordered_set in model.component_data_objects(pyo.SOSConstraint, active=True):
        sizes = [abs(variable.value) for variable in ordered_set.get_variables()]
        level = ordered_set.level
        yield min(max(sizes[:i] + sizes[i + level :], default=0) for i in range(len(sizes)))


def _outside(value, limited):
    if not math.isfinite(value):
        return math.inf
    lower, upper = limited.lb, limited.ub
    return max(0 if lower is None else lower - value, 0 if upper is None else value - upper, 0)


def judged(model):
    """Evaluate the model at its current point. A variable without a value is in no row."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.value = next((end for end in variable.bounds if end is not None), 0)
    try:
        violation, value = max(_violations(model), default=0.0), float(_objective(model)())
    except (ArithmeticError, ValueError, TypeError):  # outside a function's domain
        violation, value = math.inf, None
    return {"violation": violation, "attained": value if violation <= peers.FEASIBILITY else None}


def _through_pyomo(name, path, seconds):
    model, solver = pp.read(path), SolverFactory(name)
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    with timed() as times:
        results = solver.solve(model, time_limit=seconds, threads=1, **GAPS, **quiet)
    worst, ending = math.inf * _objective(model).sense, results.termination_condition.name
    value, bound = results.incumbent_objective, results.objective_bound
    row = {
        "status": _STATUSES.get(ending, ending),
        "value": worst if value is None else value,
        "bound": -worst if bound is None else bound,
        "megabytes": peak_megabytes(),
        **times,
    }
    if value is not None:
        results.solution_loader.load_vars()
        row |= judged(model)
    return row, results


def polypat(path, seconds):
    try:
        row, results = _through_pyomo("polypat", path, seconds)
    except pp.PatternsError as error:
        return _refusal(error)
    extra = results.extra_info.value()
    return row | {name: extra[name] for name in ("nodes", "parts") if name in extra}


def gurobi(path, seconds):
    """The pip edition refuses large models. The wall time leaves out Pyomo's translation."""
    try:
        row, results = _through_pyomo("gurobi_direct_minlp", path, seconds)
    except Exception as error:
        if any(text in str(error) for text in _GUROBI_REFUSALS):
            return _refusal(error)
        raise
    own = results.timing_info.value().get("gurobi_time", row["seconds"])
    nodes = int(results.extra_info.value().get("NodeCount", 0))
    return row | {"seconds": own, "nodes": nodes}


def scip(path, seconds, root_only=False):
    """SCIP reads a copy of the file, with a ``.col`` file that numbers the variables."""
    import pyscipopt

    peer = pyscipopt.Model()
    peer.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(path, Path(folder) / "model.nl"))
        with copy.open("rb") as file:
            size = int([file.readline(), file.readline()][1].split()[0])
        copy.with_suffix(".col").write_text("".join(f"x[{number}]\n" for number in range(size)))
        try:
            peer.readProblem(os.fspath(copy))
        except OSError as error:
            return _refusal(error)
        row = peers.run_scip(peer, seconds, root_only)
        row |= {"nodes": peer.getNTotalNodes(), "megabytes": peak_megabytes()}
        if peer.getNSols() and not root_only:
            model, values = pp.read(copy), {v.name: peer.getVal(v) for v in peer.getVars()}
            for number, variable in model.x.items():
                variable.set_value(values[f"x[{number}]"], skip_validation=True)
            row |= judged(model)
    return row


def scip_pyomo(path, seconds):
    """SCIP on the model that `pp.read` gives, which checks the reader."""
    return _through_pyomo("scip_direct", path, seconds)[0]


def scip_root(path, seconds):
    return scip(path, seconds, root_only=True)


def bound(path, seconds):
    """`pp.bound` with its defaults."""
    try:
        model = pp.read(path)
        with warnings.catch_warnings(), timed() as times:
            warnings.simplefilter("ignore", pp.AccuracyWarning)
            result = pp.bound(model, time_limit=seconds)
    except pp.PatternsError as error:
        return _refusal(error)
    return {
        "status": "infeasible" if result.status == "infeasible" else f"bound {result.status}",
        "value": math.inf * _objective(model).sense,
        "bound": result.value,
        "megabytes": peak_megabytes(),
        **times,
    }


def _refusal(error):
    return {"status": "refused", "message": str(error)[:200]}


SOLVERS = {"polypat": polypat, "scip": scip, "gurobi": gurobi, "scip-pyomo": scip_pyomo}
ROOTS = {"bound": bound, "scip-root": scip_root}
