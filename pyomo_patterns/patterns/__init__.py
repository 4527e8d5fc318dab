"""Pattern types, one to a file, the routines that find them, and the layout of their rows.

Builds on `backends`.
"""
