"""Fit polynomials to experiments, and find the best operating point of the fit globally.

The experiments are simulated, with made-up constants: a batch reactor turns A into the product B,
which decays into the impurity C. Put your own measurements in place of `experiment`.
The optimum is proven for the fitted surfaces, not for the reactor.
"""

from itertools import product
from math import prod

import numpy as np
import pyomo.environ as pyo

import pyomo_patterns  # noqa: F401 (registers the solver)

FACTORS = {"temperature (K)": (330, 370), "time (min)": (10, 60), "catalyst (g/l)": (0.5, 2)}
DEGREE, IMPURITY_LIMIT = 4, 8
LOW, HIGH = np.transpose(list(FACTORS.values()))


def natural(coded):
    """The factors are coded to [-1, 1], which suits both the fit and the solver."""
    return LOW + (HIGH - LOW) * (np.asarray(coded) + 1) / 2


def experiment(coded):
    """The yield of B and of C in per cent."""
    kelvin, minutes, catalyst = natural(coded).T
    first = 0.05 * catalyst * np.exp(5000 * (1 / 350 - 1 / kelvin))
    second = 0.006 * catalyst**1.5 * np.exp(3000 * (1 / 350 - 1 / kelvin))
    a = np.exp(-first * minutes)
    b = first / (first - second) * (np.exp(-second * minutes) - a)
    return 100 * np.column_stack([b, 1 - a - b])


design = np.array(list(product(np.linspace(-1, 1, 5), repeat=len(FACTORS))))
measured = experiment(design) + np.random.default_rng(0).normal(0, 0.5, (len(design), 2))

exponents = [e for e in product(range(DEGREE + 1), repeat=len(FACTORS)) if sum(e) <= DEGREE]
basis = np.prod(design[:, None] ** np.array(exponents), axis=2)
coefficients = np.linalg.lstsq(basis, measured)[0]

m = pyo.ConcreteModel()
m.x = pyo.Var(list(FACTORS), bounds=(-1, 1))
terms = [prod(x**k for x, k in zip(m.x.values(), e, strict=True) if k) for e in exponents]
product_yield, impurity = np.array(terms) @ coefficients
m.product_yield = pyo.Objective(expr=product_yield, sense=pyo.maximize)
m.purity = pyo.Constraint(expr=impurity <= IMPURITY_LIMIT)

results = pyo.SolverFactory("polypat").solve(m)
pyo.assert_optimal_termination(results)

best = [x.value for x in m.x.values()]
for name, value in zip(FACTORS, natural(best), strict=True):
    print(f"{name:16} {value:7.2f}")
print(f"Fitted yield {pyo.value(product_yield):.2f}%, impurity {pyo.value(impurity):.2f}%")
print(f"No setting within the limit has a fitted yield above {results.problem.upper_bound:.2f}%")
print("Simulated there: yield {:.2f}%, impurity {:.2f}%".format(*experiment(best)[0]))
