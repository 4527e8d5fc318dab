"""The flat model, with its values, derivatives, intervals and curvature, and what all parts share.

Builds on `backends` and `expressions`.
"""
