"""Prove a bound, save the proof, and check it in exact arithmetic without any solver."""

import pyomo.environ as pyo

import pyomo_patterns as pp

# Motzkin's polynomial is nonnegative, but it is no sum of squares.
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-2, 2))
m.y = pyo.Var(bounds=(-2, 2))
m.constant = pyo.Param(initialize=1, mutable=True)
m.f = pyo.Objective(expr=m.x**4 * m.y**2 + m.x**2 * m.y**4 - 3 * m.x**2 * m.y**2 + m.constant)

pp.bound(m).certificate.save("proof.json")

# Whoever has the model and the file can check the claim.
certificate = pp.Certificate.load("proof.json")
proven = pp.verify(certificate, model=m)  # a Fraction
print(f"Verified: f >= {float(proven):.3g}")

# A certificate is about one model, and is refused for any other.
m.constant = 0
try:
    pp.verify(certificate, model=m)
except pp.CertificateError as error:
    print(f"Refused: {error}")
