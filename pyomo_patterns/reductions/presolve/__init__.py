"""Rewritings that keep the optimum and make a problem easier to search, a file each.

Builds on no folder beside it.
"""
