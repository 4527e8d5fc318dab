"""Feasible points: finding them and judging them. Builds on `algebra` and `backends`."""
