""".nl files for the tests, typed from the format's description or written by Pyomo."""

import re
import struct

import pyomo.environ as pyo

EVERYTHING = """\
g3 1 1 0	# problem everything
 7 5 2 1 1	# vars, constraints, objectives, ranges, eqns
 3 1	# nonlinear constraints, objectives
 0 0	# network constraints: nonlinear, linear
 3 4 1	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 1 1 0 1 1	# discrete variables: binary, integer, nonlinear (b,c,o)
 6 3	# nonzeros in Jacobian, gradients
 0 0	# max name lengths: constraints, variables
 1 1 0 0 0	# common exprs: b,c,o,c1,o1
S0 4 sosno
0 -2
1 -2
4 -2
5 0
S4 2 ref
0 2.5
1 -1.0
S1 1 lazy
3 1
V7 1 0
1 2.0
o5
v0
s2
V8 1 0
7 -1.0
l70000
C0
o3
v7
o0
v2
n1.5
C1
o54
3
o41
v1
o16
v8
n0.25
C2
o1
o2
v0
v1
o39
v2
C3
n0.0
C4
n0.0
O0 1
o2
v7
v3
O1 0
n4.0
d1
0 1.0
x2
0 0.5
2 7.5
r
0 -1.0 4.0
1 8.0
2 -9.0
4 1.0
3
b
0 -1.0 2.0
1 3.0
2 0.0
0 -2.0 2.0
4 0.5
0 0.0 1.0
3
k6
1
1
1
1
3
4
J0 1
0 0.0
J3 3
4 1.0
5 -1.0
6 0.125
J4 2
4 3.0
6 1.0
G0 2
3 0.0
6 -2.0
G1 1
5 11.75
"""
"""Every kind of segment. Its reals have a point and its integers none, which `as_binary` needs."""


def as_binary(text, order="<"):
    """The binary form of a file that is typed as `EVERYTHING` is."""
    lines = text.splitlines(keepends=True)
    lines[5] = f" 0 0 {'<>'.index(order) + 1} 1\n"
    data, segment = ("b" + "".join(lines[:10])[1:]).encode(), ""
    for line in lines[10:]:
        segment = line[0] if line[0].isalpha() else segment
        key = line[0] if line[0].isalpha() or segment in "rb" else ""
        data += key.encode()
        for field in line[len(key) :].split():
            if field.isalpha():
                data += struct.pack(f"{order}i", len(field)) + field.encode()
            elif "." in field:
                data += struct.pack(f"{order}d", float(field))
            else:
                data += struct.pack(order + ("h" if key == "s" else "i"), int(field))
    return data


def with_objective(expression, variables=2):
    """A file that minimises an expression, given as its lines with spaces between them."""
    header = f"g3 1 1 0\n {variables} 0 1 0 0\n 0 1\n 0 0\n 0 {variables} 0\n 0 0 0 1\n"
    header += " 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"
    return header + "O0 0\n" + re.sub(" +", "\n", expression) + "\nb\n" + "0 -1 2\n" * variables


def saved(folder, content, name="model.nl"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def written(folder, model, name="model.nl"):
    """The model as Pyomo writes it, with its names beside it."""
    model.write(str(folder / name), io_options={"symbolic_solver_labels": True})
    return folder / name


def hyperbola(product=2.0):
    """Its maximum is -4, at x = 2 and n = 1. A product above 9 is infeasible."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.product = pyo.Constraint(expr=m.x * m.n >= product)
    m.profit = pyo.Objective(expr=2 - 2 * m.n**2 - m.x**2, sense=pyo.maximize)
    return m


def autocorrelation(length=40):
    """Any signs are feasible, and no solver proves the best ones in hours."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(length), domain=pyo.Binary)
    s = [2 * b - 1 for b in m.b.values()]
    sums = (sum(s[i] * s[i + k] for i in range(length - k)) for k in range(1, length))
    m.energy = pyo.Objective(expr=sum(c**2 for c in sums))
    return m
