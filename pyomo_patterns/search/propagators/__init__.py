"""Ways to shrink a box without losing a best point, a file each. See `nodes.Propagator`.

Builds on `bounders`.
"""
