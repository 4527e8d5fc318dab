"""Everything that imports Pyomo. Builds on `search`, `separation` and `formats`."""
