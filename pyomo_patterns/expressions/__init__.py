"""Expressions as they were written: their graph, and the functions in it. Builds on `algebra`."""
