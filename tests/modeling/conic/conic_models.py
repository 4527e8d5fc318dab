"""Models whose relaxations have every kind of cone, and a reader of MOSEK's tasks."""

import clarabel
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_patterns as pp
from benchmarks.instances import dense, to_model


def chains():
    """Blocks up to 4 x 4."""
    return to_model(dense(2, 6, (-1, 1.5), seed=1)), "ML+AC+CH+SC"


def moments():
    """A 6 x 6 block, an equality, a free variable and a constant, when maximising."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=(-1, 3)), pyo.Var(bounds=(-2, 1)), pyo.Var()
    m.objective = pyo.Objective(expr=m.t - m.x**4 + 3 * m.x**2 * m.y + 10, sense=pyo.maximize)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 2)
    m.below = pyo.Constraint(expr=m.t <= m.x * m.y)
    return m, pp.Moment(order=2)


def circuits():
    """Power cones with unequal weights on two and three monomials, and a block."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(-2, 2)) for _ in range(3))
    x, y, z = m.x, m.y, m.z
    m.objective = pyo.Objective(expr=x**6 + 2 * y**2 - 3 * x * y + z**4 - z + z**3)
    circuit = pp.Circuit
    return m, [circuit([x * y, 1, x**6, y**2]), circuit([z, 1, z**4]), pp.Chain(z**3, 2)]


MODELS = [chains, moments, circuits]


def relaxed_with_bound(build):
    model, patterns = build()
    value = pp.bound(model, patterns=patterns).value
    pyo.TransformationFactory("polypat.relax").apply_to(model, patterns=patterns, cuts="none")
    return model, value


def solve_task(task):
    """Solve a MOSEK task's data with Clarabel, by the definitions in MOSEK's manual."""
    import mosek

    count, kinds = task.getnumvar(), mosek.domaintype
    assert task.getnumbarvar() == 0
    rows, columns, values = task.getafeftrip()
    forms = np.zeros((task.getnumafe(), count + 1))
    forms[rows, columns] = values
    forms[:, count] = task.getafegslice(0, len(forms)) if len(forms) else 0
    parts, cones = [], []
    for number in range(task.getnumacc()):
        own, domain = forms[task.getaccafeidxlist(number)], task.getaccdomain(number)
        own[:, count] -= task.getaccb(number)
        kind = task.getdomaintype(domain)
        if kind == kinds.svec_psd_cone:
            side = int((2 * len(own)) ** 0.5)
            lower = [(i, j) for j in range(side) for i in range(j, side)]
            own = own[[lower.index((j, i)) for j in range(side) for i in range(j + 1)]]
            cones.append(clarabel.PSDTriangleConeT(side))
        elif kind == kinds.primal_power_cone:
            alpha = np.array(task.getpowerdomainalpha(domain))
            head = (alpha / alpha.sum())[:-1].tolist()
            cones.append(clarabel.GenPowerConeT([*head, 1 - sum(head)], len(own) - len(alpha)))
        else:
            linear = {kinds.rzero: clarabel.ZeroConeT, kinds.rplus: clarabel.NonnegativeConeT}
            cones.append(linear[kind](len(own)))
        parts.append(own)

    bodies = [(task.getvarbound(j), np.eye(count)[j]) for j in range(count)]
    for i in range(task.getnumcon()):
        _, places, entries = task.getarow(i)
        bodies.append((task.getconbound(i), np.bincount(places, entries, count)))
    keys = mosek.boundkey
    for (key, low, high), body in bodies:
        if key == keys.fx:
            parts.append([np.append(body, -low)])
            cones.append(clarabel.ZeroConeT(1))
        for wanted, row in ((keys.lo, np.append(body, -low)), (keys.up, np.append(-body, high))):
            if key in (wanted, keys.ra):
                parts.append([row])
                cones.append(clarabel.NonnegativeConeT(1))

    matrix, cost = np.vstack(parts), np.array(task.getc())
    sign = -1 if task.getobjsense() == mosek.objsense.maximize else 1
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = sign * cost, sparse.csc_matrix(-matrix[:, :count]), matrix[:, count], cones
    answer = clarabel.DefaultSolver(sparse.csc_matrix((count, count)), *data, settings).solve()
    return cost @ answer.x + task.getcfix(), answer
