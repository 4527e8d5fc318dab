"""AMPL's ``.nl`` and ``.sol`` files as plain data. Builds on no other package.

The formats are described by David M. Gay in "Writing .nl Files" (2005) and in "Hooking Your
Solver to AMPL" (1997).
"""
