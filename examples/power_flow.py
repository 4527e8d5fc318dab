"""Relax a five-bus AC power flow, write the LP, and solve it with each solver at hand.

The network's numbers are those of the case ``case5_pjm`` of PGLib-OPF.
"""

import math

import pyomo.environ as pyo

import pyomo_patterns as pp

BEST_KNOWN = 17551.89

LOADS = {1: (0, 0), 2: (3, 0.9861), 3: (3, 0.9861), 4: (4, 1.3147), 5: (0, 0)}
GENERATORS = [  # bus, most active power, most reactive power, price
    (1, 0.4, 0.3, 1400),
    (1, 1.7, 1.275, 1500),
    (3, 5.2, 3.9, 3000),
    (4, 2.0, 1.5, 4000),
    (5, 6.0, 4.5, 1000),
]
LINES = [  # its two buses, resistance, reactance, charging, rating
    (1, 2, 0.00281, 0.0281, 0.00712, 4.0),
    (1, 4, 0.00304, 0.0304, 0.00658, 4.26),
    (1, 5, 0.00064, 0.0064, 0.03126, 4.26),
    (2, 3, 0.00108, 0.0108, 0.01852, 4.26),
    (3, 4, 0.00297, 0.0297, 0.00674, 4.26),
    (4, 5, 0.00297, 0.0297, 0.00674, 2.4),
]


def power_flow():
    """In rectangular form: the voltage at a bus is e + i f."""
    m = pyo.ConcreteModel("power flow")
    m.e = e = pyo.Var(LOADS, bounds=(-1.1, 1.1))
    m.f = f = pyo.Var(LOADS, bounds=(-1.1, 1.1))
    f[4].fix(0)
    e[4].setlb(0)
    units, lines = range(len(GENERATORS)), range(len(LINES))
    m.p = pyo.Var(units, bounds=lambda _, g: (0, GENERATORS[g][1]))
    m.q = pyo.Var(units, bounds=lambda _, g: (-GENERATORS[g][2], GENERATORS[g][2]))
    m.P = pyo.Var(lines, [0, 1], bounds=lambda _, k, end: (-LINES[k][5], LINES[k][5]))
    m.Q = pyo.Var(lines, [0, 1], bounds=lambda _, k, end: (-LINES[k][5], LINES[k][5]))
    m.rows = rows = pyo.ConstraintList()
    square = {bus: e[bus] ** 2 + f[bus] ** 2 for bus in LOADS}
    leaving = {bus: [] for bus in LOADS}
    for k, (i, j, resistance, reactance, charging, rating) in enumerate(LINES):
        y = 1 / complex(resistance, reactance)
        for end, (a, b) in enumerate([(i, j), (j, i)]):
            re, im = e[a] * e[b] + f[a] * f[b], f[a] * e[b] - e[a] * f[b]
            shunt = y.imag + charging / 2
            rows.add(m.P[k, end] == y.real * square[a] - y.real * re - y.imag * im)
            rows.add(m.Q[k, end] == -shunt * square[a] + y.imag * re - y.real * im)
            rows.add(m.P[k, end] ** 2 + m.Q[k, end] ** 2 <= rating**2)
            rows.add(im <= math.tan(math.radians(30)) * re)
            leaving[a].append((k, end))
    for bus, (active, reactive) in LOADS.items():
        here = [g for g in units if GENERATORS[g][0] == bus]
        rows.add((0.9**2, square[bus], 1.1**2))
        rows.add(sum(m.p[g] for g in here) - active == sum(m.P[k] for k in leaving[bus]))
        rows.add(sum(m.q[g] for g in here) - reactive == sum(m.Q[k] for k in leaving[bus]))
    m.cost = pyo.Objective(expr=sum(GENERATORS[g][3] * m.p[g] for g in units))
    return m


if __name__ == "__main__":
    model = power_flow()
    pyo.TransformationFactory("polypat.relax").apply_to(model)
    relaxation = pp.relaxation(model)
    print(relaxation)
    model.write("power_flow.lp", io_options={"symbolic_solver_labels": True})

    print(f"Best known cost:    {BEST_KNOWN:.2f}")
    print(f"Proven lower bound: {relaxation.bound:.2f}")
    for name in ("highs", "scip_direct", "cbc", "glpk"):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            solver.solve(model)
            print(f"The LP by {name:<12} {pyo.value(relaxation.objective):.2f}")
