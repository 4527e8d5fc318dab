"""From a Pyomo model to a problem. Builds on nothing else in `modeling`."""
