"""The Newton system against dense linear algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse

from pyomo_patterns.backends.kkt import KktSystem, is_cheap_to_factor


def solved(hessian, jacobian, side):
    """The solution, and the multiple of the identity that was added to the Hessian."""
    count, size = jacobian.shape
    lower, entries = np.nonzero(np.tril(hessian)), np.nonzero(jacobian)
    system = KktSystem((count, size), lower, entries)
    assert system.factor(hessian[lower], jacobian[entries], np.zeros(size), np.full(count, 1e-6))
    return system.solve(side), system.upper.diagonal()[0] - hessian[0, 0]


@pytest.mark.parametrize("seed", range(20))
def test_the_hessian_is_shifted_only_if_it_is_not_convex_along_the_rows(seed):
    random = np.random.default_rng(seed)
    half, jacobian = random.normal(size=(6, 6)), random.normal(size=(4, 6))
    hessian, side, along = (
        half + half.T + np.eye(6),
        random.normal(size=10),
        linalg.null_space(jacobian),
    )
    least = np.linalg.eigvalsh(along.T @ hessian @ along)[0]
    found, shift = solved(hessian, jacobian, side)
    assert shift < 1e-8 if least > 0 else shift > -least
    whole = np.block([[hessian + shift * np.eye(6), jacobian.T], [jacobian, -1e-6 * np.eye(4)]])
    assert found == pytest.approx(np.linalg.solve(whole, side), rel=1e-6, abs=1e-8)


def test_a_long_chain_with_a_dense_row_is_cheap_and_a_random_graph_is_not():
    size, random = 5000, np.random.default_rng(0)
    chain = sparse.lil_array(sparse.eye_array(size, k=1))
    chain[0, :] = 1
    assert is_cheap_to_factor(chain, 1e8)
    ends = tuple(random.integers(size, size=(2, 10 * size)))
    assert not is_cheap_to_factor(sparse.coo_array((np.ones(10 * size), ends), (size, size)), 1e8)
