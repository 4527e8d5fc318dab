"""The lightest two-bar truss: a model with a quotient, a root and missing bounds, as written.

Two steel tubes stand on supports 2 * HALF_SPAN apart, and meet at an apex that carries LOAD. The
height and the tubes' diameter are free to choose. A tube must neither yield nor buckle.
"""

import math

import pyomo.environ as pyo

import pyomo_patterns as pp

LOAD = 300e3  # N
HALF_SPAN, WALL = 1500, 3  # mm
YIELD_STRESS, YOUNGS_MODULUS = 460, 210e3  # N/mm^2
DENSITY = 7.85e-6  # kg/mm^3

m = pyo.ConcreteModel()
m.height = pyo.Var(domain=pyo.NonNegativeReals)  # mm, with no upper bound
m.diameter = pyo.Var(bounds=(WALL, None))  # mm, at the middle of the wall

length = pyo.sqrt(HALF_SPAN**2 + m.height**2)
area = math.pi * WALL * m.diameter
stress = LOAD * length / (2 * area * m.height)
euler_stress = math.pi**2 * YOUNGS_MODULUS * (m.diameter**2 + WALL**2) / (8 * length**2)

m.no_yielding = pyo.Constraint(expr=stress <= YIELD_STRESS)
m.no_buckling = pyo.Constraint(expr=stress <= euler_stress)
m.mass = pyo.Objective(expr=2 * DENSITY * area * length)

results = pyo.SolverFactory("polypat").solve(m, time_limit=60)
pyo.assert_optimal_termination(results)
print(f"Height {m.height.value:.0f} mm, diameter {m.diameter.value:.1f} mm")
print(f"Mass {pyo.value(m.mass):.2f} kg")
print(f"Stress {pyo.value(stress):.0f} N/mm^2; it buckles at {pyo.value(euler_stress):.0f}")

# No box was assumed, so the proof covers trusses of any size.
proof = pp.bound(m, rel_gap=1e-4, time_limit=60).certificate
lightest = pp.verify(proof, model=m)
print(f"Verified: no truss is lighter than {math.floor(100 * lightest) / 100} kg")
