"""Models whose constants are rounded as they are read, or whose reading has changed."""

import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression

PARTS = {
    "powers_of_constants": lambda m: (m.x + m.n, [10**m.n + 2**m.x >= 150]),
    "power_at_its_limit": lambda m: (-m.n, [10**m.n <= 100]),
    "shared_power": lambda m: (3**m.x - 4 * m.x, [3**m.x <= 20]),
    "objective": lambda m: (pyo.sin(m.p) * m.x**2 - pyo.sqrt(m.p) * m.x + pyo.log(m.p), []),
    "linear_objective": lambda m: (pyo.sqrt(m.p) * m.x - pyo.exp(m.p) * m.n, []),
    "half_line": lambda m: (-m.t * m.x, [pyo.cos(m.p / 3) * m.t + m.x <= m.p**0.3]),
    "square": lambda m: ((m.x - pyo.sqrt(m.p)) ** 2 * m.n + m.x / pyo.log(m.p), [m.n >= 1]),
    "row_as_bound": lambda m: (-(m.x**2), [m.x <= pyo.sqrt(m.p)]),
    "epigraph": lambda m: (m.t, [m.t >= pyo.exp(m.x) - pyo.sqrt(m.p) * m.x]),
    "exact_values": lambda m: (
        m.x ** pyo.sqrt(2 * m.p) - pyo.cos(m.p - 2) * m.x + pyo.log(m.p - 1),
        [],
    ),
    "degrees": lambda m: (m.x**2 - m.n, [pyo.cos(m.p * 3.141592653589793 / 12) * m.n <= m.x]),
    "extremes": lambda m: (MaxExpression((m.x**2, 2 - m.x, m.n)), [MinExpression((m.x, 2)) >= 0.5]),
    "equal_bounds": lambda m: ((m.x + 1) ** m.k - 5 * m.x, []),
}


def build(name):
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, None))
    m.n, m.k = pyo.Var(bounds=(0, 5), domain=pyo.Integers), pyo.Var(bounds=(2, 2))
    m.p = pyo.Param(initialize=2, mutable=True)
    objective, rows = PARTS[name](m)
    m.o = pyo.Objective(expr=objective)
    m.c = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[k])
    return m


def nl_text(expression, limit):
    """Minimise an integer in [0, 5], at which `expression` is at least `limit`."""
    header = (
        "g3 1 1 0\n 1 1 1 0 0\n 1 0\n 0 0\n 1 0 0\n 0 0 0 1\n 0 0 0 1 0\n 1 1\n 0 0\n 0 0 0 0 0\n"
    )
    body = "\n".join(expression.split())
    return f"{header}C0\n{body}\nO0 0\nn0\nr\n2 {limit}\nb\n0 0 5\nk0\nJ0 1\n0 0\nG0 1\n0 1\n"


THIRD = nl_text("o5 o3 v0 n3 n2", 1)
"""(n / 3)^2 >= 1."""
