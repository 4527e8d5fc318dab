"""The cutting-plane algorithm 6.1 and its oracles, free of Pyomo. Builds on `relaxation`."""
