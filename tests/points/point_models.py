"""Small Pyomo models, written in a line, and their graphs."""

from small_models import model_of

from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model

FREE, POSITIVE = (None, None), (0, None)


def graph_of(statement, *boxes, integer=()):
    return read_model(model_of(statement, *boxes, integer=integer), Limits()).graph
