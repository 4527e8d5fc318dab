"""MOSEK: zero, nonnegative, semidefinite and power cones, all as affine conic constraints.

For F x + g in D, MOSEK's dual has y in the dual cone of D, with F'y = c apart from the bounds'
duals. That is our sign, for an optimum and for a certificate of infeasibility alike.
"""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from pyomo_patterns.backends.program import ConicProgram, Request, Solution, Status
from pyomo_patterns.backends.svec import svec_map
from pyomo_patterns.errors import AccuracyWarning, PatternsError

_REMEDY = "The default, conic_solver='clarabel', is free and needs no licence."

_STATUS: dict[str, Status] = {
    "optimal": "solved",
    "prim_infeas_cer": "infeasible",
    "dual_infeas_cer": "unbounded",
}
"""By solution status. Any other comes with an iterate, from which a bound can still be proven."""


def _package() -> Any:
    try:
        return import_module("mosek")
    except ImportError as error:
        raise PatternsError(
            f"conic_solver='mosek' needs the package mosek, which cannot be imported: {error}. "
            f"Install pyomo_patterns[mosek]. {_REMEDY}"
        ) from error


def require() -> None:
    """Fail unless MOSEK is installed and licensed, which solving an empty task shows."""
    mosek = _package()
    try:
        with mosek.Task() as task:
            task.appendvars(1)
            task.optimize()
    except mosek.Error as error:
        _check_licence(error)
        raise PatternsError(f"MOSEK cannot run ({_cause(error)}). {_REMEDY}") from error


def solve(program: ConicProgram, request: Request) -> Solution:
    """Solve `program`. An error of MOSEK's gives a warning with its words, and "failed"."""
    mosek = _package()
    try:
        with mosek.Task() as task:
            load(task, program, request)
            return read(task, program, task.optimize())
    except mosek.Error as error:
        _check_licence(error)
        message = f"MOSEK failed ({_cause(error)}), so the bound may be weak. {_REMEDY}"
    warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Solution("failed")


def _check_licence(error: Any) -> None:
    if "licens" in f"{error.errno} {error.msg}".lower() or "flexlm" in str(error.errno):
        raise PatternsError(
            f"conic_solver='mosek' has no valid licence ({_cause(error)}). {_REMEDY}"
        ) from error


def _cause(error: Any) -> str:
    first_line = str(error.msg or "").strip().partition("\n")[0]
    return f"{error.errno}: {first_line}"


def load(task: Any, program: ConicProgram, request: Request) -> None:
    """Put `program` into an empty task. Variable j is column j + 1."""
    mosek = _package()
    cones, (rows, columns) = program.cones, program.matrix.shape
    count = columns - 1
    task.appendvars(count)
    task.putobjsense(mosek.objsense.minimize)
    task.putcslice(0, count, program.cost[1:])
    lower, upper = program.lower[1:], program.upper[1:]
    kinds = [mosek.boundkey.fr, mosek.boundkey.lo, mosek.boundkey.up, mosek.boundkey.ra]
    keys = [kinds[k] for k in (np.isfinite(lower) + 2 * np.isfinite(upper)).tolist()]
    for j in np.flatnonzero(lower == upper).tolist():
        keys[j] = mosek.boundkey.fx
    task.putvarboundslice(0, count, keys, lower, upper)

    if rows:
        matrix = svec_map(cones, rows) @ program.matrix
        entries = matrix[:, 1:].tocoo()
        task.appendafes(rows)
        task.putafefentrylist(
            entries.row.astype(np.int64), entries.col.astype(np.int32), entries.data
        )
        task.putafegslice(0, rows, matrix[:, [0]].toarray().ravel())
        domains = [task.appendrzerodomain(cones.zero)] if cones.zero else []
        domains += [task.appendrplusdomain(cones.nonnegative)] if cones.nonnegative else []
        for batch in cones.batches():
            domains += [task.appendsvecpsdconedomain(batch.entries)] * batch.count
        for weights in cones.power:
            shares = [float(weight) for weight in weights]
            domains.append(task.appendprimalpowerconedomain(len(shares) + 1, shares))
        task.appendaccsseq(domains, rows, 0, None)

    task.putintparam(mosek.iparam.num_threads, 1)  # as for Clarabel, so that results repeat
    task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.intpnt)
    task.putintparam(mosek.iparam.intpnt_basis, mosek.basindtype.never)
    for name in ("pfeas", "dfeas", "rel_gap"):
        task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), request.tolerance)
    if np.isfinite(request.deadline.remaining):
        task.putdouparam(mosek.dparam.optimizer_max_time, request.deadline.remaining)


def read(task: Any, program: ConicProgram, termination: Any) -> Solution:
    """The interior-point solution of a task that `load` has filled."""
    mosek = _package()
    interior = mosek.soltype.itr
    timed_out = termination == mosek.rescode.trm_max_time
    if not task.solutiondef(interior):
        return Solution("time_limit" if timed_out else "failed")
    known = {getattr(mosek.solsta, name): status for name, status in _STATUS.items()}
    status = known.get(task.getsolsta(interior), "time_limit" if timed_out else "inaccurate")
    rows = program.matrix.shape[0]
    dual = np.array(task.getaccdotys(interior) if rows else [], float)
    primal = np.append(1.0, task.getxx(interior))
    return Solution(status, primal, svec_map(program.cones, rows).T @ dual)
