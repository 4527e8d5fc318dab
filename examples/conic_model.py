"""Take the relaxation with its semidefinite cones: solve it, read its moments, and export it."""

import pyomo.environ as pyo

import pyomo_patterns as pp

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-2, 2))
m.y = pyo.Var(bounds=(-2, 2))
m.f = pyo.Objective(expr=m.x**4 + m.y**4 - 3 * m.x * m.y + m.x)
m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)

pyo.TransformationFactory("polypat.relax").apply_to(m, patterns="moment")
r = pp.relaxation(m)

conic = r.conic_model()  # a pyomo.kernel block
pyo.SolverFactory("polypat.clarabel").solve(conic)
print(f"Conic optimum: {pyo.value(conic.objective):.6f}")
print(f"Proven bound:  {r.bound:.6f}")

# Where the relaxation is exact and the minimiser is unique, the moments are that point's.
m.x.value, m.y.value = pyo.value(conic.moment["x"]), pyo.value(conic.moment["y"])
print(f"Value at the first moments ({m.x.value:.4f}, {m.y.value:.4f}): {pyo.value(m.f):.6f}")

r.write("relaxed.cbf")  # the Conic Benchmark Format, for other conic solvers
