"""Relax a polynomial model, write the LP, solve it and print the bound."""

import highspy
import pyomo.environ as pyo

import pyomo_patterns as pp

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-2, 2))
m.y = pyo.Var(bounds=(-1, 1))
m.camel = pyo.Objective(
    expr=4 * m.x**2 - 2.1 * m.x**4 + m.x**6 / 3 + m.x * m.y - 4 * m.y**2 + 4 * m.y**4
)
m.ring = pyo.Constraint(expr=m.x**2 + m.y**2 >= 0.25)

pyo.TransformationFactory("polypat.relax").apply_to(m)
relaxation = pp.relaxation(m)
print(relaxation)

m.write("relaxed.lp", io_options={"symbolic_solver_labels": True})

# The file stands alone: any LP solver can read it, without Pyomo or this package.
highs = highspy.Highs()
highs.silent()
highs.readModel("relaxed.lp")
highs.run()

print(f"Optimum of relaxed.lp: {highs.getObjectiveValue():.6f}")
print(f"Proven lower bound:    {relaxation.bound:.6f}")
