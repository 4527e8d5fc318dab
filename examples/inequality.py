"""Certify an inequality: a cheap formula is within 0.024 of tanh(x) on all of [-3, 3].

To prove f <= c, maximise f and show that the certified bound is at most c. The bound always lies
a little beyond the true maximum, so c needs some room.
"""

from fractions import Fraction

import pyomo.environ as pyo

import pyomo_patterns as pp

CLAIM = Fraction("0.024")

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-3, 3))
formula = m.x * (27 + m.x**2) / (27 + 9 * m.x**2)
m.error = pyo.Objective(expr=abs(formula - pyo.tanh(m.x)), sense=pyo.maximize)

b = pp.bound(m, rel_gap=1e-2, time_limit=60)
b.certificate.save("inequality.json")

# The check uses rational arithmetic alone, for tanh too.
proven = pp.verify(pp.Certificate.load("inequality.json"), model=m)
verdict = "Proven" if proven <= CLAIM else "Not proven"
print(f"{verdict}: the error never exceeds {float(CLAIM)}.")
print(f"Its maximum is between {b.incumbent:.5f} and {float(proven):.5f}.")
