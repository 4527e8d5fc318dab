"""The LP relaxation on a box: its rows, its cuts, its proof, OBBT, and the root's loop.

Builds on `patterns` and `reductions`.
"""
