"""Ways to cut off the solution of a node's LP, a file each. See `lp.program.Separator`.

Builds on `lp`.
"""
