"""Dual vectors that lie in their cones by construction."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats
from pyomo_patterns.backends.program import Cones, multiplicity, pack, unpack

_ABSURD = 1e100
"""A dual above this or below its inverse is noise, which could overflow or underflow."""

_POWER_MARGIN = 1e-12
"""Far above the relative error of a logarithm and an exponential."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A multiplier for each cone of a scaled program."""

    linear: Floats
    """For the zero and the nonnegative rows."""
    factors: list[Floats]
    """For each batch, a stack of matrices Q. A block's dual matrix is exactly Q Q'."""
    power: Floats
    """For the rows of all power cones."""
    repaired: dict[int, Fraction] = field(default_factory=dict)
    """Exact values that replace some entries of `linear`."""

    @classmethod
    def project(cls, cones: Cones, dual: Floats) -> "Multipliers":
        """Multipliers near any vector of the right length, NaN included."""
        dual = np.where((np.abs(dual) < _ABSURD) & (np.abs(dual) > 1 / _ABSURD), dual, 0.0)
        linear = dual[: cones.linear].copy()
        linear[cones.zero :] = np.maximum(linear[cones.zero :], 0.0)
        factors = []
        for batch in cones.batches():
            entries = dual[batch.rows].reshape(batch.count, -1) / multiplicity(batch.side)
            values, vectors = np.linalg.eigh(unpack(entries, batch.side))
            factors.append(vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :])
        power = [into_power_dual(weights, dual[rows]) for weights, rows in cones.power_rows()]
        return cls(linear, factors, np.concatenate([np.zeros(0), *power]))

    def weights(self) -> tuple[Floats, Floats]:
        """The weight of each row in floating point, and a bound on its error."""
        blocks = [[array.ravel() for array in gram_weights(stack)] for stack in self.factors]
        weights = np.concatenate([self.linear, *(block[0] for block in blocks), self.power])
        errors = [np.zeros_like(self.linear), *(b[1] for b in blocks), np.zeros_like(self.power)]
        return weights, np.concatenate(errors)


def gram_weights(factors: Floats) -> tuple[Floats, Floats]:
    """For a stack of matrices Q, the row weights of Q Q', and a bound on their error."""
    twice = multiplicity(factors.shape[1])
    sizes = np.abs(factors)
    weights = pack(factors @ factors.transpose(0, 2, 1)) * twice
    errors = pack(sizes @ sizes.transpose(0, 2, 1)) * (twice * factors.shape[2] * EPSILON)
    return weights, errors + UNDERFLOW * factors.any()


def into_power_dual(weights: tuple[Fraction, ...], dual: Floats) -> Floats:
    """Shrink (c, d) until c >= 0 and |d| <= prod (c_i / w_i)^w_i, with room for rounding."""
    outer = np.where(dual[:-1] > 1 / _ABSURD, dual[:-1], 0.0)
    limit = 0.0
    if outer.all():
        shares = np.array(weights, float)
        logs = shares * np.log(outer / shares)
        limit = float(np.exp(logs.sum() - _POWER_MARGIN * (1 + np.abs(logs).sum())))
    return np.append(outer, np.clip(dual[-1], -limit, limit))
