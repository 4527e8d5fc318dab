"""Pyomo models from files and to files. Builds on `relaxed`."""
