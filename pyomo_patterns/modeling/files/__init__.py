"""Pyomo models from files and to files. Imports nothing else from `modeling`."""
