"""The functions of one argument that a model may use, a file each; see `base.Function`.

Builds on nothing else in `expressions`.
"""
