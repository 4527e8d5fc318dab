"""Pyomo models from files and to files. Builds on nothing else in `modeling`."""
