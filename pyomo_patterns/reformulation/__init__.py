"""From an expression graph to a polynomial problem. Builds on `expressions`."""
