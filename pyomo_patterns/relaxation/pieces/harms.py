"""Where to split: the columns whose terms a solution gains most from getting wrong."""

import math
from collections import defaultdict

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.relaxation.cuts import Rows
from pyomo_patterns.relaxation.pieces.covering import Covering
from pyomo_patterns.relaxation.pieces.planes import VIOLATED
from pyomo_patterns.relaxation.pieces.terms import Product

_PREFERENCE = 3.0
"""For the factor of the cover, whose pieces serve more products."""


def harms(covering: Covering, columns: Floats, prices: Floats) -> defaultdict[int, float]:
    """For each column that can be split, what the errors of its terms gain at these prices."""
    prices, found = prices.copy(), defaultdict[int, float](float)
    for product in covering.terms.products:
        (a, b), price = product.factors, prices[product.result]
        error = product.ratio * columns[a] * columns[b] - columns[product.result]
        prices[[a, b]] += price * product.ratio * columns[[b, a]]
        if price * error > 0 and abs(error) > VIOLATED and product in covering.cover:
            found[_to_split(covering, product, columns)] += price * error
    for curve in covering.terms.curves:
        x, y = curve.x.column, curve.y
        error = curve.error(columns) / (y.unit or 1.0)
        harm = prices[y.column] * error if y.unit else abs(error)
        if harm <= 0 or abs(error) <= VIOLATED:
            continue
        if not covering.has_tangents(curve, error < 0, covering.piece_at(x, columns[x])):
            found[x] += harm if math.isfinite(harm) else abs(prices[y.column]) or 1.0
    return found


def _to_split(covering: Covering, product: Product, columns: Floats) -> int:
    """The factor of the cover, until its piece is much the narrower. The error is their product."""

    def share(j: int) -> float:
        (low, high), (least, greatest) = covering.piece_at(j, columns[j]), covering.whole(j)
        weight = _PREFERENCE if j == covering.cover[product] else 1.0
        return weight * (high - low) / (greatest - least)

    return max(product.factors, key=share)


def violation_prices(covering: Covering, columns: Floats, rows: Rows) -> Floats:
    """Prices at which each row that fails at the terms' true values has a multiplier of 1."""
    true = columns.copy()
    for curve in covering.terms.curves:
        if curve.y.unit and math.isfinite(error := curve.error(columns)):
            true[curve.y.column] += error / curve.y.unit
    for product in reversed(covering.terms.products):
        true[product.result] = product.ratio * np.prod(true[list(product.factors)])
    values = rows.matrix @ true
    return (1.0 * (values > rows.upper + VIOLATED) - (values < rows.lower - VIOLATED)) @ rows.matrix
