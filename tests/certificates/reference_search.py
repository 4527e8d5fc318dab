"""A plain branch and bound that records its proof, with no code of the package's own search.

It takes a graph whose rows are quadratic once sums are multiplied out, and whose own variables
are bounded. Each node has an LP of McCormick's rows and of lines of the functions.
"""

import heapq
import itertools
import math

import numpy as np
from scipy.optimize import linprog

from pyomo_patterns.certificates.builder import Builder
from pyomo_patterns.certificates.data import Enclosure, Factor
from pyomo_patterns.certificates.steps import Defined
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.expressions.functions.catalogue import function_of
from pyomo_patterns.limits import Limits
from pyomo_patterns.reformulation.rows import with_definition_rows
from pyomo_patterns.reformulation.substitution import expanded
from pyomo_patterns.tightening.domain import Domain

PADDING, PENALTY = 1e-9, 1e4


def span(polynomial, box):
    ends = [
        [float(c) * math.prod(corner) for corner in itertools.product(*(box[v] for v in monomial))]
        for monomial, c in polynomial.items()
    ]
    return sum(map(min, ends)) - PADDING, sum(map(max, ends)) + PADDING


def propagate(graph, branch, box):
    """From the arguments of each definition to its variable."""
    for d in graph.definitions:
        if d.operation == "polynomial":
            low, high = span(d.arguments[0], box)
        elif d.operation == "quotient":
            ratios = [p / q for p in span(d.arguments[0], box) for q in box[d.operand]]
            low, high = min(ratios) - PADDING, max(ratios) + PADDING
        else:
            low, high = function_of(d.operation, d.parameter).range(*box[d.operand])
        branch.tighten(Defined(d.variable), d.variable, False, low)
        branch.tighten(Defined(d.variable), d.variable, True, high)
        box[d.variable] = max(low, box[d.variable][0]), min(high, box[d.variable][1])


def inequalities(rows, box):
    """Triples of a nonnegative polynomial, a row's name with a sign, and bound factors."""
    problem = rows.problem
    for i, row in enumerate(problem.constraints):
        for sign in (1, -1)[: 1 + row.equality]:
            yield {m: sign * float(c) for m, c in row.body.items()}, (rows.constraint(i), sign), ()
    for v, w in (monomial for monomial in problem.support() if len(monomial) == 2):
        for p, q in itertools.product((False, True), repeat=2):
            a, b, sign = box[v][p], box[w][q], 1 if p == q else -1
            body = {(v, w): sign, (v,): -sign * b, (): sign * a * b}
            body[w,] = body.get((w,), 0) - sign * a
            yield body, (None, 1), (Factor((v,), p), Factor((w,), q))
    for d in (d for d in problem.definitions if d.is_function):
        function, x = function_of(d.operation, d.parameter), d.operand
        for at, above in itertools.product(np.linspace(*box[x], 3).tolist(), (False, True)):
            slope, intercept = function.line(*box[x], at, above)
            sign, name = 2 * above - 1, Enclosure(d.variable, above, (intercept, slope), box[x])
            yield {(x,): sign * slope, (): sign * intercept, (d.variable,): -sign}, (name, 1), ()


def solve_lp(rows, box):
    """A bound and the terms behind it. One penalised slack keeps the LP feasible."""
    objective, cuts = rows.problem.objective, list(inequalities(rows, box))
    used = [m for body in (objective, *(cut[0] for cut in cuts)) for m in body if m]
    columns = list(dict.fromkeys(used))
    matrix = np.array([[body.get(m, 0) for m in columns] for body, _, _ in cuts], float)
    constants = np.array([body.get((), 0) for body, _, _ in cuts], float)
    cost = np.array([objective.get(m, 0) for m in columns], float)
    ranges = np.array([span({m: 1}, box) for m in columns])
    with_slack = np.column_stack([-matrix, -np.ones(len(cuts))])
    result = linprog([*cost, PENALTY], with_slack, constants, bounds=[*ranges, (0, None)])
    weights = np.maximum(-result.ineqlin.marginals, 0)
    rest = (ranges.T * (cost - weights @ matrix)).min(axis=0).sum()
    value = float(objective.get((), 0)) + rest - weights @ constants - PADDING * PENALTY

    def terms():
        found = Terms()
        for weight, (_, (name, sign), factors) in zip(weights.tolist(), cuts, strict=True):
            if factors:
                found.add_product(weight, None, factors)
            else:
                found.add_row(sign * weight, name)
        return found

    return float(value), terms


def record(graph, target, most_nodes=10_000):
    """A builder whose bound reaches `target`, unless the nodes run out first."""
    builder = Builder(Domain(graph, graph))
    rows = builder.rows(expanded(with_definition_rows(graph), Limits()))
    own, count = range(graph.size - len(graph.definitions)), itertools.count()
    box = list(zip(graph.lower.tolist(), graph.upper.tolist(), strict=True))
    queue = [(-math.inf, next(count), builder.root, box)]
    for _ in range(most_nodes):
        if not queue:
            break
        *_, branch, box = heapq.heappop(queue)
        propagate(graph, branch, box)
        value, terms = solve_lp(rows, box)
        branch.prove(value, rows, terms)
        if value < target:
            v = max(own, key=lambda v: box[v][1] - box[v][0])
            below = above = sum(box[v]) / 2
            if graph.integer[v]:
                below, above = math.floor(below), math.floor(below) + 1
            halves = (box[v][0], below), (above, box[v][1])
            for child, half in zip(branch.split(v, below, above), halves, strict=True):
                heapq.heappush(queue, (value, next(count), child, [*box[:v], half, *box[v + 1 :]]))
    return builder
