"""From a family of patterns to a conic program, a proven bound and linear rows.

Builds on `lp`.
"""
