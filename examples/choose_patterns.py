"""Compare pattern families on one model: what each costs, and what bound it proves."""

import pyomo.environ as pyo

import pyomo_patterns as pp

# The exponents of Example 1 in the paper.
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 1))
m.y = pyo.Var(bounds=(0, 1))
x, y = m.x, m.y
m.f = pyo.Objective(expr=y**2 - 2 * x * y - 3 * x**2 * y**3 + 2 * x**2 * y**4 + x**4 + x**5 * y**5)

families = {
    # Names run the paper's routines, in the order given.
    "singleton": "singleton",
    "expression_tree": "expression_tree",
    "ML": "multilinear",
    "ML+AC": ["multilinear", "axis_chain"],
    "ML+AC+CH+SC": ["ML", "AC", "CH", "SC"],
    # Names and single patterns mix.
    "ML+AC and one chain": ["ML", "AC", pp.Chain(x * y, degree=5)],
    # The default, which adds patterns while a gap remains.
    "auto": "auto",
}

bounds = {}
print(f"{'family':20} {'patterns':>8} {'bound':>10}")
for name, patterns in families.items():
    relaxed = pyo.TransformationFactory("polypat.relax").create_using(m, patterns=patterns)
    r = pp.relaxation(relaxed)
    bounds[name] = r.bound
    print(f"{name:20} {len(r.patterns):8} {r.bound:10.5f}")

pyo.SolverFactory("polypat").solve(m)
print(f"{'the minimum':29} {pyo.value(m.f):10.5f}")
