"""The linear program of a node: its rows on a box, its solves and its proofs.

Builds on `kernels`.
"""
