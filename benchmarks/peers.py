"""SCIP and Gurobi on an instance, through their own interfaces, on one thread.

Each returns status ("optimal", "infeasible" or "limit"), value, bound and seconds. The time
is that of the solve alone. The value may be that of a variable which stands for the objective
only up to tolerances, so `attained` is the objective itself at the solver's point.
"""

import math
import time

from benchmarks.instances import polynomial
from benchmarks.runner import timed

RELATIVE_GAP, ABSOLUTE_GAP, FEASIBILITY = 1e-4, 1e-6, 1e-6


def _relations(instance, x):
    for constraint in instance["constraints"]:
        lower, body, upper = constraint["lb"], polynomial(constraint["terms"], x), constraint["ub"]
        if lower == upper:
            yield body == lower
            continue
        if lower is not None:
            yield body >= lower
        if upper is not None:
            yield body <= upper


def _finite(value):
    return value if abs(value) < 1e19 else math.copysign(math.inf, value)


def attained(instance, point):
    """The objective at `point`, or None if it is not feasible."""
    variables = instance["variables"]
    x = [
        value if v["type"] == "C" else round(value)
        for value, v in zip(point, variables, strict=True)
    ]
    x = [_clipped(value, v) for value, v in zip(x, variables, strict=True)]
    for constraint in instance["constraints"]:
        body = polynomial(constraint["terms"], x)
        if abs(body - _clipped(body, constraint)) > FEASIBILITY:
            return None
    return polynomial(instance["objective"], x)


def _clipped(value, limits):
    value = value if limits["lb"] is None else max(value, limits["lb"])
    return value if limits["ub"] is None else min(value, limits["ub"])


def scip_model(instance):
    """The model, and the instance's variables in it."""
    import pyscipopt

    model = pyscipopt.Model()
    x = [model.addVar(lb=v["lb"], ub=v["ub"], vtype=v["type"]) for v in instance["variables"]]
    for relation in _relations(instance, x):
        model.addCons(relation)
    objective = pyscipopt.Expr() + polynomial(instance["objective"], x)
    if objective.degree() > 1:
        level = model.addVar(lb=None)
        model.addCons(level >= objective if instance["sense"] == "min" else level <= objective)
        objective = level
    model.setObjective(objective, instance["sense"] + "imize")
    return model, x


def run_scip(model, seconds, root_only=False):
    model.hideOutput()
    limits = {"time": seconds, "gap": RELATIVE_GAP, "absgap": ABSOLUTE_GAP}
    model.setParams({f"limits/{name}": value for name, value in limits.items()})
    if root_only:
        model.setParam("limits/nodes", 1)
    with timed() as times:
        model.optimize()
    statuses = {"gaplimit": "optimal", **{s: s for s in ("optimal", "infeasible", "unbounded")}}
    return {
        "status": statuses.get(model.getStatus(), "limit"),
        "value": _finite(model.getPrimalbound()),
        "bound": _finite(model.getDualbound()),
        **times,
    }


def scip(instance, seconds, root_only=False):
    model, x = scip_model(instance)
    row = run_scip(model, seconds, root_only)
    return {
        **row,
        "attained": attained(instance, map(model.getVal, x)) if model.getNSols() else None,
    }


def gurobi(instance, seconds):
    """The pip edition raises an error on a nonlinear model with more than 200 variables."""
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = [
        model.addVar(
            -math.inf if v["lb"] is None else v["lb"],
            math.inf if v["ub"] is None else v["ub"],
            vtype=v["type"],
        )
        for v in instance["variables"]
    ]

    def usable(terms):
        """Only an equation for a variable can hold more than a quadratic."""
        expression = polynomial(terms, x)
        if not isinstance(expression, gurobipy.NLExpr):
            return expression
        level = model.addVar(-math.inf)
        model.addConstr(level == expression)
        return level

    for constraint in instance["constraints"]:
        x.append(usable(constraint["terms"]))
        linear = {**constraint, "terms": [[1, [[len(x) - 1, 1]]]]}
        for relation in _relations({"constraints": [linear]}, x):
            model.addConstr(relation)
    model.setObjective(usable(instance["objective"]), 1 if instance["sense"] == "min" else -1)
    options = {
        "Threads": 1,
        "TimeLimit": seconds,
        "MIPGap": RELATIVE_GAP,
        "MIPGapAbs": ABSOLUTE_GAP,
    }
    for name, value in options.items():
        model.setParam(name, value)
    started = time.perf_counter()
    model.optimize()
    elapsed, worst = time.perf_counter() - started, math.inf * model.ModelSense
    codes = gurobipy.GRB  # no instance is unbounded
    statuses = {
        codes.OPTIMAL: "optimal",
        codes.INFEASIBLE: "infeasible",
        codes.INF_OR_UNBD: "infeasible",
    }
    status = statuses.get(model.Status, "limit")
    point = (v.X for v in x[: len(instance["variables"])])
    return {
        "status": status,
        "attained": attained(instance, point) if model.SolCount else None,
        "value": model.ObjVal if model.SolCount else worst,
        "bound": worst if status == "infeasible" else _finite(model.ObjBound),
        "seconds": elapsed,
    }
