"""A user's script: it runs HiGHS with four threads, and then our entry points, also in forks."""

import json
import multiprocessing
import os
from itertools import product

import highspy
import numpy as np
import pyomo.environ as pyo

SIZE = 8
WEIGHTS = np.random.default_rng(0).integers(1, 30, (3, SIZE)).tolist()


def use_threads():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 4)
    highs.addVar(1, 2)
    assert highs.run() == highspy.HighsStatus.kOk


def cost(b):
    return sum((WEIGHTS[0][j] - 15) * b[j] * b[j - 3] - WEIGHTS[1][j] * b[j] for j in range(SIZE))


def load(b):
    return sum(weight * entry for weight, entry in zip(WEIGHTS[2], b, strict=True))


def knapsack():
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(SIZE), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=cost(list(m.b.values())))
    m.load_limit = pyo.Constraint(expr=load(m.b.values()) <= 60)
    return m


def print_values():
    import pyomo_patterns as pp
    from pyomo_patterns.backends.highs import Compressed, LinearRows
    from pyomo_patterns.backends.highs_milp import integer_points
    from pyomo_patterns.deadline import NEVER

    values = {"enumeration": min(cost(b) for b in product((0, 1), repeat=SIZE) if load(b) <= 60)}
    for name, options in {"solve": {}, "workers": {"workers": 2}}.items():
        results = pyo.SolverFactory("polypat").solve(knapsack(), **options)
        values[name] = results.problem.upper_bound
    values["bound"] = pp.bound(knapsack()).value
    values["tree"] = pp.bound(knapsack(), rel_gap=1e-4).value
    pyo.TransformationFactory("polypat.strengthen").apply_to(knapsack())
    m = pyo.TransformationFactory("polypat.relax").create_using(knapsack())
    values["separator"] = pp.Separator(m).solve().solver_bound

    # The search asks HiGHS for integer points only on larger models than a quick test can have.
    size, random = 30, np.random.default_rng(1)
    gains, entries = -random.uniform(1, 2, size), random.uniform(1, 2, 3 * size)
    matrix = Compressed(size * np.arange(4), np.tile(np.arange(size), 3), entries)
    rows = LinearRows(matrix, np.zeros(3), np.full(3, 20.0))
    box = np.zeros(size), np.ones(size)
    found = integer_points(gains, box, rows, np.ones(size, bool), np.inf, 1.0, NEVER)
    values["milp"] = gains @ found.points[0]
    print(json.dumps(values), flush=True)


if __name__ == "__main__":
    use_threads()
    process = multiprocessing.get_context("fork").Process(target=print_values)
    process.start()
    process.join()
    assert process.exitcode == 0
    print_values()
    use_threads()
    if (child := os.fork()) == 0:
        print_values()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
