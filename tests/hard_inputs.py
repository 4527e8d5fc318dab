"""Inputs of kinds that have broken other tools, each with its true optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pyomo.environ as pyo


@dataclass(frozen=True)
class HardInput:
    name: str
    optimum: float
    """Infinite, on the far side, for an infeasible model."""
    boxes: dict[str, tuple]
    objective: Callable
    constraint: Callable | None = None
    sense: int = pyo.minimize
    uncertainty: float = 0.0
    """How far `optimum` may be from the true one, if it is known only to some digits."""

    def model(self):
        """A new model, with the components objective and perhaps constraint."""
        model = pyo.ConcreteModel(self.name)
        for name, box in self.boxes.items():
            model.add_component(name, pyo.Var(bounds=box))
        variables = [model.component(name) for name in self.boxes]
        model.objective = pyo.Objective(expr=self.objective(*variables), sense=self.sense)
        if self.constraint:
            model.constraint = pyo.Constraint(expr=self.constraint(*variables))
        return model


def _square(half_width):
    return dict.fromkeys("xy", (-half_width, half_width))


HARD_INPUTS = [
    HardInput("positive_box", 32, {"x": (2, 3)}, lambda x: 2 * x**4),
    HardInput(
        "products_of_squares",
        -64,
        _square(5),
        lambda x, y: (x**2) * (x**2) - 16 * x**2 + (y**2) * (y**2),
    ),
    HardInput(
        "degree_eight",
        -3.693420,
        _square(1),
        lambda x, y: x**2 - 2 * x**4 + x * y - 4 * y**2 + 4 * y**8,
        uncertainty=5e-7,
    ),
    HardInput(
        "six_hump_camel",
        -1.031628,
        _square(5),
        lambda x, y: 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4,
        uncertainty=5e-7,
    ),
    HardInput("continuum_of_minimisers", 0, _square(1), lambda x, y: (x * y) ** 2),
    HardInput("concave", 1.1 - 1, {"x": (-1, 1)}, lambda x: 1.1 - x**2),
    HardInput("constant_objective", 1, _square(1), lambda x, y: 1, lambda x, y: x * y == 1),
    HardInput(
        "no_bounds", 2, {"x": (None, None)}, lambda x: 1 + x, lambda x: x**2 == 1, pyo.maximize
    ),
    HardInput("far_corner", 25672375000, {"x": (0, 2950)}, lambda x: x**3, sense=pyo.maximize),
    HardInput("unused_empty_box", math.inf, {"x": (0, 1), "y": (5, 3)}, lambda x, y: x**2 - x),
]
