"""Conic models in ``pyomo.kernel``, written and read. Builds on `relaxed`."""
