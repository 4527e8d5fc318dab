"""The automatic choice of patterns: a cheap family first, then what the gap calls for.

Builds on `linear`.
"""
