"""Rows that are second-order cones, where another row tells which of the two halves is meant."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.core.cones import find_cones

LOAD, QUEUE, OPEN = range(3)
PERSPECTIVE = Constraint({(QUEUE, OPEN): 1, (LOAD, QUEUE): -1, (LOAD, OPEN): -1})
"""(queue - load) (open - load) >= load^2, the perspective of a queue's length."""


def queue(*rows):
    upper, integer = np.array([1, np.inf, 1]), np.zeros(3, bool)
    return Problem(("load", "queue", "open"), np.zeros(3), upper, integer, {}, rows)


def rounded(row):
    return replace(row, merged=dict.fromkeys(row.body, 1 + 2.0**-52))


@pytest.mark.parametrize("typed", [lambda row: row, rounded], ids=["exact", "rounded"])
def test_the_perspective_of_a_queue_is_a_cone_that_holds_its_points(typed):
    switch = Constraint({(OPEN,): 1, (LOAD,): -1})
    ((matrix, axis),) = find_cones(queue(typed(PERSPECTIVE), typed(switch)))
    points = np.random.default_rng(0).uniform(0, [1, 1, 5, 1], (500, 4))
    _, load, length, is_open = points.T
    points = points[(length * is_open >= load * (length + is_open)) & (load <= is_open)]
    dense = np.array([[float(matrix.get(i, {}).get(j, 0)) for j in range(4)] for i in range(4)])
    assert len(points) > 100
    assert (points @ dense @ points.T >= 0).all()  # any two points of one half have this
    assert (points @ [float(axis.get(j, 0)) for j in range(4)] > 0).all()


def test_a_row_whose_allowance_outweighs_the_cones_tells_nothing():
    switch = Constraint({(OPEN,): 1, (LOAD,): -1}, merged={(): 1e6 / 3})
    assert not find_cones(queue(PERSPECTIVE, switch))
