"""Haverly's pooling problem, solved to proven optimality in its three usual variants.

Crudes A and B share a pool, whose sulphur content is unknown. The pool and crude C are blended
into two products, each with a limit on sulphur. Content times flow makes the model nonconvex,
and a local solver can stop at a blend that earns a fraction of the best profit.
"""

import pyomo.environ as pyo

import pyomo_patterns as pp

SULPHUR = {"A": 3, "B": 1, "C": 2}  # per cent
SULPHUR_LIMIT = {"X": 2.5, "Y": 1.5}
PRICE = {"X": 9, "Y": 15}


def pooling_model(demand_for_x=100, cost_of_b=16):
    cost, demand = {"A": 6, "B": cost_of_b, "C": 10}, {"X": demand_for_x, "Y": 200}
    m = pyo.ConcreteModel()
    m.pooled = pyo.Set(initialize=["A", "B"])
    m.products = pyo.Set(initialize=["X", "Y"])
    m.into_pool = pyo.Var(m.pooled, bounds=(0, sum(demand.values())))
    m.from_pool = pyo.Var(m.products, bounds=lambda _, p: (0, demand[p]))
    m.from_c = pyo.Var(m.products, bounds=lambda _, p: (0, demand[p]))
    m.content = pyo.Var(bounds=(1, 3))

    sold = {p: m.from_pool[p] + m.from_c[p] for p in m.products}
    drawn = sum(m.from_pool.values())
    m.mass = pyo.Constraint(expr=sum(m.into_pool.values()) == drawn)
    m.sulphur = pyo.Constraint(
        expr=sum(SULPHUR[c] * m.into_pool[c] for c in m.pooled) == m.content * drawn
    )
    m.demand = pyo.Constraint(m.products, rule=lambda _, p: sold[p] <= demand[p])

    @m.Constraint(m.products)
    def quality(m, p):
        return m.content * m.from_pool[p] + SULPHUR["C"] * m.from_c[p] <= SULPHUR_LIMIT[p] * sold[p]

    m.profit = pyo.Objective(
        expr=sum(PRICE[p] * sold[p] - cost["C"] * m.from_c[p] for p in m.products)
        - sum(cost[c] * m.into_pool[c] for c in m.pooled),
        sense=pyo.maximize,
    )
    return m


models = [pooling_model(), pooling_model(demand_for_x=600), pooling_model(cost_of_b=13)]
for number, m in enumerate(models, 1):
    mccormick = pp.bound(m, patterns="multilinear").value
    results = pyo.SolverFactory("polypat").solve(m)
    pyo.assert_optimal_termination(results)
    print(
        f"Variant {number}: profit {pyo.value(m.profit):.2f} with {m.content.value:.2f}% sulphur "
        f"in the pool. None exceeds {results.problem.upper_bound:.2f}; "
        f"McCormick's rows alone prove {mccormick:.2f}."
    )
