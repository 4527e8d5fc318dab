"""From a Pyomo model to a problem. Imports nothing else from `modeling`."""
