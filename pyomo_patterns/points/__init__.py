"""Feasible points: finding them and judging them. Builds on `core` and `reformulation`."""
