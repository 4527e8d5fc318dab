"""The separator's side of Pyomo's solvers. Builds on `conic`."""
