"""Copies of a model, however deeply its expressions are nested.

Pyomo clones by recursion, and leaves None where that fails. So a deep expression is cut into
shallow pieces: the node at each cut enters the copy's memo as an empty shell, which stops the
recursion, and is filled in afterwards by Python's ordinary copy protocol.
"""

import copy
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import ExpressionBase
from pyomo.gdp import Disjunct
from pyomo.kernel import preorder_traversal

from pyomo_patterns.modeling.reading.models import is_kernel

_HEIGHT = 32
"""Of a piece. Each level takes several of the 1,000 frames that Python allows by default."""


def clone(model: Any) -> tuple[Any, dict[Any, Any]]:
    """The copy, and the memo with which `copy.deepcopy` carries other objects over to it."""
    if is_kernel(model):
        twin = model.clone()
        before, after = (preorder_traversal(block, active=None) for block in (model, twin))
        return twin, dict(zip(map(id, before), after, strict=True))
    cuts = _cuts(model)
    memo: dict[Any, Any] = {id(node): object.__new__(type(node)) for node in cuts}
    twin = model.clone(memo)
    for node in cuts:
        memo[id(node)].__setstate__(copy.deepcopy(node.__getstate__(), memo))
    return twin, memo


def _cuts(model: Any) -> list[Any]:
    holders = model.component_data_objects(
        (pyo.Constraint, pyo.Objective, pyo.Expression), descend_into=(pyo.Block, Disjunct)
    )
    stack = [(holder.expr, False) for holder in holders if isinstance(holder.expr, ExpressionBase)]
    heights: dict[int, int] = {}
    cuts = []
    while stack:
        node, children_done = stack.pop()
        if children_done:
            height = 1 + max((heights.get(id(child), 0) for child in node.args), default=0)
            heights[id(node)] = height % _HEIGHT
            if height == _HEIGHT:
                cuts.append(node)
        elif id(node) not in heights:
            heights[id(node)] = 0
            stack.append((node, True))
            stack += [(child, False) for child in node.args if isinstance(child, ExpressionBase)]
    return cuts
