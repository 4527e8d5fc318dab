"""Reductions that need no LP: presolve, FBBT, probing, and bounds that are missing.

Builds on `points` and `reformulation`.
"""
