"""The Schur-complement method against Clarabel, on programs that reach each of its paths."""

import math

import numpy as np
import pytest
from scipy import sparse

from pyomo_patterns.backends import clarabel, schur
from pyomo_patterns.backends.program import Cones, ConicProgram, Request, multiplicity, unpack
from pyomo_patterns.backends.schur_matrix import SchurMatrix


def random_program(seed, zero, blocks, density, columns=40):
    """Strictly feasible at a random point of the box."""
    rng, cones = np.random.default_rng(seed), Cones(zero, 12, blocks)
    identities = [np.tile(2 - multiplicity(side), count) for side, count in blocks]
    inside = np.concatenate([np.zeros(zero), np.ones(12), *identities])
    shape = (len(inside), columns)
    matrix = rng.normal(size=shape) * (rng.random(shape) < density)
    matrix[:zero] = rng.normal(size=(zero, columns))
    matrix[zero + 1] = rng.normal(size=columns)
    matrix[:, 0] = inside - matrix[:, 1:] @ rng.uniform(-0.3, 0.3, columns - 1)
    lower = np.append(1.0, -np.ones(columns - 1))
    cost = np.append(0.0, rng.normal(size=columns - 1))
    return ConicProgram(cost, sparse.csr_array(matrix), cones, lower, np.ones(columns))


def dual_value(program, dual):
    residual = program.cost - program.matrix.T @ dual
    return np.minimum(residual * program.lower, residual * program.upper).sum()


SHAPES = [((), 0.3), (((2, 9), (3, 4)), 0.1), (((25, 2),), 0.03), (((4, 1), (12, 2)), 0.5)]


@pytest.mark.parametrize("zero", [0, 7])
@pytest.mark.parametrize(("blocks", "density"), SHAPES)
def test_it_agrees_with_clarabel(zero, blocks, density):
    program = random_program(zero, zero, blocks, density)
    ours, theirs = schur.solve(program, Request()), clarabel.solve(program, Request())
    assert ours.status == "solved"
    assert dual_value(program, ours.dual) == pytest.approx(program.cost @ theirs.primal, abs=1e-6)
    assert program.cost @ ours.primal == pytest.approx(program.cost @ theirs.primal, abs=1e-6)


@pytest.mark.parametrize("columns", [40, 1500])
@pytest.mark.parametrize(("blocks", "density"), SHAPES)
def test_the_matrix_equals_its_definition(blocks, density, columns):
    program, rng = (
        random_program(1, 0, blocks, density * 30 / columns, columns),
        np.random.default_rng(2),
    )
    batches, dense = list(program.cones.batches()), program.matrix.toarray()
    roots, maps = rng.random(12), [rng.normal(size=(b.count, b.side, b.side)) for b in batches]
    halves = [dense[:12].T * roots]
    for batch, stack in zip(batches, maps, strict=True):
        for rows, factor in zip(np.split(dense[batch.rows], batch.count), stack, strict=True):
            halves.append((factor.T @ unpack(rows.T, batch.side) @ factor).reshape(columns, -1))
    expected = np.hstack(halves) @ np.hstack(halves).T
    formed = SchurMatrix(program.matrix, 12, batches).form(roots, maps)
    assert np.abs(np.triu(formed - expected)).max() <= 1e-11 * np.abs(expected).max()


def test_dependent_equalities():
    program = random_program(0, 7, ((3, 4),), 0.2)
    matrix = program.matrix.toarray()
    matrix[6] = matrix[0] - 2 * matrix[3]
    program = ConicProgram(
        program.cost, sparse.csr_array(matrix), program.cones, program.lower, program.upper
    )
    expected = program.cost @ clarabel.solve(program, Request()).primal
    assert dual_value(program, schur.solve(program, Request()).dual) == pytest.approx(
        expected, abs=1e-6
    )


def test_an_infeasible_program_gives_a_ray():
    program = random_program(0, 3, ((3, 4),), 0.2)
    matrix = program.matrix.toarray()
    matrix[4, 0] = -100.0
    box = program.lower, program.upper
    solution = schur.solve(
        ConicProgram(program.cost, sparse.csr_array(matrix), program.cones, *box), Request()
    )
    assert solution.status == "infeasible"
    without_cost = ConicProgram(0 * program.cost, sparse.csr_array(matrix), program.cones, *box)
    assert dual_value(without_cost, solution.dual) > 0


def test_it_stops_at_a_cutoff_with_a_dual_that_reaches_it():
    program = random_program(0, 0, ((5, 3),), 0.2)
    optimum = program.cost @ clarabel.solve(program, Request()).primal
    early = dual_value(program, schur.solve(program, Request(cutoff=optimum - 1)).dual)
    assert optimum - 1 <= early < optimum - 1e-6 < math.inf


def test_early_steps_in_single_precision_cost_no_accuracy(monkeypatch):
    program = random_program(3, 0, ((6, 3),), 0.2)
    expected = dual_value(program, schur.solve(program, Request()).dual)
    monkeypatch.setattr(schur, "_WORTH_SINGLE", 0)
    ours = schur.solve(program, Request())
    assert ours.status == "solved"
    assert dual_value(program, ours.dual) == pytest.approx(expected, abs=1e-7)
