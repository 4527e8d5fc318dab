"""A pattern type of your own: the triangle inequalities of three variables.

With a = y_0 - l_0, A = u_0 - y_0 and so on, the product a b c is nonnegative on the box, and so
is A B C. In their sum the cubic terms cancel, which leaves a triangle inequality on the three
bilinear moments. McCormick's rows on the pairs do not imply it.
"""

import pyomo.environ as pyo

import pyomo_patterns as pp


class Triangle(pp.Pattern):
    """Two opposite products of bound factors on three generators."""

    def describe(self):
        return pp.Localizer(lower=(0, 1, 2)), pp.Localizer(upper=(0, 1, 2))


m = pyo.ConcreteModel()
m.x = pyo.Var(range(3), bounds=(0, 1))
x, y, z = m.x.values()
m.cost = pyo.Objective(expr=x * y + y * z + x * z - x - y - z)

print(f"McCormick alone: {pp.bound(m, patterns='multilinear').value:.4f}")
print(f"With a Triangle: {pp.bound(m, patterns=['multilinear', Triangle(m.x)]).value:.4f}")
print("The minimum:     -1.0000")

# It works wherever a built-in type does.
pyo.TransformationFactory("polypat.relax").apply_to(m, patterns=["multilinear", Triangle(m.x)])
m.polypat.triangle.pprint()
