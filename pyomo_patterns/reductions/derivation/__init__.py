"""Bounds on variables that follow from the rows, each with its exact reason.

Builds on no folder beside it.
"""
