"""Ways to turn a node's relaxation into feasible points, a file each. See `interfaces.Heuristic`.

Builds on no folder beside it.
"""
