"""Small tools for the tests of relaxed models."""

import io

import highspy
import pyomo.environ as pyo

import pyomo_patterns  # noqa: F401

PAPER = ["ML", "AC", "CH", "SC"]

NAMES = [
    "singleton",
    "multilinear",
    "axis_chain",
    "chain",
    "shifted_chain",
    "submonoid",
    "expression_tree",
    "bound_factor",
    "moment",
    "circuit",
    "constraint_products",
]


def relax(model, **options):
    return pyo.TransformationFactory("polypat.relax").apply_to(model, **options)


def relaxed_copy(model, **options):
    return pyo.TransformationFactory("polypat.relax").create_using(model, **options)


def on_box(objective=None, sense=pyo.minimize, **boxes):
    """A model with a variable for each box, and ``cost = objective(*variables)``."""
    model = pyo.ConcreteModel()
    for name, box in boxes.items():
        model.add_component(name, pyo.Var(bounds=box))
    if objective:
        model.cost = pyo.Objective(expr=objective(*map(model.component, boxes)), sense=sense)
    return model


def printed(model):
    """All of the model's state that Pyomo shows."""
    stream = io.StringIO()
    model.pprint(ostream=stream)
    return stream.getvalue()


def file_optimum(model, file, labels=False, presolve="choose"):
    """The optimum of the written file by HiGHS alone, or None if it is infeasible."""
    model.write(str(file), io_options={"symbolic_solver_labels": labels})
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", presolve)
    assert highs.readModel(str(file)) != highspy.HighsStatus.kError
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()
