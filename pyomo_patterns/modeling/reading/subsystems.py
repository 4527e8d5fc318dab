"""Some of a model's constraints on a wider box, read as if there were no others."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from pyomo_patterns.expressions.functions import Pair
from pyomo_patterns.modeling.reading.parser import Parser
from pyomo_patterns.modeling.reading.reader import Reading, read_components


def read_subsystem(
    model: Any,
    parser: Parser,
    is_chosen: Callable[[Any], bool],
    bounds: Callable[[Any], Pair],
    for_search: bool = False,
) -> Reading:
    """The chosen components, with these bounds on each variable, and with the objective 0.

    No big M rests on a row or a bound that is left out. A chosen objective gives only its domain.
    """
    parser.bounds = lambda number: bounds(parser.variables[number])
    reading = read_components(
        model,
        parser,
        lambda component: component.ctype is Disjunct or is_chosen(component),
        for_search=for_search,
        with_linear=False,
    )
    graph, count = reading.graph, len(reading.variables)
    lower, upper = graph.lower.copy(), graph.upper.copy()
    lower[:count], upper[:count] = np.reshape(list(map(bounds, reading.variables)), (count, 2)).T
    objectives = model.component_data_objects(pyo.Objective, active=True)
    maximise = any(not objective.is_minimizing() for objective in objectives)
    graph = replace(graph, lower=lower, upper=upper, objective={}, maximise=maximise)
    return replace(reading, graph=graph)
