"""Tighten an LP by rounds of cuts, and stop as soon as the bound settles a question.

The question: can the objective go below -1.1?
"""

import pyomo.environ as pyo

import pyomo_patterns as pp

THRESHOLD = -1.1

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-2, 2))
m.y = pyo.Var(bounds=(-1, 1))
m.camel = pyo.Objective(
    expr=4 * m.x**2 - 2.1 * m.x**4 + m.x**6 / 3 + m.x * m.y - 4 * m.y**2 + 4 * m.y**4
)

# With cuts="none" the LP starts from ranges and polyhedral patterns, and nothing is solved yet.
pyo.TransformationFactory("polypat.relax").apply_to(m, patterns="moment", cuts="none")


def watch(step):
    print(f"round {step.number:3}  bound {step.bound:10.5f}  violation {step.violation:.1e}")
    if step.bound >= THRESHOLD:
        step.stop()


separator = pp.Separator(m, solver="highs")
early = separator.solve(callback=watch)
print(f"{early.status} after {early.rounds} rounds: no value lies below {early.bound:.5f}")

# The cuts stay on the model, so a second call goes on from there.
final = separator.solve(tolerance=1e-6)
print(f"{final.status} after {final.rounds} more: no value lies below {final.bound:.5f}")
