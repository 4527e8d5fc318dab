"""Bounds on variables that follow from the rows, each with its reason.

Builds on `expressions` and `backends`.
"""
