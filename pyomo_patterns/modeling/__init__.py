"""Everything that imports Pyomo."""
