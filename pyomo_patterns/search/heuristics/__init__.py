"""Ways to turn a node's relaxation into feasible points, a file each. See `nodes.Heuristic`.

Builds on `bounders`, `kernels`, `lp` and `propagators`.
"""
