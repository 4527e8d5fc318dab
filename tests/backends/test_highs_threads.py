"""Our own use of HiGHS leaves the user free to choose its number of threads."""

import highspy
import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 2))
    m.cost = pyo.Objective(expr=m.x[0] * m.x[1] - m.x[1] * m.x[2] + m.x[0] * m.x[2])
    m.row = pyo.Constraint(expr=m.x[0] * m.x[1] + m.x[2] ** 2 == 1.5)
    return m


@pytest.mark.parametrize(
    "use",
    [
        pp.bound,
        pyo.SolverFactory("polypat").solve,
        pyo.TransformationFactory("polypat.relax").apply_to,
    ],
)
def test_highs_takes_any_number_of_threads_afterwards(use):
    highspy.Highs.resetGlobalScheduler(True)
    use(model())
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 7)
    highs.addVar(1, 2)
    status = highs.run()
    highspy.Highs.resetGlobalScheduler(True)
    assert status == highspy.HighsStatus.kOk
